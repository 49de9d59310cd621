"""The dates of a climate file's bands, from its time axis as the CF conventions have it."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from datetime import date, timedelta

_SINCE = re.compile(
    r"\s*([a-z]+?)s? since (\d{1,4})(?:-(\d\d?))?(?:-(\d\d?))?(?:[ t](\d\d?):(\d\d?))?"
)
_IN_A_DAY = {"day": 1, "d": 1, "hour": 24, "hr": 24, "h": 24, "minute": 1440, "min": 1440}
_IN_A_DAY |= {"second": 86_400, "sec": 86_400, "millisecond": 86_400_000}
_COMMON_YEAR = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
_LEAP_YEAR = [31, 29, *_COMMON_YEAR[2:]]
_MONTH_LENGTHS = {
    **dict.fromkeys(("noleap", "365_day"), _COMMON_YEAR),
    **dict.fromkeys(("all_leap", "366_day"), _LEAP_YEAR),
    "360_day": [30] * 12,
}


def band_dates(tags: Mapping[str, str], bands: int) -> list[str]:
    """From GDAL's tags. Empty unless the bands are the steps of a time axis that can be read."""
    for key, listed in tags.items():
        if axis := re.fullmatch(r"NETCDF_DIM_(.+)_VALUES", key):
            units, calendar = (tags.get(f"{axis[1]}#{name}", "") for name in ("units", "calendar"))
            values = listed.strip("{}").split(",")
            try:
                if len(values) == bands:
                    return [str(_date(float(v), units.lower(), calendar.lower())) for v in values]
            except (ValueError, LookupError, OverflowError):
                continue
    return []


def _date(value: float, units: str, calendar: str) -> date:
    if units.startswith("day as %y%m%d"):
        return date(int(value) // 10_000, int(value) // 100 % 100, int(value) % 100)
    if not (found := _SINCE.match(units)):
        raise ValueError(units)
    year, month, day = (int(number or 1) for number in found.groups()[1:4])
    if found[1] in ("month", "year"):
        months = month - 1 + math.floor(value * (12 if found[1] == "year" else 1) + 1e-3)
        return date(year + months // 12, months % 12 + 1, min(day, 28))
    clock = int(found[5] or 0) / 24 + int(found[6] or 0) / 1440
    days = math.floor(value / _IN_A_DAY[found[1]] + clock + 1e-6)
    if lengths := _MONTH_LENGTHS.get(calendar):
        years, days = divmod(sum(lengths[: month - 1]) + day - 1 + days, sum(lengths))
        month = max(k for k in range(12) if sum(lengths[:k]) <= days)
        day = min(days - sum(lengths[:month]) + 1, _COMMON_YEAR[month])
        return date(year + years, month + 1, day)
    if year < 1583 and calendar != "proleptic_gregorian":  # the origin is a Julian date
        centuries = (year - (month < 3)) // 100
        days += centuries - centuries // 4 - 2
    return date(year, month, day) + timedelta(days)
