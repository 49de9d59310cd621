"""The table's columns of groups: those that stay, and those that are added up."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..inputs.account import Account, amount, quoted
from .cube import CASES, LOW, PEOPLE, Cube, known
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
    parts = cube.of(dimension.finest[cube.keys[name]])
    first, group = parts.groups([name])
    people = known(parts.ends[:, PEOPLE])
    if are_times(labels):
        account.notes.append(f"{text} So is any population, which gives the rate for one period.")
    elif len(first) < len(group) and np.array_equal(people, people[first][group]):
        account.warnings.append(
            f"{text} They all have the same population, which is added up too. If they are the "
            "same people, as for several causes, the population is too high and the rate too low: "
            "filter the table, or take the population from elsewhere."
        )
    else:
        account.notes.append(text)


def in_periods(cube: Cube, dimension: Dimension, account: Account) -> tuple[Cube, list[str]]:
    """Without totals over several periods, and with the periods numbered in the order of time."""
    name, labels = dimension.name, dimension.labels
    kept = [int(k) for k in np.flatnonzero(dimension.finest)]
    undated = np.isin(cube.keys[name], [k for k in kept if not labels[k]])
    if undated.all():
        raise InputError(f"The period field '{name}' is empty. Choose another, or none.")
    if undated.any():
        account.warnings.append(
            f"Left out, with no value in '{name}': rows with "
            f"{amount(cube.ends[undated, CASES, LOW].sum())} cases. Give them a period."
        )
    kept = [k for k in kept if labels[k]]
    # Other spellings, such as 'Jan 2020', would sort wrongly, and keep the table's order.
    if all(re.match(r"\d{4}|\d+$", labels[k]) for k in kept):
        kept.sort(key=lambda k: natural_key(labels[k]))
    place = np.full(len(labels), -1)
    place[kept] = np.arange(len(kept))
    cube = replace(cube, keys={**cube.keys, name: place[cube.keys[name]]})
    return cube.of(cube.keys[name] >= 0), [labels[k] for k in kept]
