"""Our threads change no result, and leave the process as they found it."""

import subprocess
import sys
import threading

import numpy as np
import pytest
from conftest import ROOT
from models import TOWN, cells_of, fit, inputs_of

from spatial_disaggregation.core import arrays, threads
from spatial_disaggregation.core.errors import CancelledError
from spatial_disaggregation.core.progress import checkpoint, watching


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)


class Cancelling:
    def is_cancelled(self):
        return True

    def update(self, fraction):
        pass


def blas_threads():
    return {blas.threads() for blas in threads.openblas_copies()}


def test_blas_gets_its_threads_back_when_the_last_of_two_runs_ends():
    assert threads.openblas_copies()
    first, second = threads.own_threads(), threads.own_threads()
    with threads.own_threads():
        had = threads._Holders.had
    try:
        for blas in threads.openblas_copies():
            blas.set_threads(2)
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(ValueError, ValueError(), None)
        assert blas_threads() == {2}
    finally:
        for blas, count in zip(threads.openblas_copies(), had):
            blas.set_threads(count)


def test_cancel_drops_the_waiting_tasks_and_leaves_no_thread(two_threads):
    started, before = [], threading.active_count()

    def work(item):
        started.append(item)
        threading.Event().wait(0.01)

    with pytest.raises(CancelledError), watching(Cancelling()):
        threads.in_threads(work, range(1000))
    assert len(started) < 1000
    assert threading.active_count() == before


def test_cancel_is_heard_inside_long_tasks_that_run_side_by_side(two_threads):
    started, stopped = threading.Barrier(2), []

    def work(item):
        started.wait(10)
        with pytest.raises(CancelledError):
            for _ in range(1000):
                checkpoint()
                threading.Event().wait(0.01)
        stopped.append(item)

    with pytest.raises(CancelledError), watching(Cancelling()):
        threads.side_by_side(work, range(2))
    assert sorted(stopped) == [0, 1]


def test_products_in_blocks_are_the_plain_ones(two_threads):
    random = np.random.default_rng(0)
    rows, weights = random.normal(size=(2000, 300)), random.random(2000)
    lower = np.tril(random.normal(size=(300, 300)))
    np.testing.assert_allclose(arrays.gram(rows, weights), rows.T * weights @ rows, atol=1e-9)
    found = arrays.by_rows(lambda at: arrays.times_lower(rows[at], lower), np.empty(rows.shape))
    np.testing.assert_allclose(found, rows @ lower.T, atol=1e-9)


def test_the_number_of_threads_changes_no_map(monkeypatch):
    found = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        found.append(cells_of(fit(inputs_of(TOWN))).at(1.96))
    np.testing.assert_allclose(*found, atol=1e-6)


def test_work_goes_on_if_numpy_or_scipy_drops_a_private_module():
    script = """
import sys, numpy.linalg, scipy.linalg, scipy.optimize, scipy.stats, conftest
for package, name in (numpy.linalg, "_umath_linalg"), (scipy.linalg, "_fblas"):
    delattr(package, name)
    sys.modules[f"{package.__name__}.{name}"] = None
from spatial_disaggregation.core import threads
print(threads.openblas_copies(), threads.in_threads(abs, [-1, -2]))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT / "tests", capture_output=True, text=True
    )
    assert done.stdout == "[] [1, 2]\n", done.stderr
