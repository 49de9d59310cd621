"""The report's account of the covariates."""

from __future__ import annotations

import numpy as np

from ..inputs.account import amount
from ..model.terms import Categorical, Linear, Smooth
from ..prediction.maps import Maps
from ..prediction.tables import Effect, effects
from . import figures
from .html import Html, figure, join, paragraph, section, table


def effect_findings(maps: Maps) -> list[Html]:
    """One sentence for each covariate."""
    sentences, unclear, words = [], [], maps.words
    for effect in effects(maps, per_sd=True):
        name = f"'{effect.covariate.label}'"
        clear = (effect.lower > words.no_effect) | (effect.upper < words.no_effect)
        if not clear.any():
            unclear.append(name)
        elif isinstance(effect.term, Linear):
            direction = "higher" if effect.estimate[0] > words.no_effect else "lower"
            step = f"{name} is higher by {effect.value[0]:g}"
            if effect.covariate.label != effect.term.name:
                step = f"'{effect.term.name}' is twice as high"
            sentences.append(
                f"Where {step}, the {words.value} is {direction}: "
                f"{words.effect} {interval(effect, 0)}."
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
    found, words = effects(maps, per_sd=True), maps.words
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
            rows.append((str(len(rows) + 1), label, comparison, interval(effect, index)))
            numbers.append((effect.estimate[index], effect.lower[index], effect.upper[index]))
    forest = (
        figures.forest_picture(np.array(numbers), words.effect, words.no_effect) if rows else None
    )
    return section(
        "Covariates",
        paragraph(
            "Each effect is adjusted for the others and for location. It is an association, not a "
            "cause."
        ),
        table(
            (
                "Row",
                "Covariate",
                "Comparison",
                f"{words.effect.capitalize()} ({maps.level} interval)",
            ),
            rows,
        ),
        figure(
            forest,
            "The effects in the table",
            "An interval that crosses the dotted line includes no effect.",
        ),
        join(curves),
    )


def comparisons(effect: Effect) -> list[tuple[str, int]]:
    """The rows of the table: what is compared, and where that is in the effect."""
    term, values = effect.term, effect.covariate.values
    if isinstance(term, Categorical):
        names = {code: effect.category(code) or f"{code:g}" for code in term.codes}
        return [
            (f"category {names[c]} against {names[term.reference]}", i)
            for i, c in enumerate(term.codes)
            if c != term.reference
        ]
    if isinstance(term, Smooth):
        ends = np.quantile(values[:: max(1, len(values) // 100_000)], [0.05, 0.95])
        nearest = np.unique(np.abs(effect.value[:, None] - ends).argmin(axis=0))
        return [
            (f"{amount(effect.value[i])} against {amount(term.reference)}", int(i)) for i in nearest
        ]
    doubling = " (a doubling)" * (effect.covariate.label != term.name)
    return [(f"{effect.value[0]:g} more{doubling}", 0)]


def interval(effect: Effect, index: int) -> str:
    estimate, lower, upper = (
        amount(v[index]) for v in (effect.estimate, effect.lower, effect.upper)
    )
    return f"{estimate} ({lower} to {upper})"


def _evidence(effect: Effect, index: int, no_effect: float) -> float:
    """How far the interval lies from no effect; negative where it holds it."""
    return float(max(effect.lower[index] - no_effect, no_effect - effect.upper[index]))
