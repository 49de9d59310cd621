"""What ssd:simulate takes and gives."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..prediction.tables import Columns
from ..provenance import describe_settings
from ..simulation.designs import DESIGNS, Recipe, Simulation
from . import parameters as p
from .parameters import Task
from .reading import Given

TASK = Task(
    "simulate",
    "Simulate example data",
    (
        "Makes areas with counts, a population, a covariate and the true risk behind them, to "
        "try the tools where the answer is known.",
        "The region is 100 by 100 cells of 100 m, placed in the open sea. The log risk is the "
        "intercept, less 1.5 times the covariate, plus a spatial field.",
    ),
    [
        p.choice(
            "DESIGN",
            "Design",
            "The town has irregular districts and clustered people. The paper's design has "
            "square areas and one person in each cell.",
            DESIGNS,
            ["A realistic town", "The paper's design"],
        ),
        p.number(
            "AREA_SIZE",
            "Area size in cells",
            "The side of a square area. The town has as many districts as that would give.",
            Recipe.area_size,
            whole=True,
        ),
        p.number(
            "RANGE",
            "Range in cells",
            "The scale of the spatial field: larger is smoother.",
            Recipe.range,
        ),
        p.number(
            "VARIANCE",
            "Field variance",
            "How strong the spatial field is, on the log scale.",
            Recipe.variance,
        ),
        p.number(
            "INTERCEPT",
            "Intercept",
            "The log risk where the covariate and the field are 0.",
            Recipe.intercept,
        ),
        p.number(
            "SEED", "Random seed", "The same seed gives the same data.", Recipe.seed, whole=True
        ),
        p.vector_output("AREAS", "Areas", "Polygons with the fields cases and population."),
        p.raster_output("POPULATION", "Population", "People in each cell."),
        p.raster_output("COVARIATE", "Covariate", "A raster that lowers the risk."),
        p.raster_output(
            "TRUE_RISK", "True risk", "The rate for each person, which a fit tries to recover."
        ),
    ],
)


def read_recipe(given: Given) -> Recipe:
    return Recipe(
        design=given.choice("DESIGN", DESIGNS),
        area_size=given.whole("AREA_SIZE"),
        range=given.number("RANGE"),
        variance=given.number("VARIANCE"),
        intercept=given.number("INTERCEPT"),
        seed=given.whole("SEED"),
    )


def images_of(made: Simulation, recipe: Recipe) -> dict[str, tuple[Array, dict[str, str]]]:
    """Each raster output and its metadata, by its name in lower case."""
    cells = made.pieces.cells
    images = made.population, made.covariate, np.exp(made.log_risk)
    outputs = [output for output in TASK.outputs if output.kind == "raster_output"]
    return {
        output.keyword: (
            made.grid.paint(cells, image.ravel()[cells]),
            {"TITLE": output.label, **describe_settings(recipe)},
        )
        for output, image in zip(outputs, images)
    }


def area_columns(made: Simulation) -> Columns:
    return {
        "id": np.arange(1, len(made.cases) + 1),
        "cases": made.cases,
        "population": made.area_sums(made.population),
    }
