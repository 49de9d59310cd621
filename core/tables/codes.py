"""Matching area codes, whatever happened to their case, spaces and leading zeros."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..inputs.fields.cells import text_of, tidy

UNMATCHED, UNCLEAR = -1, -2
_AS_NUMBER = re.compile(r"\d+[.,]00?")  # three zeros might be thousands
_LEADING_ZEROS = re.compile(r"^0+(?=.)")


def exact(code: Any) -> str:
    return text_of(code).strip()


def folded(code: Any) -> str:
    """Without case, spaces, or what a spreadsheet adds: ="0101", '0101, 101.0."""
    text = tidy(exact(code).lstrip("=")).casefold().replace(" ", "")
    return re.split("[.,]", text)[0] if _AS_NUMBER.fullmatch(text) else text


def bare(code: Any) -> str:
    return _LEADING_ZEROS.sub("", folded(code))


_FORMS: tuple[Callable[[Any], str], ...] = (exact, folded, bare)


def match_codes(own: Sequence[str], given: Sequence[Any]) -> tuple[Array, Array]:
    """For each given code, which of `own` it is, and whether only by dropping zeros.

    The strictest form that fits decides, so codes that differ among `own` stay apart.
    """
    lookups: list[dict[str, list[int]]] = [defaultdict(list) for _ in _FORMS]
    for form, lookup in zip(_FORMS, lookups):
        for index, code in enumerate(own):
            if key := form(code):
                lookup[key].append(index)
    area, loosely = np.full(len(given), UNMATCHED), np.zeros(len(given), dtype=bool)
    for index, code in enumerate(given):
        # A number has lost its zeros, so its exact form proves nothing.
        for step in range(0 if isinstance(code, str) else 2, 3):
            if found := lookups[step].get(_FORMS[step](code)):
                area[index] = found[0] if len(found) == 1 else UNCLEAR
                loosely[index] = step == 2
                break
    return area, loosely
