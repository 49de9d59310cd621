"""How the backtest on merged areas relates to the test on real finer counts."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.stats import spearmanr

from ..core.assessment.backtest.finer import FinerCounts
from ..core.assessment.backtest.run import REPEATS, run_backtest
from ..core.files.geodata.features import read_features
from ..core.files.geodata.projections import PyprojProjections
from ..core.results.maps import Maps
from ..core.settings import MapSettings, ModelSettings
from .datasets import DATA
from .finer_truth import SETS, Truth, geometric_mean, has_polygons, scored_inputs
from .study import Records, Study, crossed, fit, markdown


def run(dataset: str) -> dict[str, Any]:
    inputs, truth = scored_inputs(dataset), Truth.of(dataset)
    maps, given = Maps(fit(inputs), MapSettings()), (inputs, ModelSettings(), PyprojProjections())
    found = {
        "areas": len(inputs.areas.ids),
        "true": truth.ratio(truth.at_cells(maps.image("risk"), maps.fit.data.grid)),
        "merged": run_backtest(*given, None, REPEATS, 0.95).numbers(),
    }
    if has_polygons(dataset):
        fine = FinerCounts(read_features(DATA / dataset / "fine.gpkg"), "cases")
        found["direct"] = run_backtest(*given, fine, REPEATS, 0.95).numbers()
    return found


def table(records: Records) -> str:
    def ratio(numbers: dict[str, float] | None) -> str:
        form = "{DEVIANCE_RATIO:.2f} ({RATIO_LO:.2f} to {RATIO_HI:.2f})"
        return form.format(**numbers) if numbers else ""

    rows = [
        [
            r["dataset"],
            r["areas"],
            ratio(r["merged"]),
            f"{r['merged']['COVERAGE']:.2f}",
            f"{r['true']:.2f}",
            ratio(r.get("direct")),
        ]
        for r in records
    ]
    true = np.array([r["true"] for r in records])
    merged, lower, upper = (
        np.array([r["merged"][name] for r in records])
        for name in ("DEVIANCE_RATIO", "RATIO_LO", "RATIO_HI")
    )
    means = [f"**{geometric_mean(ratios):.2f}**" for ratios in (merged, true)]
    rows.append(["**geometric mean**", "", means[0], "", means[1], ""])
    header = ["data", "areas", "merged ratio", "its coverage", "true ratio", "ratio with `FINE`"]
    gained, factors = upper < 1, true / merged
    return (
        f"{markdown(header, rows)}\n\n"
        f"The rank correlation of the merged and the true ratio is {spearmanr(merged, true)[0]:.2f}"
        f". The merged test is the more hopeful in {(merged < true).sum()} of {len(true)} sets, "
        f"and the true ratio is {factors.min():.1f} to {factors.max():.1f} times its own. It finds "
        f"a clear gain in {gained.sum()} sets, and {(true[gained] < 1).sum()} of those have a true "
        f"gain; of the other {(~gained).sum()}, {(true[~gained] < 1).sum()} have one. Its interval "
        f"holds the true ratio in {((lower <= true) & (true <= upper)).sum()}."
    )


STUDIES = [Study("backtest", crossed(dataset=SETS), run, table)]
