"""The report of a backtest."""

from __future__ import annotations

import numpy as np

from ..assessment.backtest.finer import BLOCK
from ..assessment.backtest.run import Backtest
from ..assessment.backtest.scoring import FEWEST_CLUSTERS
from ..likelihoods import FAMILIES
from ..provenance import describe_settings
from ..wording import amount, counted
from .common import data_section, repeat_section, warnings_box
from .html import Html, bullets, page, paragraph, section, table, tag

# What docs/backtest.md measures.
_EVIDENCE = (
    "On real data sets whose finer counts are known, a clear gain in this test was a true gain, "
    "but a smaller one. Most sets with no clear result here had a small true gain too."
)
_FEW_GROUPS = 15
_FEW_CASES = 5

_TRIFLE = 0.02  # A flat map's cells on borders can change the ratio by this much.


def verdict(result: Backtest) -> str:
    lower, upper = result.interval
    tested = "On the finer counts" if result.fine else "On merged areas"
    if upper < 1 and result.ratio < 1 - _TRIFLE:
        return f"{tested}, the detail beat a choropleth."
    if lower > 1 and result.ratio > 1 + _TRIFLE:
        return f"{tested}, the detail did worse than a choropleth."
    return f"{tested}, the detail was not clearly better or worse than a choropleth."


def findings(result: Backtest) -> list[str]:
    """The verdict, its figures, and how far it can be trusted."""
    (lower, upper), ratio, level = result.interval, result.ratio, f"{result.level * 100:.4g}%"
    change = f"{abs(1 - ratio):.0%} {'less' if ratio <= 1 else 'more'}"
    return [
        verdict(result),
        f"The map's error inside areas was {change} than that of a map that is flat in each: a "
        f"ratio of {ratio:.2f} ({level} interval {_bound(lower)} to {_bound(upper)}). Its "
        f"{level} prediction intervals held the true figure in {result.coverage:.0%} of the "
        "places tested.",
        "This is a direct test, of the places and at the scale of the finer counts. It says "
        "nothing of detail finer than those."
        if result.fine
        else "This is indirect evidence: it tests a coarser map than yours, and that test is often "
        "too hopeful. Only finer counts can test the detail of your own map.",
    ]


def backtest_report(result: Backtest, provenance: dict[str, str]) -> str:
    first, *rest = findings(result)
    fine, run = result.fine, {"REPEATS": str(len(result.scores))}
    if fine:
        given = fine.layer.name, fine.count_field, fine.tested_field
        names = "FINE", "FINE_COUNT_FIELD", "FINE_TESTED_FIELD"
        run = {name: value for name, value in zip(names, given) if value}
    return page(
        f"Backtest: {provenance['COUNT_FIELD']} in {provenance['INPUT']}",
        tag("div", paragraph(tag("b", first)), *map(paragraph, rest), css="finding"),
        warnings_box(result.run_log),
        section("How far this test can be trusted", bullets(_cautions(result))),
        section("What was done", paragraph(_method(result)), _scores(result)),
        data_section(result.run_log),
        repeat_section(
            "ssd:backtest",
            {
                **provenance,
                **describe_settings(result.settings),
                **run,
                "LEVEL": f"{result.level:g}",
            },
            result.settings.variant,
        ),
    )


def _bound(value: float) -> str:
    return f"{value:.2f}" if value < 100 else "over 100"


def _cautions(result: Backtest) -> list[str]:
    areas = min(score.areas for score in result.scores)
    lines = [
        "The ratio's interval says how much it could differ on other areas like these."
        + (" It is not an interval for the ratio of your own map." if not result.fine else "")
    ]
    if not result.fine:
        lines += [_EVIDENCE, "Do not choose the detail setting by this test."]
        if areas < _FEW_GROUPS:
            lines.append(
                f"Merging left only {areas} groups to score. A model learns little from so few, "
                "so the test is rough, and may also be too harsh."
            )
    else:
        lines.append(f"The finer counts test {areas:,} of the {result.area_count:,} areas.")
        if areas < FEWEST_CLUSTERS:
            lines.append(
                "With so few, the interval reflects only the units inside them, and other areas "
                "may well differ."
            )
    if not FAMILIES[result.settings.likelihood].is_extensive:
        if result.fine:
            lines.append("The finer values are taken as exact. Noise in them lowers the coverage.")
        return lines
    held, expected = (
        np.concatenate([getattr(score, name) for score in result.scores])
        for name in ("held", "expected")
    )
    ample = expected >= _FEW_CASES
    if ample.mean() < 0.5:
        others = (
            f" In the others, the intervals held {held[ample].mean():.0%}." if ample.any() else ""
        )
        lines.append(
            f"{1 - ample.mean():.0%} of the units expect fewer than {_FEW_CASES} cases. Chance "
            "then makes up most of both errors, so even a perfect map has a ratio near 1, and "
            f"intervals hold more than their level.{others}"
        )
    return lines


def _method(result: Backtest) -> str:
    if not result.fine:
        fitted = (
            "Neighbouring areas were merged in groups of about three, and the model saw only each "
            "group's total. The true areas are the units on which its map was scored. This was "
            f"done with {counted(len(result.scores), 'random grouping')}."
        )
    else:
        units = f"blocks of {BLOCK} by {BLOCK} cells" if result.fine.are_points else "polygons"
        fitted = (
            f"The model was fitted to the areas, without '{result.fine.layer.name}'. Its map was "
            f"scored on that layer's {units}, the units."
        )
    error = FAMILIES[result.settings.likelihood].words.deviance
    return (
        f"{fitted} Both the map and a choropleth were first made to match the true total of each "
        f"fitted area, so only the detail inside areas counts. The ratio is the map's {error} over "
        "the choropleth's: below 1 is a gain, and 0 is perfect."
        + " The deviance is how far counts are from their predictions, given their size."
        * (error == "deviance")
    )


def _scores(result: Backtest) -> Html:
    rows = [
        (
            result.fine.layer.name if result.fine else f"Grouping {number}",
            f"{score.areas:,}",
            f"{len(score.area):,}",
            amount(score.detailed.sum()),
            amount(score.flat.sum()),
            f"{score.ratio:.2f}",
            f"{score.held.mean():.0%}",
        )
        for number, score in enumerate(result.scores, 1)
    ]
    scored = "Areas" if result.fine else "Groups"
    header = "Test", scored, "Units", "Map's error", "Choropleth's", "Ratio", "Coverage"
    return table(header, rows)
