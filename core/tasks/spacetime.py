"""ssd:spacetime: the risk in each of several periods, and its change."""

from __future__ import annotations

from dataclasses import replace

from .. import limits
from ..inputs.areas.attributes import read_table
from ..inputs.preparation import check_inputs
from ..inputs.time.rows import Timing, check_timing, read_rows
from ..run_log import RunLog
from . import disaggregate
from . import parameters as p
from .fit import read_inputs, read_settings
from .fitted import fit_job
from .maps import change_parameters, check_maps
from .parameters import Parameter
from .task import Job, Outcome, Task


def read_timing(job: Job) -> Timing:
    return Timing(job["PERIOD_FIELD"], job["COUNT_FIELDS"], job["FORECAST"])


def check(job: Job) -> None:
    settings, timing = read_settings(job), read_timing(job)
    check_maps(job)
    inputs = read_inputs(job, preview=True)
    check_timing(inputs, timing)
    if len(inputs.areas.ids):
        rows = read_rows(inputs, timing, settings, RunLog())
        check_inputs(rows.inputs, settings, rows.most_areas)
        read_table(rows.inputs, settings, RunLog())


def run(job: Job) -> Outcome:
    return fit_job(job, read_timing(job)).outcome()


_BANDS = "one band, or one for each period: named as the periods are, or in their order."
_MORE_HELP = {
    "INPUT": "Either a feature for each area and period, whose polygons may differ between "
    "periods, or one for each area, with a count field for each period.",
    "COUNT_FIELD": "Give it with the period field, or leave both empty.",
    "POPULATION_FIELD": "It is for one period: where periods differ in length, give person-time.",
    "POPULATION_RASTER": f"It has {_BANDS}",
    "LINEAR_COVARIATES": f"Each has {_BANDS}",
    "SMOOTH_COVARIATES": f"Each has {_BANDS}",
    "CATEGORICAL_COVARIATES": f"Each has {_BANDS}",
    "CASE_POINTS": "Those of all periods together: they shape the lasting detail, not its change.",
    "THRESHOLD_TYPE": "The overall rate is each period's own.",
    "VARIANT": "Only the calibrated variant takes several periods.",
    "AREAS": "There is a feature for each area and observed period.",
}
_HELP = {
    "POPULATION_BANDS": "The bands of the population raster to add up, such as age groups, for "
    "all periods alike. If empty, each period takes its own band.",
    "REPORT": "One self-contained page: the trend, the season, maps by period, and what changes.",
}
_FOLLOWING = {
    "COUNT_FIELD": [
        p.field(
            "PERIOD_FIELD",
            "Period",
            "Years, dates, numbers, or labels such as 2019/20, 2020-Q1, Mar 2020 or 2020-W07. "
            "They may be unevenly spaced.",
        ),
        p.field(
            "COUNT_FIELDS",
            "Or a count field for each period",
            "In place of the count and the period, from the earliest to the latest. Names such as "
            "cases_2019 give the dates; other fields are taken as evenly spaced.",
            many=True,
        ),
    ],
    "RESOLUTION": [
        p.number(
            "FORECAST",
            "Further periods to forecast",
            "They keep the last period's people and covariates. The overall trend fades, and so "
            "does what is unusual now. The season repeats, given two years of dated periods.",
            0,
            whole=True,
        )
    ],
    "EXCEEDANCE": change_parameters(),
}


def _over_time(parameter: Parameter) -> list[Parameter]:
    name = parameter.name
    help_ = _HELP.get(name) or f"{parameter.help} {_MORE_HELP.get(name, '')}".rstrip()
    own = replace(parameter, help=help_, optional=parameter.optional or name == "COUNT_FIELD")
    if name == "INPUT":
        own = replace(own, max_features=limits.MAX_AREA_PERIODS)
    return [own, *_FOLLOWING.get(name, [])]


TASK = Task(
    "spacetime",
    "Map risk over time",
    (
        "Maps the risk inside areas in each of several periods, and where it is rising or falling.",
        "Give a count and a period field, or a count field for each period. Boundaries may be "
        "redrawn between periods, and periods or counts may be missing.",
        "All periods are fitted together, so each gains from the others. The rasters have a band "
        "for each period, and load showing the last observed one.",
        "Nothing is observed inside an area: detail there comes from covariates, smoothness and "
        "other periods' boundaries. Read the change together with its probability.",
    ),
    [each for parameter in disaggregate.TASK.parameters for each in _over_time(parameter)],
    run,
    check,
    {
        **disaggregate.TASK.numbers,
        "OVERALL_RATE": "Overall rate in the last observed period",
        "OVERALL_CHANGE": "Overall change",
    },
)
