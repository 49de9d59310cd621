"""A run's settings under the names of the algorithm's parameters, so that it can be repeated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .inputs.rasters.bands import band_items
from .inputs.sources import Features, Inputs, Raster
from .passwords import without_passwords


def describe_inputs(inputs: Inputs) -> dict[str, str]:
    """Layers go by name: a data source may hold a password, and so may a name made from one."""

    def names(layers: Sequence[Raster | Features]) -> str:
        return "; ".join(without_passwords(layer.name) for layer in layers)

    return _as_text(
        {
            "input": inputs.areas.name,
            "count_field": inputs.count_field,
            "name_field": inputs.areas.name_field,
            "population_field": inputs.population_field,
            "population_raster": inputs.population_raster and inputs.population_raster.name,
            "population_units": inputs.population_raster and inputs.population_units,
            "linear_covariates": names(inputs.linear),
            "smooth_covariates": names(inputs.smooth),
            "categorical_covariates": names(inputs.categorical),
            "field_covariates": "; ".join(inputs.field_covariates),
            "log_covariates": "; ".join(inputs.log_covariates),
            "small_areas": inputs.small_areas and inputs.small_areas.name,
            "small_population_field": inputs.small_population_field,
            "small_covariates": "; ".join(inputs.small_covariates),
            "small_count_field": inputs.small_count_field,
            "distance_covariates": names(inputs.distance_covariates),
            "per_area": inputs.per_area or None,
            "case_points": inputs.case_points and inputs.case_points.name,
            "point_count_field": inputs.point_count_field,
            "totals": inputs.totals and inputs.totals.name,
            "totals_count_field": inputs.totals_count_field,
            "resolution": inputs.resolution,
            "knot_layer": inputs.knots and inputs.knots.name,
            "tested_field": inputs.tested_field,
            "standard_error_field": inputs.standard_error_field,
            "suppressed_range": inputs.suppressed_range,
            "pool_field": inputs.pool_field,
            "population_bands": "; ".join(band_items(inputs.population_bands)),
            "missing_codes": str(inputs.marks.missing),
            "zero_codes": str(inputs.marks.zero),
            "decimal_mark": inputs.marks.decimal,
        }
    )


def describe_settings(settings: object) -> dict[str, str]:
    """Of any dataclass of settings."""
    values = vars(settings).items()
    return _as_text({k: "; ".join(v) if isinstance(v, tuple) else v for k, v in values})


def _as_text(values: dict[str, Any]) -> dict[str, str]:
    return {
        name.upper(): f"{value:.10g}" if isinstance(value, float) else without_passwords(str(value))
        for name, value in values.items()
        if value not in (None, "")
    }
