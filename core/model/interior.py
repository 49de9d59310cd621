"""The posterior inside each area.

What is uncertain about the field and u is held at a few nodes of the area. A piece takes a smooth
blend of them, plus noise of its own for the variance that blending loses.

Shapes are given for one area. Areas with equally many nodes are also stacked along a first axis,
which spares numpy's cost for each call.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array, applied, combined, diagonal, row_dots, task_blocks, times_lower, turned
from ..progress import advance
from ..threads import in_threads
from .design import TREND, Design
from .detail_posterior import DetailPosterior, Evidence, Unresolved
from .samples import dither, sample_pieces

_MOST_STACKED, _MOST_VALUES = 16, 1 << 19
_BLEND_WIDTH = 1.3  # in distances between nodes


@dataclass(frozen=True)
class Interior:
    """An area's contrasts are `rows @ v`, where v is gamma, k_f and the values at the nodes."""

    area: Array
    own: Array  # its pieces; in a stack, the last is repeated with no share to fill the row
    shares: Array
    dithered: Array
    rows: Array  # (pieces, v)
    mean: Array  # (v,), without what located cases say of u
    loading: Array  # (v, normals), likewise
    missed: Array  # (nodes, nodes): the covariance of what the knots miss
    mass: Array  # each node's share of the people
    between: Array  # (nodes, nodes): the share who live nearer to the first than the second is

    @property
    def at_nodes(self) -> slice:
        return slice(self.mean.shape[-1] - self.mass.shape[-1], None)

    def unstacked(self) -> Iterator[Interior]:
        for area, own, shares, dithered, rows, *others in zip(*vars(self).values()):
            size = own[-1] - own[0] + 1
            yield Interior(area, own[:size], shares[:size], dithered[:size], rows[:size], *others)

    def covariance(self, unresolved: Unresolved) -> Array:
        """Of u at the nodes."""
        unrelated = np.mean([self.unrelated(reach) for reach in unresolved.reaches], axis=0)
        both = unresolved.missed * self.missed + unresolved.unrelated * unrelated
        return unresolved.factor[self.area, None, None] * both

    def unrelated(self, reach: float) -> Array:
        """Of variance 1 around the area's mean.

        Distance is counted in people. So it is finer in towns than in empty country, and no place
        is more variable than another, which would make it the riskier on average.
        """
        mass = self.mass[..., None, :]
        features = np.exp(-self.between / reach) * np.sqrt(mass + 1e-9)
        for _ in range(4):
            features /= np.sqrt(row_dots(features, features))[..., None] + 1e-9
            features -= mass @ features
        return features @ turned(features)


