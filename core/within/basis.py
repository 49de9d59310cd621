"""The basis within an area: its contrasts as `rows @ w`, for a short vector w.

w is gamma, k_f, and the values at a few nodes of what is uncertain in k_f f + u. A piece takes a
smooth blend of the nodes (Shepard's interpolation), plus noise of its own for the variance that
blending loses.

Shapes are given for one area. Areas with equally many nodes are also stacked along a first axis,
which spares numpy's cost for each call.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import (
    Array,
    panels,
    row_dots,
    task_blocks,
    times_lower,
    times_panels,
    transpose,
    vecmat,
)
from ..model.design import Design
from ..model.samples import dither, sample_pieces
from ..threads import in_threads
from .posterior import Posterior, ResidualField

_MOST_STACKED, _MOST_VALUES = 32, 1 << 19
_BLEND_WIDTH = 1.3  # in distances between nodes
_LEAST_SPACING = 0.05  # in cells: small areas, and so nodes, may lie at one spot


@dataclass(frozen=True)
class AreaBasis:
    """Time-invariant, at the mean people and covariates."""

    area: Array
    own: Array  # its pieces; in a stack, the last is repeated with no share to fill the row
    shares: Array
    dithered: Array
    points: Array  # (pieces, 2), on the ground
    rows: Array  # (pieces, w)
    node_points: Array  # (nodes, 2)
    mean: Array  # (w,), without what located cases say of u
    loading: Array  # (w, normals), likewise
    field_residual: Array  # (nodes, nodes): the covariance of what the knots miss
    mass: Array  # each node's share of the people
    distance: Array  # (nodes, nodes): the share who live nearer to the first than the second is

    @property
    def at_nodes(self) -> slice:
        return slice(self.mean.shape[-1] - self.mass.shape[-1], None)

    @property
    def at_slopes(self) -> slice:
        """k_f follows them."""
        return slice(0, self.at_nodes.start - 1)

    @property
    def is_blended(self) -> bool:
        """False if every piece is a node, or there is only one."""
        return self.mass.shape[-1] not in (1, self.own.shape[-1])

    def shares_of(self, people: Array, fraction: Array) -> Array:
        """As `shares`, for other people. Both arguments are of all the study's pieces."""
        is_new = np.diff(self.own, prepend=-1) > 0
        amounts = people[self.own] * is_new
        is_empty = amounts.sum(axis=-1, keepdims=True) == 0
        amounts = np.where(is_empty, fraction[self.own] * is_new, amounts)
        return amounts / amounts.sum(axis=-1, keepdims=True)

    def covariance(self, residual: ResidualField) -> Array:
        """Of u at the nodes."""
        independent = residual.independent * self.correlation(residual.ranges)
        both = residual.of_field * self.field_residual + independent
        return residual.factor[self.area, None, None] * both

    def correlation(self, ranges: tuple[float, ...]) -> Array:
        """Of the independent part of u, around the area's mean."""
        return np.mean([self._correlation(range_) for range_ in ranges], axis=0)

    def _correlation(self, range_: float) -> Array:
        """K K', with K_ab proportional to sqrt(mass_b) exp(-distance_ab / range); our own form.

        K is scaled and centred by turns, so the diagonal is only near 1.
        Distance is counted in people. So it is finer in towns than in empty country, and no place
        is more variable than another, which would make it the riskier on average.
        """
        mass = self.mass[..., None, :]
        kernel = np.exp(-self.distance / range_) * np.sqrt(mass + 1e-9)
        for _ in range(4):
            kernel /= np.sqrt(row_dots(kernel, kernel))[..., None] + 1e-9
            kernel -= mass @ kernel
        return kernel @ transpose(kernel)


