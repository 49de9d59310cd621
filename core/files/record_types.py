"""A file may hold anything, so each record is checked against its class's annotations."""

from __future__ import annotations

import math
import re
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

_ALIASES = {"AnySurfaces": "Surfaces | CellSurfaces"}
_SEQUENCE = re.compile(r"(?:tuple|list|Sequence)\[(\w+)(.*)\]")


def check_types(build: Any, values: dict[str, Any]) -> None:
    for field in fields(build):
        if field.name in values and not _is(values[field.name], str(field.type)):
            raise TypeError(f"{build.__name__}.{field.name} is not {field.type}")


def _is(value: Any, annotation: str) -> bool:
    """Annotations are read as text: Python 3.9 cannot evaluate `float | None`."""
    annotation = _ALIASES.get(annotation, annotation)
    if " | " in annotation:
        return any(_is(value, each) for each in annotation.split(" | "))
    if annotation == "None":
        return value is None
    if sequence := _SEQUENCE.fullmatch(annotation):
        item, rest = sequence.groups()
        if not isinstance(value, tuple) or (
            rest not in ("", ", ...") and len(value) != rest.count(",") + 1
        ):
            return False
        return all(_is(each, item) for each in value)
    if annotation.startswith("dict[str, "):
        item = annotation[len("dict[str, ") : -1]
        return isinstance(value, dict) and all(_is(each, item) for each in value.values())
    if annotation == "Array":
        return isinstance(value, np.ndarray) and value.ndim > 0
    if annotation in ("int", "float"):
        kinds = (int, float) if annotation == "float" else (int,)
        return type(value) in kinds and abs(value) < (math.inf if type(value) is float else 2**63)
    if annotation in ("str", "bool") or is_dataclass(value):
        return annotation in (kind.__name__ for kind in type(value).__mro__)
    return False
