"""ssd:simulate"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem

from ..core.provenance import describe_settings
from ..core.report.palettes import GREYS, VIRIDIS, sequential
from ..core.simulation.designs import EPSG, simulate
from ..core.tasks.simulate import TASK, read_recipe
from .base import Algorithm
from .bridge.outputs import Outputs
from .bridge.products import Image, Table
from .bridge.projections import wkt_of
from .bridge.styles import Outlined, RasterStyle
from .bridge.values import Values


class Simulate(Algorithm):
    TASK = TASK
    ICON = "simulate"

    def check(self, values: Values) -> None:
        read_recipe(values)

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        crs, recipe = QgsCoordinateReferenceSystem(f"EPSG:{EPSG}"), read_recipe(values)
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
