"""A region small enough to fit in a blink, as frames and arrays for the public Python API."""

import warnings
from contextlib import contextmanager

import geopandas
import numpy as np
import pandas
import xarray
from shapely.geometry import box

CRS, WEST, SOUTH, CELL, SIDE = "EPSG:32631", 500_000, 5_000_000, 100, 16
QUICK = {"knots": 9, "fixed_range": 600, "fixed_spatial_sd": 0.5, "fixed_error_sd": 0.2}

_ROW, _COLUMN = np.mgrid[:SIDE, :SIDE] + 0.5
PEOPLE = np.round(20 + 200 * np.exp(-((_ROW - 5) ** 2 + (_COLUMN - 10) ** 2) / 30))
COVARIATE = np.sin(_ROW / 3) + _COLUMN / 8 - 1
RATE = 0.03 * np.exp(0.5 * COVARIATE)


def raster(values, name="people"):
    """Bands, if there are several, come first."""
    centres = CELL * (np.arange(SIDE) + 0.5)
    return xarray.DataArray(
        np.array(values, float),
        {"y": SOUTH + centres[::-1], "x": WEST + centres},
        ("band", "y", "x")[-np.ndim(values) :],
        name,
        {"crs": CRS},
    )


def blocks(rows=4, columns=4):
    """Rectangles that tile the region, from its north-west corner."""
    x = WEST + CELL * np.linspace(0, SIDE, columns + 1)
    y = SOUTH + CELL * np.linspace(SIDE, 0, rows + 1)
    shapes = [box(x[c], y[r + 1], x[c + 1], y[r]) for r in range(rows) for c in range(columns)]
    return geopandas.GeoDataFrame(geometry=shapes, crs=CRS)


def sums(image, rows=4, columns=4):
    """Over each of the blocks, which may cut cells."""

    def shares(count):
        edges, cells = np.linspace(0, SIDE, count + 1)[:, None], np.arange(SIDE)
        return np.diff(np.clip(edges - cells, 0, 1), axis=0)

    return (shares(rows) @ image @ shares(columns).T).ravel()


def wards(seed=0, rows=4, columns=4, rate=RATE, **fields):
    drawn = np.random.default_rng(seed).poisson(sums(PEOPLE * rate, rows, columns))
    frame = blocks(rows, columns).assign(
        name=[f"ward {k + 1}" for k in range(rows * columns)],
        cases=drawn.astype(float),
        people=sums(PEOPLE, rows, columns),
    )
    return frame.assign(**fields)


def stacked(frames):
    return pandas.concat(frames, ignore_index=True)


def years(count=3, **fields):
    return stacked(wards(k, year=2019 + k, **fields) for k in range(count))


@contextmanager
def heard():
    """A list that holds the warnings once the block has ended."""
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield messages
    messages += [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
