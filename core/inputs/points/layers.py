"""Point layers as users have them: multipoints, tables of coordinates, a count for each."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...progress import checkpoint
from ...run_log import RunLog
from ..areas.attributes import refuse
from ..areas.shapes import load_geometry
from ..fields.marks import Marks
from ..fields.numbers import read_numbers
from ..place.crs import DEGREES, known
from ..sources import Features, Projections

_PLAIN_POINT = b"\x01\x01\x00\x00\x00"
PLAIN_LENGTH = 21  # of the WKB of a point with two coordinates
_COORDINATES = {
    "lon|long|lng|longitude": "lat|latitude",
    "x|easting|x_?coord": "y|northing|y_?coord",
}


@dataclass(frozen=True)
class Points:
    name: str
    crs: str
    places: Array  # (points, 2)
    cases: Array  # that each stands for
    unplaced: float  # the cases of features with no place


def read_cases(
    layer: Features,
    count_field: str | None,
    marks: Marks,
    projections: Projections,
    run_log: RunLog,
) -> Points:
    """The parts of a multipoint are a case each, or share the count of their feature."""
    places, feature, crs = read_places(layer, projections)
    parts = np.bincount(feature, minlength=len(layer.ids))
    counts = np.maximum(parts, 1).astype(float)
    if count_field:
        # Without the other fields, so that no message can name a person.
        layer = replace(layer, columns={count_field: layer.column(count_field)})
        counts = read_numbers(layer, count_field, marks, run_log)
        negative = np.flatnonzero(counts < 0)
        problem = f"has a negative count in the field '{count_field}'"
        refuse(layer, negative, problem, "Correct it, or declare it as a code for missing.")
        if empty := np.isnan(counts).sum():
            run_log.notes.append(
                f"Points with an empty '{count_field}', taken as one case: {empty:,}."
            )
            counts = np.nan_to_num(counts, nan=1)
    cases = counts[feature] / parts[feature]
    return Points(layer.name, crs, places, cases, float(counts[parts == 0].sum()))


def read_places(layer: Features, projections: Projections) -> tuple[Array, Array, str]:
    """The places, the feature of each, and their CRS."""
    crs = known(layer.crs)
    if any(geometry is not None for geometry in layer.geometries) or not len(layer.ids):
        return *_from_geometries(layer), crs
    places, in_degrees = _from_fields(layer)
    feature = np.flatnonzero(np.isfinite(places).all(axis=1))
    return places[feature], feature, crs or (projections.from_proj(DEGREES) if in_degrees else "")


def _from_geometries(layer: Features) -> tuple[Array, Array]:
    """The places, and the feature of each."""
    data = [b"" if geometry is None else bytes(geometry) for geometry in layer.geometries]
    plain = [k for k, d in enumerate(data) if len(d) == PLAIN_LENGTH and d.startswith(_PLAIN_POINT)]
    joined = b"".join(data[k][len(_PLAIN_POINT) :] for k in plain)
    places, feature = [np.frombuffer(joined, "<f8").reshape(-1, 2)], [np.array(plain, np.int64)]
    for index in np.setdiff1d(np.arange(len(data)), feature[0]):
        checkpoint()
        geometry = load_geometry(layer, index)
        parts = [] if geometry is None else list(getattr(geometry, "geoms", [geometry]))
        if any(part.geom_type != "Point" for part in parts):
            raise InputError(
                f"Layer '{layer.name}' must hold points, but {layer.listing([index])} is a "
                f"{geometry.geom_type}. Choose a layer of the cases' own places."
            )
        places.append(np.reshape([(p.x, p.y) for p in parts if not p.is_empty], (-1, 2)))
        feature.append(np.full(len(places[-1]), index))
    found = np.vstack(places)
    finite = np.isfinite(found).all(axis=1)
    return found[finite], np.concatenate(feature)[finite]


def is_coordinate(field: str) -> bool:
    pattern = "|".join([*_COORDINATES, *_COORDINATES.values()])
    return bool(re.fullmatch(pattern, field.strip(), re.I))


def _from_fields(layer: Features) -> tuple[Array, bool]:
    """The coordinates in a table, and whether they are named as degrees."""
    for rank, patterns in enumerate(_COORDINATES.items()):
        names = [
            next(
                (name for name in layer.columns if re.fullmatch(pattern, name.strip(), re.I)), None
            )
            for pattern in patterns
        ]
        if names[0] and names[1]:
            return np.column_stack([_coordinates(layer, str(name)) for name in names]), rank == 0
    raise InputError(
        f"Layer '{layer.name}' has no points, and no fields named lon and lat, or x and y. Load a "
        "table with 'Add Delimited Text Layer', and choose its coordinates there."
    )


def _coordinates(layer: Features, field: str) -> Array:
    """A coordinate has no mark between thousands, and no value of it is a code."""

    def number(value: object) -> float:
        try:
            return float(str(value).replace(",", "."))
        except ValueError:
            return np.nan

    return np.array([number(value) for value in layer.columns[field]])
