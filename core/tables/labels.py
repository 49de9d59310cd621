"""What a label says: that it is a total, which ages it spans, or what its column holds."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from ..inputs.fields.cells import is_missing, tidy
from ..inputs.time.numbered import length_named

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
_UNKNOWN = re.compile(r"unknown|unk|not (known|stated)|ignorado|desconocido|inconnu|unbekannt")
_TIME = re.compile(r"date|period|fecha|datum|(?<![a-z])(time|day|dt|data|dia|jour|tag)(?![a-z])")
_PARENT = re.compile(
    r"state|provin|region|r\xe9gion|estado|depart|bundesland|canton|kanton|country|prefect|oblast"
    r"|(?<![a-z])(uf|st|adm(in)?_?[01]|name_[01])(?![a-z\d])"
)
_SERIAL = re.compile(r"(?<![a-z])(id|fid|objectid|record|serial|row|index|key|uid)(?![a-z])")


def says_total(label: str) -> bool:
    return bool(_TOTAL.search(tidy(label)))


def may_be_total(label: str) -> bool:
    text = tidy(label)
    return says_total(text) or bool(_EVERYONE.fullmatch(text) and not _ONLY_SOME.search(text))


def is_unknown(label: str) -> bool:
    return is_missing(label) or bool(_UNKNOWN.fullmatch(tidy(label)))


def names_time(field: str) -> bool:
    return bool(length_named(field) or _TIME.search(field.lower()))


def names_parent(field: str) -> bool:
    """Whether it is named as a kind of large area."""
    return bool(_PARENT.search(field.lower()))


def names_serial(field: str) -> bool:
    return bool(_SERIAL.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", field).lower()))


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
