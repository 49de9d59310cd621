"""What ssd:hotspots takes and gives."""

from __future__ import annotations

from ..prediction.hotspots import SIDES, HotspotSettings
from . import parameters as p
from .maps import (
    map_parameters,
)
from .parameters import Task
from .reading import Given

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
    {
        "HOTSPOT_COUNT": "Number of hotspots",
        "POPULATION_SHARE": "Share of the population in them",
        "EXPECTED_FALSE_SHARE": "Expected share of those flagged wrongly",
    },
)


def read_hotspot_settings(given: Given) -> HotspotSettings:
    share = given.optional_number("FALSE_SHARE")
    return HotspotSettings(
        HotspotSettings.false_share if share is None else share, given.choice("SIDE", SIDES)
    )
