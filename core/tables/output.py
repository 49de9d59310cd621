"""The output's cases and periods: a value for each area and period, with or without a row."""

from __future__ import annotations

import re

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError
from ..inputs.sources import Features
from ..run_log import RunLog
from ..wording import amount, counted
from .cube import AREA, HIGH, LOW, PERIOD, UNKNOWN, Cube, known
from .sources import JoinInputs


def by_area(cube: Cube, codes: list[str], periods: list[str]) -> tuple[Array, Array]:
    """The cases and people of each code in each period, and whether it has a row there."""
    shape = len(codes), len(periods)
    if shape[0] * shape[1] > limits.MAX_JOINED_FEATURES:
        raise InputError(
            f"{shape[0]:,} areas in {counted(shape[1], 'period')} give over "
            f"{limits.MAX_JOINED_FEATURES:,} features, which is the limit. Filter the table "
            "(TABLE_FILTER), or choose longer periods (PERIOD_LENGTH)."
        )
    ends, listed = np.zeros((*shape, 2, 2)), np.zeros(shape, dtype=bool)
    place = cube.keys[AREA], cube.keys[PERIOD]
    ends[place], listed[place] = cube.ends, True
    return ends, listed


def settle_cases(
    inputs: JoinInputs, areas: Features, ends: Array, listed: Array, run_log: RunLog
) -> Array:
    """With what an absent row means, and a word on each count that a fit cannot use."""

    def tell(messages: list[str], where: Array, text: str) -> None:
        found = np.flatnonzero(where.any(axis=1))
        some = "" if where[found].all() else " in some periods"
        if len(found):
            messages.append(
                f"{counted(len(found), 'area')}{some} {text}: {areas.listing(found, 30)}."
            )

    unknown, width = np.isinf(ends[..., HIGH]), ends[..., HIGH] - ends[..., LOW]
    tell(
        run_log.warnings,
        unknown,
        f"with a missing value in '{inputs.count_field}', and no total, so that 'cases' is empty. "
        f"Their other rows hold {amount(ends[unknown, LOW].sum())} cases. If the values are "
        "suppressed or zero, say so (SUPPRESSED_RANGE, ZERO_CODES)",
    )
    tell(
        run_log.warnings,
        ~unknown & (width > limits.MAX_RANGE_WIDTH),
        f"with so many suppressed cells that the range is over {limits.MAX_RANGE_WIDTH} wide, "
        "which a fit does not take. Use a table with fewer strata, or with total rows",
    )
    if inputs.absent_rows == "missing":
        text = (
            "with no row, so that 'cases' is empty. If no row means no cases, say so (ABSENT_ROWS)"
        )
        tell(run_log.warnings, ~listed, text)
        return np.where(listed[..., None], ends, UNKNOWN)
    text = "with no row, taken as 0 cases"
    if inputs.own_population_field:
        text += ". Their population is not in the table, so a fit on that field leaves them out"
    tell(run_log.warnings if inputs.own_population_field else run_log.notes, ~listed, text)
    return ends


def as_field(ends: Array) -> Array:
    """Numbers, or text where some are ranges."""
    exact = known(ends)
    if not (np.isnan(exact) & np.isfinite(ends[:, HIGH])).any():
        return exact

    def text(low: float, high: float) -> str | None:
        if low == high:
            # Three decimals could be read as thousands.
            return f"{low:.0f}" if low.is_integer() else f"{low:.6f}"
        return f"{np.floor(low):.0f}-{np.ceil(high):.0f}" if high < np.inf else None

    return np.array([text(*pair) for pair in ends.tolist()], dtype=object)


def period_field(periods: list[str], areas: int) -> Array:
    numbered = all(re.fullmatch(r"[1-9]\d{0,8}|0", label) for label in periods)
    return np.tile(np.array(periods, dtype=int if numbered else object), areas)
