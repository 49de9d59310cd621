"""The progress bar, on a clock that the test turns."""

import itertools
from types import SimpleNamespace

from spatial_disaggregation.core import progress


def test_the_bar_keeps_moving_through_a_stage_that_outlasts_its_share(monkeypatch):
    seconds, shown = itertools.count(step=2), []
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(seconds)))
    watcher = SimpleNamespace(update=shown.append, is_cancelled=lambda: False)
    with progress.watching(watcher), progress.stage(0, 1):
        with progress.stage(0, 0.01):
            for _ in range(100):
                progress.checkpoint()
        assert len(shown) >= 100
    assert shown == sorted(set(shown))
    assert shown[-1] == 1
