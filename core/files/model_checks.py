"""Whether a model file is safe to unpack, and whether its parts then fit together."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from dataclasses import astuple
from itertools import chain

import numpy as np

from ..arrays import Array
from ..distributions import PROBABILITIES, Normal
from ..fitting.fit import Fit
from ..grid.outlines import Outlines
from ..inputs.populated_areas import PopulatedAreas
from ..inputs.study import CrossSection, Study
from ..limits import MAX_AREA_PERIODS, MAX_GRID_CELLS, MAX_KNOTS, MAX_SMALL_AREAS
from ..model import correlations
from ..model.components.categorical import Categorical
from ..model.components.linear import Linear
from ..model.components.smooth import Smooth
from ..model.design import Design
from ..published.posterior import CellSurfaces, PublishedPosterior
from ..within.posterior import Posterior, Surfaces

# A fitted surface hardly packs at all, so a whole model packs far less than this.
_MOST_PACKING = 50
_ALWAYS_ALLOWED = 1 << 22  # bytes


def check_sizes(archive: zipfile.ZipFile, document: str, packed: int) -> None:
    """From the zip's directory alone, so that a small file cannot take much memory."""
    members = archive.infolist()
    # zipfile unpacks the other methods without any limit.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise ValueError("it is packed by a method that models are not saved with")
    unpacked = sum(member.file_size for member in members)
    # The document is saved unpacked, and takes many times its size once it is parsed.
    if (
        archive.getinfo(document).file_size > packed + _ALWAYS_ALLOWED
        or unpacked > _MOST_PACKING * packed + _ALWAYS_ALLOWED
    ):
        raise ValueError(
            f"it would unpack to {unpacked / 1e6:,.0f} MB, far more than a model of its size"
        )


def check_consistency(fit: Fit) -> None:
    """Sparse matrices trust their indices."""
    if not all(chain(_study_checks(fit.study), _model_checks(fit.design), _fit_checks(fit))):
        raise ValueError("its parts do not fit together")


def _are_indices(values: Array, count: int) -> bool:
    return (
        values.ndim == 1 and values.dtype.kind in "iu" and 0 <= values.min() <= values.max() < count
    )


def _have_shape(shape: tuple[int, ...], *arrays: Array) -> bool:
    return all(array.shape == shape for array in arrays)


def _outline_checks(outlines: Outlines, shapes: int) -> Iterator[bool]:
    rings = len(outlines.ring_shape)
    yield len(outlines) == shapes and _are_indices(outlines.ring_shape, shapes)
    yield _are_indices(outlines.ring_starts, len(outlines.points) + 1)
    yield len(outlines.ring_starts) == rings + 1 and np.diff(outlines.ring_starts).min() >= 4
    yield outlines.ring_is_hole.shape == (rings,) and outlines.ring_is_hole.dtype == bool


def _area_checks(own: PopulatedAreas) -> Iterator[bool]:
    grid, ground, pieces, outlines = own.grid, own.ground, own.pieces, own.outlines
    areas, cells = pieces.area_count, len(pieces.cells)
    yield grid.rows * grid.columns <= MAX_GRID_CELLS and grid.shape == (ground.rows, ground.columns)
    yield not grid.crs or bool(re.fullmatch(r"\w+\[.*\]\s*", grid.crs, re.DOTALL))
    yield ground.x.ndim == 2 and ground.x.shape == ground.y.shape
    yield _are_indices(pieces.starts, len(pieces.cell) + 1) and pieces.starts[0] == 0
    yield bool(np.all(pieces.sizes > 0))
    yield _have_shape((pieces.starts[-1],), pieces.cell, pieces.fraction, own.people)
    yield _are_indices(pieces.cell, cells) and _are_indices(pieces.cells, grid.rows * grid.columns)
    yield from _outline_checks(outlines, areas)
    with np.errstate(all="ignore"):
        placed = np.column_stack(grid.to_pixels(*outlines.points.T))
    yield bool(np.all((placed > -1) & (placed < np.add(grid.shape[::-1], 1))))
    yield bool(np.all(np.ptp(placed, axis=0) > np.subtract(grid.shape[::-1], 2) / 1e3))


