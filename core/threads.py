"""Work on all cores, in threads that take the next task when they are free.

OpenBLAS's own threads split each product evenly and spin until all are done, so one busy core slows
a fit many times over. During a run it is held to one thread, and the cores are shared out here.
"""

from __future__ import annotations

import ctypes
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import TypeVar

from .blas import restore_numpy_blas
from .progress import checkpoint, stage, watching

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_THREADS = 8
_LONGEST_WAIT = 0.2  # seconds between two looks at Cancel
# Private, so any release may drop them. Its BLAS then keeps its threads, which only costs time.
_LINKED_TO_BLAS = ("numpy.linalg._umath_linalg", "scipy.linalg._fblas")


@dataclass(frozen=True)
class OpenBlas:
    threads: Callable[[], int]
    set_threads: Callable[[int], None]
    is_parallel: Callable[[], int]  # a serial build may not bear calls from two threads


def _library_files() -> Iterator[Path]:
    for name in _LINKED_TO_BLAS:
        try:
            path = Path(str(import_module(name).__file__))
        except (ImportError, AttributeError):
            continue
        # Unix finds a symbol through the module that links it. Windows must be given the library.
        yield path
        package = path.parent.parent
        for folder in (package / ".libs", package.with_suffix(".libs")):
            yield from folder.glob("*openblas*.dll")


@lru_cache(maxsize=1)
def openblas_copies() -> list[OpenBlas]:
    """Wheels of numpy and scipy bring one each. Empty for any other BLAS."""
    found = []
    for path, prefix, suffix in product(_library_files(), ("", "scipy_"), ("", "64_")):
        names = ("get_num_threads", "set_num_threads", "get_parallel")
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(str(path))
            found.append(OpenBlas(*(library[f"{prefix}openblas_{n}{suffix}"] for n in names)))
    return found


class _Holders:
    """Runs may overlap. The last to end stops our threads, and gives BLAS its own back."""

    lock, count = threading.Lock(), 0
    had: tuple[int, ...] = ()
    pool: ThreadPoolExecutor


@contextmanager
def own_threads() -> Iterator[None]:
    with _Holders.lock:
        if not _Holders.count:
            restore_numpy_blas()
            _Holders.had = tuple(blas.threads() for blas in openblas_copies())
            for blas in openblas_copies():
                blas.set_threads(1)
            _Holders.pool = ThreadPoolExecutor(thread_count(), __name__)
        _Holders.count += 1
    try:
        yield
    finally:
        with _Holders.lock:
            _Holders.count -= 1
            if not _Holders.count:
                _Holders.pool.shutdown()
                for blas, threads in zip(openblas_copies(), _Holders.had):
                    blas.set_threads(threads)


def thread_count() -> int:
    """As many as BLAS had, so that OPENBLAS_NUM_THREADS limits ours too."""
    if not all(blas.is_parallel() for blas in openblas_copies()):
        return 1
    return min(*_Holders.had, os.cpu_count() or 1, _MOST_THREADS)


def in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], *, reports: bool = False
) -> list[Result]:
    """The results in order. Only numpy's own loops and products run side by side, not scipy's.

    With `reports`, the items make up the current stage of the progress bar.
    """
    if threading.current_thread().name.startswith(__name__):
        return list(map(work, items))
    with own_threads():
        return _gathered(_Holders.pool, work, list(items), reports=reports)


def side_by_side(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Likewise, for whole fits, each of which keeps to one thread. They report.

    In the shared threads they could wait for a lock that another run holds until those are free.
    """
    with own_threads(), ThreadPoolExecutor(thread_count(), __name__) as pool:
        return _gathered(pool, work, list(items), reports=True)


def _gathered(
    pool: ThreadPoolExecutor, work: Callable[[Item], Result], items: list[Item], *, reports: bool
) -> list[Result]:
    stop, is_shared = _Stop(), min(len(items), thread_count()) > 1

    def until_stopped(item: Item) -> Result:
        with watching(stop):
            return work(item)

    tasks = [pool.submit(until_stopped, item) for item in items if is_shared]
    results: list[Result] = []
    try:
        for done, item in enumerate(items):
            while is_shared and not wait([tasks[done]], _LONGEST_WAIT).done:
                checkpoint()
            with stage(done / len(items), (done + 1) / len(items)) if reports else nullcontext():
                results.append(tasks[done].result() if is_shared else work(item))
            checkpoint()
    except BaseException:
        stop.is_set = True
        wait([task for task in tasks if not task.cancel()])
        raise
    return results


class _Stop:
    """The progress that a thread sees: only whether the run has ended without it."""

    is_set = False

    def begin(self, stage: str) -> None: ...

    def update(self, fraction: float) -> None: ...

    def is_cancelled(self) -> bool:
        return self.is_set
