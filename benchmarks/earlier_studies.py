"""What finer counts of earlier years add: the last period is coarse, and those before it fine."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.files.geodata.features import read_features
from ..core.fitting.fit import PeriodFit
from ..core.inputs.sources import Features, Inputs
from ..core.results.maps import Maps
from ..core.results.zones import estimate_supports
from ..core.settings import MapSettings
from .datasets import DATA
from .finer_truth import Truth, geometric_mean
from .real_studies import fine_parts
from .study import Records, Study, crossed, fit, markdown
from .time_data import counts_by_period, real_series
from .time_studies import fit_long

SETS = (
    "glasgow_respiratory_years",
    "lancashire_antisocial",
    "mexico_homicide",
    "michigan_heart",
    "ohio_lung",
)
EARLIER_PERIODS = 5
_RATIOS = ("coarse alone", "the old map", "both", "as a series", "shuffled", "at worst")


@dataclass(frozen=True)
class Published:
    """What an agency might publish, and the truth that it does not."""

    coarse: Inputs
    fine: Features
    earlier: Array  # this and the next, of each fine polygon
    current: Array
    truth: Truth

    @classmethod
    def of(cls, dataset: str) -> Published:
        series, fine = real_series(dataset), read_features(DATA / dataset / "fine.gpkg")
        *before, current = counts_by_period(dataset, "fine_counts", fine).values()
        earlier, coarse = np.sum(before[-EARLIER_PERIODS:], axis=0), series.alone(len(before))
        return cls(coarse, fine, earlier, current, series.truths[-1])

    def with_counts(self, counts: Array) -> Features:
        return replace(self.fine, columns={"cases": counts.tolist()})

    def together(self, earlier: Array) -> Inputs:
        small = self.with_counts(earlier)
        return replace(self.coarse, small_areas=small, small_count_field="cases")

    def shuffled(self, seed: int) -> Array:
        people = np.array(self.fine.columns["population"], float)
        return np.round(np.random.default_rng(seed).permutation(self.earlier / people) * people)

    def as_series(self) -> Inputs:
        areas = self.coarse.areas
        shapes = [*self.fine.geometries, *areas.geometries]
        columns = {
            "cases": [*self.earlier, *areas.columns["cases"]],
            "period": [1] * len(self.earlier) + [2] * len(areas.ids),
        }
        both = Features("areas", areas.crs, range(len(shapes)), shapes, columns)
        return replace(self.coarse, areas=both)

    def ratio(self, fitted: PeriodFit) -> float:
        image = Maps(fitted, MapSettings()).image("risk")
        return self.truth.ratio(self.truth.at_cells(image, fitted.data.grid))

    def intervals(self, dataset: str, fitted: PeriodFit) -> list[float]:
        """Of the fine polygons: how many counts the 95% prediction intervals hold, and how wide
        the credible intervals of the log rate are."""
        maps = Maps(fitted, MapSettings())
        parts = fine_parts(dataset, maps)
        zones, true = estimate_supports(maps, parts), self.current[np.unique(parts.support)]
        held = (zones["pred_lo"] <= true) & (true <= zones["pred_hi"])
        scored = zones["fitted"] >= 5
        width = np.log(zones["risk_hi"][scored] / zones["risk_lo"][scored])
        return [float(held[scored].mean()), float(width.mean())]


def run_earlier(dataset: str) -> dict[str, Any]:
    data = Published.of(dataset)
    coarse, both = fit(data.coarse), fit(data.together(data.earlier))
    old = fit(replace(data.coarse, areas=data.with_counts(data.earlier)))
    fits = coarse, old, both, fit_long(data.as_series()).latest
    shuffled = [data.ratio(fit(data.together(data.shuffled(seed)))) for seed in range(1, 6)]
    ratios = [*map(data.ratio, fits), geometric_mean(shuffled), max(shuffled)]
    return {
        **dict(zip(_RATIOS, ratios)),
        "before": data.intervals(dataset, coarse),
        "after": data.intervals(dataset, both),
    }


def earlier_table(records: Records) -> str:
    rows = [
        [
            r["dataset"],
            *(f"{r[name]:.2f}" for name in _RATIOS),
            f"{r['after'][1] / r['before'][1]:.2f}",
            f"{r['after'][0]:.3f}",
        ]
        for r in records
    ]
    means = [geometric_mean([r[name] for r in records]) for name in _RATIOS]
    means.append(geometric_mean([r["after"][1] / r["before"][1] for r in records]))
    means.append(float(np.mean([r["after"][0] for r in records])))
    rows.append(["**mean**", *(f"**{mean:.3f}**" for mean in means)])
    return markdown(["data", *_RATIOS, "width of intervals", "they hold"], rows)


STUDIES = [Study("earlier", crossed(dataset=SETS), run_earlier, earlier_table)]
