"""ssd:backtest: whether the detail inside areas beats a choropleth."""

from __future__ import annotations

from dataclasses import replace

from ..assessment.backtest.finer import FinerCounts
from ..assessment.backtest.run import REPEATS, check_repeats, run_backtest
from ..errors import InputError
from ..progress import stage
from ..provenance import describe_inputs
from ..report.backtest_report import backtest_report, findings
from . import parameters as p
from .fit import check_fit, data_parameters, model_parameters, read_inputs, read_settings
from .labels import for_readers
from .maps import level_parameter
from .products import Page
from .task import Job, Outcome, Task


def check(job: Job) -> None:
    check_fit(job)
    check_repeats(job["REPEATS"])
    if not job["FINE"] and (job["FINE_COUNT_FIELD"] or job["FINE_TESTED_FIELD"]):
        raise InputError(
            "A field of the finer counts is given, but not their layer. Choose the layer (FINE), "
            "or clear the field."
        )


def run(job: Job) -> Outcome:
    with stage(0, 0.02, "Reading the inputs"):
        inputs, fields = read_inputs(job), (job["FINE_COUNT_FIELD"], job["FINE_TESTED_FIELD"])
        fine = job["FINE"] and FinerCounts(job["FINE"].read(), *fields)
    with stage(0.02, 1):
        result = run_backtest(
            inputs, read_settings(job), job.projections, fine, job["REPEATS"], job["LEVEL"]
        )
    job.log(result.run_log)
    labelled = replace(result, run_log=for_readers(result.run_log))
    return Outcome(
        {"REPORT": lambda: Page(backtest_report(labelled, describe_inputs(inputs)))},
        result.numbers,
        lambda: "\n".join(findings(result)),
    )


TASK = Task(
    "backtest",
    "Backtest the detail",
    (
        "Tests whether the detail inside areas beats a choropleth, which is flat in each.",
        "With finer counts, for all or part of the region, the test is direct. Without them, "
        "neighbouring areas are merged in threes, and the map from those is scored on the true "
        "areas. That is weaker evidence, and often too hopeful.",
        "It gives the map's error over the choropleth's: below 1 is a gain. Located cases are left "
        "out of the fits, as they would give the answer away.",
    ),
    [
        *p.first_screen(data_parameters()),
        p.source(
            "FINE",
            "Finer counts",
            "Smaller polygons with counts, for all or part of the region; or the cases as points, "
            "all of them or a fair sample in each area that has any. If empty, areas are merged.",
            p.ANY_SHAPES,
            optional=True,
            are_cases=True,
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
    run,
    check,
    {
        "DEVIANCE_RATIO": "Error (deviance) over that of a choropleth",
        "RATIO_LO": "Lower bound of the ratio",
        "RATIO_HI": "Upper bound of the ratio",
        "COVERAGE": "Coverage of the prediction intervals",
    },
)
