"""ssd:simulate"""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem

from ..core.report.palettes import GREYS, VIRIDIS, sequential
from ..core.simulation.designs import EPSG
from ..core.simulation.series import simulate_series
from ..core.tasks.simulate import TASK, read_course, read_recipe, sheets_of
from .base import Algorithm
from .bridge.outputs import Outputs
from .bridge.products import Image, Table
from .bridge.projections import wkt_of
from .bridge.styles import Outlined, RasterStyle
from .bridge.temporal import in_time
from .bridge.values import Values


class Simulate(Algorithm):
    TASK = TASK
    ICON = "simulate"

    def check(self, values: Values) -> None:
        read_recipe(values)
        read_course(values)

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        crs = QgsCoordinateReferenceSystem(f"EPSG:{EPSG}")
        made = simulate_series(read_recipe(values), read_course(values), wkt_of(crs))
        for name, sheet in sheets_of(made, values).items():
            palette = sequential(sheet.image, VIRIDIS if name == "true_risk" else GREYS)
            style = in_time(
                RasterStyle(sheet.metadata["TITLE"], palette, sheet.unit), sheet.periods
            )
            image = partial(
                Image, sheet.image, made.lasting.grid, sheet.metadata, style, sheet.names
            )
            outputs.write(name.upper(), image)
        shapes, outlined = [shape.wkb for shape in made.polygons], Outlined("Simulated areas")
        outputs.write("AREAS", lambda: Table.of_polygons(shapes, crs, made.columns, outlined))
        return {}
