"""What ssd:predict takes and gives."""

from __future__ import annotations

from ..inputs.fields.cells import split_list
from ..prediction.scenario import Replacements
from ..settings import (
    POPULATION_UNITS,
)
from . import parameters as p
from .fit import (
    code_parameters,
    population_bands,
    population_units,
)
from .maps import (
    MAP_NUMBERS,
    RASTERS,
    change_parameters,
    map_parameters,
    mask_parameter,
    raster_parameters,
)
from .parameters import Task
from .reading import KINDS, Given, read_marks

TASK = Task(
    "predict",
    "Predict from a saved model",
    (
        "Makes maps from a saved model with no refit: for another threshold or level, or for "
        "what-if covariates or population.",
        "A replacement raster takes the place of the covariate of the same name, or of the only "
        "one of its kind. A what-if map assumes that the fitted association is a cause.",
    ),
    [
        p.saved_model(),
        *map_parameters(saved=True),
        *(
            p.rasters(
                f"{kind.upper()}_COVARIATES",
                f"Replacement {kind} covariates",
                f"Rasters that take the place of the model's {kind} covariates, in the same units.",
            ).called(kind)
            for kind in KINDS
        ),
        p.raster(
            "POPULATION_RASTER",
            "Replacement population raster",
            "Changes the expected cases and the mask, not the rates.",
        ),
        *p.advanced(
            p.text(
                "REPLACED_NAMES",
                "Names of the replaced covariates",
                "Where the layers' names do not say: one name for each replacement raster, in "
                "order, separated by semicolons.",
            ),
            population_units(),
            population_bands(),
            *code_parameters(),
            mask_parameter(),
        ),
        *raster_parameters(RASTERS),
        *change_parameters(saved=True),
    ],
    MAP_NUMBERS,
)


def read_replacements(given: Given) -> Replacements:
    return Replacements(
        [
            (kind, raster)
            for kind in KINDS
            for raster in given.rasters(f"{kind.upper()}_COVARIATES")
        ],
        split_list(given.text("REPLACED_NAMES")),
        given.raster("POPULATION_RASTER"),
        given.choice("POPULATION_UNITS", POPULATION_UNITS),
        given.raw("POPULATION_BANDS"),
        read_marks(given),
    )
