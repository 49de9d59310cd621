"""Write the parameter reference from the algorithms themselves."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from ..core.tasks.catalogue import TASKS
from .headless import start_qgis


def reference() -> str:
    start_qgis()
    from qgis.core import QgsApplication

    lines = [
        "# Parameter reference",
        "",
        "Generated from the algorithms by `make reference`. A script gives a choice by its number.",
    ]
    described: set[str] = set()
    for name in TASKS:
        algorithm = QgsApplication.processingRegistry().algorithmById(f"ssd:{name}")
        lines += ["", f"## {algorithm.displayName()}: `ssd:{name}`", ""]
        lines += [algorithm.shortHelpString().replace("\n", "\n\n"), ""]
        rows = {p.name(): _row(p) for p in algorithm.parameterDefinitions()}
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


def _row(parameter: Any) -> str:
    meaning, label = parameter.help(), parameter.description()
    if parameter.type() == "enum":
        meaning += (
            " " + "; ".join(f"{i} {text}" for i, text in enumerate(parameter.options())) + "."
        )
    if parameter.flags() & parameter.Flag.FlagAdvanced:
        label += " (advanced)"
    if parameter.isDestination():
        default = "output, made" if parameter.createByDefault() else "output, skipped"
    elif isinstance(parameter.defaultValue(), (int, float)):
        default = f"{parameter.defaultValue():g}"
    else:
        default = "none" if parameter.flags() & parameter.Flag.FlagOptional else "required"
    return f"| `{parameter.name()}` | {label} | {meaning} | {default} |"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(reference(), encoding="utf-8")
