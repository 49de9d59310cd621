"""What each further kind of data gains, with constants that are chosen without the scored set.

A set's run gives its error with each candidate, over the error that the user would have had.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from unittest.mock import patch

import numpy as np

from ..core.fitting.pipeline import fit_within
from ..core.inputs.covariates import smoothed_rates
from ..core.likelihoods.poisson import Poisson
from ..core.model import processes
from ..core.model.component import Sd
from ..core.model.components import space_time
from ..core.results.maps import Maps
from ..core.settings import MapSettings
from ..core.within import persistence
from . import earlier_studies
from .finer_truth import SETS, Truth, has_polygons, scored_inputs
from .forecast_studies import YEARLY, run_years
from .point_studies import in_cells, locate_a_fifth
from .prior_studies import (
    SETTINGS,
    SHIPPED_MEANS,
    SHRINKAGES,
    WITHIN,
    between,
    choices,
    design_of,
    median_rates,
    spread,
)
from .small_area_studies import two_layers
from .study import Records, Study, crossed, fit, markdown

_EARLIER = crossed(
    agreeing=(0.4, persistence.AGREEING, 0.8), lasting=(0.7, smoothed_rates.LASTING, 1)
)
_LOCATED = crossed(times=(0.5, 1, 2), range_penalty=(0, WITHIN.range_penalty, 3))
_FORECASTS = crossed(times=(0.5, 1, 2), trend_years=(2, processes._TREND_YEARS, 15))


def of_census_polygons(dataset: str) -> list[float]:
    design, truth, ratios = design_of(two_layers(dataset)), Truth.of(dataset), []
    study, small = design.study, design.study.small
    assert small is not None
    people = np.maximum(small.sums(design.pieces, study.people), 1e-300)
    for shrinkage in SHRINKAGES:
        for by_piece in median_rates(design, between(design, shrinkage)):
            rates = np.zeros(small.feature_count)
            rates[small.feature] = small.sums(design.pieces, by_piece * study.people) / people
            ratios.append(truth.ratio(rates[truth.label][truth.unit]))
    return ratios


def of_earlier_counts(dataset: str) -> list[float]:
    data, ratios = earlier_studies.Published.of(dataset), []
    without = data.ratio(fit(data.coarse))
    for candidate in _EARLIER:
        with (
            patch.object(persistence, "AGREEING", candidate["agreeing"]),
            patch.object(smoothed_rates, "LASTING", candidate["lasting"]),
        ):
            ratios.append(data.ratio(fit(data.together(data.earlier))) / without)
    return ratios


def of_located_cases(dataset: str) -> list[float]:
    cells, truth = locate_a_fifth(dataset, Truth.of(dataset), np.random.default_rng(101))
    inputs = scored_inputs(dataset)
    design = design_of(replace(inputs, case_points=in_cells(cells, truth.grid)))
    levels, fits = between(design, SHRINKAGES[0]), [fit(inputs)]
    for candidate in _LOCATED:
        prior = spread(candidate["times"], WITHIN.area_log_sd)
        prior = replace(prior, range_penalty=candidate["range_penalty"])
        fits.append(fit_within(design, levels, Poisson.link, SETTINGS, {}, prior).latest)
    without, *located = (
        truth.ratio(truth.at_cells(Maps(each, MapSettings()).image("risk"), each.data.grid))
        for each in fits
    )
    return [ratio / without for ratio in located]


def of_forecasts(dataset: str) -> list[float]:
    def ratio(times: float, trend_years: float) -> float:
        def scaled(name: str, rate: float, *shape: float) -> Sd:
            return Sd(name, rate / times, *shape)

        with (
            patch.object(space_time, "Sd", scaled),
            patch.object(processes, "_TREND_YEARS", trend_years),
        ):
            years = [run_years(dataset, back + 1) for back in range(YEARLY[dataset])]
        return float(sum(year["mean"] for year in years) / sum(year["copied"] for year in years))

    return [ratio(**candidate) for candidate in _FORECASTS]


@dataclass(frozen=True)
class Kind:
    sets: Sequence[str]
    run: Callable[[str], list[float]]
    shipped: int = 4  # the middle of three by three


KINDS = {
    "census polygons": Kind(list(filter(has_polygons, SETS)), of_census_polygons, SHIPPED_MEANS),
    "earlier counts": Kind(earlier_studies.SETS, of_earlier_counts),
    "located cases": Kind(list(SETS), of_located_cases),
    "forecasts": Kind(list(YEARLY), of_forecasts),
}


def run_gains(kind: str, dataset: str) -> dict[str, Any]:
    return {"ratios": KINDS[kind].run(dataset)}


def gains_table(records: Records) -> str:
    rows = []
    for name, kind in KINDS.items():
        ratios = np.array([record["ratios"] for record in records if record["kind"] == name])
        chosen = (ratios[at] for at in choices(ratios, kind.shipped).values())
        cells = (f"{np.median(each):.2f} ({each.max():.2f})" for each in chosen)
        rows.append([name, *ratios.shape, *cells])
    header = [
        "from",
        "sets",
        "candidates",
        "chosen without the set",
        "as shipped",
        "with hindsight",
    ]
    return markdown(header, rows)


_TASKS = [{"kind": name, "dataset": each} for name, kind in KINDS.items() for each in kind.sets]
STUDIES = [Study("gains", _TASKS, run_gains, gains_table)]
