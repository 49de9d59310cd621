"""What ssd:aggregate takes and gives."""

from __future__ import annotations

from . import parameters as p
from .maps import (
    map_parameters,
)
from .parameters import Task

TASK = Task(
    "aggregate",
    "Aggregate to other zones",
    (
        "Estimates the count and the rate of any other polygons from a saved model.",
        "Intervals come from the joint posterior, with the variation that is unresolved at each "
        "zone's size. Zonal statistics of the bound rasters would be wrong.",
    ),
    [
        p.saved_model(),
        p.source(
            "ZONES",
            "Zones",
            "Any polygons: smaller or larger than the fitted areas, or across them.",
        ),
        *map_parameters(saved=True),
        p.vector_output(
            "OUTPUT",
            "Zones with estimates",
            "The zones with the expected count (fitted, fitted_lo, fitted_hi), the rate (risk, "
            "risk_lo, risk_hi), exceedance, population, an interval for the count itself "
            "(pred_lo, pred_hi), and the share of the zone in the fitted region (coverage).",
        ),
    ],
)
