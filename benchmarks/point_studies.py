"""Located cases: on the real sets beside a kernel density ratio, and in simulation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.signal import fftconvolve
from shapely.geometry import Point

from ..core.arrays import Array
from ..core.grid.grid import Grid
from ..core.inputs.sources import Features
from ..core.results.effects import within_effects
from ..core.results.maps import Maps
from ..core.settings import MapSettings
from ..core.simulation.designs import Recipe, Simulation, simulate
from ..core.simulation.fields import gaussian_field
from ..core.simulation.layers import inputs_of, points_of
from .finer_truth import SETS, Truth, geometric_mean, has_polygons, read_image, scored_inputs
from .study import Records, Study, cells_of, coverage, crossed, fit, markdown, mean_of
from .truths import KINDS, town

SHARES = (0, 0.01, 0.1, 1)
_MOST_LOCATED = 2000
_MAPS = ("without", "with", "kernel")


def in_cells(cells: Array, grid: Grid, random: np.random.Generator | None = None) -> Features:
    """A point in each of these cells: anywhere, or else at its centre."""
    row, column = np.divmod(cells, grid.columns)
    across, down = (0.5, 0.5) if random is None else random.random((2, len(cells)))
    return points_of(np.column_stack(grid.to_map(column + across, row + down)), grid.crs)


def locate_a_fifth(dataset: str, truth: Truth, random: np.random.Generator) -> tuple[Array, Truth]:
    """The located cases' cells, and the truth without them. In a polygon, cases follow people."""
    if has_polygons(dataset):
        count = min(int(truth.cases.sum()) // 5, _MOST_LOCATED)
        by_unit = random.multivariate_hypergeometric(truth.cases.astype(np.int64), count)
        order = np.argsort(truth.unit, kind="stable")
        running = np.cumsum(
            (truth.people / np.bincount(truth.unit, truth.people)[truth.unit])[order]
        )
        places = np.repeat(np.arange(len(by_unit)), by_unit) + random.uniform(1e-9, 1 - 1e-9, count)
        cells = truth.cells[order[np.searchsorted(running, places)]]
    else:
        events = read_image(dataset, "truth_cases").ravel().astype(int)
        cells = random.permutation(np.repeat(np.arange(len(events)), events))
        cells = cells[: min(len(cells) // 5, _MOST_LOCATED)]
    located = np.bincount(cells, minlength=truth.grid.rows * truth.grid.columns)[truth.cells]
    return cells, replace(truth, cases=truth.cases - np.bincount(truth.unit, located))


def kernel_ratio(truth: Truth, cells: Array, random: np.random.Generator) -> Array:
    """Smoothed cases over smoothed people, with the bandwidth that best places held-out cases."""
    place = np.minimum(np.searchsorted(truth.cells, cells), len(truth.cells) - 1)
    place = place[truth.cells[place] == cells]
    area, fold = truth.area[truth.unit], random.permutation(len(place)) % 5

    def smoothed(values: Array, bandwidth: float) -> Array:
        image = np.nan_to_num(truth.grid.paint(truth.cells, values)).astype(float)
        kernel = np.exp(
            -((np.arange(-int(4 * bandwidth), int(4 * bandwidth) + 1) / bandwidth) ** 2) / 2
        )
        image = fftconvolve(fftconvolve(image, kernel[None], "same"), kernel[:, None], "same")
        return np.maximum(image.ravel()[truth.cells], 0)

    def rates(these: Array, bandwidth: float) -> Array:
        # Half a case at the overall rate keeps a stretch with no point from a rate of zero.
        people = smoothed(truth.people, bandwidth) + 0.5 * truth.people.sum() / len(these)
        return (smoothed(np.bincount(these, minlength=len(area)), bandwidth) + 0.5) / people

    def held_out(bandwidth: float) -> float:
        total = 0.0
        for k in range(5):
            found = rates(place[fold != k], bandwidth)
            found /= np.bincount(area, found * truth.people)[area]
            total += np.log(found[place[fold == k]]).sum()
        return total

    return rates(place, max(2 ** np.arange(0, 7, 0.5), key=held_out))


def run_real(dataset: str, seed: int) -> dict[str, Any]:
    random, inputs = np.random.default_rng(seed), scored_inputs(dataset)
    cells, truth = locate_a_fifth(dataset, Truth.of(dataset), random)
    found: dict[str, Any] = {"located": len(cells)}
    for name, points in (("without", None), ("with", in_cells(cells, truth.grid))):
        maps = Maps(fit(replace(inputs, case_points=points)), MapSettings())
        found[name] = truth.ratio(truth.at_cells(maps.image("risk"), maps.fit.data.grid))
    return {**found, "kernel": truth.ratio(kernel_ratio(truth, cells, random))}


def real_table(records: Records) -> str:
    ratios = np.array([[mean_of(records, name, dataset=d) for name in _MAPS] for d in SETS])
    rows = [
        [d, f"{mean_of(records, 'located', dataset=d):,.0f}", *(f"{ratio:.2f}" for ratio in row)]
        for d, row in zip(SETS, ratios)
    ]
    rows.append(["**mean**", "", *(f"**{geometric_mean(column):.3f}**" for column in ratios.T)])
    return markdown(["data", "located", "without them", "with them", "kernel density ratio"], rows)


def locate_share(made: Simulation, share: float, random: np.random.Generator) -> Features:
    """Each case is located with this chance, somewhere in its own area."""
    pieces = made.pieces
    chances = made.in_pieces(made.population * np.exp(made.log_risk)) * pieces.fraction
    places = []
    for area, count in enumerate(random.binomial(made.cases, share)):
        own = slice(*pieces.starts[area : area + 2])
        for piece in random.choice(
            np.arange(own.start, own.stop), count, p=chances[own] / chances[own].sum()
        ):
            row, column = divmod(int(pieces.cells[pieces.cell[piece]]), made.grid.columns)
            for _ in range(1000):
                place = made.grid.to_map(*(np.array([column, row]) + random.random(2)))
                if pieces.fraction[piece] > 0.9999 or made.polygons[area].contains(Point(place)):
                    break
            places.append(place)
    return points_of(np.reshape(places, (-1, 2)), made.grid.crs)


def run_shares(kind: str, seed: int, share: float) -> dict[str, Any]:
    made = town(kind, seed)
    points = locate_share(made.made, share, np.random.default_rng([seed, 5]))
    cells = cells_of(fit(replace(made.inputs, case_points=points)))
    error = float(np.mean((cells.median - made.log_risk) ** 2))
    return {"located": len(points.ids), "coverage": coverage(cells, made.log_risk), "error": error}


def shares_table(records: Records) -> str:
    rows = []
    for share in SHARES:
        by_kind = [mean_of(records, "coverage", share=share, kind=kind) for kind in KINDS]
        rows.append(
            [
                f"{share:.0%}",
                f"{mean_of(records, 'located', share=share):,.0f}",
                f"{np.mean(by_kind):.3f} ({min(by_kind):.3f} to {max(by_kind):.3f})",
                f"{np.sqrt(mean_of(records, 'error', share=share)):.4f}",
            ]
        )
    return markdown(["located", "points", "95% intervals cover", "RMSE of the log rate"], rows)


def run_reversal(seed: int) -> dict[str, Any]:
    """The slope is 0.5 between areas and -0.5 within them."""
    made, random = (
        simulate(Recipe("paper", 10, variance=0.05, seed=seed)),
        np.random.default_rng([seed, 5]),
    )
    covariate = gaussian_field(100, 4, random)
    means = np.kron(made.area_sums(covariate).reshape(10, 10) / 100, np.ones((10, 10)))
    log_risk = -1 + made.field + 0.5 * means - 0.5 * (covariate - means)
    cases = random.poisson(made.area_sums(np.exp(log_risk)))
    made = replace(made, covariate=covariate, log_risk=log_risk, cases=cases)
    points = locate_share(made, 1000 / cases.sum(), random)
    (slope,) = within_effects(
        Maps(fit(replace(inputs_of(made), case_points=points)), MapSettings())
    )
    between, within, lower, upper = (
        float(np.log(ratio[0]) / slope.within.value[0])
        for ratio in (
            slope.between.estimate,
            slope.within.estimate,
            slope.within.lower,
            slope.within.upper,
        )
    )
    return {
        "between": between,
        "within": within,
        "held": lower < -0.5 < upper,
        "negative": upper < 0,
    }


def reversal_table(records: Records) -> str:
    cells = (f"{mean_of(records, name):.2f}" for name in ("between", "within", "negative", "held"))
    header = ["slope between", "slope within", "its interval is below 0", "and holds -0.5"]
    return markdown(header, [list(cells)])


STUDIES = [
    Study("located", crossed(dataset=SETS, seed=(101, 102)), run_real, real_table),
    Study(
        "shares",
        crossed(kind=KINDS, seed=range(1001, 1004), share=SHARES),
        run_shares,
        shares_table,
    ),
    Study("reversal", crossed(seed=range(1, 21)), run_reversal, reversal_table),
]
