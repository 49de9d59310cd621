"""The report's account of the covariates."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..inputs.covariates.values import Covariate
from ..model.components.categorical import Categorical
from ..model.components.linear import Linear
from ..model.components.smooth import Smooth
from ..results.effects import Effect, effects
from ..results.maps import Maps
from ..wording import amount
from . import figures
from .common import with_bounds
from .html import Html, figure, interval_bar, join, paragraph, section, table


def effect_findings(maps: Maps) -> list[Html]:
    """One sentence for each covariate."""
    sentences, unclear, words = [], [], maps.words
    for effect in effects(maps, across_usual=True):
        name = f"'{effect.covariate.name}'"
        clear = (effect.lower > words.no_effect) | (effect.upper < words.no_effect)
        if not clear.any():
            unclear.append(name)
        elif isinstance(effect.term, Linear):
            direction = "higher" if effect.estimate[0] > words.no_effect else "lower"
            sentences.append(
                f"Where {name} is high, the {words.value} is {direction}: "
                f"{words.effect} {interval(effect, 0)} for {comparisons(effect)[0][0]}."
            )
        else:
            rows = comparisons(effect)
            comparison, index = max(
                rows, key=lambda row: _evidence(effect, row[1], words.no_effect)
            )
            sentences.append(
                f"The {words.value} varies with {name}: for {comparison}, the {words.effect} is "
                f"{interval(effect, index)}."
            )
    if unclear:
        sentences.append(f"There is no clear association with {' or '.join(unclear)}.")
    return [paragraph(" ".join(sentences))] if sentences else []


def effects_section(maps: Maps) -> Html:
    found, words = effects(maps, across_usual=True), maps.words
    if not found:
        return section(
            "Covariates", paragraph("None was used, so all detail comes from smoothness.")
        )
    rows: list[tuple[str, ...]] = []
    numbers, curves = [], []
    for effect in found:
        term, label = effect.term, effect.covariate.label
        if isinstance(term, Smooth):
            png = figures.curve_picture(
                effect, effect.covariate.values, words.effect, words.no_effect
            )
            caption = (
                f"Against its median, {amount(term.reference)}, with a {maps.level} band. "
                "Each tick marks 2% of the cells: where they are sparse, so is the evidence."
            )
            curves.append(figure(png, f"Effect of {label}", caption))
        for comparison, index in comparisons(effect):
            rows.append((effect.covariate.name, comparison, interval(effect, index)))
            numbers.append((effect.lower[index], effect.estimate[index], effect.upper[index]))
    header = ("Covariate", "Comparison", f"{words.effect.capitalize()} ({maps.level} interval)", "")
    bars = _bars(np.array(numbers).reshape(-1, 3), words.no_effect)
    return section(
        "Covariates",
        paragraph(
            f"A tenth of the {maps.words.population} is above a high value, and a tenth below a "
            "low one, so the effects can be compared with each other. Each is adjusted "
            "for the others and for location. It is an association, not a cause. An interval that "
            "crosses the dotted line includes no effect."
        ),
        table(header, ((*row, bar) for row, bar in zip(rows, bars))),
        *(paragraph(_doubling(effect, maps)) for effect in found if _is_log_linear(effect)),
        join(curves),
    )


def _bars(rows: Array, no_effect: float) -> list[Html]:
    """On one scale, which is logarithmic for ratios."""
    placed = np.log(np.maximum(rows, 1e-300)) if no_effect else rows
    low, high = placed.min(initial=0), placed.max(initial=0)
    span = (high - low) or 1
    return [interval_bar(a, b, c, -low / span) for a, b, c in (placed - low) / span]


def _is_log_linear(effect: Effect) -> bool:
    return isinstance(effect.term, Linear) and effect.covariate.label != effect.term.name


def _doubling(effect: Effect, maps: Maps) -> str:
    per_unit = next(unit for unit in effects(maps) if unit.term is effect.term)
    return (
        f"For 1 more of {effect.covariate.label} (a doubling), the {maps.words.effect} is "
        f"{interval(per_unit, 0)}."
    )


def comparisons(effect: Effect) -> list[tuple[str, int]]:
    """The rows of the table: what is compared, and where that is in the effect."""
    term, covariate = effect.term, effect.covariate
    if isinstance(term, Categorical):
        names = {code: effect.category(code) or f"{code:g}" for code in term.codes}
        return [
            (f"category {names[c]} against {names[term.reference]}", i)
            for i, c in enumerate(term.codes)
            if c != term.reference
        ]
    if isinstance(term, Smooth):
        nearest = np.unique(np.abs(effect.value[:, None] - effect.usual).argmin(axis=0))
        return [(_against(covariate, effect.value[i], term.reference), int(i)) for i in nearest]
    return [(_against(covariate, effect.usual[1], effect.usual[0]), 0)]


def _against(covariate: Covariate, value: float, reference: float) -> str:
    """In the covariate's own unit, with the digits that tell the two apart."""
    pair, scaling = np.array([value, reference]), covariate.scaling
    if scaling is not None and scaling.shift is not None:
        pair = np.maximum(2**pair - scaling.shift, 0).round(12)
    closeness = np.abs(pair).max() / np.ptp(pair) if np.ptp(pair) else 1
    return " against ".join(amount(v, max(3, int(np.log10(closeness)) + 2)) for v in pair)


def interval(effect: Effect, index: int) -> str:
    return with_bounds(effect.estimate[index], effect.lower[index], effect.upper[index])


def _evidence(effect: Effect, index: int, no_effect: float) -> float:
    """How far the interval lies from no effect; negative where it holds it."""
    return float(max(effect.lower[index] - no_effect, no_effect - effect.upper[index]))
