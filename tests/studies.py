"""The town of running.py in memory, for rules that need no fit."""

import numpy as np
from running import CASES, PEOPLE, POPULATION, SQUARES, TRANSFORM

from spatial_disaggregation.core.files.geodata.projections import PyprojProjections
from spatial_disaggregation.core.grid.grid import Grid
from spatial_disaggregation.core.inputs.preparation import prepare_study
from spatial_disaggregation.core.inputs.sources import Inputs
from spatial_disaggregation.core.settings import ModelSettings
from spatial_disaggregation.core.simulation.layers import ArrayRaster, features_of


def raster(values, name="layer", transform=TRANSFORM):
    return ArrayRaster(name, Grid(transform, *np.shape(values), ""), np.asarray(values))


def areas(shapes=SQUARES, **columns):
    names = [f"ward {i + 1}" for i in range(len(shapes))]
    return features_of(shapes, {"name": names, "cases": CASES, "people": PEOPLE, **columns})


def study(features=None, *, likelihood="poisson", **changes):
    given = {"count_field": "cases", "population_raster": raster(POPULATION, "people"), **changes}
    return prepare_study(
        Inputs(features or areas(), **given),
        ModelSettings(likelihood=likelihood),
        PyprojProjections(),
    )


def warnings_of(found):
    return "\n".join(found.run_log.warnings)


def notes_of(found):
    return "\n".join(found.run_log.notes)
