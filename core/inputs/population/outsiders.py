"""People who live just outside the areas, as on a shore that the outlines stop short of."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter

from ...arrays import blocks
from ...grid.coverage import Coverage
from ...grid.outlines import Outlines
from ...grid.resample import Reader, nan_to_zero, window_around
from ...run_log import RunLog
from ...wording import amount

_WORTH_A_NOTE, _WORTH_A_WARNING = 0.001, 0.05


def count_outsiders(read: Reader, in_pixels: Outlines) -> float:
    """Those near the areas with nobody beyond them: not the first rows of the next region."""
    reach = int(np.clip(0.01 * np.sqrt(in_pixels.areas().sum()), 2, 20))
    margin = 2 * reach + 2
    rows, columns = window_around(in_pixels.points, margin)
    cover, total = Coverage.of(in_pixels), 0.0
    for strip in blocks(rows.stop - rows.start, columns.stop - columns.start, 1 << 22):
        first, stop = max(strip.start - margin, 0), rows.start + strip.stop + margin
        wider = slice(rows.start + first, min(stop, rows.stop))
        own = slice(strip.start - first, strip.stop - first)
        inside = cover.read(wider, columns)
        if not inside.any():
            continue
        near = maximum_filter(inside > 0, 2 * reach + 1)
        outside = np.subtract(1, inside, out=inside)
        outside *= nan_to_zero(read(wider, columns))
        goes_on = maximum_filter((outside > 0) & ~near, 2 * reach + 3)
        total += outside[own][(near & ~goes_on)[own]].sum()
    return float(total)


def log_outsiders(
    raster: str, outside: float, inside: float, gives_totals: bool, run_log: RunLog
) -> None:
    share = outside / (outside + inside)
    text = (
        f"{amount(outside)} people of the raster '{raster}' ({amount(100 * share, 2)}% of "
        f"{amount(outside + inside)}) live just outside the areas, and are in none."
    )
    if gives_totals and share > _WORTH_A_WARNING:
        run_log.warnings.append(
            f"{text} If their cases are in the counts, the overall rate is {outside / inside:.0%} "
            "too high, and more so along the edge. Use outlines that reach the shore, or add a "
            "population field."
        )
    elif share > _WORTH_A_NOTE:
        run_log.notes.append(text)
