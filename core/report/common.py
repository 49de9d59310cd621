"""The sections that the reports share."""

from __future__ import annotations

from ..about import PAPER, VERSION
from ..results.maps import Maps
from ..run_log import RunLog
from ..settings import CHOICES
from ..wording import amount
from .html import Html, bullets, paragraph, section, table, tag


def readable(maps: Maps) -> Maps:
    return maps.readable()


def unit_note(maps: Maps, rasters: Maps) -> str:
    held = rasters.per or f" per {maps.words.member}"
    note = f" This page gives figures{maps.per}; the layers hold them{held}."
    return note * (maps is not rasters)


def base_of_risk(maps: Maps) -> str:
    """What a relative risk is relative to. Expected cases may be at the rates of somewhere else."""
    if not maps.is_over_expected:
        return ""
    study = maps.fit.whole.study
    seen, base = study.observations.outcomes, "as many cases as expected"
    if 0.995 * seen.low.sum() <= seen.size.sum() <= 1.005 * seen.high.sum():
        first, last = study.labels[0], study.labels[len(study.observed) - 1]
        base = "the whole region's average" + f" over {first} to {last}" * (first != last)
    return f" A relative risk of {amount(maps.settings.rate_per)}{maps.per} is {base}."


def compared(maps: Maps, effect: float) -> str:
    """What stands between "it is" and the value that it is compared with."""
    if maps.words.no_effect == 0:
        return f"{amount(abs(effect))} {'above' if effect >= 0 else 'below'}"
    return "as odds " * (maps.words.change == "odds ratio") + f"{amount(effect)} times"


def probability(value: float) -> str:
    return "over 0.99" if value > 0.99 else "under 0.01" if value < 0.01 else f"{value:.2f}"


def with_bounds(estimate: float, lower: float, upper: float) -> str:
    return f"{amount(estimate)} ({amount(lower)} to {amount(upper)})"


def warnings_box(run_log: RunLog) -> Html:
    if not run_log.warnings:
        return Html()
    return tag(
        "div", paragraph(tag("b", "Read before use")), bullets(run_log.warnings), css="warnings"
    )


def data_section(run_log: RunLog) -> Html:
    repairs = (
        [paragraph("Repaired, filled or assumed:"), bullets(run_log.notes)] if run_log.notes else []
    )
    warned = (
        "The warnings are at the top of this page."
        if run_log.warnings
        else "There were no warnings."
    )
    return section("The data", bullets(run_log.facts), *repairs, paragraph(warned))


def repeat_section(algorithm: str, settings: dict[str, str], variant: str) -> Html:
    ours = (
        " This run used the software's own variant of it, 'Calibrated', which is not in that paper."
    )
    return section(
        "Settings and citation",
        paragraph(
            f"To repeat this run, give these parameters to {algorithm} in Spatial Disaggregation "
            f"{VERSION}. Those not listed were left empty."
        ),
        table(("Parameter", "Value"), map(_with_number, settings.items())),
        paragraph(f"The model is that of {PAPER}{ours if variant == 'calibrated' else ''}"),
    )


def _with_number(setting: tuple[str, str]) -> tuple[str, str]:
    """A script gives a choice by its number."""
    name, value = setting
    return name, f"{CHOICES[name].index(value)} ({value})" if name in CHOICES else value
