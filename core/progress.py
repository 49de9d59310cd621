"""Progress and cancellation. A caller wraps a run in `watching`; any loop may then report."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Protocol

from .errors import CancelledError

_TICK = 0.001
_PATIENCE = 0.8  # seconds; any less, and the longest runs would use up the bar


class Progress(Protocol):
    def begin(self, stage: str) -> None: ...

    def update(self, fraction: float) -> None: ...

    def is_cancelled(self) -> bool: ...


class _Bar:
    """Only moves forwards, and by enough to be seen."""

    def __init__(self, progress: Progress) -> None:
        # Due at once, as the user has already waited for the layers to open.
        self.progress, self.shown, self.moved_at = progress, 0.0, -math.inf

    def move_to(self, fraction: float) -> None:
        if fraction >= min(self.shown + _TICK, 1 - 1e-9) > self.shown:
            self.shown, self.moved_at = fraction, time.monotonic()
            self.progress.update(fraction)


@dataclass(frozen=True)
class _Span:
    bar: _Bar | None = None
    start: float = 0.0
    length: float = 1.0


_span: ContextVar[_Span] = ContextVar("span", default=_Span())  # noqa: B039 - frozen


@contextmanager
def _within(span: _Span) -> Iterator[None]:
    token = _span.set(span)
    try:
        yield
    finally:
        _span.reset(token)


@contextmanager
def watching(progress: Progress | None) -> Iterator[None]:
    with _within(_Span(None if progress is None else _Bar(progress))):
        yield


@contextmanager
def stage(start: float, stop: float, name: str = "") -> Iterator[None]:
    """Give the enclosed work the part from `start` to `stop` of the current stage."""
    outer = _span.get()
    if name and outer.bar is not None:
        outer.bar.progress.begin(name)
    advance(start)
    first, length = outer.start + start * outer.length, (stop - start) * outer.length
    with _within(replace(outer, start=first, length=length)):
        yield
    advance(stop)


def advance(fraction: float) -> None:
    """Say how much of the current stage is done."""
    span = _span.get()
    if span.bar is not None:
        span.bar.move_to(span.start + min(fraction, 1.0) * span.length)
    checkpoint()


def checkpoint() -> None:
    """Stop if cancelled. In work of unknown length, also let the bar creep on."""
    span = _span.get()
    if span.bar is None:
        return
    if time.monotonic() - span.bar.moved_at > _PATIENCE:
        span.bar.move_to(min(span.bar.shown + _TICK, 0.99))
    if span.bar.progress.is_cancelled():
        raise CancelledError
