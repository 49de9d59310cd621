"""What happens inside areas, in the default variant. Start at `prior`, which states the model.

`carry` extends the posterior between areas to a `posterior` within them, and `located` updates it
with any located cases. An area's `basis` gives the `predictor` in its pieces. Their `marginals`
make the `surfaces`, and `summaries` answers what maps and zones ask.
"""
