"""Finding a code for 'missing' that nobody declared: an extreme value, far from all the others."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array
from ...run_log import RunLog
from ...wording import counted

_KEPT = 8  # different values at each end
_MOST_CODES = 3
_TYPE_LIMITS = {
    sign * (2**bits + step)
    for bits in (7, 8, 15, 16, 31, 32)
    for step in (-2, -1, 0)
    for sign in (1, -1)
}
_REPEATED_DIGIT = re.compile(r"9{2,}[5-8]?|([1-8])\1{3,}")


@dataclass(frozen=True)
class FillCode:
    value: float
    count: int
    is_sure: bool  # whether its digits give it away, and not only its distance
    others: tuple[float, float]


@dataclass
class Extremes:
    """The lowest and highest values of any amount of data, and how often each is found."""

    counts: Counter[float] = field(default_factory=Counter)
    total: int = 0

    def add(self, values: Array) -> Extremes:
        values = values[np.isfinite(values)]
        self.total += len(values)
        # What lies between the ends of a sample need not be sorted.
        seen = np.unique(np.append(list(self.counts), values[:: 1 + len(values) // 1000]))
        if len(seen) >= 2 * _KEPT:
            values = values[(values <= seen[_KEPT - 1]) | (values >= seen[-_KEPT])]
        found, counts = np.unique(values, return_counts=True)
        self.counts.update(dict(zip(map(float, _ends(found)), map(int, _ends(counts)))))
        self.counts = Counter(dict(_ends(sorted(self.counts.items()))))
        return self

    def fill_codes(self) -> list[FillCode]:
        """Several codes may stand together, as -999 and -998 do, or at both ends."""
        values = sorted(self.counts)
        for taken in range(2 * _MOST_CODES, 0, -1):
            for below in range(max(taken - _MOST_CODES, 0), min(taken, _MOST_CODES) + 1):
                rest = values[below : len(values) - taken + below]
                if len(rest) < 3:
                    continue
                outer = values[:below] + values[len(values) - taken + below :]
                codes = [self._judge(value, rest, alone=taken == 1) for value in outer]
                if all(codes):
                    return [code for code in codes if code]
        return []

    def _judge(self, value: float, rest: list[float], *, alone: bool) -> FillCode | None:
        low, high, count = rest[0], rest[-1], self.counts[value]
        gap = max(low - value, value - high) / (high - low)
        if _looks_like_a_code(value):
            # A true value can be 255 or 999, but seldom again and again, or the only negative one.
            short, repeated = abs(value) < 9000, count > max(2, self.total // 10_000)
            least = 0 if value < 0 <= low else 1 if repeated or value < 0 else 5 if short else 2
            if gap > least:
                return FillCode(value, count, count > 1 or value < 0 or not short, (low, high))
        elif (value in (-1, -8, -9) and low >= 0 and low - value > (high - low) / 4) or (
            alone and count > 1 and value == round(value) and gap > 10 and len(rest) > _KEPT
        ):
            return FillCode(value, count, False, (low, high))
        return None


def _ends(items: list | Array) -> list:
    return list(items) if len(items) <= 2 * _KEPT else [*items[:_KEPT], *items[-_KEPT:]]


def _looks_like_a_code(value: float) -> bool:
    if abs(value) >= 1e15 or value in _TYPE_LIMITS:
        return True
    # Eight digits are more than a float32 keeps.
    digits = f"{abs(value):.7g}".replace(".", "") if abs(value) < 1e7 else f"{abs(value):.0f}"[:6]
    is_round = abs(value) >= 1e9 and np.log10(abs(value)) % 1 == 0
    return bool(abs(value) >= 98 and _REPEATED_DIGIT.fullmatch(digits)) or bool(is_round)


def without_fill_codes(values: Array, where: str, run_log: RunLog, unit: str = "area") -> Array:
    """For a field."""
    for code in Extremes().add(values).fill_codes():
        run_log.warnings.append(describe_fill_code(code, where, unit, code.is_sure))
        values = np.where(code.is_sure & (values == code.value), np.nan, values)
    return values


def describe_fill_code(code: FillCode, where: str, unit: str, dropped: bool) -> str:
    outcome = (
        "It is taken as missing. To confirm that, declare it (MISSING_CODES)."
        if dropped
        else "It is used as it is. If it means 'missing', the map is wrong: declare it "
        "(MISSING_CODES)."
    )
    return (
        f"{where} holds {code.value:.10g} in {counted(code.count, unit)}, far from all its other "
        f"values ({code.others[0]:.6g} to {code.others[1]:.6g}), as a code would be. {outcome}"
    )
