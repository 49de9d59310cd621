"""ssd:smallareas: from districts' counts to an estimate for each of the user's finer features."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..progress import stage
from ..report.fit_report import fit_report
from ..results.allocation import small_area_table
from ..run_log import RunLog
from . import disaggregate
from . import parameters as p
from .fitted import fit_job
from .labels import for_readers
from .maps import MAP_NUMBERS
from .parameters import Parameter
from .products import Page
from .task import Job, Outcome, Task

_KEPT = ("REPORT", "MODEL", "OUTLINES")
_NO_ALLOCATION = "Averages are not shared out, so 'allocated' is empty. Read 'risk'."


def run(job: Job) -> Outcome:
    with stage(0, 0.7):
        fit = fit_job(job)
    if not fit.results.fit.family.is_extensive:
        job.log(RunLog(notes=[_NO_ALLOCATION]))
    with stage(0.7, 1, "Sharing out the counts"):
        columns = small_area_table(fit.results.latest)
    table = fit.estimates(
        "small area", job["SMALL_AREAS"], (columns, np.arange(len(columns["risk"])))
    )

    def report() -> Page:
        run_log = for_readers(fit.results.fit.study.run_log)
        return Page(fit_report(fit.results.latest, run_log, (job["SMALL_AREAS"].read(), columns)))

    outcome = fit.outcome()
    products = {"OUTPUT": lambda: table, **outcome.products, "REPORT": report}
    return replace(outcome, products=products)


def _inputs() -> list[Parameter]:
    """Those of ssd:disaggregate. Only the two layers and their fields are not advanced."""
    main, others = [], []
    for parameter in disaggregate.TASK.inputs:
        if parameter.name == "SMALL_AREAS":
            main.append(replace(parameter, optional=False, advanced=False))
        elif parameter.name in ("INPUT", "COUNT_FIELD") or parameter.parent == "SMALL_AREAS":
            main.append(replace(parameter, advanced=False))
        else:
            others.append(parameter)
    return [*main, *p.advanced(*others)]


TASK = Task(
    "smallareas",
    "Estimate for smaller areas",
    (
        "Estimates a rate and a count for each census unit, building or address, from the counts "
        "of the larger areas that they lie in. It needs no raster.",
        "Choose the areas and their count, then the small areas and their people. Covariates of "
        "the small areas, such as deprivation, add the detail.",
        "'risk' is the rate, and 'fitted' the count that it leads one to expect. 'allocated' is "
        "the published count shared out, so it adds up in each area. All are estimates: read them "
        "together with their bounds.",
    ),
    [
        *_inputs(),
        p.vector_output(
            "OUTPUT",
            "Small areas with estimates",
            "The small areas with their rate (risk, risk_lo, risk_hi), exceedance, their share of "
            "the published count (allocated, alloc_lo, alloc_hi), and the other fields of "
            "'Aggregate to other zones'.",
            p.ANY_SHAPES,
        ).saved_as("small_areas"),
        *(each for each in disaggregate.TASK.outputs if each.name in _KEPT),
    ],
    run,
    disaggregate.check,
    MAP_NUMBERS,
)
