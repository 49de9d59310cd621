"""The core's messages, in the words of the dialog."""

from __future__ import annotations

import re

from ..core.tasks.catalogue import TASKS
from ..core.tasks.task import Task

# Not in quotes, where it would be the user's own name for something.
_NAME = re.compile(r"(?<![\w'/\\])([A-Z]+(?:_[A-Z]+)+|(?<=\()[A-Z]{4,}(?=\)))(?![\w'/\\])")


def with_labels(task: Task, message: str) -> str:
    """A parameter's name, which scripts need, gains its label and where the dialog hides it."""
    known = {each.name: each for owner in (*TASKS.values(), task) for each in owner.inputs}

    def labelled(found: re.Match[str]) -> str:
        if (parameter := known.get(found[0])) is None:
            return found[0]
        label = f"'{parameter.label}'"
        words = [label] * (label not in message) + [
            "under Advanced Parameters"
        ] * parameter.advanced
        return f"{found[0]}: {' '.join(words)}" if words else found[0]

    return _NAME.sub(labelled, message)