class AreaBases:
    """Makes the `AreaBasis` of some areas, or of all."""

    def __init__(self, design: Design, posterior: Posterior, areas: Array | None = None) -> None:
        self._design, self._posterior = design, posterior
        pieces, coefficients = design.pieces, posterior.coefficients
        self._areas = areas = np.arange(pieces.area_count) if areas is None else areas
        self._field = design.field(posterior.estimates.range)
        self._centres = design.centres
        self._inverse_factor: Array = self._field.inverse_factor.astype(self._field.precision)
        self._nodes = np.zeros((pieces.area_count, posterior.nodes), np.int32)
        groups = [areas[at] for at in task_blocks(len(areas), len(pieces.cell) // len(self._nodes))]
        self._nodes[areas] = np.vstack(in_threads(self._nodes_of, groups))
        self._is_new = np.diff(self._nodes, prepend=-1) > 0
        # A mean and a loading side by side: of gamma and k_f, and of the pattern's departure.
        both = np.column_stack([coefficients.mean, coefficients.factor])
        both[: design.width, 0] -= posterior.between
        self._common = both[design.width :]
        self._of_trend = posterior.attenuation * both[design.place(design.trend)]
        self._of_knots = panels((posterior.attenuation * both[design.by_knot]).astype(np.float32))

    def _nodes_of(self, areas: Array) -> Array:
        """Pieces in order, which may repeat."""
        study, most = self._design.study, self._posterior.nodes
        own, piece = study.pieces.of_areas(areas)
        # By surface too, so that empty country has nodes near it.
        weights = (own.shares(study.people[piece]) + own.shares(own.fraction)) / 2
        nodes, few = np.sort(sample_pieces(own, weights, study.ground, most)), own.sizes <= most
        nodes[few] = _padded(own.starts[:-1][few], own.sizes[few], most)
        return piece[nodes]

    def stacks(self) -> list[Array]:
        """Areas that `build` takes together: of one number of nodes, and of a like size."""
        sizes, counts, areas = self._design.pieces.sizes, self._is_new.sum(axis=1), self._areas
        kinds, found = 2 * counts + (sizes == counts), []
        for _, alike in groupby(areas[np.lexsort((-sizes[areas], -kinds[areas]))], kinds.item):
            left = np.array(list(alike))
            while len(left):
                room = _MOST_VALUES // (int(sizes[left[0]]) * int(counts[left[0]]))
                stack, left = np.split(left, [np.clip(room, 1, _MOST_STACKED)])
                found.append(stack)
        return found

    def build(self, areas: Array) -> AreaBasis:
        design, field, pieces = self._design, self._field, self._design.pieces
        starts, sizes = pieces.starts[areas], pieces.sizes[areas]
        own = _padded(starts, sizes, sizes.max())
        cells, shares = pieces.cell[own], np.zeros(own.shape)
        these, piece = pieces.of_areas(areas)
        shares[np.arange(own.shape[1]) < sizes[:, None]] = these.shares(design.study.people[piece])
        node_cells = pieces.cell[self._nodes[areas][self._is_new[areas]]]
        nodes = self._centres[node_cells].reshape(len(areas), -1, 2)
        points, apart = self._centres[cells], np.array([cdist(own, own) for own in nodes])
        spaced = np.maximum(apart, _LEAST_SPACING * design.cell_size)

        columns = design.raster_columns(cells.ravel())
        slopes = columns.shape[1]
        rows = np.empty((*own.shape, slopes + 1 + nodes.shape[1]), np.float32)
        rows[..., :slopes] = columns.reshape(*own.shape, slopes)
        rows[..., slopes] = self._posterior.pattern[cells]
        rows[..., slopes + 1 :] = blend = _blend(points, nodes, spaced)

        whitened = times_lower(field.correlations(nodes.reshape(-1, 2)), self._inverse_factor)
        at_nodes = design.trend_columns(node_cells) @ self._of_trend
        at_nodes += times_panels(whitened, self._of_knots)
        whitened, at_nodes = (part.reshape(*apart.shape[:2], -1) for part in (whitened, at_nodes))
        common = np.broadcast_to(self._common, (len(areas), *self._common.shape))
        both, mass = np.concatenate([common, at_nodes], 1), vecmat(shares, blend).astype(float)
        return AreaBasis(
            areas,
            own,
            shares,
            dither(pieces.cells[cells], design.study.grid.columns),
            points,
            rows,
            nodes,
            mean=both[..., 0].copy(),
            loading=both[..., 1:],
            field_residual=field.correlation(apart / field.range) - whitened @ transpose(whitened),
            mass=mass,
            distance=_people_between(apart / design.cell_size, mass),
        )


def _padded(starts: Array, sizes: Array, length: int) -> Array:
    return starts[:, None] + np.minimum(np.arange(length), sizes[:, None] - 1)


def _people_between(apart: Array, mass: Array) -> Array:
    # Rounded, so that rounding error does not order the nodes that a grid puts equally far.
    # A node comes before others at its own spot.
    order = np.argsort(apart.round(3) - np.eye(apart.shape[-1]), kind="stable")
    between = np.empty_like(apart)
    met = np.take_along_axis(mass[:, None], order, -1)
    np.put_along_axis(between, order, np.cumsum(met, -1) - met / 2 - mass[..., None] / 2, -1)
    return between


def _blend(points: Array, nodes: Array, apart: Array) -> Array:
    """(areas, points, nodes): weights (1 + (distance / width)^2)^-4, scaled to add up to 1."""
    shape = *points.shape[:2], nodes.shape[1]
    if shape[2] in (1, shape[1]):
        return np.broadcast_to(np.eye(shape[2], dtype=np.float32), shape)
    points, nodes = points - nodes[:, :1], nodes - nodes[:, :1]
    squares = (_BLEND_WIDTH * np.sort(apart)[..., 1:4].mean(axis=-1)) ** 2
    # One product gives 1 + (distance / width)^2.
    left = np.dstack([points, row_dots(points, points), np.ones(shape[:2])])
    right = np.dstack([-2 * nodes, np.ones(squares.shape), row_dots(nodes, nodes) + squares])
    weights = (left @ transpose(right / squares[..., None])).astype(np.float32)
    # A power and not an exponential, which would underflow far from all nodes.
    weights *= weights
    np.reciprocal(weights, out=weights)
    weights *= weights
    weights /= weights @ np.ones((shape[2], 1), np.float32)
    return weights
