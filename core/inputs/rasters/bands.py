"""A raster's bands: which to read, and what the file says that they hold."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from ...errors import InputError
from ...run_log import RunLog
from ..fields.cells import text_of
from ..sources import Raster

SCIENTIFIC_DRIVERS = ("netCDF", "HDF4Image", "HDF5Image")
_NOT_A_VARIABLE = re.compile(r"(^|_)(bnds|bounds|vertices)$|^(lat|lon|latitude|longitude)$", re.I)
_NOT_AMOUNTS = {
    "colours": "is a colour picture: it holds colours, and not the values behind them",
    "palette": "has a palette, so it may hold the numbers of colours or classes, and not values",
    "classes": "names its values as classes or flags, so they are not amounts",
}


def population_bands(raster: Raster, chosen: Any, run_log: RunLog) -> list[int]:
    """The bands to add up. `chosen` has numbers, ranges such as 2-5, or 'all'."""
    items = band_items(chosen)
    if not items:
        if raster.bands > 1:
            run_log.warnings.append(
                f"The population raster '{raster.name}' has {raster.bands} bands, and only band 1 "
                "is used. If they are age groups or sexes, this map is wrong. Choose the bands to "
                "add up, or the one to use, under 'Population bands' (POPULATION_BANDS)."
            )
        return [1]
    bands = sorted({band for item in items for band in _band_numbers(raster, item)})
    run_log.notes.append(
        f"The population is band{'s' * (len(bands) > 1)} {' + '.join(map(str, bands))} of the "
        f"{raster.bands} in '{raster.name}'."
    )
    return bands


def band_items(chosen: Any) -> list[str]:
    listed = chosen if isinstance(chosen, (list, tuple, range)) else [chosen]
    items = re.findall(r"[^;,\s]+", re.sub(r"(?<=\d)\s*-\s*", "-", ";".join(map(text_of, listed))))
    return [] if items == ["-1"] else items  # QGIS's number for no band


def _band_numbers(raster: Raster, item: str) -> range:
    if item.lower() == "all":
        return range(1, raster.bands + 1)
    found = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", item)
    first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
    if not 1 <= first <= last <= raster.bands:
        raise InputError(
            f"The population raster '{raster.name}' has no band '{item}'. Choose population bands "
            f"from 1 to {raster.bands}."
        )
    return range(first, last + 1)


def log_meaning(raster: Raster, kind: str, run_log: RunLog) -> None:
    """`kind` is a covariate's, or 'population'."""
    holds = raster.about.holds
    if raster.about.is_mean and kind == "categorical":
        raise InputError(
            f"Raster '{raster.name}' has several bands in a period, and classes have no mean. Give "
            "it one band for each period."
        )
    if holds == "colours" or (holds in _NOT_AMOUNTS and kind != "categorical"):
        as_classes = holds != "colours" and kind != "population"
        other = ", or give this one as categorical" if as_classes else ""
        run_log.warnings.append(
            f"Raster '{raster.name}' {_NOT_AMOUNTS[holds]}. Taken as numbers, they give a wrong "
            f"map. Use the raster of values itself{other}."
        )
    elif raster.bands > 1 and kind != "population":
        named = [f" It is '{name}'." for name in raster.about.band_names[:1] if name]
        run_log.notes.append(
            f"Raster '{raster.name}' has {raster.bands} bands; band 1 is used.{''.join(named)}"
        )


def only_variable(file: str, sources: Sequence[str]) -> str:
    """Of a file with several grids, such as a NetCDF, the source of the one that holds data."""
    names = {source: source.rsplit(":", 1)[-1].strip('"/') for source in sources}
    data = [source for source in sources if not _NOT_A_VARIABLE.search(names[source])] or sources
    if len(data) > 1:
        raise InputError(
            f"'{file}' holds several variables: {', '.join(names[source] for source in data)}. "
            f"Add the one that you mean as a layer; or, to the Python API, give it as {data[0]}."
        )
    return data[0]


def unplaced(name: str) -> InputError:
    return InputError(
        f"Raster '{name}' gives no regular grid for its cells: its coordinates are missing, "
        "unevenly spaced or curved. Put it on a regular grid first, as 'Warp (reproject)' does."
    )
