"""Processing's feedback, as the core's progress and as the log of its account."""

from __future__ import annotations

from typing import Any

from ...core.account import Account


class FeedbackProgress:
    def __init__(self, feedback: Any) -> None:
        self._feedback = feedback

    def begin(self, stage: str) -> None:
        self._feedback.setProgressText(stage)

    def update(self, fraction: float) -> None:
        self._feedback.setProgress(fraction * 100)

    def is_cancelled(self) -> bool:
        return bool(self._feedback.isCanceled())


class AccountLog:
    """Shows each line of a growing account once."""

    def __init__(self, feedback: Any) -> None:
        self._feedback = feedback
        self._shown: set[str] = set()

    def show(self, account: Account) -> None:
        for line in (*account.facts, *account.notes, *account.warnings):
            if line not in self._shown:
                self._shown.add(line)
                (
                    self._feedback.pushWarning
                    if line in account.warnings
                    else self._feedback.pushInfo
                )(line)
