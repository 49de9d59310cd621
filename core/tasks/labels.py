"""The core's messages, with parameters named as the dialog names them."""

from __future__ import annotations

import re

from ..run_log import RunLog
from .parameters import Parameter
from .task import Task

# Not in quotes, where it would be the user's own name for something.
_NAME = re.compile(r"(?<![\w'/\\])([A-Z]+(?:_[A-Z]+)+|(?<=\()[A-Z]{4,}(?=\)))(?![\w'/\\])")


def with_labels(task: Task, message: str) -> str:
    """A parameter's name, which scripts need, gains its label and where the dialog hides it."""
    known = _parameters(task)

    def labelled(found: re.Match[str]) -> str:
        if (parameter := known.get(found[0])) is None:
            return found[0]
        label = f"'{parameter.label}'"
        words = [label] * (label not in message) + [
            "under Advanced Parameters"
        ] * parameter.advanced
        return f"{found[0]}: {' '.join(words)}" if words else found[0]

    return _NAME.sub(labelled, message)


def for_readers(run_log: RunLog) -> RunLog:
    """For a report or a page, whose reader writes no script: each label in place of its name."""
    labels = {name: f"'{parameter.label}'" for name, parameter in _parameters().items()}

    def labelled(line: str) -> str:
        line = _NAME.sub(lambda found: labels.get(found[0], found[0]), line)
        return re.sub(r"('[^']+') \(\1\)", r"\1", line)

    parts = run_log.facts, run_log.notes, run_log.warnings
    return RunLog(*(list(map(labelled, lines)) for lines in parts))


def _parameters(*own: Task) -> dict[str, Parameter]:
    """A name that is not one's own is most likely that of a fit."""
    from .catalogue import TASKS  # whose tasks import this module

    owners = *TASKS.values(), TASKS["disaggregate"], *own
    return {each.name: each for owner in owners for each in owner.inputs}
