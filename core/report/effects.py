"""The report's account of the covariates."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..inputs.covariates.values import Covariate
from ..model.components.categorical import Categorical
from ..model.components.linear import Linear
from ..model.components.smooth import Smooth
from ..results.effects import Effect, effects, importances
from ..results.maps import Maps
from ..wording import amount, percent, quoted
from . import figures
from .common import compared, with_bounds
from .html import Html, figure, interval_bar, join, paragraph, section, table

_LEAST_SHARE = 0.01  # of the map's variation, for a covariate to shape it
_MOST_NAMED = 5


def effect_findings(maps: Maps) -> list[Html]:
    """Which covariates matter, and a sentence for each kept one and the clearest others."""
    found, shares = effects(maps, across_usual=True), importances(maps)
    if not found:
        return []
    ranked = [found[index] for index in np.argsort(-shares, kind="stable")]
    kept = [effect for effect in ranked if effect.term.kept]
    clear = [effect for effect in ranked if not effect.term.kept and _is_clear(effect, maps)]
    sentences = [_finding(effect, maps) for effect in kept + clear[:_MOST_NAMED]]
    return [paragraph(" ".join([*sentences, _what_shapes_the_map(found, shares, maps)]))]


def _is_clear(effect: Effect, maps: Maps) -> bool:
    return bool(
        ((effect.lower > maps.words.no_effect) | (effect.upper < maps.words.no_effect)).any()
    )


def _finding(effect: Effect, maps: Maps) -> str:
    name, words, rows = f"'{effect.covariate.name}'", maps.words, comparisons(effect)
    comparison, index = max(rows, key=lambda row: _evidence(effect, row[1], words.no_effect))
    first, _, second = comparison.partition(" against ")
    size = (
        f"where it is {first}, the {words.value} is {compared(maps, effect.estimate[index])} that "
        f"where it is {second} ({maps.level} interval {amount(effect.lower[index])} to "
        f"{amount(effect.upper[index])})."
    )
    if not _is_clear(effect, maps):
        return f"The effect of {name} is not clear: {size}"
    if isinstance(effect.term, Linear):
        direction = "higher" if effect.estimate[0] > words.no_effect else "lower"
        return f"Where {name} is high, the {words.value} is {direction}: {size}"
    return f"The {words.value} varies with {name}: {size}"


def _what_shapes_the_map(found: list[Effect], shares: Array, maps: Maps) -> str:
    shaping, unclear, idle = [], [], []
    for index in np.argsort(-shares, kind="stable"):
        name, is_clear = found[index].covariate.name, _is_clear(found[index], maps)
        if shares[index] < _LEAST_SHARE and not is_clear:
            idle.append(name)
            continue
        shaping.append(name)
        unclear += [name] * (not is_clear)
    sentences = []
    if shaping:
        sentences.append(
            f"The map is shaped by {quoted(shaping, _MOST_NAMED)}: covariates account for "
            f"{percent(shares.sum())} of its variation."
        )
    if unclear:
        sentences.append(
            f"There is no clear association with {quoted(unclear, _MOST_NAMED)}"
            + (", each taken alone." if len(unclear) > 1 else ".")
        )
    if idle:
        adds = "add" if len(idle) > 1 else "adds"
        sentences.append(f"{quoted(idle, _MOST_NAMED)} {adds} next to nothing to the map.")
    return " ".join([*sentences, "This is not proof of a cause, or that there is none."])


def effects_section(maps: Maps) -> Html:
    found, words = effects(maps, across_usual=True), maps.words
    if not found:
        return section(
            "Covariates", paragraph("None was used, so all detail comes from smoothness.")
        )
    rows: list[tuple[str, ...]] = []
    numbers, curves, shares = [], [], importances(maps)
    for place in np.argsort(-shares, kind="stable"):
        effect, share = found[place], percent(shares[place])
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
            rows.append((effect.covariate.name, share, comparison, interval(effect, index)))
            share = ""
            numbers.append((effect.lower[index], effect.estimate[index], effect.upper[index]))
    estimate = f"{words.effect.capitalize()} ({maps.level} interval)"
    header = ("Covariate", "Share of the map", "Comparison", estimate, "")
    bars = _bars(np.array(numbers).reshape(-1, 3), words.no_effect)
    return section(
        "Covariates",
        paragraph(_what_shapes_the_map(found, shares, maps)),
        paragraph(
            f"A tenth of the {maps.words.population} is above a high value, and a tenth below a "
            "low one, so the effects can be compared with each other. Each is adjusted "
            "for the others and for location. It is an association, not a cause. An interval that "
            "crosses the dotted line includes no effect."
        ),
        table(header, ((*row, bar) for row, bar in zip(rows, bars))),
        *(paragraph(text) for text in _on_shrinkage(found)),
        *(paragraph(_doubling(each, maps)) for each in effects(maps) if _is_log_linear(each)),
        join(curves),
    )


def _on_shrinkage(found: list[Effect]) -> list[str]:
    kept = [effect.covariate.name for effect in found if effect.term.kept]
    if len(kept) == len(found):
        return []
    but = f", but for {quoted(kept, len(kept))}" if kept else ""
    return [
        f"Effects are drawn towards none (shrunk) as far as their evidence is weak{but}. "
        "Covariates that are alike share one effect between them. To report the effect of one, "
        "name it under 'Do not shrink'."
    ]


def _bars(rows: Array, no_effect: float) -> list[Html]:
    """On one scale, which is logarithmic for ratios."""
    placed = np.log(np.maximum(rows, 1e-300)) if no_effect else rows
    low, high = placed.min(initial=0), placed.max(initial=0)
    span = (high - low) or 1
    return [interval_bar(a, b, c, -low / span) for a, b, c in (placed - low) / span]


def _is_log_linear(effect: Effect) -> bool:
    return isinstance(effect.term, Linear) and effect.covariate.label != effect.term.name


def _doubling(effect: Effect, maps: Maps) -> str:
    return (
        f"For 1 more of {effect.covariate.label} (a doubling), the {maps.words.effect} is "
        f"{interval(effect, 0)}."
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
