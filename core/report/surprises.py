"""The report's list of the areas that the model finds hardest to believe."""

from __future__ import annotations

from ..fitting.fit import Fit
from ..fitting.surprises import find_surprises
from ..wording import amount
from .html import Html, paragraph, section, table

_UNUSUAL_SCORE = 3


def surprises_section(fit: Fit) -> Html:
    found = find_surprises(fit)
    rows = [
        (
            surprise.name,
            surprise.observed,
            amount(surprise.predicted),
            f"{surprise.score:+.1f}",
            "Check it"
            if surprise.is_suspect
            else "Unusual" * (abs(surprise.score) > _UNUSUAL_SCORE),
        )
        for surprise in found
    ]
    verdict = (
        "Check the marked areas against the source, and leave a value empty if it was not reported."
        if any(surprise.is_suspect for surprise in found)
        else "None is so far off that it looks like a mistake."
    )
    return section(
        "Areas that are hardest to believe",
        paragraph(
            "These differ most from what the other areas predict for them. The score is in "
            f"standard deviations: chance alone puts one area in twenty beyond 2. {verdict}"
        ),
        table(("Area", "Observed", "Predicted from the others", "Score", ""), rows),
    )
