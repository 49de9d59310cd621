"""ssd:aggregate: estimates for any other polygons, from a saved model."""

from __future__ import annotations

from ..progress import stage
from ..run_log import RunLog
from . import parameters as p
from .fitted import read_fit
from .maps import map_parameters
from .task import Job, Outcome, Task


def run(job: Job) -> Outcome:
    fit, zones, run_log = read_fit(job), job["ZONES"], RunLog()
    fit.refuse_what_if("Aggregating")
    with stage(0.05, 1):
        joined = fit.results.zones(zones.read(), job.projections, run_log)
    job.log(run_log)
    return Outcome({"OUTPUT": lambda: fit.estimates("zone", zones, joined)})


TASK = Task(
    "aggregate",
    "Aggregate to other zones",
    (
        "Estimates the count and the rate of any other polygons from a saved model.",
        "Each zone's interval allows for its size, and for how its cells vary together. "
        "Zonal statistics of the bound rasters would be wrong.",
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
        ).saved_as("zones"),
    ],
    run,
)
