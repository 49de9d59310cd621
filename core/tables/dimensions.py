"""The table's columns of groups: those that stay, and those that are added up."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..account import Account
from ..errors import InputError
from ..wording import amount, quoted
from .cube import AREA, CASES, LOW, PEOPLE, Cube, known
from .labels import are_times, natural_key
from .totals import Dimension, refuse_unmarked_totals, warn_of_overlap

_NOT_A_COUNT = re.compile(
    r"(?<![a-z])(rates?|ratio|percent(age)?|population|per ?1[0,. ]+k?"
    r"|(lower|upper) (ci|limit|bound))(?![a-z])|%",
    re.IGNORECASE,
)


def add_up(cube: Cube, dimensions: Sequence[Dimension], table: str, account: Account) -> Cube:
    for dimension in dimensions:
        cube = dimension.folded(cube, account)
        refuse_unmarked_totals(cube, dimension.name, table)
        cube = cube.summed([dimension.name])
        warn_of_overlap(dimension, account)
    return cube


def account_for_unchosen(cube: Cube, dimension: Dimension, table: str, account: Account) -> None:
    """A column that the user did not choose is added up all the same."""
    name, labels = dimension.name, [dimension.labels[k] for k in np.flatnonzero(dimension.finest)]
    measures = [label for label in labels if _NOT_A_COUNT.search(label)]
    if 0 < len(measures) < len(labels) <= 12:
        raise InputError(
            f"By its column '{name}', table '{table}' has rows of {quoted(measures)} among its "
            "counts. Filter it to the counts, or choose that column as a stratum if all are counts."
        )
    text = f"The rows are added up over '{name}': {quoted(labels)}."
    if are_times(labels):
        account.notes.append(f"{text} So is any population, which gives the rate for one period.")
    else:
        account.notes.append(text)
        warn_of_repeated_people(cube, [dimension], account)


def warn_of_repeated_people(cube: Cube, dimensions: Sequence[Dimension], account: Account) -> None:
    names = [dimension.name for dimension in dimensions]
    for dimension in dimensions:
        cube = cube.of(dimension.finest[cube.keys[dimension.name]])
    first, group = cube.groups(names)
    people = known(cube.ends[:, PEOPLE])
    if len(first) < len(group) and np.array_equal(people, people[first][group]):
        account.warnings.append(
            f"The population is the same in all of an area's rows by {quoted(names)}, and is added "
            "up. If each row repeats the same people, it is too high and standardises nothing: "
            "filter the table, or take the population from elsewhere."
        )


def in_periods(cube: Cube, dimension: Dimension, areas: int) -> tuple[Cube, list[str]]:
    """Without totals over several periods, and with the periods numbered in the order of time."""
    labels, kept = dimension.labels, np.flatnonzero(dimension.finest).tolist()
    labels = [
        label.replace(" ", "") if re.fullmatch(r"\d \d{3}", label) else label for label in labels
    ]
    own = np.unique(cube.keys[dimension.name][cube.keys[AREA] < areas])
    # Other spellings, such as 'Jan 2020', would sort wrongly, and keep the table's order.
    if all(re.match(r"\d{4}|\d*$", labels[k]) for k in np.intersect1d(own, kept)):
        kept.sort(key=lambda k: natural_key(labels[k]))
    return _renumbered(cube, dimension.name, kept), [labels[k] for k in kept]


def reported_periods(
    cube: Cube, name: str, labels: list[str], areas: int, account: Account
) -> tuple[Cube, list[int]]:
    """Those that have a label, and a row in one of the boundaries' `areas`."""
    own = cube.of(cube.keys[AREA] < areas)
    kept = [int(k) for k in np.unique(own.keys[name]) if labels[k]]
    if not kept:
        raise InputError(f"The period field '{name}' is empty. Choose another, or none.")
    undated = ~np.isin(own.keys[name], kept)
    if undated.any():
        account.warnings.append(
            f"Left out, with no value in '{name}': rows with "
            f"{amount(own.ends[undated, CASES, LOW].sum())} cases. Give them a period."
        )
    return _renumbered(cube, name, kept), kept


def _renumbered(cube: Cube, name: str, kept: list[int]) -> Cube:
    place = np.full(max(cube.keys[name].max(), *kept) + 1, -1)
    place[kept] = np.arange(len(kept))
    cube = replace(cube, keys={**cube.keys, name: place[cube.keys[name]]})
    return cube.of(cube.keys[name] >= 0)
