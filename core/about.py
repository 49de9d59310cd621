"""The version, and whom to cite."""

VERSION = "1.3.0"
PAPER = (
    "Rutten, S., Neyens, T., Duarte, E. and Faes, C. "
    "A Bayesian Geoadditive Model for Spatial Disaggregation."
)
