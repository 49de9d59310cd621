"""Progress, as a bar in a terminal or a notebook, or told to a function."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Union

from ..progress import watching
from ..threads import own_threads

ProgressOption = Union[bool, Callable[[float, str], object]]


class _Reporter:
    def __init__(self, report: Callable[[float, str], object]) -> None:
        self._report, self._fraction, self._stage = report, 0.0, ""

    def begin(self, stage: str) -> None:
        self._stage = stage
        self._report(self._fraction, stage)

    def update(self, fraction: float) -> None:
        self._fraction = fraction
        self._report(fraction, self._stage)

    def is_cancelled(self) -> bool:
        return False


@contextmanager
def showing(progress: ProgressOption) -> Iterator[None]:
    """Encloses each long call, which also shares out the cores."""
    if callable(progress) or not progress:
        with watching(_Reporter(progress) if callable(progress) else None), own_threads():
            yield
        return
    from tqdm.auto import tqdm

    form = "{percentage:3.0f}% |{bar:20}| {elapsed} {desc}"
    with tqdm(total=1, bar_format=form, leave=False) as bar:

        def move(fraction: float, stage: str) -> None:
            bar.n = fraction
            bar.set_description_str(stage)

        with watching(_Reporter(move)), own_threads():
            yield
