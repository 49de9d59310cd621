"""What ssd:jointable takes and gives."""

from __future__ import annotations

from ..inputs.sources import Features
from ..settings import (
    ABSENT_ROWS,
)
from ..tables.sources import JoinInputs, Table
from . import parameters as p
from .fit import (
    mark_parameters,
)
from .parameters import Parameter, Task
from .reading import Given, read_marks


def _table_fields() -> list[Parameter]:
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


def _reference_parameters() -> list[Parameter]:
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


TASK = Task(
    "jointable",
    "Join a table to areas",
    (
        "Turns boundaries and a long table, with a row for each area, year, age or sex, into areas "
        "that are ready to fit.",
        "Codes are matched whatever happened to their leading zeros, case and spaces. Total rows "
        "are never added to their parts, and suppressed cells add up to a range. The log lists "
        "what is unmatched on both sides.",
        "With strata and their population, it gives indirectly standardised expected cases. Fit "
        "with those as the population, and the map shows risk, and not where old people live.",
    ),
    [
        p.source(
            "INPUT", "Boundaries", "The areas' polygons. Those that share a code are merged."
        ).called("areas"),
        p.field("ID_FIELD", "Area code in the boundaries", "Names each area once.", optional=False),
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
            ABSENT_ROWS,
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
    ],
)


def read_join(given: Given, areas: Features, table: Table, reference: Table | None) -> JoinInputs:
    return JoinInputs(
        areas,
        given.text("ID_FIELD") or "",
        table,
        given.text("TABLE_ID_FIELD") or "",
        given.text("COUNT_FIELD") or "",
        population_field=given.text("POPULATION_FIELD"),
        stratum_fields=given.fields("STRATUM_FIELDS"),
        period_field=given.text("PERIOD_FIELD"),
        absent_rows=given.choice("ABSENT_ROWS", ABSENT_ROWS),
        population_raster=given.raster("POPULATION_RASTER"),
        suppressed_range=given.text("SUPPRESSED_RANGE"),
        marks=read_marks(given),
        reference_table=reference,
        reference_rate_field=given.text("REFERENCE_RATE_FIELD"),
        reference_per=given.number("REFERENCE_PER"),
    )
