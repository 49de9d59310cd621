"""Array helpers: blocks that bound memory, and large products in threads."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .progress import checkpoint
from .threads import in_threads

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
else:  # numpy 1.20 has no NDArray.
    Array = np.ndarray

CACHE_SIZED = 1 << 16
_PANEL = 128


def blocks(rows: int, width: int = 1, elements: int = 1 << 21) -> Iterator[slice]:
    """Slices of `rows` that hold about `elements` numbers each. Cancel is heard between them."""
    step = max(1, elements // max(width, 1))
    for start in range(0, rows, step):
        checkpoint()
        yield slice(start, min(start + step, rows))


def by_rows(work: Callable[[slice], Array], out: Array, width: int = 0) -> Array:
    """Fills `out` in threads, a block of rows at a time. A row takes `width` numbers to make."""

    def fill(rows: slice) -> None:
        out[rows] = work(rows)

    in_threads(fill, task_blocks(len(out), width or out[:1].size))
    return out


def task_blocks(rows: int, width: int) -> Iterator[slice]:
    """Blocks that are worth a thread. They never depend on the machine, so neither do sums."""
    size = rows * width
    count = 1 if size < 1 << 16 else 2 * max(min(size >> 19, 4), size >> 21, 1)
    return blocks(rows, 1, -(-rows // count))


def gram(rows: Array, weights: Array, precision: type = float) -> Array:
    """rows' diag(weights) rows. Each block of rows is summed in this precision."""

    def of(block: slice) -> Array:
        scaled: Array = rows[block].astype(precision)
        scaled *= np.sqrt(weights[block]).astype(precision)[:, None]
        return scaled.T @ scaled

    total, *others = in_threads(of, task_blocks(*rows.shape))
    total = total.astype(float, copy=False)
    for other in others:
        total += other
    return total


def times_lower(rows: Array, lower: Array) -> Array:
    """rows lower', for a lower triangular matrix, most of whose zeros are skipped.

    It is in the precision of `lower`.
    """
    rows, out = rows.astype(lower.dtype, copy=False), np.empty(rows.shape, lower.dtype)
    for start in range(0, len(lower), _PANEL):
        panel, filled = slice(start, start + _PANEL), slice(start + _PANEL)
        np.matmul(rows[:, filled], lower[panel, filled].T, out=out[:, panel])
    return out


def panels(matrix: Array) -> list[Array]:
    """A few columns at a time, each from the first row that is not zero: for `times_panels`."""
    found = np.hsplit(matrix, range(_PANEL, matrix.shape[1], _PANEL))
    return [np.ascontiguousarray(each[each.any(axis=1).argmax() :]) for each in found]


def times_panels(rows: Array, matrix: list[Array]) -> Array:
    """rows times a matrix that may be nearly lower triangular, in its precision."""
    rows = rows.astype(matrix[0].dtype, copy=False)
    return np.hstack([rows[:, -len(panel) :] @ panel for panel in matrix])


def ranks_within(counts: Array) -> Array:
    """0..count-1 for each count, joined: [2, 3] gives [0, 1, 0, 1, 2]."""
    counts = counts.astype(np.int64, copy=False)
    return np.arange(counts.sum(), dtype=np.int64) - np.repeat(np.cumsum(counts) - counts, counts)


def chosen_runs(starts: Array, chosen: Array) -> tuple[Array, Array]:
    """The items of some runs, and where each of those runs then starts."""
    sizes = starts[chosen + 1] - starts[chosen]
    return np.repeat(starts[chosen], sizes) + ranks_within(sizes), np.append(0, np.cumsum(sizes))


def row_dots(left: Array, right: Array) -> Array:
    return np.einsum("...j,...j->...", left, right)


def transpose(matrices: Array) -> Array:
    """This and the next three take one matrix, or a stack of them."""
    return matrices.swapaxes(-1, -2)


def diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def matvec(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors.astype(matrices.dtype, copy=False)[..., None])[..., 0]


def vecmat(weights: Array, matrices: Array) -> Array:
    """The weighted sum of the rows."""
    return matvec(transpose(matrices), weights)


def distances(first: Array, second: Array, precision: type = float) -> Array:
    """Between the points of two stacks of shape (stack, points, 2), by one product.

    A distance far less than the coordinates is rounded, so the origin should be near.
    """
    left = np.dstack([first, row_dots(first, first), np.ones(first.shape[:2])])
    right = np.dstack([-2 * second, np.ones(second.shape[:2]), row_dots(second, second)])
    squares = (left @ transpose(right)).astype(precision, copy=False)
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def weighted_quantiles(values: Array, weights: Array, levels: list[float]) -> Array:
    """Of an even sample, where there are very many."""
    checkpoint()
    step = max(1, np.count_nonzero(weights) // 200_000)
    sample = np.flatnonzero(weights > 0)[::step]
    values, weights = values[sample], weights[sample]
    # Only the classes that hold a level are sorted.
    low, span = values.min(), np.ptp(values) if np.isfinite(values).all() else 0
    count = len(values) // 64 if 1e-30 < span < 1e30 else 0
    classes = ((values - low) / span * count).astype(np.intp) if count else np.zeros_like(sample)
    ends, found = np.append(0, np.cumsum(np.bincount(classes, weights))), []
    for share in np.array(levels) * ends[-1]:
        holding = np.searchsorted(ends[1:], share)
        inside = np.flatnonzero(classes == holding)
        inside = inside[np.argsort(values[inside])]
        running = ends[holding] + np.cumsum(weights[inside])
        found.append(values[inside[np.searchsorted(running[:-1], share)]])
    return np.array(found)
