"""The settings and rasters that a fit and a saved model share."""

from __future__ import annotations

from dataclasses import replace

from ..errors import InputError
from ..likelihoods import FAMILIES
from ..results.maps import EXTRA_RASTERS, MAIN_RASTERS
from ..settings import THRESHOLD_TYPES, MapSettings
from . import parameters as p
from .parameters import Parameter
from .task import Job

RASTERS = MAIN_RASTERS + EXTRA_RASTERS
MAP_NUMBERS = {
    "OVERALL_RATE": "Overall rate",
    "RANGE": "Reach of the spatial pattern",
    "SPATIAL_SD": "Strength of the spatial pattern",
    "ERROR_SD": "Strength of the variation without pattern",
}


def level_parameter(default: float | None = MapSettings.level, more: str = "") -> Parameter:
    return p.number(
        "LEVEL", "Interval level", f"As a fraction: 0.95 gives 95% intervals.{more}", default
    )


def map_parameters(*, saved: bool = False) -> list[Parameter]:
    """For a saved model they are optional, and default to those of the fit."""
    more = " If empty, as in the fit." * saved
    one = None if saved else 1
    threshold, *rare = [
        p.number(
            "THRESHOLD",
            "Threshold (1 is the overall rate)",
            "A place counts as high if its rate is above this: 1.5 is half as high again as the "
            f"overall rate. To give a rate instead, change 'The threshold is'.{more}",
            one,
            signed=True,
        ),
        p.choice(
            "THRESHOLD_TYPE",
            "The threshold is",
            "A multiple of the overall rate (1.5 is half as high again), or a rate in the units "
            f"of the maps.{more}",
            THRESHOLD_TYPES,
            ["A multiple of the overall rate", "A rate, in the units of the maps"],
            None if saved else 0,
        ),
        p.number(
            "RATE_PER",
            "Rates are per this many people",
            "100000 puts cases per 100,000 in the rasters and tables. Legends choose a readable "
            f"unit by themselves. Leave it at 1 with expected cases.{more}",
            one,
        ),
        level_parameter(None if saved else MapSettings.level, more),
    ]
    return [threshold, *p.advanced(*rare)]


def mask_parameter() -> Parameter:
    return p.flag(
        "MASK_UNPOPULATED",
        "No data where nobody lives",
        "Leaves cells without population empty in every raster.",
    )


def raster_parameters(names: tuple[str, ...]) -> list[Parameter]:
    described = {
        "risk": (
            "Risk",
            "The best estimate (the median) of the rate in each cell; the prevalence or the mean, "
            "for those data.",
        ),
        "lower": ("Lower bound", "The lower end of each cell's interval."),
        "upper": ("Upper bound", "The upper end of each cell's interval."),
        "exceedance": (
            "Probability of exceeding the threshold",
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
            "The mean estimate of the rate in each cell. Times the population, it adds up to "
            "each area's fitted count, which the median does not.",
        ),
        "uncertainty": (
            "Uncertainty, which fades the risk map",
            "The upper bound over the lower: as odds for a prevalence, and their difference for "
            "averages. It loads as a veil over the risk, whose colour then fades where the "
            "estimate is uncertain.",
        ),
    }
    return [
        p.raster_output(name.upper(), *described[name], by_default=name in MAIN_RASTERS)
        for name in names
    ]


def change_parameters(*, saved: bool = False) -> list[Parameter]:
    described = {
        "RELATIVE_CHANGE_PROBABILITY": (
            "Probability of rising more than overall",
            "The probability that a cell's rate rose more, or fell less, than the overall rate.",
        ),
        "RELATIVE_CHANGE": (
            "Change beyond the overall change",
            "A cell's change over the overall change; their difference for averages.",
        ),
        "CHANGE": (
            "Change",
            "The last observed period's rate over the first's, or for weeks and months the last "
            "year's over the first year's. It is the odds ratio for a prevalence, and the "
            "difference for averages.",
        ),
        "CHANGE_LOWER": ("Change, lower bound", "The lower end of the change's interval."),
        "CHANGE_UPPER": ("Change, upper bound", "The upper end of the change's interval."),
        "CHANGE_PROBABILITY": (
            "Probability of an increase",
            "The probability that a cell's rate rose.",
        ),
    }
    more = " Only for a model over time." * saved
    return [
        p.raster_output(name, label, help_ + more, by_default=not saved)
        for name, (label, help_) in described.items()
    ]


def read_map_settings(job: Job, saved: MapSettings | None = None) -> MapSettings:
    """What is not given stays as it was `saved` with the fit."""
    saved = saved or MapSettings()
    given = {name: job.values.get(name.upper()) for name in vars(saved)}
    settings = replace(saved, **{name: value for name, value in given.items() if value is not None})
    if given["threshold"] is not None:
        return settings
    if settings.threshold_type != saved.threshold_type:
        raise InputError("The kind of threshold differs from the fit's. Give the threshold too.")
    if settings.threshold_type == "absolute":
        return replace(settings, threshold=saved.threshold * settings.rate_per / saved.rate_per)
    return settings


def check_maps(job: Job) -> None:
    """Before a fit: refuse settings and rasters that have no meaning under its likelihood."""
    wanted = [name.lower() for name in job.wanted]
    FAMILIES[job["LIKELIHOOD"]].check_maps(read_map_settings(job), wanted)
