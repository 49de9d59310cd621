"""What ssd:backtest takes and gives."""

from __future__ import annotations

from ..backtest.finer import FinerCounts
from ..backtest.run import REPEATS
from ..errors import InputError
from ..inputs.sources import Features
from . import parameters as p
from .fit import data_parameters, model_parameters
from .maps import level_parameter
from .parameters import Task
from .reading import Given

TASK = Task(
    "backtest",
    "Backtest the detail",
    (
        "Tests whether the detail inside areas beats a choropleth, which is flat in each.",
        "With finer counts, for all or part of the region, the test is direct. Without them, "
        "neighbouring areas are merged in threes, and the map from those is scored on the true "
        "areas. That is weaker evidence, and often too hopeful.",
        "A deviance ratio below 1 is a gain. Located cases are left out of the fits, as they would "
        "give the answer away.",
    ),
    [
        *data_parameters(),
        p.source(
            "FINE",
            "Finer counts",
            "Smaller polygons with counts, for all or part of the region; or the cases as points, "
            "all of them or a fair sample in each area that has any. If empty, areas are merged.",
            p.ANY_SHAPES,
            optional=True,
        ),
        p.field(
            "FINE_COUNT_FIELD",
            "Count in the finer layer",
            "Each polygon's cases, positives or value. For points, how many cases each stands "
            "for; if empty, one.",
            of="FINE",
        ),
        level_parameter(),
        *p.advanced(
            p.field(
                "FINE_TESTED_FIELD",
                "Number tested in the finer layer",
                "For a prevalence: how many were tested in each finer polygon.",
                of="FINE",
            ),
            p.optional(
                p.number(
                    "REPEATS",
                    "Groupings",
                    "Without finer counts: how many times the areas are merged at random, and "
                    "fitted.",
                    REPEATS,
                    whole=True,
                )
            ),
        ),
        *model_parameters(),
        p.report_output(
            "One self-contained page: whether the detail beat a choropleth, and how far that test "
            "can be trusted."
        ),
    ],
    {
        "DEVIANCE_RATIO": "Deviance over that of a choropleth",
        "RATIO_LO": "Lower bound of the ratio",
        "RATIO_HI": "Upper bound of the ratio",
        "COVERAGE": "Coverage of the prediction intervals",
    },
)


def read_finer_counts(given: Given, layer: Features | None) -> FinerCounts | None:
    fields = given.text("FINE_COUNT_FIELD"), given.text("FINE_TESTED_FIELD")
    if layer is None and any(fields):
        raise InputError(
            "A field of the finer counts is given, but not their layer. Choose the layer (FINE), "
            "or clear the field."
        )
    return None if layer is None else FinerCounts(layer, *fields)
