"""Codes that are one part of the other side's: of a label, or of a longer code.

No single code is matched by a part. A rule is taken only where it fits a column as a whole.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from ...progress import checkpoint
from ..codes import letters, without_zeros

_MOST_AFFIX = 16
_IN_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}](?=[^(\[{]*$)")
# Spaces and hyphens are in names too, so they part only a code from the rest.
_SEPARATORS = {r"[,;|:]": False, r" [-\u2013\u2014/] ": False, r"\s+": True, r"[-_/.]": True}


@dataclass(frozen=True)
class Rule:
    says: str
    area: dict[int, int]  # for each given code that it matches, its place among the own


@dataclass(frozen=True)
class _Reading:
    keys: list[str]  # of each code; empty where there is no such part
    part: str = ""  # this and the next say what was taken, and what was dropped from that
    dropped: str = ""

    def says(self, side: str) -> list[str]:
        taken = [f"taking {self.part} of {side} labels"] * bool(self.part)
        return taken + [f"dropping {self.dropped} from {side} codes"] * bool(self.dropped)


def find_rule(own: Sequence[str], given: Sequence[str]) -> Rule | None:
    """The one that matches the most of `given`, if that is most of what could match."""
    least = max(min(3, len(own)), min(len(own), len(given)) / 2)
    if len(given) < least:
        return None
    theirs = [(reading, {*reading.keys} - {""}) for reading in _readings(given)]
    options = [
        (len(keys & own_keys), ours, other)
        for ours in _readings(own)
        for own_keys in [{*ours.keys}]
        for other, keys in theirs
        # With both sides cut, the counties of one state would match those of the next.
        if bool(ours.part) + bool(other.part) < 2 > bool(ours.dropped) + bool(other.dropped)
    ]
    options.sort(key=lambda o: (-o[0], len(o[1].says("") + o[2].says(""))))
    for count, ours, other in options:
        says = " and ".join(other.says("the table's") + ours.says("the boundaries'"))
        if count >= least and says and (area := _pairs(ours, other)):
            return Rule(says, area)
    return None


def _pairs(ours: _Reading, theirs: _Reading) -> dict[int, int]:
    own_times, times = Counter(ours.keys), Counter(theirs.keys)
    shared = (own_times.keys() & times.keys()) - {""}
    # One code may have two names, as when an area is renamed.
    renamed = theirs.part and not theirs.dropped
    sure = {k for k in shared if own_times[k] == 1 and (times[k] == 1 or (renamed and _is_code(k)))}
    # 'Ash, AL' is not 'Ash, AR', though a part of one is the other less its ending.
    if ours.says("") and theirs.says("") and not all(map(_is_code, sure)):
        return {}
    # Small numbers would match by chance.
    small = sum(len(key) < 3 for key in sure) > len(sure) / 2
    if len(sure) < 0.9 * (len(ours.keys) if small else len(shared)):
        return {}
    place = {key: index for index, key in enumerate(ours.keys)}
    return {index: place[key] for index, key in enumerate(theirs.keys) if key in sure}


def _readings(codes: Sequence[str]) -> Iterator[_Reading]:
    seen = set()
    for part, take in _parts():
        checkpoint()
        texts = tuple(text and letters(text) for text in map(take, codes))
        if any(texts) and texts not in seen:
            seen.add(texts)
            for dropped, keys in _shortened(texts):
                yield _Reading(list(map(without_zeros, keys)), part, dropped)


def _parts() -> Iterator[tuple[str, Callable[[str], str]]]:
    yield "", str
    yield "the part in brackets", lambda text: "".join(_IN_BRACKETS.findall(text))
    yield "the part outside the brackets", lambda text: _IN_BRACKETS.sub("", text)
    pieces = {
        "the first part": slice(1),
        "the last part": slice(-1, None),
        "all but the first part": slice(1, None),
        "all but the last part": slice(-1),
        "the second part": slice(1, 2),
        "the third part": slice(2, 3),
    }
    for separator, beside_code in _SEPARATORS.items():
        for name, chosen in pieces.items():
            yield name, partial(_piece, re.compile(separator), chosen, beside_code)
    yield "the longest number", lambda text: max(re.findall(r"\d+", text), key=len, default="")


def _piece(separator: re.Pattern[str], chosen: slice, beside_code: bool, text: str) -> str:
    pieces = separator.split(text)
    if len(pieces) < 2:
        return ""
    kept = pieces[chosen]
    del pieces[chosen]
    is_alone = any(len(side) == 1 and _is_code(side[0]) for side in (kept, pieces))
    return " ".join(kept) if is_alone or not beside_code else ""


def _is_code(piece: str) -> bool:
    return bool(re.search(r"\d", piece)) or (piece.isupper() and len(piece) <= 4)


def _shortened(texts: Sequence[str]) -> Iterator[tuple[str, Sequence[str]]]:
    yield "", texts
    for name, size in (("the last digit", 1), ("the last two digits", 2)):
        keys = [
            t[:-size] if len(t) > size + 2 and t[-size - 1 : -1].isdigit() else "" for t in texts
        ]
        if any(keys):
            yield name, keys
    most = 0.8 * sum(map(bool, texts))
    for name, step in (("prefix", 1), ("ending", -1)):
        turned = [text[::step] for text in texts]
        for size in range(1, _MOST_AFFIX + 1):
            affix, times = Counter(text[:size] for text in turned if text).most_common(1)[0]
            if times < most or len(affix) < size:
                break
            keys = [text[size:][::step] if text.startswith(affix) else "" for text in turned]
            yield f"the {name} '{affix[::step]}'", keys
