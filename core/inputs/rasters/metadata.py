"""What GDAL's metadata say of a raster. Both readers have them from GDAL."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .time_axis import band_dates

_EASTWARD = re.compile(r"degrees?_?e(ast)?", re.IGNORECASE)


@dataclass(frozen=True)
class About:
    holds: str = "amounts"  # or colours, palette or classes
    in_degrees: bool = False  # by the units of its axes, whether or not it has a CRS
    band_names: Sequence[str] = ()  # or their dates, where they are the steps of a time axis
    is_mean: bool = False  # of the bands in a period


def describe_raster(
    tags: Mapping[str, str], colours: Sequence[str], band_names: Sequence[str], has_classes: bool
) -> About:
    """`tags` are the file's and its first band's; `colours` each band's interpretation."""
    roles = {colour.lower() for colour in colours}
    holds = "amounts"
    if {"red", "green", "blue"} <= roles or roles & {"cyan", "hue", "ycbcr_y", "y"}:
        holds = "colours"
    elif has_classes or "flag_meanings" in tags or tags.get("LAYER_TYPE") == "thematic":
        holds = "classes"
    elif "palette" in roles:
        holds = "palette"
    # A projected file may list longitudes too, beside its own axes.
    units = [value for key, value in tags.items() if key.endswith("#units")]
    projected = any(key.endswith("#grid_mapping_name") for key in tags)
    in_degrees = not projected and any(_EASTWARD.fullmatch(unit.strip()) for unit in units)
    # A name that all bands share is the variable's.
    dates = band_dates(tags, len(band_names)) if len(set(band_names)) == 1 else []
    return About(holds, in_degrees, tuple(dates or band_names))