def _small_checks(own: Study | CrossSection) -> Iterator[bool]:
    small, pieces = own.small, own.pieces
    yield bool(np.all(np.diff(pieces.cells) >= (small is None)))
    if small is not None:
        yield from _outline_checks(small.outlines, len(small))
        yield small.feature_count <= MAX_SMALL_AREAS
        yield _are_indices(small.feature, small.feature_count)
        for values in (small.population, small.earlier_variance):
            yield values is None or values.shape == small.feature.shape
        yield _are_indices(small.of_cell + 1, len(small) + 1)
        yield small.of_cell.shape == pieces.cells.shape and small.share.shape == pieces.cell.shape
        yield small.pixels.shape == (len(pieces.cells), 2) and bool(np.isfinite(small.pixels).all())


def _study_checks(study: Study) -> Iterator[bool]:
    count, observed = len(study.sections), len(study.observed)
    yield from _area_checks(study)
    yield from _small_checks(study)
    yield observed >= 1 and len(study.periods) in (count, count - (count == 1))
    yield [data.is_forecast for data in study.sections] == [k >= observed for k in range(count)]
    for data in study.sections:
        yield from _area_checks(data)
        yield from _section_checks(data)
        yield from _small_checks(data)
        yield data.grid == study.grid and _are_indices(data.area, study.pieces.area_count)
        yield np.array_equal(study.pieces.sizes[data.area], data.pieces.sizes)
        yield np.array_equal(study.pieces.cells[study.cells_of(data)], data.pieces.cells)
        yield [c.name for c in data.covariates] == [c.name for c in study.latest.covariates]


def _section_checks(data: CrossSection) -> Iterator[bool]:
    areas, rows, members = data.pieces.area_count, len(data.feature), data.members
    yield _have_shape((areas,), data.area, data.raster_population, *vars(data.outcomes).values())
    yield len(data.names) == areas and _are_indices(data.feature, MAX_AREA_PERIODS)
    for row, area in [
        (members.feature, members.area),
        *([astuple(data.totals)] if data.totals else []),
    ]:
        yield _are_indices(row, rows) and _are_indices(area, areas) and row.shape == area.shape
    yield data.member_factor is None or data.member_factor.shape == data.people.shape
    yield members.share.shape == members.area.shape
    for covariate in data.covariates:
        yield covariate.values.shape == (
            areas if covariate.kind == "field" else len(data.pieces.cells),
        )


def _model_checks(design: Design) -> Iterator[bool]:
    field, names = (
        design.spatial_field,
        {covariate.name for covariate in design.study.latest.covariates},
    )
    yield field.correlation in correlations.BY_NAME and field.knots.shape[1:] == (2,)
    yield 1 <= field.stride <= MAX_GRID_CELLS and {term.name for term in design.terms} <= names
    yield set(design.area_effect.shared) <= set(range(design.pieces.area_count))
    for term in (*design.trend.axes, *design.terms):
        line = term.line if isinstance(term, Smooth) else term
        yield not isinstance(line, Linear) or line.scale > 0
        if isinstance(line, Linear) and (ranks := line.levelling):
            yield ranks.heights.shape == (*ranks.knots.shape, *ranks.mean_slopes.shape)
            yield ranks.heights.ndim == 2 and ranks.heights.size > 0
            yield bool((np.diff(ranks.knots) > 0).all())
        yield not isinstance(term, Categorical) or term.reference in term.codes


def _fit_checks(fit: Fit) -> Iterator[bool]:
    posterior, sections, change = fit.posterior, fit.study.sections, fit.change
    yield len(fit.surfaces) == len(sections) and (change is None) == (len(sections) == 1)
    if isinstance(posterior, Posterior):
        yield from _within_checks(fit.design, posterior)
    for data, surfaces in zip(sections, fit.surfaces):
        pieces = data.pieces
        yield surfaces.spatial.shape == pieces.cells.shape
        if isinstance(posterior, PublishedPosterior) and isinstance(surfaces, CellSurfaces):
            yield change is None
            yield from _published_checks(fit.design, posterior, surfaces)
        elif isinstance(posterior, Posterior) and isinstance(surfaces, Surfaces):
            yield _have_shape(pieces.cell.shape, surfaces.median, surfaces.scale)
            yield surfaces.shapes.shape == (pieces.area_count, len(PROBABILITIES))
            yield np.diff(surfaces.shapes).min() > 0 and surfaces.scale.min() > 0
            yield _is_normal(surfaces.level, pieces.area_count)
        else:
            yield False
    if change is not None:
        pieces = fit.study.latest.pieces
        yield change.cells.dtype.kind in "iu" and bool(np.isin(change.cells, pieces.cells).all())
        yield _is_normal(change.in_cells, len(change.cells)) and _is_normal(change.overall, 1)
        yield _is_normal(change.against_trend, pieces.area_count)
    if change is not None and (joint := change.joint) is not None:
        areas, loading = fit.study.pieces.area_count, joint.levels.loading
        yield all(_are_indices(end, len(fit.study.observed)) for end in (joint.before, joint.after))
        yield _is_normal(joint.levels.marginal, areas) and bool(np.isfinite(loading).all())
        yield loading.ndim == 2 and len(loading) == areas
        yield _is_normal(Normal(joint.within, joint.within), fit.study.latest.pieces.area_count)
        yield _is_normal(joint.relative, len(change.cells))
        yield joint.season is None or _is_normal(joint.season, len(sections))


