"""Many cases at one spot, as a geocoder leaves at the centre of a postcode or a district."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import gammainc

from ...arrays import Array
from ...grid.pieces import Pieces
from ...progress import checkpoint

_SPOTS_ACROSS_A_CELL = 50
_LEAST_PILE = 2
_LEAST_FAILED = 5  # fewer may be a household
_FAR_ABOVE = 4  # times what is expected
_NEIGHBOURS = 8
_FEW_SPOTS = 4


@dataclass(frozen=True)
class Capped:
    cases: Array  # in each piece
    dropped: Array  # in each area
    spread: float
    repeats: float  # at spots that count once


def cap_piles(
    piece: Array, pixels: Array, cases: Array, pieces: Pieces, people: Array, columns: int
) -> Capped:
    """A pile has far more cases than the people of its cell account for.

    One that stands far above the spots around it, or holds most of its area's points, is taken for
    failed addresses: it is left out, or among other piles cut down to their size. Any other stands
    for the places nearer to it than to another spot, and is spread over their people. So is one of
    a few cases: left in its cell, it would pass for evidence that risk is made of spikes.
    """
    within = (pixels % 1 * _SPOTS_ACROSS_A_CELL + 0.5).astype(np.int64) @ [
        _SPOTS_ACROSS_A_CELL + 1,
        1,
    ]
    keys = piece.astype(np.int64) * (_SPOTS_ACROSS_A_CELL + 1) ** 2 + within
    _, first, spot = np.unique(keys, return_index=True, return_inverse=True)
    piece, pixels, cases = piece[first], pixels[first], np.bincount(spot, cases)
    area = pieces.area[piece]
    totals = np.bincount(area, cases, pieces.area_count)
    by_people = totals[area] * pieces.shares(people)[piece]
    least = _LEAST_FAILED if _are_cell_centres(pixels) else _LEAST_PILE
    is_pile = (cases >= least) & (cases > _FAR_ABOVE * by_people)
    # Spread over most of an area, they would pass for evidence that it is flat.
    once = is_pile & (cases < _LEAST_FAILED) & (np.bincount(area)[area] < _FEW_SPOTS)
    repeats = float((cases[once] - 1).sum())
    cases[once], is_pile[once] = 1, False

    capped = np.bincount(piece, cases * ~is_pile, len(people))
    dropped, spread = np.zeros(pieces.area_count), 0.0
    for chosen in np.unique(area[is_pile]):
        checkpoint()
        own = slice(pieces.starts[chosen], pieces.starts[chosen + 1])
        spots = slice(*np.searchsorted(area, [chosen, chosen + 1]))
        row, column = np.divmod(pieces.cells[pieces.cell[own]], columns)
        tree = cKDTree(pixels[spots])
        nearest = tree.query(np.column_stack([column, row]) + 0.5)[1]
        territory = np.bincount(nearest, people[own], tree.n)
        home = piece[spots] - own.start
        usual, among_piles = _usual(tree, cases[spots], np.maximum(territory, people[own][home]))
        # The chance of so many, had each spot of the layer a Poisson count.
        by_chance = gammainc(cases[spots], usual) * len(cases) > 0.05
        failed = (cases[spots] > _FAR_ABOVE * usual) & ~by_chance
        alone = (cases[spots] > totals[chosen] / 2) & (tree.n < _FEW_SPOTS)
        kept = np.where(failed, usual * among_piles, cases[spots] * ~alone)
        kept = np.where(cases[spots] < _LEAST_FAILED, cases[spots], kept)
        dropped[chosen] = (cases[spots] - kept) @ is_pile[spots]
        spread += float(kept @ (is_pile[spots] & (kept == cases[spots])))
        kept *= is_pile[spots]
        capped[own] += (kept / np.maximum(territory, 1e-300))[nearest] * people[own]
        capped[own] += np.bincount(home, kept * (territory == 0), own.stop - own.start)
    return Capped(capped, dropped, spread, repeats)


def _are_cell_centres(pixels: Array) -> bool:
    """Where cases were counted by cell, a few at one spot are no more than a few in one cell."""
    return bool(np.abs(pixels % 1 - 0.5).max() < 1 / _SPOTS_ACROSS_A_CELL)


def _usual(tree: cKDTree, cases: Array, people: Array) -> tuple[Array, Array]:
    """What each spot would hold, going by its neighbours; and whether those are piles too."""
    if tree.n == 1:
        return cases, np.zeros(1, bool)
    around = tree.query(tree.data, min(_NEIGHBOURS + 1, tree.n))[1][:, 1:]
    rate = np.median((cases / people)[around], axis=1)
    typical = np.median(cases[around], axis=1)
    return np.maximum(rate * people, typical), typical > 1
