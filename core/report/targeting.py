"""The report's answer to where effort reaches most cases."""

from __future__ import annotations

from ..results.maps import Maps
from ..results.targeting import MARKS, targeting_curve
from ..wording import amount
from . import figures
from .html import Html, figure, paragraph, section, table, tag

_QUOTED = 0.2


def targeting_section(maps: Maps) -> Html:
    if not maps.fit.family.is_extensive:
        return Html()
    curve, words = targeting_curve(maps), maps.words

    def reach(at: int) -> str:
        return f"{curve.cases[at]:.0%} ({curve.lower[at]:.0%} to {curve.upper[at]:.0%})"

    rows = [
        (
            f"{curve.people[at]:.0%}",
            amount(curve.least_risk[at]),
            reach(at),
            f"{curve.by_area[at]:.0%}",
        )
        for at in map(curve.index, MARKS)
    ]
    header = (
        "People covered",
        f"Where the {words.value}{maps.per} is above",
        f"{words.observation.capitalize()} reached",
        "By whole areas",
    )
    return section(
        "Where to act first",
        paragraph(
            tag(
                "b",
                f"Covering the {_QUOTED:.0%} of the population with the highest {words.mapped} is "
                f"expected to reach {reach(curve.index(_QUOTED))} of the {words.observation}.",
            ),
            " The gain over whole areas rests on the detail inside them, which area totals cannot "
            "check. To outline the places, save the model and run 'Find hotspots'.",
        ),
        figure(
            figures.targeting_picture(curve, words.observation),
            "Targeting curve",
            f"Cells are covered from the highest estimate down. The band is a {maps.level} "
            f"interval for the expected {words.observation}; a count of few varies more.",
        ),
        tag("figure", table(header, rows)),
    )
