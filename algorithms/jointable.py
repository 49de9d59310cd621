"""ssd:jointable"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qgis.core import QgsGeometry, QgsWkbTypes

from ..core import limits
from ..core.inputs.sources import Features
from ..core.progress import stage
from ..core.report.palettes import sequential
from ..core.tables.join import EXPECTED_TITLE, Join, check_join, join, no_raster
from ..core.tables.sources import JoinInputs
from ..core.tasks.jointable import TASK, read_join
from .base import Algorithm
from .bridge.features import LayerFeatures
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.products import Image, Table
from .bridge.projections import QgisProjections
from .bridge.styles import Named, Outlined, RasterStyle
from .bridge.tables import LayerTable
from .bridge.values import Values

_TABLES = ("TABLE", "REFERENCE_TABLE")


class JoinTable(Algorithm):
    TASK = TASK
    ICON = "jointable"

    def checkParameterValues(self, parameters: Any, context: Any) -> tuple[bool, str]:
        # Processing would call such a file not found. The checks read no row, so any layer will do.
        values = Values(self, parameters, context)
        stand_ins = {n: parameters.get("INPUT") for n in _TABLES if values.unloadable_text(n)}
        return super().checkParameterValues({**parameters, **stand_ins}, context)

    def check(self, values: Values) -> None:
        areas = LayerFeatures(values, "INPUT", limits.MAX_ZONES)
        check_join(_read_inputs(values, areas.read(geometry=False, most=0)))
        if values.is_wanted("EXPECTED_RASTER") and not values.is_set("POPULATION_RASTER"):
            raise no_raster()

    def prepare_inputs(self, values: Values) -> None:
        self._areas = LayerFeatures(values, "INPUT", limits.MAX_ZONES)
        self._pending = _read_inputs(values, self._areas.read(geometry=False, most=0))

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        with stage(0, 0.8, "Joining the table"):
            inputs = replace(self._pending, areas=self._areas.read())
            joined = join(inputs, QgisProjections(values.context.transformContext()))
        with stage(0.8, 1, "Writing the outputs"):
            outputs.write("OUTPUT", lambda: self._features(joined, inputs))
            outputs.write("EXPECTED_RASTER", lambda: _expected_image(joined))
            outputs.write(
                "UNMATCHED", lambda: Table.plain(joined.unmatched, Named("Unmatched codes"))
            )
        AccountLog(feedback).show(joined.account)
        return {}

    def _features(self, joined: Join, inputs: JoinInputs) -> Table:
        style = Outlined(f"{inputs.areas.name} with cases")
        table = Table.joined(self._areas, joined.columns, style)
        rows, boundaries = table.rows, joined.boundaries
        shapes, kind = [QgsGeometry(rows.geometries[k]) for k in boundaries.feature], rows.wkb_type
        if boundaries.merged:
            kind = QgsWkbTypes.Type.MultiPolygon
            for shape, flat in zip(shapes, boundaries.areas.geometries):
                if flat:
                    shape.fromWkb(flat)
                    shape.convertToMultiType()
        rows = replace(
            rows,
            wkb_type=kind,
            geometries=[shapes[area] for area in joined.area],
            own_values=[rows.own_values[k] for k in boundaries.feature[joined.area]],
        )
        return replace(table, rows=rows)


def _read_inputs(values: Values, areas: Features) -> JoinInputs:
    reference = LayerTable(values, "REFERENCE_TABLE") if values.is_set("REFERENCE_TABLE") else None
    return read_join(values, areas, LayerTable(values, "TABLE"), reference)


def _expected_image(joined: Join) -> Image:
    image, grid = joined.expected_raster()
    style = RasterStyle(EXPECTED_TITLE, sequential(image), "cases in each cell")
    return Image(image, grid, {"TITLE": EXPECTED_TITLE}, style)
