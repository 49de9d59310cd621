"""From a design to the posterior of the areas' levels, in the manner of INLA (Rue et al. 2009).

An `aggregation` makes a linear model of the levels. `laplace` approximates its posterior, given
the `variances`; `blocks` does so where an area has an effect in each period. The SDs are integrated
out by `hyperparameters`, and the range by `search`. `mixture` reduces the result to one normal
`posterior`, and `temporal` gives its forecasts and its change.
"""
