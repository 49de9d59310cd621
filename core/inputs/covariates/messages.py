"""What is said of each column of a census table, said once."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from ...run_log import RunLog
from ...wording import quoted

_MOST_REPEATS = 3
_ABOUT_ONE = re.compile(r"(?:Raster|Field|Covariate) '(.*?)' (.*)", re.S)
_FIGURE = re.compile(r"-?\d[\d,.]*(?:e[-+]?\d+)?( (?:cell|area)s?)?")


@contextmanager
def said_once(run_log: RunLog) -> Iterator[None]:
    """Of many messages that differ in the covariate, the first stays, and names the others.

    Notes may differ in their figures too. Warnings may not, or a mild one would hide a worse one,
    but for those of skew, whose figures are in each covariate's own unit.
    """
    starts = len(run_log.notes), len(run_log.warnings)
    yield
    for lines, start in zip((run_log.notes, run_log.warnings), starts):
        alike: dict[str, list[tuple[str, str, str]]] = {}
        for line in lines[start:]:
            name, said = found.groups() if (found := _ABOUT_ONE.fullmatch(line)) else ("", line)
            is_loose = name and (lines is run_log.notes or said.startswith("is very skewed"))
            key = _FIGURE.sub("", said) if is_loose else said
            alike.setdefault(key, []).append((name, said, line))
        lines[start:] = [line for each in alike.values() for line in _merged(*zip(*each))]


def _merged(names: tuple[str, ...], said: tuple[str, ...], lines: tuple[str, ...]) -> list[str]:
    if len(set(names)) <= _MOST_REPEATS:
        return list(lines)
    how = ", with other figures," * (len(set(said)) > 1)
    return [f"{lines[0]} Likewise{how} for {quoted(names[1:], len(names))}."]
