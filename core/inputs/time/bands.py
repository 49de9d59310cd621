"""Which band of a raster each period takes."""

from __future__ import annotations

from collections.abc import Sequence

from ...account import Account
from ...arrays import Array
from ...errors import InputError
from ...wording import counted, quoted
from ..sources import Raster
from .periods import read_timeline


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


def by_period(raster: Raster, labels: Sequence[str], account: Account) -> list[Raster]:
    """One raster for all periods, or one for each: by the bands' names, or else in order."""
    if raster.bands == 1 or raster.about.holds == "colours":
        return [raster]
    numbers = _by_name(raster, labels)
    if numbers is None and raster.bands != len(labels):
        raise InputError(
            f"Raster '{raster.name}' has {raster.bands} bands for "
            f"{counted(len(labels), 'period')}. Give it one band, one for each period in order, or "
            "bands named as the periods are. To add up a population's bands, such as age groups, "
            "choose them (POPULATION_BANDS)."
        )
    how = "by its name" if numbers else f"in order, from {labels[0]} to {labels[-1]}"
    taken = f"Each period takes its own band of '{raster.name}', {how}."
    if numbers is None and any(raster.about.band_names):
        account.warnings.append(
            f"{taken} But its bands are named {quoted(raster.about.band_names)}. If they are not "
            "periods, but such as age groups, the trend is wrong: give one band, or choose those "
            "to add up (POPULATION_BANDS)."
        )
    else:
        account.notes.append(taken)
    return [OneBand(raster, number) for number in numbers or range(1, len(labels) + 1)]


def _by_name(raster: Raster, labels: Sequence[str]) -> list[int] | None:
    names = list(raster.about.band_names)
    if len(names) != raster.bands:
        return None
    if set(labels) <= set(names):
        return [names.index(label) + 1 for label in labels]
    own, wanted = read_timeline(names), read_timeline(labels)
    if not (own and wanted and own.unit and own.unit is wanted.unit):
        return None
    missing = [label for label, time in zip(labels, wanted.times) if time not in own.times]
    if missing:
        raise InputError(
            f"Raster '{raster.name}' has bands for {quoted(names)}, and none for "
            f"{quoted(missing)}. Give it a band for each period, or clear the bands' names to take "
            "them in order."
        )
    return [own.times.index(time) + 1 for time in wanted.times]
