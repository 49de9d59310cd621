"""Causes that lie within others, by their codes in the International Classification of Diseases."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...inputs.fields.cells import tidy
from ...run_log import RunLog
from ...wording import quoted
from ..cube import CASES, HIGH, LOW, Cube
from ..labels import span_of

_MOST_CAUSES = 1000
_LETTERED = r"[a-z]\d\d(?:\.?\d\d?)?"
_TENTH = re.compile(
    rf"(?<![a-z\d.])({_LETTERED})(?: ?(?:-|to) ?\*?({_LETTERED}|\d\d(?:\.\d)?))?(?![a-z\d])"
)
_NINTH = re.compile(r"(?<=[(,] |.[(,])(\d{3}(?:\.\d\d?)?)(?: ?- ?(\d{3}(?:\.\d\d?)?))?(?=[,)])")
_EXCEPT = re.compile(r"\b(excl|except|without|exceto|excepto|sauf|ohne)")

Ranges = list[tuple[str, str]]


def are_causes(labels: Sequence[str]) -> bool:
    """Whether some have codes. Eurostat's ages, such as Y10-14, only look like them."""
    if len(labels) > _MOST_CAUSES:
        return False
    return sum(bool(_ranges(label)) and not span_of(label) for label in labels) >= 2


def nested_causes(
    cube: Cube, name: str, labels: Sequence[str], run_log: RunLog
) -> dict[int, Array]:
    """Each cause that lies in no other, and those within it. Warns of any other overlap."""
    if not are_causes(labels):
        return {}
    ranges = {k: found for k, label in enumerate(labels) if (found := _ranges(label))}
    wide = [k for k in ranges if _is_wide(ranges[k], ranges)]
    group, level, cases = cube.groups([name])[1], cube.keys[name], cube.ends[:, CASES]
    within: dict[int, list[int]] = {}
    overlapping = []
    for whole in wide:
        most = np.zeros(group.max() + 1)
        most[group[level == whole]] = cases[level == whole, HIGH]
        for part in ranges:
            if part == whole or not _overlap(ranges[whole], ranges[part]):
                continue
            if _holds(ranges[whole], ranges[part]):
                rows = level == part
                # 'Other heart disease (I20-I52)' may leave out what has a row of its own.
                fits = np.count_nonzero(cases[rows, LOW] > most[group[rows]]) <= 0.02 * rows.sum()
                if fits and whole not in within.get(part, ()):
                    within.setdefault(whole, []).append(part)
                    continue
            if not _holds(ranges[part], ranges[whole]):
                overlapping.append((whole, part))
    parts = {part for found in within.values() for part in found}
    outermost = {whole: np.array(found) for whole, found in within.items() if whole not in parts}
    if outermost:
        whole = next(iter(outermost))
        run_log.notes.append(
            f"Some codes of '{name}' lie within others, such as '{labels[outermost[whole][0]]}' "
            f"within '{labels[whole]}'. They are not counted again."
        )
    if twice := [pair for pair in overlapping if not parts.intersection(pair)]:
        run_log.warnings.append(
            f"Some codes of '{name}' overlap or lie within others, such as "
            f"{quoted(labels[k] for k in twice[0])}, and all are added up. If they share cases, "
            "those are counted twice: choose causes that do not (TABLE_FILTER)."
        )
    return outermost


def _ranges(label: str) -> Ranges:
    """The first and last code of each, as text that sorts."""
    text = _EXCEPT.split(tidy(label))[0]
    found = []
    for first, last in _TENTH.findall(text) or _NINTH.findall(f" {text}"):
        last = first[0] + last if first[0].isalpha() and last[:1].isdigit() else last or first
        found.append((first.replace(".", "").ljust(5, "0"), last.replace(".", "").ljust(5, "9")))
    return [(first, last) for first, last in found if first <= last]


def _is_wide(own: Ranges, every: dict[int, Ranges]) -> bool:
    return sum(_overlap(own, other) for other in every.values()) > 1


def _overlap(one: Ranges, other: Ranges) -> bool:
    return any(a[0] <= b[1] and b[0] <= a[1] for a in one for b in other)


def _holds(whole: Ranges, part: Ranges) -> bool:
    return all(any(a[0] <= b[0] and b[1] <= a[1] for a in whole) for b in part)
