"""What is fitted. `priors` states the default model on one page: start there.

A `design` has the columns: `terms`, and a `field` of `correlations` on `knots`, whose means over
areas come from a `basis` on a `lattice`, or from a `sketch` of `samples`. `families` pair `links`
with `likelihoods`. A `fitted` model holds a `detail_posterior`, which gives each area's `interior`,
or a `plain_posterior`. Both are made of `distributions`.
"""
