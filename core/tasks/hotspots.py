"""ssd:hotspots: the places of high or low risk in a saved model."""

from __future__ import annotations

from ..progress import stage
from ..results.hotspots import SIDES, HotspotSettings
from . import parameters as p
from .fitted import read_fit
from .maps import map_parameters
from .products import Ranks, Table
from .task import Job, Outcome, Task


def read_settings(job: Job) -> HotspotSettings:
    return HotspotSettings(job["FALSE_SHARE"], job["SIDE"])


def run(job: Job) -> Outcome:
    fit = read_fit(job)
    fit.refuse_what_if("Finding hotspots")
    with stage(0.05, 1):
        found = fit.results.hotspots(read_settings(job))

    def table() -> Table:
        return Table(
            found.title + ": none found" * (not len(found)),
            found.columns,
            Ranks(is_high=job["SIDE"] == "high"),
            fit.results.periods,
            shapes=[shape.wkb for shape in found.geometries],
            crs=fit.grid.crs,
        )

    return Outcome({"OUTPUT": table}, found.numbers, found.summary)


TASK = Task(
    "hotspots",
    "Find hotspots",
    (
        "Outlines and ranks the places of high risk, or of low, in a saved model.",
        "It flags the surest cells, for as long as the expected share of flagged people whose "
        "rate is not really beyond the threshold stays within the false share. Finding none is a "
        "normal result.",
        "Rank 1 has the most excess cases: those beyond what the overall rate would give.",
    ),
    [
        p.saved_model(),
        *map_parameters(saved=True),
        p.number(
            "FALSE_SHARE",
            "Share of flagged people who may be flagged wrongly",
            "As a fraction: with 0.1, at least nine in ten of the people in the hotspots are "
            "expected to live where the rate really is beyond the threshold.",
            HotspotSettings.false_share,
        ),
        p.choice(
            "SIDE",
            "Look for",
            "Places above the threshold, or places below it.",
            SIDES,
            ["High risk", "Low risk"],
        ),
        p.vector_output(
            "OUTPUT",
            "Hotspots",
            "Polygons with their rank, the names of the areas that they touch (areas), their "
            "excess cases (excess, excess_lo, excess_hi), the share of their people expected "
            "to be flagged wrongly (false_share), and the fields of 'Aggregate to other "
            "zones'.",
        ),
    ],
    run,
    check=read_settings,
    numbers={
        "HOTSPOT_COUNT": "Number of hotspots",
        "POPULATION_SHARE": "Share of the population in them",
        "EXPECTED_FALSE_SHARE": "Expected share of those flagged wrongly",
    },
)
