"""A text file with a column of geometry, written again as GDAL expects it."""

from __future__ import annotations

import csv
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..inputs.fields.cells import is_number
from ..run_log import RunLog
from .delimited import DelimitedText

_GEOMETRY = re.compile(r"\s*(srid=\d+;)?\w+\s*(z|m|zm)?\s*\([-+\d.( ]+[-+\d.]", re.IGNORECASE)
_SURELY = re.compile(r"(?i)point|polygon|surface|string|curve|collection")


def rewrite(text: DelimitedText, wanted: Sequence[str], folder: Path) -> Path:
    """As UTF-8 with commas, without the lines above the header or the notes below."""
    rows = [row for row in text.rows(wanted, RunLog()) if any(cell.strip() for cell in row)]
    places = (
        (number, place)
        for number, row in enumerate(rows)
        for place, cell in enumerate(row)
        if _GEOMETRY.match(cell) and _SURELY.search(cell[:40])
    )
    first, place = next(places, (0, 0))
    # Rows without geometry may stand between the header and the first that has one.
    named = [number for number in range(first) if set(wanted) & {c.strip() for c in rows[number]}]
    top = named[-1] if named else first - 1
    if top < 0 or place >= len(rows[top]):
        raise InputError(
            f"'{text.path}' has no column of WKT geometry under a header. If it is a table of "
            "counts, join it to its boundaries with join_table()."
        )
    header = [cell.strip() for cell in rows[top]]
    header[place] = "WKT"
    path = folder / "areas.csv"
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_ALL)
        writer.writerow(header)
        for row in rows[top + 1 :]:
            drawn = place < len(row) and _GEOMETRY.match(row[place])
            if drawn and (
                len(row) <= len(header) - 2 or any(c.strip() for c in row[len(header) :])
            ):
                raise InputError(
                    f"In '{text.path}', the row that starts '{row[0][:40]}' has {len(row)} cells, "
                    f"and the header {len(header)}. Put quotes around values that hold the "
                    "separator, and check that the file is whole."
                )
            if drawn or any(map(is_number, row)):
                writer.writerow(row[: len(header)])
    for suffix in (".prj", ".csvt"):
        if text.path.with_suffix(suffix).is_file():
            shutil.copyfile(text.path.with_suffix(suffix), path.with_suffix(suffix))
    return path