def _is_normal(normal: Normal, count: int) -> bool:
    arrays = normal.mean, normal.variance
    finite = _have_shape((count,), *arrays) and bool(np.isfinite(arrays).all())
    return finite and normal.variance.min() >= 0


def _within_checks(design: Design, posterior: Posterior) -> Iterator[bool]:
    coefficients, residual, sites = posterior.coefficients, posterior.residual, posterior.sites
    areas, within = design.pieces.area_count, design.by_raster.stop - design.by_raster.start + 1
    cells, is_series = (design.cell_count,), len(posterior.periods) > 1
    yield coefficients.mean.shape == (design.width + within,) and coefficients.factor.ndim == 2
    yield len(coefficients.factor) == len(coefficients.mean)
    yield posterior.between.shape == (design.width,) and posterior.pattern.shape == cells
    yield posterior.estimates.range > 0 and 1 <= posterior.nodes <= MAX_KNOTS
    yield _have_shape((areas,), residual.factor, residual.log_sd) and residual.factor.min() > 0
    yield min(residual.of_field, residual.independent) >= 0 and min(residual.ranges) > 0
    numbers = coefficients.mean, coefficients.factor, posterior.between, residual.log_sd
    yield all(np.isfinite(array).all() for array in numbers)
    yield posterior.atom_offset is None or posterior.atom_offset.shape == design.pieces.cell.shape
    yield len(posterior.periods) == len(design.study.sections)
    for period in posterior.periods:
        loading = period.levels.loading
        yield _is_normal(period.levels.marginal, areas) and bool(np.isfinite(loading).all())
        yield loading.ndim == 2 and len(loading) == areas
        yield loading.shape[1] >= coefficients.factor.shape[1]
        yield _have_shape((areas,), *vars(period.left_out).values())
        for temporal, shape in ((period.field, cells), (period.transient, (areas,))):
            yield not is_series if temporal is None else temporal.shape == shape
    if sites is not None:
        size = len(sites.areas), within + posterior.nodes
        yield _are_indices(sites.areas, areas) and sites.linear.shape == size
        yield sites.information.shape == (*size, size[1])


def _published_checks(
    design: Design, posterior: PublishedPosterior, surfaces: CellSurfaces
) -> Iterator[bool]:
    pieces, areas, width = design.pieces, design.pieces.area_count, design.width
    yield _have_shape((len(pieces.cells),), *vars(surfaces.predictor).values())
    yield not np.any(surfaces.predictor.variance < 0)
    yield posterior.cell_shape is None or _have_shape(
        (areas,), *vars(posterior.cell_shape).values()
    )
    yield _have_shape((areas,), *vars(posterior.leave_one_out).values())
    yield min(posterior.weights) >= 0 and abs(sum(posterior.weights) - 1) < 0.01
    for part in posterior.ranges:
        yield part.range > 0 and part.mean.shape == (width,)
        yield part.covariance.shape == (width, width) and part.loading.shape == (areas, width)
        yield _have_shape((areas,), *vars(part.effect).values(), *vars(part.area).values())
        yield _have_shape((areas,), part.residual, part.per_field_residual, part.flattening)
        yield min(part.field_variance, part.local_variance) >= 0
        variances = part.effect.variance, part.area.variance, part.residual
        yield all(np.all(np.isfinite(variance) & (variance > -1e-12)) for variance in variances)
        yield all(np.isfinite(mean).all() for mean in (part.mean, part.effect.mean, part.area.mean))
