"""The public Python API. docs/python.md describes it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Union

from .arrays import Array
from .files.claims import Claim, check_apart
from .files.model_file import write_model
from .files.staging import Staging, staged_files
from .inputs.marks import Marks
from .inputs.sources import Inputs, Raster
from .inputs.study import prepare_study
from .join_api import JoinedAreas
from .pipeline import fit_study
from .prediction.maps import EXTRA_RASTERS, MAIN_RASTERS, Maps, check_meaning
from .provenance import describe_inputs
from .report.fit_report import fit_report
from .report.html import missing_pictures
from .settings import MapSettings, ModelSettings, check_choice

File = Union[str, "os.PathLike[str]"]


class Result:
    """A fitted model and its maps."""

    def __init__(self, maps: Maps, inputs: Sequence[Claim] = ()) -> None:
        self._maps, self._inputs = maps, inputs
        grid, estimates = maps.model.study.grid, maps.model.posterior.hyperparameters
        self.transform: tuple[float, ...] = grid.transform
        self.crs: str = grid.crs
        self.overall_rate: float = maps.overall
        self.range: float = estimates.range
        self.spatial_sd: float = estimates.spatial_sd
        self.error_sd: float = estimates.error_sd

    def raster(self, name: str = "risk") -> Array:
        """One map as a float32 image, north up, with NaN outside the areas."""
        check_choice("raster", name, MAIN_RASTERS + EXTRA_RASTERS)
        return self._maps.image(name)

    def write(self, folder: File, rasters: Sequence[str] = MAIN_RASTERS) -> None:
        """Write each raster as `<name>.tif`."""
        from .files.geodata import write_raster

        with staged_files() as staging:
            for name in rasters:
                image, path = self.raster(name), self._stage(staging, Path(folder) / f"{name}.tif")
                write_raster(path, image, self._maps.model.study.grid, self._maps.metadata(name))

    def write_report(self, path: File) -> None:
        page = fit_report(self._maps)
        with staged_files() as staging:
            self._stage(staging, path).write_text(page, encoding="utf-8")
        for message in missing_pictures(page):
            warnings.warn(message, stacklevel=2)

    def save(self, path: File) -> None:
        """Write a `.ssd` file, for `ssd:predict` and `ssd:aggregate`."""
        with staged_files() as staging:
            write_model(self._stage(staging, path), self._maps.model, self._maps.settings)

    def _stage(self, staging: Staging, path: File) -> Path:
        check_apart({Path(path).name: [Claim.on_file(path)]}, self._inputs)
        return staging.path(path)


def disaggregate(
    areas: Any,
    counts: str,
    *,
    layer: str | None = None,
    population: str | None = None,
    population_raster: File | None = None,
    population_units: str = "count",
    linear: Sequence[File] = (),
    smooth: Sequence[File] = (),
    categorical: Sequence[File] = (),
    field_covariates: Sequence[str] = (),
    resolution: float | None = None,
    knot_layer: Any = None,
    tested: str | None = None,
    standard_error: str | None = None,
    suppressed_range: str | None = None,
    log_covariates: Sequence[str] = (),
    name_field: str | None = None,
    pool_field: str | None = None,
    population_bands: str | int | Sequence[int] | None = None,
    missing_codes: str | Sequence[Any] | None = None,
    zero_codes: str | Sequence[Any] | None = None,
    decimal_mark: str = "auto",
    case_points: Any = None,
    point_count_field: str | None = None,
    encoding: str | None = None,
    **settings: Any,
) -> Result:
    """Map the risk inside `areas`, a path, a GeoDataFrame or a join, from its field `counts`.

    `settings` are the algorithm's other parameters in lower case, such as `rate_per`, `level`,
    `method` and `seed`. Bad input raises `InputError`; doubts are issued as warnings.
    """
    # Imported here, as the plugin loads this module and must not load rasterio or pyproj.
    from .files.geodata import (
        FileRaster,
        PyprojProjections,
        file_claims,
        read_features,
        read_point_layer,
    )

    def rasters(paths: Sequence[File]) -> list[Raster]:
        return [FileRaster(path) for path in _listed(paths)]

    shown = MapSettings(
        **{key: settings.pop(key) for key in vars(MapSettings()) if key in settings}
    )
    model_settings = ModelSettings(**settings)
    check_meaning(model_settings.likelihood, shown)
    is_joined = isinstance(areas, JoinedAreas)
    features = areas.features if is_joined else read_features(areas, layer, [counts], encoding)
    inputs = Inputs(
        areas=features.named_by(name_field),
        count_field=counts,
        population_field=population,
        population_raster=FileRaster(population_raster) if population_raster else None,
        population_units=population_units,
        linear=rasters(linear),
        smooth=rasters(smooth),
        categorical=rasters(categorical),
        field_covariates=_listed(field_covariates),
        resolution=resolution,
        knots=None if knot_layer is None else read_features(knot_layer),
        tested_field=tested,
        standard_error_field=standard_error,
        suppressed_range=suppressed_range,
        log_covariates=_listed(log_covariates),
        pool_field=pool_field,
        population_bands=population_bands,
        marks=Marks.of(missing_codes, zero_codes, decimal_mark),
        case_points=None if case_points is None else read_point_layer(case_points, encoding),
        point_count_field=point_count_field,
    )
    study = prepare_study(inputs, model_settings, PyprojProjections())
    model = fit_study(study, model_settings, describe_inputs(inputs))
    for message in model.study.account.warnings:
        warnings.warn(message, stacklevel=2)
    covariates = [path for paths in (linear, smooth, categorical) for path in _listed(paths)]
    claims = file_claims([areas, knot_layer, case_points, population_raster, *covariates])
    return Result(Maps(model, shown), claims)


def _listed(items: Any) -> list[Any]:
    return [items] if isinstance(items, (str, os.PathLike)) else list(items)
