"""What the studies share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..core.arrays import Array
from ..core.distributions import Marginals
from ..core.files.geodata.projections import PyprojProjections
from ..core.fitting.fit import PeriodFit
from ..core.fitting.pipeline import fit_study
from ..core.inputs.preparation import prepare_study
from ..core.inputs.sources import Inputs
from ..core.settings import ModelSettings

Task = dict[str, Any]
Records = list[dict[str, Any]]
Z95 = 1.959964


@dataclass(frozen=True)
class Study:
    name: str
    tasks: list[Task]
    run: Callable[..., dict[str, Any]]
    table: Callable[[Records], str]
    figure: Callable[[Records, Path], None] | None = None
    page: str = "validation.md"
    resumes: bool = True  # a quick study starts anew


def crossed(**factors: Iterable[Any]) -> list[Task]:
    return [dict(zip(factors, values)) for values in product(*factors.values())]


def fit(inputs: Inputs, **chosen: Any) -> PeriodFit:
    settings = ModelSettings(**chosen)
    return fit_study(prepare_study(inputs, settings, PyprojProjections()), settings).latest


def cells_of(model: PeriodFit) -> Marginals:
    return model.summaries.cells


def coverage(estimate: Marginals, truth: Array, level: float = 0.95) -> float:
    return float(np.mean(np.abs(estimate.score(truth)) <= ndtri((1 + level) / 2)))


def width(estimate: Marginals) -> Array:
    return estimate.at(Z95) - estimate.at(-Z95)


def interval_score(estimate: Marginals, truth: Array) -> float:
    miss = np.abs(truth - np.clip(truth, estimate.at(-Z95), estimate.at(Z95)))
    return float(np.mean(width(estimate) + 40 * miss))


def mean_of(records: Records, measure: str, **where: Any) -> float:
    return float(np.mean([r[measure] for r in records if where.items() <= r.items()]))


def markdown(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
