"""ssd:simulate: data whose true risk is known."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..provenance import describe_settings
from ..report.palettes import GREYS, sequential
from ..simulation.designs import DESIGNS, EPSG, Recipe
from ..simulation.series import Course, simulate_series
from ..simulation.small_areas import small_areas
from . import parameters as p
from .products import Image, Outlines, Table
from .task import Job, Outcome, Task


def read_settings(job: Job) -> tuple[Recipe, Course]:
    recipe = Recipe(
        design=job["DESIGN"],
        area_size=job["AREA_SIZE"],
        range=job["RANGE"],
        variance=job["VARIANCE"],
        intercept=job["INTERCEPT"],
        seed=job["SEED"],
    )
    return recipe, Course(job["PERIODS"], job["DRIFT"], job["HOTSPOT"], job["REDRAW"])


def run(job: Job) -> Outcome:
    (recipe, course), crs = read_settings(job), job.projections.from_proj(f"EPSG:{EPSG}")
    made = simulate_series(recipe, course, crs)
    town, settings = made.town, describe_settings(recipe)
    if made.periods:
        settings.update(describe_settings(course))

    def in_areas(image: Array) -> Array:
        return town.grid.paint(town.pieces.cells, image.ravel()[town.pieces.cells])

    def raster(title: str, unit: str, image: Array) -> Image:
        metadata, periods = {"TITLE": title, **settings}, made.periods * (image.ndim == 3)
        return Image(image, town.grid, metadata, unit, partial(sequential, image, GREYS), periods)

    def true_risk() -> Image:
        risks = np.array([in_areas(np.exp(image)) for image in made.log_risk])
        image = raster("True risk", "cases / population", risks if made.periods else risks[0])
        return replace(image, palette=lambda: sequential(risks).readable())

    def areas() -> Table:
        shapes = [shape.wkb for shape in made.polygons]
        return Table("Simulated areas", made.columns, Outlines(), shapes=shapes, crs=crs)

    def small() -> Table:
        polygons, columns = small_areas(town, made.log_risk[-1], recipe.seed)
        shapes = [shape.wkb for shape in polygons]
        return Table("Simulated small areas", columns, Outlines(), shapes=shapes, crs=crs)

    return Outcome(
        {
            "POPULATION": lambda: raster(
                "Population", "people in each cell", in_areas(town.population)
            ),
            "COVARIATE": lambda: raster("Covariate", "no unit", in_areas(town.covariate)),
            "TRUE_RISK": true_risk,
            "AREAS": areas,
            "SMALL_AREAS": small,
        }
    )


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
            "Change of the pattern over time",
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
            "Reach of the pattern, in cells",
            "The scale of the spatial field: larger is smoother.",
            Recipe.range,
        ),
        p.number(
            "VARIANCE",
            "Strength of the pattern",
            "The variance of the spatial field, on the log scale.",
            Recipe.variance,
        ),
        p.number(
            "INTERCEPT",
            "Logarithm of the usual risk",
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
        p.vector_output(
            "SMALL_AREAS",
            "Small areas",
            "Census units inside the areas, with the fields population, covariate and true_risk "
            "(of the last period), to try 'Estimate for smaller areas' on.",
            by_default=False,
        ),
        p.raster_output("POPULATION", "Population", "People in each cell."),
        p.raster_output("COVARIATE", "Covariate", "A raster that lowers the risk."),
        p.raster_output(
            "TRUE_RISK", "True risk", "The rate for each person, which a fit tries to recover."
        ),
    ],
    run,
    check=read_settings,
)
