"""The parameters that say how to read marks and codes in tables and rasters."""

from __future__ import annotations

from ..inputs.fields.marks import Marks
from ..settings import DECIMAL_MARKS
from . import parameters as p
from .parameters import Parameter
from .task import Job


def code_parameters() -> list[Parameter]:
    return [
        p.texts(
            "MISSING_CODES",
            "Codes for missing",
            "Marks or numbers in any field or raster that mean 'no value', separated by "
            "semicolons, such as -99; x. The usual ones, such as NA, need no mention.",
        ),
        p.texts(
            "ZERO_CODES",
            "Codes for zero",
            "Marks or numbers that mean zero, separated by semicolons, such as a dash. NULL stands "
            "for an empty cell.",
        ),
    ]


def mark_parameters() -> list[Parameter]:
    decimal = p.choice(
        "DECIMAL_MARK",
        "Decimal mark",
        "Of numbers stored as text. Needed only where a column does not show whether 1,234 has "
        "thousands or decimals.",
        DECIMAL_MARKS,
        ["Judged from the column", "Point", "Comma"],
    )
    return [
        p.text(
            "SUPPRESSED_RANGE",
            "A hidden count stands for",
            "A range such as 1-4, where the table hides small counts by an empty cell, a star, a "
            "word, a letter or a negative code. If empty, empty cells and stars are missing.",
        ),
        *code_parameters(),
        p.optional(decimal),
    ]


def read_marks(job: Job) -> Marks:
    return Marks.of(job["MISSING_CODES"], job["ZERO_CODES"], job["DECIMAL_MARK"])
