"""ssd:simulate"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem

from ..core.provenance import describe_settings
from ..core.report.palettes import GREYS, VIRIDIS, sequential
from ..core.simulation.designs import DESIGNS, EPSG, Recipe, simulate
from . import parameters as p
from .base import Algorithm
from .bridge.outputs import Outputs
from .bridge.products import Image, Table
from .bridge.projections import wkt_of
from .bridge.styles import Outlined, RasterStyle
from .bridge.values import Values


class Simulate(Algorithm):
    ID = "simulate"
    TITLE = "Simulate example data"
    ICON = "simulate"
    HELP = (
        "Makes areas with counts, a population, a covariate and the true risk behind them, to "
        "try the tools where the answer is known.",
        "The region is 100 by 100 cells of 100 m, placed in the open sea. The log risk is the "
        "intercept, less 1.5 times the covariate, plus a spatial field.",
    )

    def parameters(self) -> list[Any]:
        return [
            p.choice(
                "DESIGN",
                "Design",
                "The town has irregular districts and clustered people. The paper's design has "
                "square areas and one person in each cell.",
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
        ]

    def check(self, values: Values) -> None:
        _read_recipe(values)

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        crs, recipe = QgsCoordinateReferenceSystem(f"EPSG:{EPSG}"), _read_recipe(values)
        made = simulate(recipe, wkt_of(crs))
        for name, title, image, colours in (
            ("POPULATION", "Population", made.population, GREYS),
            ("COVARIATE", "Covariate", made.covariate, GREYS),
            ("TRUE_RISK", "True risk", np.exp(made.log_risk), VIRIDIS),
        ):
            inside = made.grid.paint(made.pieces.cells, image.ravel()[made.pieces.cells])
            metadata = {"TITLE": title, **describe_settings(recipe)}
            style = RasterStyle(title, sequential(inside, colours))
            outputs.write(name, partial(Image, inside, made.grid, metadata, style))
        columns = {
            "id": np.arange(1, len(made.cases) + 1),
            "cases": made.cases,
            "population": made.area_sums(made.population),
        }
        shapes, outlined = [shape.wkb for shape in made.polygons], Outlined("Simulated areas")
        outputs.write("AREAS", lambda: Table.of_polygons(shapes, crs, columns, outlined))
        return {}


def _read_recipe(values: Values) -> Recipe:
    return Recipe(
        design=values.choice("DESIGN", DESIGNS),
        area_size=values.whole("AREA_SIZE"),
        range=values.number("RANGE"),
        variance=values.number("VARIANCE"),
        intercept=values.number("INTERCEPT"),
        seed=values.whole("SEED"),
    )
