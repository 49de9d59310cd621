"""ssd:jointable"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qgis.core import QgsGeometry, QgsWkbTypes

from ..core import limits
from ..core.inputs.sources import Features
from ..core.progress import stage
from ..core.report.palettes import sequential
from ..core.settings import ABSENT_ROWS
from ..core.tables.join import EXPECTED_TITLE, Join, check_join, join, no_raster
from ..core.tables.sources import JoinInputs
from . import parameters as p
from .base import Algorithm
from .bridge.features import LayerFeatures
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.products import Image, Table
from .bridge.projections import QgisProjections
from .bridge.styles import Named, RasterStyle
from .bridge.tables import LayerTable
from .bridge.values import Values
from .fit_inputs import read_marks
from .fit_parameters import mark_parameters

_TABLES = ("TABLE", "REFERENCE_TABLE")


class JoinTable(Algorithm):
    ID = "jointable"
    TITLE = "Join a table to areas"
    ICON = "jointable"
    HELP = (
        "Turns boundaries and a long table, with a row for each area, year, age or sex, into areas "
        "that are ready to fit.",
        "Codes are matched whatever happened to their leading zeros, case and spaces. Total rows "
        "are never added to their parts, and suppressed cells add up to a range. The log lists "
        "what is unmatched on both sides.",
        "With strata and their population, it gives indirectly standardised expected cases. Fit "
        "with those as the population, and the map shows risk, and not where old people live.",
    )

    def parameters(self) -> list[Any]:
        return [
            p.source(
                "INPUT", "Boundaries", "The areas' polygons. Those that share a code are merged."
            ),
            p.field(
                "ID_FIELD", "Area code in the boundaries", "Names each area once.", optional=False
            ),
            p.source(
                "TABLE",
                "Table",
                "A CSV file, a spreadsheet or any other table, with rows for each area.",
                p.TABLE,
            ),
            *_table_fields(),
            p.raster(
                "POPULATION_RASTER",
                "Population raster, a band for each stratum",
                "For the raster of expected cases, and for the population if the table has none. "
                "A band's description names its stratum, such as 0-39|f.",
            ),
            p.choice(
                "ABSENT_ROWS",
                "An area with no row is",
                "Choose zero only if the table leaves out the areas that had no cases.",
                ["Missing", "Zero"],
            ),
            *p.advanced(*mark_parameters(), *_reference_parameters()),
            p.vector_output(
                "OUTPUT",
                "Areas with cases",
                "A feature for each area and period, with cases, and where they apply population, "
                "expected, smr and period. cases is text if some are ranges.",
            ),
            p.raster_output(
                "EXPECTED_RASTER",
                "Expected cases raster",
                "Expected cases in each cell, to use as the population raster of a fit.",
                by_default=False,
            ),
            p.vector_output(
                "UNMATCHED",
                "Unmatched codes",
                "A table of every code that is on one side only: only_in, code and cases.",
                p.TABLE,
                by_default=False,
            ),
        ]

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
        table = Table.joined(self._areas, joined.columns, Named(f"{inputs.areas.name} with cases"))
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


def _table_fields() -> list[Any]:
    return [
        p.field(
            "TABLE_ID_FIELD",
            "Area code in the table",
            "The same codes as the boundaries'.",
            optional=False,
            of="TABLE",
        ),
        p.field(
            "COUNT_FIELD",
            "Count (cases)",
            "Each row's cases. A suppressed count may be a range, such as 1-9.",
            optional=False,
            of="TABLE",
        ),
        p.field("POPULATION_FIELD", "Population", "The people that each row is of.", of="TABLE"),
        p.field(
            "STRATUM_FIELDS",
            "Strata",
            "The columns to standardise by, such as age and sex. Any others are added up.",
            many=True,
            of="TABLE",
        ),
        p.field(
            "PERIOD_FIELD",
            "Period",
            "Gives a feature for each area and period. If empty, all periods are added up.",
            of="TABLE",
        ),
    ]


def _reference_parameters() -> list[Any]:
    return [
        p.source(
            "REFERENCE_TABLE",
            "Reference rates",
            "A table with the same stratum fields, such as the whole country's. If empty, the "
            "rates are the table's own, over all areas and periods.",
            p.TABLE,
            optional=True,
        ),
        p.field(
            "REFERENCE_RATE_FIELD",
            "Reference rate field",
            "Each stratum's rate. If empty, the reference table has the same count and population "
            "fields as the table.",
            of="REFERENCE_TABLE",
        ),
        p.number("REFERENCE_PER", "Reference rates are per", "How many people, such as 100000.", 1),
    ]


def _read_inputs(values: Values, areas: Features) -> JoinInputs:
    has_reference = values.is_set("REFERENCE_TABLE")
    return JoinInputs(
        areas,
        values.text("ID_FIELD") or "",
        LayerTable(values, "TABLE"),
        values.text("TABLE_ID_FIELD") or "",
        values.text("COUNT_FIELD") or "",
        population_field=values.text("POPULATION_FIELD"),
        stratum_fields=values.fields("STRATUM_FIELDS"),
        period_field=values.text("PERIOD_FIELD"),
        absent_rows=values.choice("ABSENT_ROWS", ABSENT_ROWS),
        population_raster=values.raster("POPULATION_RASTER"),
        suppressed_range=values.text("SUPPRESSED_RANGE"),
        marks=read_marks(values),
        reference_table=LayerTable(values, "REFERENCE_TABLE") if has_reference else None,
        reference_rate_field=values.text("REFERENCE_RATE_FIELD"),
        reference_per=values.number("REFERENCE_PER"),
    )


def _expected_image(joined: Join) -> Image:
    image, grid = joined.expected_raster()
    style = RasterStyle(EXPECTED_TITLE, sequential(image))
    return Image(image, grid, {"TITLE": EXPECTED_TITLE}, style)
