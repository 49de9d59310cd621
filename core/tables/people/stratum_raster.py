"""A population raster with a band for each stratum, and the expected cases in its cells."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, permutations

import numpy as np

from ... import limits
from ...arrays import Array, blocks
from ...errors import InputError
from ...grid.grid import Grid
from ...grid.outlines import Outlines
from ...grid.resample import sum_over_shapes, window_around
from ...inputs.areas.shapes import read_shapes
from ...inputs.fields.cells import tidy
from ...inputs.fields.marks import Marks
from ...inputs.place.crs import Placed, Region, assume_crs
from ...inputs.population.people import people_reader, warn_of_reach
from ...inputs.rasters.placed import PlacedRaster, position_of
from ...inputs.sources import Features, Projections, Raster
from ...run_log import RunLog
from ...wording import quoted
from ..labels import may_be_total, natural_key
from .strata import ByStratum

_NO_BAND = -1
# How much of the people may be in other strata than the table has them in.
_CONFIRMED, _CONTRADICTED = 0.02, 0.1


@dataclass(frozen=True)
class StratumRaster:
    raster: PlacedRaster
    in_pixels: Outlines
    band: Array  # of each stratum, from 0
    people: Array  # (areas, strata)

    def expected_cases(self, rates: Array) -> tuple[Array, Grid]:
        """On the raster's own cells around the areas; NaN where no band has data."""
        points = self.in_pixels.points
        rows, columns = window_around(np.clip(points, points.min(0) + 1e-6, points.max(0) - 1e-6))
        shape = rows.stop - rows.start, columns.stop - columns.start
        if shape[0] * shape[1] > limits.MAX_GRID_CELLS:
            raise InputError(
                f"Raster '{self.raster.name}' has {shape[0] * shape[1]:,} cells around the areas; "
                f"the limit is {limits.MAX_GRID_CELLS:,}. Add it up into larger cells first."
            )
        banded = self.band != _NO_BAND
        used = replace(self.raster, bands=tuple(self.raster.bands[k] for k in self.band[banded]))
        image = np.full(shape, np.nan, dtype=np.float32)
        for strip in blocks(*shape):
            window = slice(rows.start + strip.start, rows.start + strip.stop), columns
            total = np.full(image[strip].shape, np.nan)
            for rate, people in zip(rates[banded], used.read_bands(*window)):
                total = np.where(np.isnan(people), total, np.nan_to_num(total) + rate * people)
            image[strip] = total
        return image, self.raster.grid.window(rows, columns)


def read_stratum_raster(
    source: Raster,
    areas: Features,
    rows: ByStratum,
    marks: Marks,
    projections: Projections,
    run_log: RunLog,
) -> StratumRaster:
    shapes, position = read_shapes(areas, run_log), position_of(source, projections)
    layer = Placed(areas.name, areas.crs, shapes.outlines.bounds)
    crs = assume_crs(layer, [position], run_log)
    region = Region.around(shapes.outlines.points, crs, areas.name, projections)
    own, bands = assume_crs(position, [layer], run_log), range(1, source.bands + 1)
    raster = PlacedRaster.of(source, own, region, run_log, marks, bands)
    raster = raster.screened(shapes.outlines, crs, "population")
    in_pixels = raster.in_pixels(shapes.outlines, crs)
    warn_of_reach(raster, in_pixels)

    by_band = np.zeros((len(areas.ids), source.bands + 1))  # the last is for strata with no band
    for index, one in enumerate(raster.bands):
        read = people_reader(replace(raster, bands=(one,)), "count")
        by_band[shapes.feature, index] = sum_over_shapes(read, in_pixels)
    if not by_band.any():
        raise raster.misses(shapes.outlines, crs)
    band = _match_bands(source, rows, by_band, run_log)
    return StratumRaster(raster, in_pixels, band, by_band[:, band])


def _match_bands(source: Raster, rows: ByStratum, by_band: Array, run_log: RunLog) -> Array:
    """By the bands' descriptions or else their order, checked against the table's population."""
    drawn = rows.area < len(by_band)
    in_table = rows.totals(rows.people * drawn)
    in_raster = by_band[np.unique(rows.area[drawn])].sum(axis=0)

    def misfit(band: Array) -> float:
        if not (in_table.any() and in_raster[band].any()):
            return np.nan
        shares = in_raster[band] / in_raster[band].sum() - in_table / in_table.sum()
        return float(np.abs(shares).sum() / 2)

    named = _distinct(_by_description(source, rows, in_table))
    options = sorted(named or _distinct(_by_order(source, rows)), key=misfit)
    strata, names = quoted(map(rows.name, range(len(rows.strata)))), source.about.band_names
    if not options or (not named and misfit(options[0]) > _CONTRADICTED):
        raise InputError(
            f"The {source.bands} bands of raster '{source.name}' ({quoted(names) or 'unnamed'}) do "
            f"not match the table's {len(rows.strata)} strata ({strata}). Choose the stratum "
            "fields that the bands are for, and give each band its stratum as its description."
        )
    band, error = options[0], misfit(options[0])
    pairs = "; ".join(f"band {b + 1} is {rows.name(s)}" for s, b in enumerate(band[:40]) if b >= 0)
    text = f"In raster '{source.name}', {pairs}{' and so on' * (len(band) > 40)}."
    if error > _CONTRADICTED:
        run_log.warnings.append(
            f"{text} But {error:.0%} of its people are in other strata than the table has them in. "
            "Check the bands' descriptions, and the years of both."
        )
    elif error <= _CONFIRMED or len(band) == 1 or (len(named) == 1):
        run_log.notes.append(text)
    else:
        run_log.warnings.append(
            f"{text} That is a guess from their order. If it is wrong, so are the expected cases: "
            "give each band its stratum as its description."
        )
    spare = [k for k, name in enumerate(names) if k not in band and not may_be_total(name)]
    if spare:
        run_log.warnings.append(
            f"The table has no rows for the bands {quoted(names[k] for k in spare)} of raster "
            f"'{source.name}', so their people are taken to have no cases."
        )
    return band


def _field_orders(rows: ByStratum) -> Iterator[tuple[int, ...]]:
    return islice(permutations(range(len(rows.fields))), 120)


def _by_description(source: Raster, rows: ByStratum, in_table: Array) -> Iterator[list[int]]:
    def words(text: str) -> tuple[str, ...]:
        return tuple(re.findall(r"[^\W\d_]+|\d+|[<+]", tidy(text)))

    bands = {words(name): index for index, name in enumerate(source.about.band_names) if name}
    for order in _field_orders(rows):
        found = [bands.get(words(" ".join(s[k] for k in order)), _NO_BAND) for s in rows.strata]
        taken = [band for band in found if band != _NO_BAND]
        # Cases of unknown age have no people, and need no band.
        peopled = in_table > 0 if in_table.any() else np.full(len(found), len(taken) < len(bands))
        if taken and len(set(taken)) == len(taken) and _NO_BAND not in np.array(found)[peopled]:
            yield found


def _by_order(source: Raster, rows: ByStratum) -> Iterator[list[int]]:
    count = len(rows.strata)
    if source.bands == count:
        yield list(range(count))
        for order in _field_orders(rows):
            keys = [[natural_key(stratum[k]) for k in order] for stratum in rows.strata]
            yield np.argsort(sorted(range(count), key=keys.__getitem__)).tolist()


def _distinct(options: Iterator[list[int]]) -> list[Array]:
    return [np.array(option) for option in dict.fromkeys(map(tuple, options))]
