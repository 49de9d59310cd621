"""Every rule about inputs: layers go in, a checked `Study` comes out.

`sources` says what a reader must give, and `study` takes the steps: `areas`, their `place`, the
`population`, the `covariates`, and any case `points`. Those read `fields` and `rasters`.
"""
