"""ssd:disaggregate: the risk inside areas, from their counts."""

from __future__ import annotations

from ..results.maps import EXTRA_RASTERS, MAIN_RASTERS
from . import parameters as p
from .fit import check_fit, data_parameters, model_parameters
from .fitted import fit_job
from .maps import (
    MAP_NUMBERS,
    check_maps,
    map_parameters,
    mask_parameter,
    raster_parameters,
)
from .task import Job, Outcome, Task


def check(job: Job) -> None:
    check_fit(job)
    check_maps(job)


def run(job: Job) -> Outcome:
    return fit_job(job).outcome()


TASK = Task(
    "disaggregate",
    "Disaggregate counts",
    (
        "Maps the risk inside areas from their counts, with intervals and the "
        "probability of exceeding a threshold.",
        "A first run needs only the areas, the count and a population: a field, a raster or both. "
        "Covariates are rasters of whatever may go with the risk, such as poverty. They are "
        "optional, and add the detail. In QGIS, hover over a parameter for its help.",
        "Afterwards, 'Find hotspots' and 'Make a map to print' use the saved model.",
        "Nothing is observed inside an area: detail there comes from covariates and smoothness, "
        "and a pattern seen between areas is taken to hold only partly within them. Read the risk "
        "together with its bounds, and read the warnings in the log.",
        "The model is that of Rutten, Neyens, Duarte and Faes, with this plugin's own changes to "
        "make its intervals more reliable.",
    ),
    [
        *p.first_screen(data_parameters()),
        *map_parameters(),
        *model_parameters(),
        *p.advanced(mask_parameter()),
        *raster_parameters(MAIN_RASTERS),
        p.report_output(
            "One self-contained page: the finding, maps, effects, checks, warnings and settings."
        ),
        p.in_dialog(
            p.file_output(
                "MODEL",
                "Saved model",
                "The fitted model, for hotspots, a printed map, other zones and new thresholds "
                "with no refit. It holds the counts. In QGIS, a temporary one lasts until QGIS "
                "closes.",
                p.MODEL_FILTER,
            )
        ),
        p.in_dialog(
            p.vector_output("OUTLINES", "Outlines of the areas", "To draw above the maps.")
        ),
        *raster_parameters(EXTRA_RASTERS),
        p.vector_output(
            "AREAS",
            "Areas with estimates",
            "The areas with their fitted count (fitted, fitted_lo, fitted_hi), rate (risk, "
            "risk_lo, risk_hi) and exceedance.",
            by_default=False,
        ),
        p.vector_output(
            "EFFECTS",
            "Covariate effects",
            "A table of term, value, estimate, lower and upper, as relative risks: for 1 unit "
            "more of a linear covariate, and against a reference value for the others. The "
            "importance is the term's share of the variation in the map.",
            p.TABLE,
            by_default=False,
        ),
    ],
    run,
    check,
    MAP_NUMBERS,
)
