"""Refusing a layer of too many features before it is read to its end."""

from __future__ import annotations

from dataclasses import dataclass

from .. import limits
from ..errors import InputError


@dataclass(frozen=True)
class Limit:
    most: int

    def check(self, layer: str, count: int) -> None:
        if self.most == limits.MAX_POINTS:
            limits.check_point_count(layer, count)
        limits.check_feature_count(layer, count, self.most)

    def exceeded(self, layer: str) -> InputError:
        """Where reading has stopped at the limit, so that the count is not known."""
        noun, remedy = "features", "Select fewer of them, or dissolve them into larger ones."
        if self.most == limits.MAX_POINTS:
            noun = "points"
            remedy = (
                "Select a random sample of them, or merge those that are close and give their "
                "number in a field."
            )
        return InputError(
            f"Layer '{layer}' has over {self.most:,} {noun}; the limit is {self.most:,}. {remedy}"
        )