class Interiors:
    """Makes the `Interior` of some areas, or of all. `pattern` is the trend and field in cells."""

    def __init__(
        self, design: Design, posterior: DetailPosterior, pattern: Array, areas: Array | None = None
    ) -> None:
        self._design, self._posterior, self._pattern = design, posterior, pattern
        pieces, joint = design.pieces, posterior.joint
        self._areas = areas = np.arange(pieces.area_count) if areas is None else areas
        self._field = design.field(posterior.hyperparameters.range)
        self._inverse_factor, self._centres = self._field.inverse_factor, design.centres
        self._nodes = np.zeros((pieces.area_count, posterior.nodes), np.int32)
        groups = [areas[at] for at in task_blocks(len(areas), len(pieces.cell) // len(self._nodes))]
        self._nodes[areas] = np.vstack(in_threads(self._nodes_of, groups))
        self._is_new = np.diff(self._nodes, prepend=-1) > 0
        moved = np.column_stack(
            [joint.mean[: design.width] - posterior.pattern, joint.factor[: design.width]]
        )
        self._of_trend = posterior.carried * moved[TREND]
        self._of_knots = (posterior.carried * moved[design.by_knot]).astype(np.float32)

    def _nodes_of(self, areas: Array) -> Array:
        """Pieces in order, which may repeat."""
        study, most = self._design.study, self._posterior.nodes
        own, piece = study.pieces.of_areas(areas)
        # By surface too, so that empty country has nodes near it.
        weights = (own.shares(study.people[piece]) + own.shares(own.fraction)) / 2
        nodes, few = np.sort(sample_pieces(own, weights, study.ground, most)), own.sizes <= most
        nodes[few] = _filled(own.starts[:-1][few], own.sizes[few], most)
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

    def each(self) -> Iterator[Interior]:
        """One area at a time, in no particular order."""
        stacks = self.stacks()
        for done, stack in enumerate(stacks):
            advance(done / len(stacks))
            yield from self.build(stack).unstacked()

    def build(self, areas: Array) -> Interior:
        design, joint, pieces = self._design, self._posterior.joint, self._design.pieces
        starts, sizes = pieces.starts[areas], pieces.sizes[areas]
        own = _filled(starts, sizes, sizes.max())
        cells, shares = pieces.cell[own], np.zeros(own.shape)
        these, piece = pieces.of_areas(areas)
        shares[np.arange(own.shape[1]) < sizes[:, None]] = these.shares(design.study.people[piece])
        node_cells = pieces.cell[self._nodes[areas][self._is_new[areas]]]
        nodes = self._centres[node_cells].reshape(len(areas), -1, 2)
        apart = np.array([cdist(points, points) for points in nodes])
        columns = design.cell_columns(cells.ravel())[:, design.by_raster]
        slopes = columns.shape[1]
        rows = np.empty((*own.shape, slopes + 1 + nodes.shape[1]), np.float32)
        rows[..., :slopes] = columns.reshape(*own.shape, slopes)
        rows[..., slopes] = self._pattern[cells]
        rows[..., slopes + 1 :] = blend = _blend(self._centres[cells], nodes, apart)

        field = self._field
        white = field.correlation(cdist(nodes.reshape(-1, 2), field.knots) / field.range)
        white = times_lower(white, self._inverse_factor)
        moved = design.cell_columns(node_cells)[:, TREND] @ self._of_trend
        moved += white.astype(np.float32) @ self._of_knots
        white, moved = (part.reshape(*apart.shape[:2], -1) for part in (white, moved))
        common = np.column_stack([joint.mean[design.width :], joint.factor[design.width :]])
        moved = np.concatenate([np.broadcast_to(common, (len(areas), *common.shape)), moved], 1)
        mass = combined(shares, blend).astype(float)
        return Interior(
            areas,
            own,
            shares,
            dither(pieces.cells[cells], design.study.grid.columns),
            rows,
            mean=moved[..., 0].copy(),
            loading=moved[..., 1:],
            missed=field.correlation(apart / field.range) - white @ turned(white),
            mass=mass,
            between=_people_between(apart / design.cell_size, mass),
        )


def _filled(starts: Array, sizes: Array, length: int) -> Array:
    return starts[:, None] + np.minimum(np.arange(length), sizes[:, None] - 1)


def root(covariance: Array) -> Array:
    """The lower Cholesky factor, with a floor for rounding error."""
    floor = 1e-7 * diagonal(covariance).max(axis=-1)[..., None, None] + 1e-12
    try:
        return np.linalg.cholesky(covariance + floor * np.eye(covariance.shape[-1]))
    except np.linalg.LinAlgError:
        if covariance.ndim > 2:
            return np.array([root(one) for one in covariance])
        sizes, directions = np.linalg.eigh(covariance)
        return directions * np.sqrt(np.maximum(sizes, floor))


def given_cases(
    interior: Interior, prior: Array, doubt: Array, evidence: Evidence | None
) -> tuple[Array, Array, Array]:
    """The mean of v, its loading, and a root of the covariance of u given the joint normals."""
    mean, loading, nodes, of_nodes = interior.mean, interior.loading, interior.at_nodes, root(prior)
    if evidence is None:
        return mean, loading, of_nodes
    place = np.searchsorted(evidence.areas, interior.area, "right") - 1
    has_cases, size = (evidence.areas[place] == interior.area)[..., None], mean.shape[-1]
    if not has_cases.any():
        return mean, loading, of_nodes
    information = evidence.information[place, :size, :size] * has_cases[..., None]
    of_nodes = narrowed(of_nodes, information[..., nodes, nodes])
    gain = np.zeros(information.shape)
    gain[..., nodes, nodes] = of_nodes @ turned(of_nodes)
    pull = evidence.pull[place, :size] * has_cases - applied(information, mean)
    move, doubt = applied(gain, pull), np.asarray(doubt)[..., None]
    # Cases move u further where the area is more uneven, and that factor is in doubt. The centre
    # takes it halfway from its mean to its median.
    per_log_factor = applied(gain, pull - applied(information, move))
    move += per_log_factor * np.expm1(-(doubt**2) / 4)
    of_factor = (doubt * per_log_factor)[..., nodes, None]
    loading = loading - gain @ information @ loading
    return mean + move, loading, np.concatenate([of_nodes, of_factor], -1)


def narrowed(prior_root: Array, information: Array) -> Array:
    """A root of the posterior covariance."""
    precision = np.eye(prior_root.shape[-1]) + turned(prior_root) @ information @ prior_root
    return turned(np.linalg.solve(np.linalg.cholesky(precision), turned(prior_root)))


def _people_between(apart: Array, mass: Array) -> Array:
    # Rounded, so that rounding error does not order the nodes that a grid puts equally far.
    order, between = np.argsort(apart.round(3), kind="stable"), np.empty_like(apart)
    met = np.take_along_axis(mass[:, None], order, -1)
    np.put_along_axis(between, order, np.cumsum(met, -1) - met / 2 - mass[..., None] / 2, -1)
    return between


def _blend(points: Array, nodes: Array, apart: Array) -> Array:
    """Smooth weights of shape (areas, points, nodes), adding up to 1 for each point."""
    shape = *points.shape[:2], nodes.shape[1]
    if shape[2] in (1, shape[1]):
        return np.broadcast_to(np.eye(shape[2], dtype=np.float32), shape)
    points, nodes = points - nodes[:, :1], nodes - nodes[:, :1]
    squares = (_BLEND_WIDTH * np.sort(apart)[..., 1:4].mean(axis=-1)) ** 2
    # One product gives 1 + (distance / width)^2.
    left = np.dstack([points, row_dots(points, points), np.ones(shape[:2])])
    right = np.dstack([-2 * nodes, np.ones(squares.shape), row_dots(nodes, nodes) + squares])
    weights = (left @ turned(right / squares[..., None])).astype(np.float32)
    # A power and not an exponential, which would underflow far from all nodes.
    weights *= weights
    np.reciprocal(weights, out=weights)
    weights *= weights
    weights /= weights @ np.ones((shape[2], 1), np.float32)
    return weights
