"""The report's account of located cases: how many were used, and what they showed."""

from __future__ import annotations

from ..results.effects import WithinEffect, within_effects
from ..results.maps import Maps
from ..within.posterior import Posterior
from .effects import comparisons, interval
from .html import Html, paragraph, section, table

SMOOTHING_ALONE = "Spots inside an area come from smoothing alone, and are not clusters."


def located_cases(maps: Maps) -> float:
    posterior = maps.fit.whole.posterior
    sites = posterior.sites if isinstance(posterior, Posterior) else None
    return sites.cases if sites else 0.0


def has_detail(maps: Maps) -> bool:
    """Whether any data tell the risk in one part of an area from that in another."""
    return bool(located_cases(maps)) or any(c.kind != "field" for c in maps.fit.data.covariates)


def cell_caption(maps: Maps) -> str:
    return "The best estimate in each cell." + f" {SMOOTHING_ALONE}" * (not has_detail(maps))


def located_section(maps: Maps) -> Html:
    cases = located_cases(maps)
    if not cases:
        return Html()
    rows = [
        (
            effect.between.covariate.label,
            comparison,
            interval(effect.between, index),
            interval(effect.within, index),
            _verdict(effect, index),
        )
        for effect in within_effects(maps)
        for comparison, index in comparisons(effect.between)
    ]
    header = ("Covariate", "Comparison", "Between areas", "Within areas", "Within, it acts")
    about_slopes = paragraph(
        f"Each is a relative risk with its {maps.level} interval. The map follows the effect "
        "within areas. With few located cases, that stays near what the areas suggest."
    )
    return section(
        "Located cases",
        paragraph(
            f"{cases:,.0f} located cases, {cases / maps.fit.area_counts.sum():.1%} of all, shape "
            "the map inside their areas. Every case of an area is assumed equally likely to be "
            "located."
        ),
        *([table(header, rows), about_slopes] if rows else []),
    )


def _verdict(effect: WithinEffect, index: int) -> str:
    if not effect.differs[index]:
        return "not clearly otherwise than between them"
    within, rises = effect.within, effect.between.estimate[index] > 1
    if (within.upper[index] < 1) if rises else (within.lower[index] > 1):
        return "the opposite way"
    stronger = (within.estimate[index] > effect.between.estimate[index]) == rises
    return "more strongly" if stronger else "more weakly"
