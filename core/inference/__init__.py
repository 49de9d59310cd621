"""From a design to a posterior. `fit` takes the steps.

`laplace` is the one solver, of the linear model that an `aggregation` makes. The `published`
variant searches in its own way. The `calibrated` one integrates over the range, and at each range
over the `conditional` posterior of the `scales`, under `hyperpriors`. That gives the areas'
`levels`. It goes on to `carry` the patterns into the areas, and to add any `located` cases.
"""
