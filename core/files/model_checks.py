"""Whether a model file is safe to unpack, and whether its parts then fit together."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..inputs.study import Study
from ..limits import MAX_AREA_PERIODS, MAX_AREAS, MAX_GRID_CELLS, MAX_KNOTS
from ..model import correlations
from ..model.design import Design
from ..model.detail_posterior import DetailPosterior, DetailSurfaces
from ..model.distributions import CHANCES, Normal
from ..model.fitted import FittedModel
from ..model.plain_posterior import PlainPosterior, PlainSurfaces
from ..model.terms import Categorical, Linear, Smooth
from ..series.model import Series
from ..series.priors import RATES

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


def check_consistency(fit: FittedModel | Series) -> None:
    """Sparse matrices trust their indices."""
    if not all(_series_checks(fit) if isinstance(fit, Series) else _model_checks(fit)):
        raise ValueError("its parts do not fit together")


def _model_checks(model: FittedModel) -> Iterator[bool]:
    yield from _study_checks(model.study)
    yield from _fit_checks(model)


def _series_checks(series: Series) -> Iterator[bool]:
    count, change = len(series.periods), series.change
    yield 1 <= series.observed <= count == len(series.models)
    yield [p.is_forecast for p in series.periods] == [k >= series.observed for k in range(count)]
    for model in map(series.model, range(count)):
        yield from _model_checks(model)
        yield model.study.grid == series.models[0].study.grid
        yield count == 1 or isinstance(model.posterior, DetailPosterior)
    for source, model in zip(series.sources, series.models):
        yield _are_indices(source, MAX_AREA_PERIODS) and len(source) <= model.study.feature_count
    yield (change is None) == (count == 1)
    if change is not None:
        pieces = series.latest.study.pieces
        yield change.cells.dtype.kind in "iu" and bool(np.isin(change.cells, pieces.cells).all())
        yield _is_normal(change.in_cells, len(change.cells)) and _is_normal(change.overall, 1)
        yield _is_normal(change.against_trend, pieces.area_count)
        yield change.sds.shape == (len(RATES),)


def _are_indices(values: Array, count: int) -> bool:
    return (
        values.ndim == 1 and values.dtype.kind in "iu" and 0 <= values.min() <= values.max() < count
    )


def _have_shape(shape: tuple[int, ...], *arrays: Array) -> bool:
    return all(array.shape == shape for array in arrays)


def _study_checks(study: Study) -> Iterator[bool]:
    grid, ground, pieces, outlines = study.grid, study.ground, study.pieces, study.outlines
    areas, cells, rings = pieces.area_count, len(pieces.cells), len(outlines.ring_shape)
    yield grid.rows * grid.columns <= MAX_GRID_CELLS and grid.shape == (ground.rows, ground.columns)
    yield not grid.crs or bool(re.fullmatch(r"\w+\[.*\]\s*", grid.crs, re.DOTALL))
    yield ground.x.ndim == 2 and ground.x.shape == ground.y.shape
    yield _are_indices(pieces.starts, len(pieces.cell) + 1) and pieces.starts[0] == 0
    yield bool(np.all(pieces.sizes > 0))
    yield _have_shape((pieces.starts[-1],), pieces.cell, pieces.fraction, study.people)
    yield _are_indices(pieces.cell, cells) and _are_indices(pieces.cells, grid.rows * grid.columns)
    yield len(outlines) == len(study.names) == areas and _are_indices(outlines.ring_shape, areas)
    yield _are_indices(outlines.ring_starts, len(outlines.points) + 1)
    yield len(outlines.ring_starts) == rings + 1 and np.diff(outlines.ring_starts).min() >= 4
    yield outlines.ring_is_hole.shape == (rings,) and outlines.ring_is_hole.dtype == bool
    with np.errstate(all="ignore"):
        placed = np.column_stack(grid.to_pixels(*outlines.points.T))
    yield bool(np.all((placed > -1) & (placed < np.add(grid.shape[::-1], 1))))
    yield bool(np.all(np.ptp(placed, axis=0) > np.subtract(grid.shape[::-1], 2) / 1e3))
    yield _have_shape((areas,), study.feature, *vars(study.observations).values())
    yield study.feature_count <= MAX_AREAS and _are_indices(study.feature, study.feature_count)
    for covariate in study.covariates:
        yield covariate.values.shape == (areas if covariate.kind == "field" else cells,)


def _fit_checks(model: FittedModel) -> Iterator[bool]:
    structure, posterior, pieces = model.structure, model.posterior, model.study.pieces
    yield structure.correlation in correlations.BY_NAME and structure.knots.shape[1:] == (2,)
    yield 1 <= structure.stride <= MAX_GRID_CELLS
    for term in (*structure.trend, *structure.terms):
        line = term.line if isinstance(term, Smooth) else term
        yield not isinstance(line, Linear) or line.scale > 0
        yield not isinstance(term, Categorical) or term.reference in term.codes
    areas, surfaces = pieces.area_count, model.surfaces
    yield surfaces.spatial.shape == pieces.cells.shape
    yield _have_shape((areas,), *vars(posterior.left_out).values())
    if isinstance(posterior, PlainPosterior) and isinstance(surfaces, PlainSurfaces):
        yield from _plain_checks(model.design, posterior, surfaces)
    elif isinstance(posterior, DetailPosterior) and isinstance(surfaces, DetailSurfaces):
        yield from _detail_checks(model.design, posterior)
        yield _have_shape(pieces.cell.shape, surfaces.median, surfaces.scale)
        yield surfaces.pattern.shape == pieces.cells.shape
        yield surfaces.shapes.shape == (areas, len(CHANCES)) and np.diff(surfaces.shapes).min() > 0
        yield _is_normal(surfaces.level, areas) and surfaces.scale.min() > 0
    else:
        yield False


def _is_normal(normal: Normal, count: int) -> bool:
    arrays = normal.mean, normal.variance
    finite = _have_shape((count,), *arrays) and bool(np.isfinite(arrays).all())
    return finite and normal.variance.min() >= 0


def _detail_checks(design: Design, posterior: DetailPosterior) -> Iterator[bool]:
    joint, unresolved, evidence = posterior.joint, posterior.unresolved, posterior.evidence
    areas, within = design.pieces.area_count, design.by_raster.stop - design.by_raster.start + 1
    yield joint.mean.shape == (design.width + within,) and posterior.pattern.shape == (
        design.width,
    )
    yield joint.loading.ndim == 2 and len(joint.loading) == areas and _is_normal(joint.area, areas)
    yield joint.factor.shape == (len(joint.mean), joint.loading.shape[1])
    yield posterior.hyperparameters.range > 0 and 1 <= posterior.nodes <= MAX_KNOTS
    yield _have_shape((areas,), unresolved.factor, unresolved.doubt) and unresolved.factor.min() > 0
    yield min(unresolved.missed, unresolved.unrelated) >= 0 and min(unresolved.reaches) > 0
    numbers = joint.mean, joint.factor, joint.loading, posterior.pattern, unresolved.doubt
    yield all(np.isfinite(array).all() for array in numbers)
    if evidence is not None:
        size = len(evidence.areas), within + posterior.nodes
        yield _are_indices(evidence.areas, areas) and evidence.pull.shape == size
        yield evidence.information.shape == (*size, size[1])


def _plain_checks(
    design: Design, posterior: PlainPosterior, surfaces: PlainSurfaces
) -> Iterator[bool]:
    pieces, areas, width = design.pieces, design.pieces.area_count, design.width
    yield _have_shape((len(pieces.cells),), *vars(surfaces.predictor).values())
    yield not np.any(surfaces.predictor.variance < 0)
    yield posterior.cell_shape is None or _have_shape(
        (areas,), *vars(posterior.cell_shape).values()
    )
    yield min(posterior.weights) >= 0 and abs(sum(posterior.weights) - 1) < 0.01
    for part in posterior.components:
        yield part.range > 0 and part.mean.shape == (width,)
        yield part.covariance.shape == (width, width) and part.loading.shape == (areas, width)
        yield _have_shape((areas,), *vars(part.effect).values(), *vars(part.area).values())
        yield _have_shape((areas,), part.unresolved, part.per_missed, part.flattening)
        yield min(part.field_variance, part.local_variance) >= 0
        variances = part.effect.variance, part.area.variance, part.unresolved
        yield all(np.all(np.isfinite(variance) & (variance > -1e-12)) for variance in variances)
        yield all(np.isfinite(mean).all() for mean in (part.mean, part.effect.mean, part.area.mean))
