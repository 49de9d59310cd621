"""Cases and people by area, period and stratum, and adding them up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .cells.columns import groups_of

AREA, PERIOD = "", "\n"  # the keys of the output's areas and periods, which name no field
CASES, PEOPLE = 0, 1
LOW, HIGH = 0, 1
UNKNOWN = (0, np.inf)


@dataclass(frozen=True)
class Cube:
    keys: dict[str, Array]  # for each dimension, each row's level
    ends: Array  # (rows, cases and people, low and high). What is missing is from 0 to infinity

    def of(self, rows: Array) -> Cube:
        return Cube({name: key[rows] for name, key in self.keys.items()}, self.ends[rows])

    def groups(self, without: Sequence[str] = ()) -> tuple[Array, Array]:
        return groups_of([key for name, key in self.keys.items() if name not in without])

    def summed(self, over: Sequence[str] = ()) -> Cube:
        first, group = self.groups(over)
        keys = {name: key[first] for name, key in self.keys.items() if name not in over}
        return Cube(keys, sums(self.ends, group, len(first)))

    def pooled(self, over: Sequence[str] = ()) -> Cube:
        """Of rows that are of the same people: the sum of their cases, and their mean people."""
        first, group = self.groups(over)
        ends = sums(self.ends, group, len(first))
        ends[:, PEOPLE] /= np.bincount(group)[:, None]
        return Cube({name: key[first] for name, key in self.keys.items() if name not in over}, ends)

    def with_key(self, name: str, key: Array) -> Cube:
        return Cube({**self.keys, name: key}, self.ends)

    def folded(self, name: str, total: int, parts: Array, whole: bool) -> tuple[Cube, Array]:
        """With each total and its parts as one row; and by how many cases the two differ there.

        `whole` says that the parts leave nothing of the total out.
        """
        level = self.keys[name]
        chosen = (level == total) | np.isin(level, parts)
        own = self.of(chosen)
        first, group = own.groups([name])
        is_total = own.keys[name] == total
        stated, added = (sums(own.ends[r], group[r], len(first)) for r in (is_total, ~is_total))
        totals, listed = (
            np.bincount(group[r], minlength=len(first)) for r in (is_total, ~is_total)
        )

        # A part that has no row may be hidden, and not zero.
        bounded = added.copy()
        bounded[(listed < len(parts)) | (not whole), :, HIGH] = np.inf
        both = np.stack(
            [np.maximum(stated, bounded)[..., LOW], np.minimum(stated, bounded)[..., HIGH]], axis=-1
        )
        ends = np.where(both[..., :1] > both[..., 1:], stated, both)
        unstated = (totals == 0)[:, None] | np.isinf(stated[..., HIGH]) & (listed > 0)[:, None]
        ends[unstated] = (added if whole else bounded)[unstated]

        apart = np.maximum(stated - added[..., ::-1], added - stated[..., ::-1])[:, CASES, LOW]
        apart = np.where((totals > 0) & (listed > 0) & whole, np.maximum(apart, 0), 0)
        new = replace(own.of(first), ends=ends)
        new.keys[name][:] = total
        rest = self.of(~chosen)
        keys = {key: np.concatenate([rest.keys[key], new.keys[key]]) for key in self.keys}
        return Cube(keys, np.concatenate([rest.ends, new.ends])), apart

    def without_level(self, name: str, level: int) -> Cube:
        """Its rows stay only where nothing else stands beside them."""
        group = self.groups([name])[1]
        return self.of((self.keys[name] != level) | (np.bincount(group)[group] == 1))

    def beside(self, name: str, rows: Array) -> tuple[Array, Array]:
        """For each of `rows`, the sum and the number of the others that differ only in `name`."""
        own = self.of(rows)
        first, group = own.groups([name])
        endless = np.isinf(own.ends)
        finite = np.where(endless, 0, own.ends)
        others = sums(finite, group, len(first))[group] - finite
        others[sums(endless, group, len(first))[group] > endless] = np.inf
        return others, np.bincount(group)[group] - 1


def sums(ends: Array, group: Array, count: int) -> Array:
    columns = [np.bincount(group, column, count) for column in ends.reshape(-1, 4).T]
    return np.stack(columns, axis=-1).reshape(count, 2, 2).astype(float)


def known(ends: Array) -> Array:
    """One quantity's value where it is exact, else NaN."""
    return np.where(ends[..., LOW] == ends[..., HIGH], ends[..., LOW], np.nan)
