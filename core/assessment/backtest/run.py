"""The backtest: its trials, fitted and scored, and what they say together."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from ...arrays import blocks
from ...errors import InputError
from ...fitting.pipeline import fit_study
from ...inputs.areas.attributes import too_little
from ...inputs.preparation import prepare_study
from ...inputs.sources import Inputs, Projections
from ...inputs.study import Study
from ...likelihoods import FAMILIES, Family
from ...progress import stage
from ...results.maps import Maps
from ...run_log import RunLog
from ...settings import MapSettings, ModelSettings
from ...threads import side_by_side
from .finer import FinerCounts, finer_trial
from .merged import Merger
from .scoring import Score, score_map, telling_units
from .trial import Trial

REPEATS, MOST_REPEATS = 5, 100
# A small fit cannot keep the cores busy, and takes little memory, so several run at once.
_FEW_PIECES, _FEW_AREAS, _AT_ONCE = 100_000, 2_000, 8


@dataclass(frozen=True)
class Backtest:
    settings: ModelSettings
    level: float
    fine: FinerCounts | None
    scores: tuple[Score, ...]
    area_count: int
    run_log: RunLog

    @property
    def ratio(self) -> float:
        detailed, flat = np.sum([(s.detailed.sum(), s.flat.sum()) for s in self.scores], axis=0)
        return float(detailed / flat)

    @property
    def interval(self) -> tuple[float, float]:
        """For the ratio of this same test on other areas like these.

        Repeats use the same counts, so they are not taken to narrow it.
        """
        variance, freedom = np.mean([score.log_variance() for score in self.scores], axis=0)
        reach = stats.t.ppf((1 + self.level) / 2, freedom) * np.sqrt(variance)
        factor = float(np.exp(min(reach, 50)))
        return self.ratio / factor, self.ratio * factor

    @property
    def coverage(self) -> float:
        return float(np.concatenate([score.held for score in self.scores]).mean())

    def numbers(self) -> dict[str, float]:
        lower, upper = self.interval
        return {
            "DEVIANCE_RATIO": self.ratio,
            "RATIO_LO": lower,
            "RATIO_HI": upper,
            "COVERAGE": self.coverage,
        }


def check_repeats(repeats: int) -> None:
    if not 1 <= repeats <= MOST_REPEATS:
        raise InputError(
            f"{repeats:,} repeats were asked for. Give 1 to {MOST_REPEATS}, such as 5."
        )


def run_backtest(
    inputs: Inputs,
    settings: ModelSettings,
    projections: Projections,
    fine: FinerCounts | None,
    repeats: int,
    level: float,
) -> Backtest:
    check_repeats(repeats)
    shown, family = MapSettings(level=level), FAMILIES[settings.likelihood]
    with stage(0, 0.05, "Reading the inputs"):
        study = _without_located_cases(inputs, settings, projections)
    run_log, scores = study.run_log, []
    if fine:
        with stage(0.05, 0.15, "Reading the finer counts"):
            trial = finer_trial(study, fine, inputs, settings, projections)
        with stage(0.15, 1):
            score, run_log = _fit_and_score(trial, settings, shown)
        return Backtest(settings, level, fine, (score,), study.pieces.area_count, run_log)

    merger, random = Merger(study, run_log), np.random.default_rng(settings.seed)
    is_small = len(study.people) <= _FEW_PIECES and study.pieces.area_count <= _FEW_AREAS
    with stage(0.05, 1):
        for some in blocks(repeats, elements=_AT_ONCE if is_small else 1):
            with stage(some.start / repeats, some.stop / repeats, "Fitting to merged areas"):
                trials = [_merged(merger, random, family) for _ in range(repeats)[some]]
                found = side_by_side(lambda trial: _fit_and_score(trial, settings, shown), trials)
            for score, said in found:
                scores.append(score)
                # These maps are never used, so their warnings are only notes to the user.
                notes = (f"Of a fit to merged areas: {warning}" for warning in said.warnings)
                run_log.notes.extend([note for note in notes if note not in run_log.notes])
    return Backtest(settings, level, None, tuple(scores), study.pieces.area_count, run_log)


def _merged(merger: Merger, random: np.random.Generator, family: Family) -> Trial:
    trial = merger.trial(random, family)
    if problem := too_little(trial.study.latest.outcomes, family):
        raise InputError(f"Once merged, {problem}. Give finer counts (FINE) to test on.")
    return trial


def _without_located_cases(inputs: Inputs, settings: ModelSettings, where: Projections) -> Study:
    study = prepare_study(
        replace(inputs, case_points=None, point_count_field=None), settings, where
    )
    if inputs.case_points:
        study.run_log.warnings.append(
            f"The located cases of '{inputs.case_points.name}' are left out, as they would show "
            "the model the counts that it is tested on. This tests the map without them."
        )
    return study


def _fit_and_score(
    trial: Trial, settings: ModelSettings, shown: MapSettings
) -> tuple[Score, RunLog]:
    if not telling_units(trial, FAMILIES[settings.likelihood]).any():
        raise InputError(
            "There is no detail to test: no area holds two or more finer units whose values "
            "differ. Give counts for polygons that are smaller than the areas, or a smaller cell "
            "size for points."
        )
    with stage(0, 0.75):
        fit = fit_study(trial.study, settings)
    with stage(0.75, 1, "Scoring the map"):
        return score_map(Maps(fit.latest, shown), trial), fit.study.run_log
