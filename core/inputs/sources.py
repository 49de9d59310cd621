"""What the core asks of whoever reads layers. QGIS and plain files each implement it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ..arrays import Array
from ..errors import InputError
from ..grid.grid import Grid


class Projections(Protocol):
    """Coordinate reference systems, as WKT. Points are x, y: longitude before latitude."""

    def transform(self, x: Array, y: Array, source: str, target: str) -> tuple[Array, Array]:
        """Points that cannot be transformed come back not finite."""

    def metres_per_unit(self, crs: str) -> float | None:
        """None for a geographic CRS."""

    def same(self, first: str, second: str) -> bool: ...

    def from_proj(self, definition: str) -> str: ...


class Raster(Protocol):
    name: str
    grid: Grid
    bands: int
    scale: float
    offset: float

    def read(self, rows: slice, columns: slice) -> Array:
        """Band 1 inside the raster as float64, before scale and offset; NaN at declared nodata."""


@dataclass(frozen=True)
class Features:
    name: str
    crs: str
    ids: Sequence[Any]
    geometries: Sequence[bytes | None]  # WKB, without curves
    columns: Mapping[str, Sequence[Any]]  # None for NULL

    def where(self, field: str) -> str:
        return f"Field '{field}' of layer '{self.name}'"

    def column(self, field: str) -> Sequence[Any]:
        if field not in self.columns:
            raise InputError(
                f"{self.where(field)} does not exist. Choose from: {', '.join(self.columns)}."
            )
        return self.columns[field]

    def label(self, index: int) -> str:
        field = label_field(list(self.columns))
        text = self.columns[field][index] if field else None
        return f"{self.ids[index]}" if text is None else f"{self.ids[index]} ({text})"

    def listing(self, indices: Sequence[int] | Array, most: int = 10) -> str:
        """Features as a message names them: 'features 3 (Leith), 9 (Ayr) and 4 more'."""
        shown = ", ".join(self.label(int(index)) for index in indices[:most])
        more = f" and {len(indices) - most:,} more" if len(indices) > most else ""
        return f"feature{'s' if len(indices) > 1 else ''} {shown}{more}"


def split_list(text: str | None) -> list[str]:
    """Of a setting whose items are separated by semicolons."""
    return [item.strip() for item in (text or "").split(";") if item.strip()]


def label_field(fields: Sequence[str]) -> str | None:
    """The field that best tells a person which feature is meant."""
    for pattern in (r"^name$", r"name|nom", r"^(id|code)$", r"code|geoid|_id$"):
        for field in fields:
            if re.search(pattern, field, re.IGNORECASE):
                return field
    return None


@dataclass(frozen=True)
class Inputs:
    """Everything that describes the data of one run."""

    areas: Features
    count_field: str
    population_field: str | None = None
    population_raster: Raster | None = None
    population_units: str = "count"
    linear: Sequence[Raster] = ()
    smooth: Sequence[Raster] = ()
    categorical: Sequence[Raster] = ()
    field_covariates: Sequence[str] = ()
    resolution: float | None = None
    knots: Features | None = None
    tested_field: str | None = None
    standard_error_field: str | None = None
    suppressed_range: str | None = None
    log_covariates: Sequence[str] = ()

    @property
    def rasters(self) -> list[Raster]:
        population = [self.population_raster] if self.population_raster else []
        return [*population, *self.linear, *self.smooth, *self.categorical]
