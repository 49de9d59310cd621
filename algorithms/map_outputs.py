"""The settings and rasters that a fit and a saved model share."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from ..core.errors import InputError
from ..core.prediction.maps import EXTRA_RASTERS, MAIN_RASTERS, Maps
from ..core.progress import stage
from ..core.report.palettes import palette_for
from ..core.settings import THRESHOLD_TYPES, MapSettings
from . import parameters as p
from .bridge.outputs import Outputs
from .bridge.products import Image
from .bridge.styles import RasterStyle
from .bridge.values import Values

RASTERS = MAIN_RASTERS + EXTRA_RASTERS
NUMBERS = {
    "OVERALL_RATE": "Overall rate",
    "RANGE": "Range",
    "SPATIAL_SD": "Spatial SD",
    "ERROR_SD": "Error SD",
}


def level_parameter(default: float | None = 0.95, more: str = "") -> Any:
    return p.number(
        "LEVEL", "Interval level", f"As a fraction: 0.95 gives 95% intervals.{more}", default
    )


def map_parameters(*, saved: bool = False) -> list[Any]:
    """For a saved model they are optional, and default to those of the fit."""
    more = " If empty, as in the fit." * saved
    one = None if saved else 1
    return [
        p.number(
            "THRESHOLD",
            "Exceedance threshold",
            f"Exceedance is the probability that the rate is above this.{more}",
            one,
            signed=True,
        ),
        p.choice(
            "THRESHOLD_TYPE",
            "The threshold is",
            "A multiple of the overall rate (1.5 is half as high again), or a rate in the units "
            f"of the maps.{more}",
            ["A multiple of the overall rate", "A rate, in the units of the maps"],
            None if saved else 0,
        ),
        p.number(
            "RATE_PER",
            "Rates are per this many people",
            "100000 gives cases per 100,000. Leave it at 1 if the population is expected "
            f"cases.{more}",
            one,
        ),
        level_parameter(None if saved else 0.95, more),
    ]


def mask_parameter() -> Any:
    return p.flag(
        "MASK_UNPOPULATED",
        "No data where nobody lives",
        "Leaves cells without population empty in every raster.",
    )


def raster_parameters(names: tuple[str, ...]) -> list[Any]:
    described = {
        "risk": (
            "Risk",
            "The posterior median rate in each cell; the prevalence or the mean, for those data.",
        ),
        "lower": ("Lower bound", "The lower end of each cell's credible interval."),
        "upper": ("Upper bound", "The upper end of each cell's credible interval."),
        "exceedance": (
            "Exceedance probability",
            "The probability that a cell's rate is above the threshold.",
        ),
        "relative_risk": ("Relative risk", "The risk over the overall rate."),
        "spatial_effect": (
            "Spatial effect",
            "What location adds beyond the covariates, as a ratio: the centred trend and field, "
            "as far as they shape the map.",
        ),
        "expected_cases": (
            "Expected cases",
            "Cases in each cell, adding up to each area's observed count.",
        ),
        "mean_risk": (
            "Mean risk",
            "The posterior mean rate in each cell. Times the population, it adds up to each area's "
            "fitted count, which the median does not.",
        ),
    }
    return [
        p.raster_output(name.upper(), *described[name], by_default=name in MAIN_RASTERS)
        for name in names
    ]


def read_map_settings(values: Values, saved: MapSettings | None = None) -> MapSettings:
    saved = saved or MapSettings()
    given: dict[str, Any] = {
        name.lower(): values.optional_number(name) for name in ("THRESHOLD", "RATE_PER", "LEVEL")
    }
    if values.is_set("THRESHOLD_TYPE"):
        given["threshold_type"] = values.choice("THRESHOLD_TYPE", THRESHOLD_TYPES)
    given["mask_unpopulated"] = values.flag("MASK_UNPOPULATED") or None
    settings = replace(saved, **{name: value for name, value in given.items() if value is not None})
    if given["threshold"] is not None:
        return settings
    if settings.threshold_type != saved.threshold_type:
        raise InputError("The kind of threshold differs from the fit's. Give the threshold too.")
    if settings.threshold_type == "absolute":
        return replace(settings, threshold=saved.threshold * settings.rate_per / saved.rate_per)
    return settings


def wanted_rasters(values: Values) -> list[str]:
    return [name for name in RASTERS if values.is_wanted(name.upper())]


def write_rasters(maps: Maps, outputs: Outputs) -> None:
    wanted = [name for name in RASTERS if outputs.wants(name.upper())]
    for done, name in enumerate(wanted):
        with stage(done / len(wanted), (done + 1) / len(wanted)):
            outputs.write(name.upper(), partial(_image, maps, name))


def _image(maps: Maps, name: str) -> Image:
    image = maps.image(name)
    style = RasterStyle(maps.title(name), palette_for(maps, name, image))
    return Image(image, maps.model.study.grid, maps.metadata(name), style)
