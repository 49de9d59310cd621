"""The types of the keywords, by their kind of parameter. `options.py` is generated from these."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, Union

from ..tasks.parameters import TABLE, Parameter

File = Union[str, "os.PathLike[str]"]
Shapes = Union[File, Any]  # or a GeoDataFrame
Rows = Union[File, Any]  # or a DataFrame
Image = Union[File, Any]  # or an open rasterio data set, or a DataArray
Names = Union[str, Sequence[str]]
Texts = Union[str, float, Sequence[Union[str, float]]]

_TYPES = {
    "raster": "Image",
    "rasters": "Image | Sequence[Image]",
    "sources": "Shapes | Sequence[Shapes]",
    "number": "float",
    "whole": "int",
    "flag": "bool",
    "field": "str",
    "fields": "Names",
    "text": "str",
    "texts": "Texts",
    "bands": "str | int | Sequence[int]",
}


def type_of(parameter: Parameter) -> str:
    """None stands for the default."""
    if parameter.kind == "choice":
        words = ", ".join(f'"{word}"' for word in parameter.words)
        return f"Literal[{words}] | None"
    if parameter.kind == "source":
        return f"{'Rows' if parameter.holds == TABLE else 'Shapes'} | None"
    return f"{_TYPES[parameter.kind]} | None"
