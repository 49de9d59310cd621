"""What was read, repaired, filled or left out, for the log and the report."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class RunLog:
    facts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def after(cls, fit: RunLog) -> RunLog:
        """For work on a saved model, whose warnings still apply."""
        return cls(warnings=[f"From the fit: {warning}" for warning in fit.warnings])
