"""Numbers and lists as messages give them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

_LEAST_READABLE = 0.1
_READABLE_PER = (1_000, 100_000, 1_000_000, 100_000_000)


def amount(value: float, digits: int = 3) -> str:
    """A number for people: thousands grouped, and no more digits than mean anything."""
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    if 1e-7 <= abs(value) < 1e15:
        return np.format_float_positional(value, digits, fractional=False, unique=False, trim="-")
    return f"{value:.{digits}g}"


def quoted(texts: Iterable[str], most: int = 5) -> str:
    """The first few different ones, each cut short."""
    different = list(dict.fromkeys(texts))
    shown = [f"'{text[:60]}'" if text else "nothing" for text in different[:most]]
    return ", ".join(shown) + f" and {len(different) - most:,} more" * (len(different) > most)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(fraction: float) -> str:
    """Never rounded to none or to all."""
    if 0 < fraction < 0.01 or 0.99 < fraction < 1 - 1e-9:
        return "under 1%" if fraction < 0.01 else "over 99%"
    return f"{fraction:.0%}"


def readable_per(value: float, per: float = 1) -> float:
    """For how many to give a `value` that is now for `per`: 0.00026 reads better as 26."""
    if not 0 < value < _LEAST_READABLE:
        return per
    return next(
        (each for each in _READABLE_PER if each * value >= per), max(per, _READABLE_PER[-1])
    )
