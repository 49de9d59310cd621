"""What the core asks of whoever reads layers. QGIS and plain files each implement it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

from ..arrays import Array
from ..grid.grid import Grid
from .fields.cells import is_number, text_of
from .fields.headers import no_such_field, place_in_header
from .fields.marks import NO_MARKS, Marks
from .rasters.metadata import About

NOT_A_RASTER = (
    "Polygons or points with people or covariates go under the small areas (SMALL_AREAS), and "
    "features to measure a distance to under DISTANCE_COVARIATES."
)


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
    about: About

    def band(self, number: int) -> Raster:
        """The same raster, reading another band than 1."""

    def read(self, rows: slice, columns: slice) -> Array:
        """Inside the raster, as float64, before scale and offset; NaN at declared nodata."""


@dataclass(frozen=True)
class Features:
    name: str
    crs: str
    ids: Sequence[Any]
    geometries: Sequence[bytes | None]  # WKB, without curves
    columns: Mapping[str, Sequence[Any]]  # None for NULL
    name_field: str | None = None  # None to guess

    def named_by(self, field: str | None) -> Features:
        if field:
            self.column(field)
        return replace(self, name_field=field)

    def subset(self, rows: Sequence[int]) -> Features:
        return replace(
            self,
            ids=[self.ids[row] for row in rows],
            geometries=[self.geometries[row] for row in rows],
            columns={name: [cells[row] for row in rows] for name, cells in self.columns.items()},
        )

    def where(self, field: str) -> str:
        return f"Field '{field}' of layer '{self.name}'"

    def column(self, field: str) -> Sequence[Any]:
        if field in self.columns:
            return self.columns[field]
        place = place_in_header(field, list(self.columns))
        if place is None:
            raise no_such_field(self.where(field), field, self.columns)
        return list(self.columns.values())[place]

    @cached_property
    def _names(self) -> list[str]:
        field = self.name_field or guess_name_field(self.columns)
        values = self.column(field) if field else [None] * len(self.ids)
        return [" ".join(text_of(value).split()) for value in values]

    def name_of(self, index: int) -> str:
        return self._names[index] or f"feature {self.ids[index]}"

    def label(self, index: int) -> str:
        name = self._names[index]
        return f"{self.ids[index]} ({name})" if name else f"{self.ids[index]}"

    def listing(self, indices: Sequence[int] | Array, most: int = 10) -> str:
        """Features as a message names them: 'features 3 (Leith), 9 (Ayr) and 4 more'."""
        shown = ", ".join(self.label(int(index)) for index in indices[:most])
        more = f" and {len(indices) - most:,} more" if len(indices) > most else ""
        return f"feature{'s' if len(indices) > 1 else ''} {shown}{more}"


def guess_name_field(columns: Mapping[str, Sequence[Any]]) -> str | None:
    """The field that best tells a person which feature is meant."""

    def variety(field: str) -> int:
        return len(set(map(text_of, columns[field])) - {""})

    def is_text(field: str) -> bool:
        sample = [value for value in columns[field][:20] if value is not None]
        return all(isinstance(v, str) and len(v) < 60 and not is_number(v) for v in sample)

    patterns = r"name|(?<![a-z])(nom|naam|navn)|nm$", r"^id$|code|geoid|_id$"
    ranks = [[f for f in columns if re.search(p, f, re.IGNORECASE)] for p in patterns]
    ranks.append([f for f in columns if is_text(f) and variety(f) == len(columns[f])])
    # The name of a parent region tells the areas apart less well than their own code.
    best = [max(fields, key=variety) for fields in ranks if fields]
    most = max(map(variety, best), default=0)
    return next((field for field in best if variety(field) > most / 2), None)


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
    pool_field: str | None = None
    population_bands: Any = None
    marks: Marks = NO_MARKS
    case_points: Features | None = None
    point_count_field: str | None = None
    small_areas: Features | None = None
    small_population_field: str | None = None
    small_covariates: Sequence[str] = ()
    small_count_field: str | None = None
    distance_covariates: Sequence[Features] = ()
    per_area: bool = False
    totals: Features | None = None
    totals_count_field: str | None = None

    @property
    def rasters(self) -> list[Raster]:
        population = [self.population_raster] if self.population_raster else []
        return [*population, *self.linear, *self.smooth, *self.categorical]
