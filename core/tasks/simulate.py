"""What ssd:simulate takes and gives."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..atlas.single import Sheet
from ..provenance import describe_settings
from ..simulation.designs import DESIGNS, Recipe
from ..simulation.series import Course, SimulatedSeries
from . import parameters as p
from .parameters import Task
from .reading import Given

_OVER_TIME = [
    p.number(
        "PERIODS",
        "Periods",
        "With more than one, there is a feature for each area and year, and a band of the true "
        "risk for each year, to try 'Map risk over time' on.",
        Course.periods,
        whole=True,
    ),
    p.flag(
        "REDRAW",
        "Redraw the boundaries halfway",
        "The later half of the periods has other districts over the same risk.",
    ),
    *p.advanced(
        p.number(
            "DRIFT",
            "Drift",
            "The SD, on the log scale, of a second field that changes slowly over the periods.",
            Course.drift,
        ),
        p.number(
            "HOTSPOT",
            "Emerging hotspot",
            "How many times the risk at its centre grows from the first period to the last. 1 "
            "gives none.",
            Course.hotspot,
        ),
    ),
]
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
        *map(p.optional, _OVER_TIME),
        p.vector_output(
            "AREAS",
            "Areas",
            "Polygons with the fields cases and population; with period too, if there are several.",
        ),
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


def read_course(given: Given) -> Course:
    return Course(
        given.whole("PERIODS"), given.number("DRIFT"), given.number("HOTSPOT"), given.flag("REDRAW")
    )


def sheets_of(made: SimulatedSeries, given: Given) -> dict[str, Sheet]:
    """Each raster output, by its name in lower case."""
    town, settings = made.lasting, describe_settings(read_recipe(given))
    if made.periods:
        settings.update(describe_settings(read_course(given)))

    def painted(image: Array) -> Array:
        return town.grid.paint(town.pieces.cells, image.ravel()[town.pieces.cells])

    risks = np.array([painted(np.exp(image)) for image in made.log_risk])
    images = painted(town.population), painted(town.covariate), risks if made.periods else risks[0]
    outputs = [output for output in TASK.outputs if output.kind == "raster_output"]
    units = "people in each cell", "no unit", "cases per person"
    return {
        output.keyword: Sheet(
            image, {"TITLE": output.label, **settings}, unit, made.periods * (image.ndim == 3)
        )
        for output, image, unit in zip(outputs, images, units)
    }
