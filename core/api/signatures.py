"""What makes a function the Python form of a task: its signature, help, warnings and progress."""

from __future__ import annotations

import inspect
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from ..tasks.parameters import Parameter
from ..tasks.task import Log, Task
from .call import Call, reading_options
from .keyword_types import type_of
from .progress_bar import showing

Function = TypeVar("Function", bound=Callable[..., Any])
_PROGRESS = "True shows a bar. A function is called with the fraction done and the stage."
# By a task's id, what the `**options` of its function stand for.
OPTIONS: dict[str, list[inspect.Parameter]] = {}


def exposes(task: Task) -> Callable[[Function], Function]:
    """Spell `**options` out, for `help` and for completion."""
    # A result stands in for its saved model.
    inputs = [parameter for parameter in task.inputs if parameter.kind != "file"]
    keywords = {
        **{p.keyword: (_default(p), type_of(p), describe(p)) for p in inputs},
        **{word: (None, "str | None", text) for word, text in reading_options(task).items()},
        "progress": (False, "ProgressOption", _PROGRESS),
    }

    def spell_out(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        OPTIONS[task.id] = [
            inspect.Parameter(
                word, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind
            )
            for word, (default, kind, _) in keywords.items()
            if word not in signature.parameters
        ]
        vars(function)["__signature__"] = signature.replace(parameters=own + OPTIONS[task.id])
        lines = [
            f"{word}\n{textwrap.indent(textwrap.fill(text, 84), '    ')}"
            for word, (*_, text) in keywords.items()
        ]
        summary = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = "\n".join([summary, "", "Parameters", "----------", *lines])
        return function

    return spell_out


def describe(parameter: Parameter) -> str:
    choices = [f"{word} ({option})" for word, option in zip(parameter.words, parameter.options)]
    listing = f" One of: {'; '.join(choices)}." if choices else ""
    return outside_qgis(f"{parameter.label}. {parameter.help}{listing}")


def outside_qgis(help_: str) -> str:
    """Without the sentences that say that they are about QGIS."""
    return re.sub(r" In QGIS,[^.]*\.", "", help_)


def _default(parameter: Parameter) -> Any:
    if parameter.words and parameter.default is not None:
        return parameter.words[parameter.default]
    return parameter.default


@contextmanager
def calling(task: Task, options: Mapping[str, Any], **named: Any) -> Iterator[Call]:
    """What the plugin logs as a warning is a Python warning, raised at the caller's line."""
    if repeated := set(named) & set(options):
        raise TypeError(f"Unexpected keyword argument '{repeated.pop()}'.")
    keywords, log = {**named, **options}, Log()
    with showing(keywords.pop("progress", False)):
        yield Call(task, keywords, log)
    for warning in log.warnings:
        warnings.warn(warning, stacklevel=4)
