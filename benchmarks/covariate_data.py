"""Real sets with more covariates than they need: a whole census table, or layers of noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from ..core.arrays import Array
from ..core.files.geodata.features import read_features
from ..core.inputs.sources import Inputs
from ..core.simulation.layers import ArrayRaster
from .datasets import folder_of
from .finer_truth import read_image, scored_inputs

CENSUS = "brazil_covid"
_SMOOTHING = (0.1, 0.25, 0.5)  # in widths of an area


def idle_images(shape: tuple[int, ...], area_width: float, count: int, seed: int) -> list[Array]:
    """White noise, smoothed over each share of an area's width in turn. That is in cells."""
    random = np.random.default_rng(seed)
    widths = np.resize(_SMOOTHING, count) * area_width
    images = [gaussian_filter(random.standard_normal(shape), width) for width in widths]
    return [image / image.std() for image in images]


def with_idle(dataset: str, count: int, seed: int = 1) -> Inputs:
    inputs, people = scored_inputs(dataset), read_image(dataset, "population")
    width = np.sqrt(np.count_nonzero(people) / len(inputs.areas.ids))
    images = idle_images(people.shape, width, count, seed)
    return _with_images(inputs, {f"idle {k + 1}": image for k, image in enumerate(images)})


def with_census(dataset: str = CENSUS) -> Inputs:
    """Every field of the fine polygons that is a covariate, as a raster."""
    fields = dict(read_features(folder_of(dataset) / "fine.gpkg").columns)
    index, labels = read_image(dataset, "fine_index").astype(int), list(fields["fine_index"])
    images = {}
    for name in fields.keys() - {"id", "name", "parent", "fine_index", "cases", "population"}:
        values = np.full(index.max() + 1, np.nan)
        values[labels] = fields[name]
        images[name] = values[index]
    return _with_images(scored_inputs(dataset), dict(sorted(images.items())))


def _with_images(inputs: Inputs, images: dict[str, Array]) -> Inputs:
    grid = inputs.population_raster.grid  # type: ignore[union-attr]
    added = [ArrayRaster(name, grid, image) for name, image in images.items()]
    return replace(inputs, linear=[*inputs.linear, *added])
