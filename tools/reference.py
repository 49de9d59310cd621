"""Write the parameter reference from the algorithms themselves."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from ..core.tasks.catalogue import TASKS
from ..core.tasks.parameters import Parameter
from .headless import start_qgis


def reference() -> str:
    start_qgis()
    from qgis.core import QgsApplication

    lines = [
        "# Parameter reference",
        "",
        "Generated from the algorithms by `make reference`. A QGIS script gives a choice by its "
        "number. [Python](python.md) and the [command](command.md) take its word too, and each "
        "name in lower case or as the short one beside it.",
    ]
    described: set[str] = set()
    for name, task in TASKS.items():
        algorithm = QgsApplication.processingRegistry().algorithmById(f"ssd:{name}")
        lines += ["", f"## {algorithm.displayName()}: `ssd:{name}`", ""]
        lines += [algorithm.shortHelpString().replace("\n", "\n\n"), ""]
        rows = {p.name: _row(p, algorithm.parameterDefinition(p.name)) for p in task.parameters}
        shared = [f"`{key}`" for key, row in rows.items() if row in described]
        if shared:
            lines += [f"As above: {', '.join(shared)}.", ""]
        lines += ["| name | label | meaning | default |", "| --- | --- | --- | --- |"]
        lines += [row for row in rows.values() if row not in described]
        described.update(rows.values())
        numbers = [
            f"`{o.name()}`" for o in algorithm.outputDefinitions() if o.type() == "outputNumber"
        ]
        if numbers:
            lines += ["", f"Numbers returned: {', '.join(numbers)}."]
    return "\n".join(lines) + "\n"


def _row(declared: Parameter, parameter: Any) -> str:
    meaning, label = parameter.help(), parameter.description()
    if parameter.type() == "enum":
        choices = enumerate(zip(declared.words, parameter.options()))
        meaning += " " + "; ".join(f"{i} `{word}`: {text}" for i, (word, text) in choices) + "."
    if parameter.flags() & parameter.Flag.FlagAdvanced:
        label += " (advanced)"
    if parameter.isDestination():
        default = "output, made" if parameter.createByDefault() else "output, skipped"
    elif isinstance(parameter.defaultValue(), (int, float)):
        default = f"{parameter.defaultValue():g}"
    else:
        default = "none" if parameter.flags() & parameter.Flag.FlagOptional else "required"
    short = f", `{declared.short_name}`" if declared.short_name else ""
    return f"| `{parameter.name()}`{short} | {label} | {meaning} | {default} |"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(reference(), encoding="utf-8")
