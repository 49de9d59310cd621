"""Progress and cancellation. A caller wraps a run in `watching`; any loop may then report."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Protocol

from .errors import CancelledError


class Progress(Protocol):
    def begin(self, stage: str) -> None: ...

    def update(self, fraction: float) -> None: ...

    def is_cancelled(self) -> bool: ...


@dataclass(frozen=True)
class _Span:
    progress: Progress | None = None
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
    with _within(_Span(progress)):
        yield


@contextmanager
def stage(start: float, stop: float, name: str = "") -> Iterator[None]:
    """Give the enclosed work the part from `start` to `stop` of the current stage."""
    outer = _span.get()
    if name and outer.progress is not None:
        outer.progress.begin(name)
    advance(start)
    first, length = outer.start + start * outer.length, (stop - start) * outer.length
    with _within(replace(outer, start=first, length=length)):
        yield
    advance(stop)


def advance(fraction: float) -> None:
    """Say how much of the current stage is done."""
    span = _span.get()
    if span.progress is not None:
        span.progress.update(span.start + min(fraction, 1.0) * span.length)
    checkpoint()


def checkpoint() -> None:
    progress = _span.get().progress
    if progress is not None and progress.is_cancelled():
        raise CancelledError
