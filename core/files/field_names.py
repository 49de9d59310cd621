"""Names and text in output tables."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import count

SHAPEFILE_NAME_LENGTH = 10


def yielding_name(name: str, taken: set[str]) -> str:
    """For a layer's own field whose name is needed. It joins `taken`, which is in lower case."""
    stem = name[: SHAPEFILE_NAME_LENGTH - 3]
    candidates = (f"{stem}_in{number or ''}" for number in count())
    new = next(new for new in candidates if new.lower() not in taken)
    taken.add(new.lower())
    return new


def yielding_names(own: Iterable[str], new: Iterable[str]) -> dict[str, str]:
    """New columns keep their documented names, so a layer's own field of that name yields."""
    own, needed = list(own), set(map(str.lower, new))
    taken = needed | set(map(str.lower, own))
    return {name: yielding_name(name, taken) for name in own if name.lower() in needed}


def csv_text(text: str) -> str:
    """A spreadsheet would run a term such as =1+1 from a CSV file."""
    return f"'{text}" if text.startswith(tuple("=+-@\t\r")) else text
