"""What makes a function the Python form of a task: its signature, help, warnings and progress."""

from __future__ import annotations

import inspect
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from ..tasks.parameters import Parameter, Task
from .call import Call, reading_options
from .progress_bar import showing

Function = TypeVar("Function", bound=Callable[..., Any])
_PROGRESS = "True shows a bar. A function is called with the fraction done and the stage."


def exposes(task: Task, options: type) -> Callable[[Function], Function]:
    """Spell `**options` out, for `help` and for completion. `options` is their TypedDict."""

    def spell_out(function: Function) -> Function:
        described = {
            parameter.keyword: (_default(parameter), describe(parameter))
            for parameter in task.inputs
            if parameter.kind != "file"
        }
        described.update({word: (None, text) for word, text in reading_options(task).items()})
        described["progress"] = False, _PROGRESS
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        types = {w: getattr(t, "__forward_arg__", t) for w, t in options.__annotations__.items()}
        added = [
            inspect.Parameter(
                word,
                inspect.Parameter.KEYWORD_ONLY,
                default=default,
                annotation=types.get(word, Any),
            )
            for word, (default, _) in described.items()
            if word not in signature.parameters
        ]
        vars(function)["__signature__"] = signature.replace(parameters=own + added)
        lines = [
            f"{word}\n{textwrap.indent(textwrap.fill(text, 84), '    ')}"
            for word, (_, text) in described.items()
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
    doubts: list[str] = []

    def hear(line: str, is_warning: bool) -> None:
        doubts.extend([line] * is_warning)

    keywords = {**named, **options}
    with showing(keywords.pop("progress", False)):
        yield Call(task, keywords, hear)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=4)
