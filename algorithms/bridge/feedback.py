"""Processing's feedback, as the core's progress."""

from __future__ import annotations

from typing import Any


class FeedbackProgress:
    def __init__(self, feedback: Any) -> None:
        self._feedback = feedback

    def begin(self, stage: str) -> None:
        self._feedback.setProgressText(stage)

    def update(self, fraction: float) -> None:
        self._feedback.setProgress(fraction * 100)

    def is_cancelled(self) -> bool:
        return bool(self._feedback.isCanceled())
