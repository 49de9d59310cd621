"""Array helpers: blocks that bound memory, and threads for elementwise work."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np

from .progress import checkpoint

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
else:  # numpy 1.20 has no NDArray.
    Array = np.ndarray

_THREADS = min(os.cpu_count() or 1, 8)
_CACHE_SIZED = 1 << 16


def blocks(rows: int, width: int = 1, elements: int = 1 << 21) -> Iterator[slice]:
    """Slices of `rows` that hold about `elements` numbers each. Cancel is heard between them."""
    step = max(1, elements // max(width, 1))
    for start in range(0, rows, step):
        checkpoint()
        yield slice(start, min(start + step, rows))


def in_threads(work: Callable[[slice], None], rows: slice, width: int) -> None:
    """Call `work` on cache-sized slices of `rows`, on all cores: numpy's loops release the GIL."""
    step = max(1, _CACHE_SIZED // width)

    def run(start: int, stop: int) -> None:
        for first in range(start, stop, step):
            work(slice(first, min(first + step, stop)))

    if rows.stop - rows.start < 8 * step:
        return run(rows.start, rows.stop)
    cuts = np.linspace(rows.start, rows.stop, _THREADS + 1).astype(int)
    with ThreadPoolExecutor(_THREADS) as pool:
        list(pool.map(run, cuts[:-1], cuts[1:]))
    return None


def ranks_within(counts: Array) -> Array:
    """0..count-1 for each count, joined: [2, 3] gives [0, 1, 0, 1, 2]."""
    counts = counts.astype(np.int64, copy=False)
    return np.arange(counts.sum(), dtype=np.int64) - np.repeat(np.cumsum(counts) - counts, counts)


def row_dots(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)


def weighted_quantiles(values: Array, weights: Array, levels: list[float]) -> Array:
    """Of an even sample, where there are very many."""
    checkpoint()
    step = max(1, np.count_nonzero(weights) // 200_000)
    values, weights = values[weights > 0][::step], weights[weights > 0][::step]
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return values[order][np.searchsorted(running, np.array(levels) * running[-1])]
