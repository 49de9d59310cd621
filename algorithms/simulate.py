"""ssd:simulate"""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem

from ..core.report.palettes import GREYS, VIRIDIS, sequential
from ..core.simulation.designs import EPSG, simulate
from ..core.tasks.simulate import TASK, area_columns, images_of, read_recipe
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
        for name, (image, metadata) in images_of(made, recipe).items():
            palette = sequential(image, VIRIDIS if name == "true_risk" else GREYS)
            style = RasterStyle(metadata["TITLE"], palette)
            outputs.write(name.upper(), partial(Image, image, made.grid, metadata, style))
        columns = area_columns(made)
        shapes, outlined = [shape.wkb for shape in made.polygons], Outlined("Simulated areas")
        outputs.write("AREAS", lambda: Table.of_polygons(shapes, crs, columns, outlined))
        return {}
