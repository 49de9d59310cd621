"""Which bands of a raster each period takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...run_log import RunLog
from ...wording import counted, quoted
from ..rasters.placed import is_sentinel
from ..sources import Raster
from .matching import days_of, matching
from .periods import Timeline, read_any_timeline, read_timeline


class OneBand:
    """A band as a raster of its own."""

    bands = 1

    def __init__(self, raster: Raster, number: int) -> None:
        self._band = band = raster.band(number)
        self.name, self.grid, self.about = band.name, band.grid, band.about
        self.scale, self.offset = band.scale, band.offset

    def band(self, number: int) -> OneBand:
        return self

    def read(self, rows: slice, columns: slice) -> Array:
        return self._band.read(rows, columns)


class MeanBand(OneBand):
    """The mean of one or more bands."""

    def __init__(self, raster: Raster, numbers: Sequence[int]) -> None:
        super().__init__(raster, numbers[0])
        self._others = [raster.band(number) for number in numbers[1:]]
        self.about = replace(self.about, is_mean=bool(self._others))

    def read(self, rows: slice, columns: slice) -> Array:
        first = super().read(rows, columns)
        if not self._others:
            return first
        # As differences from the first, so that a code for nodata in all of them stays as it is.
        first[is_sentinel(first)] = np.nan
        total = np.zeros(first.shape)
        for band in self._others:
            values = band.read(rows, columns)
            values[is_sentinel(values)] = np.nan
            total += values * (band.scale / self.scale) + (band.offset - self.offset) / self.scale
            total -= first
        return first + total / (1 + len(self._others))


def are_dated(raster: Raster, labels: Sequence[str]) -> bool:
    """Whether both its bands and these periods have dates."""
    timelines = read_any_timeline(list(raster.about.band_names)), read_timeline(labels)
    return raster.bands > 1 and all(each and each.extents() for each in timelines)


def by_period(raster: Raster, labels: Sequence[str], run_log: RunLog) -> list[Raster]:
    """One raster for all periods, or one for each: by the bands' names or dates, or in order."""
    if raster.bands == 1 or raster.about.holds == "colours":
        return [raster]
    names = list(raster.about.band_names)
    names = names if len(names) == raster.bands else []
    taken = f"Each period takes its own band of '{raster.name}'"
    if set(labels) <= set(names):
        run_log.notes.append(f"{taken}, by its name.")
        return [OneBand(raster, names.index(label) + 1) for label in labels]
    own, wanted = read_any_timeline(names), read_timeline(labels)
    if own and wanted and own.extents() and wanted.extents():
        return [MeanBand(raster, found) for found in _by_date(raster, own, wanted, run_log)]
    if raster.bands != len(labels):
        raise InputError(
            f"Raster '{raster.name}' has {raster.bands} bands for "
            f"{counted(len(labels), 'period')}. Give it one band, one for each period in order, or "
            "bands named as the periods are. To add up a population's bands, such as age groups, "
            "choose them (POPULATION_BANDS)."
        )
    taken += f", in order, from {labels[0]} to {labels[-1]}."
    if any(names) and not (own and own.extents() and list(own.times) == sorted(own.times)):
        run_log.warnings.append(
            f"{taken} But its bands are named {quoted(names)}. If they are not "
            "periods, but such as age groups, the trend is wrong: give one band, or choose those "
            "to add up (POPULATION_BANDS)."
        )
    else:
        run_log.notes.append(taken)
    return [OneBand(raster, number) for number in range(1, len(labels) + 1)]


def _by_date(raster: Raster, own: Timeline, wanted: Timeline, run_log: RunLog) -> list[list[int]]:
    found, names = matching(own, wanted), own.labels
    missing = [label for label, bands in zip(wanted.labels, found) if not bands]
    if missing:
        raise InputError(
            f"Raster '{raster.name}' has bands for {quoted(names)}, the last for '{names[-1]}', "
            f"and none for {quoted(missing)}. Give it a band for each period. To take them in "
            "order, as for a lag, clear the bands' names or dates: 'Build virtual raster' drops a "
            "climate file's."
        )
    most = max(map(len, found))
    what = f"the mean of its bands (up to {most})" if most > 1 else "its own band"
    first = " to ".join(dict.fromkeys(f"'{names[found[0][end]]}'" for end in (0, -1)))
    run_log.notes.append(
        f"Each period takes {what} of '{raster.name}', by date: {wanted.labels[0]} takes {first}."
    )
    gap = np.median(np.diff(np.unique(days_of(own)))) if most > 1 else np.inf
    short = [
        label
        for label, bands, (start, end) in zip(wanted.labels, found, wanted.extents())
        if (len(bands) + 1) * gap < 0.95 * (end - start).days or len(bands) < most / 2
    ]
    if short:
        run_log.warnings.append(
            f"The bands of '{raster.name}' cover only a part of {quoted(short)}, so the mean there "
            "is of that part. Give it bands for the whole of each period."
        )
    return [[band + 1 for band in bands] for bands in found]
