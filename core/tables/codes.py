"""Matching area codes and names, whatever happened to their case, spaces, zeros and accents."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..inputs.fields.cells import text_of, tidy

UNMATCHED, UNCLEAR = -1, -2
# How loosely a code matched. Each of the rules in code_parts.py is looser still.
AS_WRITTEN, BY_ZEROS, BY_LETTERS, BY_RULE = range(4)

_AS_NUMBER = re.compile(r"\d+[.,]00?")  # three zeros might be thousands
_LEADING_ZEROS = re.compile(r"^0+(?=.)")
# The letters that Unicode does not take apart into a plain one and an accent.
_PLAIN_LETTERS = str.maketrans(
    {
        **dict(zip("\u0131\xf8\u0142\u0111\xf0\u0127\u0167\u014b\u0259", "iolddhtne")),
        **dict(zip("\u0253\u0257\u0199\u025b\u0254", "bdkeo")),
        **{"\xe6": "ae", "\u0153": "oe", "\xfe": "th", "&": "and"},
        **dict.fromkeys([*map(chr, range(0x2B9, 0x2C0)), *map(chr, range(0x300, 0x370))], ""),
    }
)
_UMLAUTS = str.maketrans({"\xe4": "ae", "\xf6": "oe", "\xfc": "ue", "\xf8": "oe", "\xe5": "aa"})


def exact(code: Any) -> str:
    return text_of(code).strip()


def folded(code: Any) -> str:
    """Without case, spaces, or what a spreadsheet adds: ="0101", '0101, 101.0."""
    text = tidy(exact(code).lstrip("=")).casefold().replace(" ", "")
    return re.split("[.,]", text)[0] if _AS_NUMBER.fullmatch(text) else text


def without_zeros(text: str) -> str:
    return _LEADING_ZEROS.sub("", text)


def bare(code: Any) -> str:
    return without_zeros(folded(code))


def letters(code: Any) -> str:
    """Without accents or punctuation. The vowel signs of Asian scripts are neither."""
    text = folded(code)
    if text.isascii() and text.isalnum():
        return text
    text = unicodedata.normalize("NFKD", text).translate(_PLAIN_LETTERS)
    sign = "-" * (text[:1] == "-" and text[1:].isdigit())  # -1 is no area 1
    return sign + "".join(c for c in text if unicodedata.category(c)[0] in "LNM")


def _umlauts_spelt_out(code: Any) -> str:
    return letters(folded(code).translate(_UMLAUTS))


_FORMS: tuple[tuple[Callable[[Any], str], int], ...] = (
    (exact, AS_WRITTEN),
    (folded, AS_WRITTEN),
    (bare, BY_ZEROS),
    (letters, BY_LETTERS),
    (_umlauts_spelt_out, BY_LETTERS),
)


def match_codes(own: Sequence[str], given: Sequence[Any]) -> tuple[Array, Array]:
    """For each given code, which of `own` it is, and how loosely.

    The strictest form that fits decides, so codes that differ among `own` stay apart.
    """

    @cache
    def lookup(form: Callable[[Any], str]) -> dict[str, list[int]]:
        places = defaultdict(list)
        for index, code in enumerate(own):
            if key := form(code):
                places[key].append(index)
        return places

    area, how = np.full(len(given), UNMATCHED), np.full(len(given), AS_WRITTEN)
    for index, code in enumerate(given):
        # A number has lost its zeros, so its exact form proves nothing.
        for form, looseness in _FORMS[0 if isinstance(code, str) else 2 :]:
            if found := lookup(form).get(form(code)):
                several = UNMATCHED if looseness == BY_LETTERS else UNCLEAR
                area[index], how[index] = found[0] if len(found) == 1 else several, looseness
                break
    return area, how
