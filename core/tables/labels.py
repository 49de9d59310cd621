"""What the label of a stratum or a period says: that it is a total, or which ages it spans."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from ..inputs.fields.cells import tidy

_TOTAL = re.compile(r"(?<![a-z])(sub)?tot(al|als|aal|ale|alt|aux)?(?![a-z])|gesamt|zusammen")
_EVERYONE = re.compile(
    r"(_?t|all|both|any|overall|persons?|people|combined|ensemble|tou[st]e?s?|tod[oa]s|amb[oa]s|"
    r"tutti|alle|beide|razem|og\xf3\u0142em|celkem|i alt|samtliga|yhteens\xe4|sum|"
    r"\u0432\u0441\u0435\u0433\u043e|\u5408\u8a08|\u5408\u8ba1|\u7dcf\u6570)([ _,:].*)?"
)
_ONLY_SOME = re.compile(r"other|autre|otr[oa]s|outr[oa]s|andere|except|excl|\d")
_AROUND_AGES = re.compile(r"^(y_?|aged?[ _]?)|\s*(years?|yrs?|ans|a\xf1os|anni|jahren?)( old)?")
_BETWEEN = re.compile(r"(\d{1,4})(?: ?(?:-|to|_|\xe0|a|bis) ?(\d{1,4}))?")
_BELOW = re.compile(r"(?:<|under|less than|lt|unter) ?(\d{1,3})")
_FROM = re.compile(r"(?:>=|\u2265|ge) ?(\d{1,3})|(\d{1,3}) ?(?:\+|plus|(?:and|or|&|et|und|y) \w+)")
_YEAR = re.compile(r"(19|20)\d\d")


def says_total(label: str) -> bool:
    return bool(_TOTAL.search(tidy(label)))


def may_be_total(label: str) -> bool:
    text = tidy(label)
    return says_total(text) or bool(_EVERYONE.fullmatch(text) and not _ONLY_SOME.search(text))


def span_of(label: str) -> tuple[float, float] | None:
    """The first and last whole number: '5-9', 'Y_LT5', '85 and over', '2015-2019', '7'."""
    text = _AROUND_AGES.sub("", tidy(label)).strip()
    if between := _BETWEEN.fullmatch(text):
        first, last = int(between[1]), int(between[2] or between[1])
        return (first, last) if first <= last else None
    if below := _BELOW.fullmatch(text):
        return 0, int(below[1]) - 1
    if open_ended := _FROM.fullmatch(text):
        first = int(open_ended[1] or open_ended[2])
        return (0, first) if re.search("under|younger|less", text) else (first, math.inf)
    return None


def are_times(labels: Sequence[str]) -> bool:
    return sum(bool(_YEAR.search(label)) for label in labels) > len(labels) / 2


def natural_key(label: str) -> list[tuple[int, str]]:
    """So that 5-9 sorts before 10-14."""
    parts = re.findall(r"(\d{1,18})|(\D+)", tidy(label))
    return [(int(number or -1), text) for number, text in parts]
