"""Packages that only some results need."""

from __future__ import annotations

import importlib
from typing import Any


def require(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        package = module.split(".")[0]
        extra = "geopandas" if package == "pandas" else package
        raise ModuleNotFoundError(
            f"This needs {package}, which cannot be imported ({error}). Install it, or this "
            f"package with its extra [{extra}] or [all].",
            name=error.name,
        ) from None
