"""What was said of each period, said once."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ...run_log import RunLog

_MOST_VERSIONS = 3
_FEATURES = re.compile(r"[:,]? features? \S*\d.*", re.S)
_QUOTED_OR_FIGURE = re.compile(r"('[^']*')|(\d[\d,]*(?:\.\d+)?)")


def merge_logs(run_log: RunLog, by_period: Sequence[RunLog], labels: Sequence[str]) -> None:
    """Periods share a message only if it is the same in each, so a mild one hides no worse one."""
    for kind in ("notes", "warnings"):
        # For each subject, its versions; and for each of those, its message in each period.
        subjects: dict[str, dict[str, dict[str, str]]] = {}
        for said, label in zip(by_period, labels):
            for message in getattr(said, kind):
                # An area has another id in each period, and is known by its name if it has one.
                when = f" in {re.escape(label)}"
                version = re.sub(rf"{when}\b", "", re.sub(rf"\d+{when}(?= \()", "0", message))
                versions = subjects.setdefault(_subject(version), {})
                versions.setdefault(version, {})[label] = message
        merged = getattr(run_log, kind)
        for versions in subjects.values():
            shown = list(versions) if len(versions) <= _MOST_VERSIONS else _extremes(list(versions))
            lines = [_line(versions[version], labels) for version in shown]
            rest = {label for v, said in versions.items() if v not in shown for label in said}
            if rest:
                others = ", ".join(label for label in labels if label in rest)
                lines[-1] += f" Also in {others}, with figures within those shown."
            merged.extend(line for line in lines if line not in merged)


def _line(said: dict[str, str], labels: Sequence[str]) -> str:
    (first, message), *others = said.items()
    everywhere = len(said) == len(labels)
    if everywhere and len(set(said.values())) == 1:
        return message
    likewise = "every other period" if everywhere else ", ".join(label for label, _ in others)
    return f"In {first}: {message}" + f" Likewise in {likewise}." * bool(others)


def _subject(message: str) -> str:
    """Its words up to any list of features, without figures and plurals."""
    words = _QUOTED_OR_FIGURE.sub(lambda found: found[1] or "", _FEATURES.sub("", message))
    return re.sub(r"s\b", "", words)


def _extremes(versions: list[str]) -> list[str]:
    """Those with the least and the most of each figure, as either may be the worst."""
    found = (_QUOTED_OR_FIGURE.findall(_FEATURES.sub("", version)) for version in versions)
    figures = [[float(text.replace(",", "")) for _, text in own if text] for own in found]
    kept = {column.index(end(column)) for column in zip(*figures) for end in (min, max)}
    return [versions[index] for index in sorted(kept or {0})]
