"""The checks of a join's settings, which read no row."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from ..errors import InputError
from ..inputs.fields.marks import suppressed_range
from ..settings import ABSENT_ROWS, check_choice, check_positive
from .cells.filters import conditions
from .sources import PERIOD_LENGTHS, JoinInputs


def check_join(inputs: JoinInputs) -> JoinInputs:
    """Returns the inputs with a parent field on both sides, if one has it."""
    check_choice("meaning of absent rows", inputs.absent_rows, ABSENT_ROWS)
    check_choice("period length", inputs.period_length, PERIOD_LENGTHS)
    check_positive("number of people that reference rates are for", inputs.reference_per)
    suppressed_range(inputs.suppressed_range)
    conditions(inputs.table_filter)
    ours, theirs = inputs.parent_field, inputs.table_parent_field
    inputs = replace(inputs, parent_field=ours or theirs, table_parent_field=theirs or ours)
    for field in filter(None, (inputs.id_field, inputs.parent_field)):
        inputs.areas.column(field)
    for field, times in Counter(inputs.fields).items():
        if times > 1:
            raise InputError(f"The table's field '{field}' is chosen twice. Give each one role.")
    made = ["cases", *["period"] * bool(inputs.period_field or inputs.count_fields)]
    if inputs.population_field or inputs.population_raster:
        made += ["population", "expected", "smr"]
    for field in inputs.covariate_fields:
        if field.lower() in made:
            raise InputError(
                f"The covariate '{field}' has the name of a field that the join makes. Rename it."
            )
    for is_wrong, message in _conflicts(inputs):
        if is_wrong:
            raise InputError(message)
    return inputs


def _conflicts(inputs: JoinInputs) -> list[tuple[object, str]]:
    wide, coded = inputs.count_fields, inputs.table_id_field
    has_periods = inputs.period_field or (wide and coded)
    return [
        (not inputs.id_field, "Choose the area code in the boundaries (ID_FIELD)."),
        (
            not (coded or wide),
            "Choose the area code in the table (TABLE_ID_FIELD). If the table has a column for "
            "each area, choose those as the count fields (COUNT_FIELDS).",
        ),
        (
            wide and inputs.count_field,
            "Choose one count field (COUNT_FIELD) or several (COUNT_FIELDS), and not both.",
        ),
        (
            wide and coded and inputs.period_field,
            "With an area code, each of the count fields is a period, so choose no period field "
            "(PERIOD_FIELD). If they are weeks or months, give their year (YEAR_FIELD).",
        ),
        (
            not coded and (inputs.own_population_field or inputs.table_parent_field),
            "With a column for each area, no field holds one area's population or larger area. "
            "Give the population in a table of its own (POPULATION_TABLE).",
        ),
        (
            not has_periods and (inputs.year_field or inputs.period_length != "written"),
            "A year field (YEAR_FIELD) or a period length (PERIOD_LENGTH) needs the field of the "
            "weeks, months or dates. Choose it as the period (PERIOD_FIELD).",
        ),
        (
            inputs.is_line_list and (inputs.cumulative or inputs.corrections),
            "Running totals and corrections are counts. Choose their field (COUNT_FIELD).",
        ),
        (
            inputs.population_table and not inputs.population_field,
            "A population table is chosen, but no field of it. Choose one (POPULATION_FIELD).",
        ),
        (
            inputs.reference_rate_field and not inputs.reference_table,
            "A field of reference rates is chosen, but no table. Choose the table.",
        ),
        (
            inputs.reference_table and not (inputs.population_field or inputs.population_raster),
            "Reference rates need people. Choose a population field or raster.",
        ),
    ]
