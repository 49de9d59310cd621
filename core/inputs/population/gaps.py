"""Areas whose population field is empty. Their people are not known, which is not to say none."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...run_log import RunLog
from ...wording import amount, counted
from ..sources import Inputs


def from_nearest_period(
    populations: Sequence[Array], polygons: Sequence[Array], times: Array
) -> list[Array]:
    """For each period's areas, their population then or nearest in time; NaN if they have none."""
    table = np.full((len(times), max(own.max() for own in polygons) + 1), np.nan)
    for row, population, own in zip(table, populations, polygons):
        row[own] = population
    nearest = []
    for time, own in zip(times, polygons):
        by_distance = table[np.ix_(np.argsort(np.abs(times - time), kind="stable"), own)]
        nearest.append(by_distance[np.isfinite(by_distance).argmax(axis=0), np.arange(len(own))])
    return nearest


def fill_gaps(
    inputs: Inputs,
    by_field: Array,
    by_raster: Array | None,
    by_period: Array | None,
    feature: Array,
    run_log: RunLog,
) -> Array:
    """Each area's population: from another period, or else the raster; NaN if neither has it."""
    totals = by_field.copy()

    def opening(areas: Array) -> str:
        return (
            f"'{inputs.population_field}' is empty in {counted(areas.sum(), 'area')}, whose people"
        )

    def fill(estimates: Array, source: str) -> None:
        gaps = np.isnan(totals) & np.isfinite(estimates)
        if gaps.any():
            totals[gaps] = estimates[gaps]
            run_log.notes.append(
                f"{opening(gaps)} are taken from {source}: {inputs.areas.listing(feature[gaps])}."
            )

    if by_period is not None:
        fill(by_period, "the nearest period that has them")
    if by_raster is not None and (both := np.isfinite(totals) & (by_raster > 0)).any():
        # The field may be of another year, of one age group, or of expected cases.
        scale = totals[both].sum() / by_raster[both].sum()
        source = "small areas" if inputs.small_areas else "raster"
        fill(
            np.where(by_raster > 0, scale * by_raster, np.nan),
            f"the {source}, times {amount(scale)} as in the other areas",
        )
    if (unknown := np.isnan(totals)).any():
        run_log.warnings.append(
            f"{opening(unknown)} are unknown: {inputs.areas.listing(feature[unknown])}. Their risk "
            "is mapped, but expected cases, zones and hotspots leave out their people and cases. "
            "Fill in the field, or add a population raster that covers them."
        )
    return totals
