"""The report's answer to where effort reaches most cases."""

from __future__ import annotations

from ..results.maps import Maps
from ..results.targeting import targeting_curve
from ..wording import amount
from . import figures
from .html import Html, figure, paragraph, section, table, tag

_MARKS = (0.05, 0.1, 0.2, 0.5)
_QUOTED = 0.2


def targeting_section(maps: Maps) -> Html:
    if not maps.fit.family.is_extensive:
        return Html()
    curve, words = targeting_curve(maps), maps.words

    rows = [
        (
            f"{curve.people[at]:.0%}",
            amount(curve.least_risk[at]),
            f"{curve.cases[at]:.0%}",
            f"{curve.by_area[at]:.0%}",
        )
        for at in map(curve.index, _MARKS)
    ]
    header = (
        f"{words.population.capitalize()} covered",
        f"Where the {words.value}{maps.per} is above",
        f"{words.observation.capitalize()} reached",
        "By whole areas",
    )
    return section(
        "Where to act first",
        paragraph(
            tag(
                "b",
                f"Covering the {_QUOTED:.0%} of the {words.population} with the highest "
                f"{words.mapped} should reach about {curve.cases[curve.index(_QUOTED)]:.0%} of the "
                f"{words.observation}.",
            ),
            " The gain over whole areas rests on the detail inside them, which area totals cannot "
            "check. To outline the places, run 'Find hotspots'.",
        ),
        figure(
            figures.targeting_picture(curve, words.observation, words.population),
            "Targeting curve",
            "Cells are covered from the highest estimate down. The shares are estimates, which "
            "can be off by a few points, and by more where cases are few.",
        ),
        tag("figure", table(header, rows)),
    )
