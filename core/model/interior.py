"""The posterior inside each area, one area at a time.

What is uncertain about the field and u is held at a few nodes of the area. A piece takes a smooth
blend of them, plus noise of its own for the variance that blending loses.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from ..arrays import Array, row_dots
from ..progress import advance
from .design import TREND, Design
from .detail import DetailPosterior, Evidence, Unresolved
from .samples import dither, sample_pieces

_BLEND_WIDTH = 1.3  # in distances between nodes


@dataclass(frozen=True)
class Interior:
    """An area's contrasts are `rows @ v`, where v is gamma, k_f and the values at the nodes."""

    area: int
    own: slice  # of the pieces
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
        return slice(len(self.mean) - len(self.missed), None)

    def covariance(self, unresolved: Unresolved) -> Array:
        """Of u at the nodes."""
        unrelated = np.mean([self.unrelated(reach) for reach in unresolved.reaches], axis=0)
        both = unresolved.missed * self.missed + unresolved.unrelated * unrelated
        return unresolved.factor[self.area] * both

    def unrelated(self, reach: float) -> Array:
        """Of variance 1 around the area's mean.

        Distance is counted in people. So it is finer in towns than in empty country, and no place
        is more variable than another, which would make it the riskier on average.
        """
        features = np.exp(-self.between / reach) * np.sqrt(self.mass + 1e-9)
        for _ in range(4):
            features /= np.sqrt(row_dots(features, features))[:, None] + 1e-9
            features -= self.mass @ features
        return features @ features.T


class Interiors:
    """Makes each area's `Interior`. `pattern` is the trend and field in each cell."""

    def __init__(self, design: Design, posterior: DetailPosterior, pattern: Array) -> None:
        self._design, self._posterior, self._pattern = design, posterior, pattern
        pieces, joint = design.pieces, posterior.joint
        self._field = design.field(posterior.hyperparameters.range)
        self._shares = pieces.shares(design.study.people)
        # By surface too, so that empty country has nodes near it.
        weights = (self._shares + pieces.shares(pieces.fraction)) / 2
        self._nodes = sample_pieces(pieces, weights, design.study.ground, posterior.nodes)
        moved = np.column_stack(
            [joint.mean[: design.width] - posterior.pattern, joint.factor[: design.width]]
        )
        self._of_trend = posterior.carried * moved[TREND]
        self._of_knots = posterior.carried * moved[design.by_knot]
        self._whitening = self._field.whiten(np.eye(len(self._field.knots)))

    def each(self, areas: Iterable[int] | None = None) -> Iterator[Interior]:
        starts = self._design.pieces.starts
        for area in range(len(starts) - 1) if areas is None else areas:
            advance((starts[area] / starts[-1] + area / len(starts)) / 2)
            yield self._build(int(area))

    def _build(self, area: int) -> Interior:
        design, joint, pieces = self._design, self._posterior.joint, self._design.pieces
        own = slice(pieces.starts[area], pieces.starts[area + 1])
        cells, shares = pieces.cell[own], self._shares[own]
        points = design.centres[cells]
        nodes = np.arange(len(cells))
        if len(cells) > self._posterior.nodes:
            nodes = np.unique(self._nodes[area]) - own.start
        apart, columns = cdist(points[nodes], points[nodes]), design.cell_columns(cells)
        slopes = design.by_raster.stop - design.by_raster.start
        rows = np.empty((len(cells), slopes + 1 + len(nodes)), np.float32)
        rows[:, :slopes], rows[:, slopes] = columns[:, design.by_raster], self._pattern[cells]
        rows[:, slopes + 1 :] = blend = _blend(points, nodes, apart)

        field = self._field
        white = field.correlation(cdist(points[nodes], field.knots) / field.range) @ self._whitening
        moved = white @ self._of_knots + columns[nodes, TREND] @ self._of_trend
        whole, mass = (
            field.correlation(apart / field.range),
            (shares.astype(np.float32) @ blend).astype(float),
        )
        return Interior(
            area,
            own,
            shares,
            dither(pieces.cells[cells], design.study.grid.columns),
            rows,
            mean=np.concatenate([joint.mean[design.width :], moved[:, 0]]),
            loading=np.vstack([joint.factor[design.width :], moved[:, 1:]]),
            missed=whole - white @ white.T,
            mass=mass,
            between=_people_between(apart / design.cell_size, mass),
        )


def root(covariance: Array) -> Array:
    """The lower Cholesky factor, with a floor for rounding error."""
    floor = 1e-7 * covariance.diagonal().max() + 1e-12
    try:
        return np.linalg.cholesky(covariance + floor * np.eye(len(covariance)))
    except np.linalg.LinAlgError:
        sizes, directions = np.linalg.eigh(covariance)
        return directions * np.sqrt(np.maximum(sizes, floor))


def given_cases(
    interior: Interior, prior: Array, doubt: float, evidence: Evidence | None
) -> tuple[Array, Array, Array]:
    """The mean of v, its loading, and a root of the covariance of u given the joint normals."""
    mean, loading, nodes, of_nodes = interior.mean, interior.loading, interior.at_nodes, root(prior)
    place = -1 if evidence is None else np.searchsorted(evidence.areas, interior.area, "right") - 1
    if evidence is None or place < 0 or evidence.areas[place] != interior.area:
        return mean, loading, of_nodes
    information = evidence.information[place, : len(mean), : len(mean)]
    of_nodes = narrowed(of_nodes, information[nodes, nodes])
    gain = np.zeros((len(mean), len(prior)))
    gain[nodes] = of_nodes @ of_nodes.T
    pull = evidence.pull[place, : len(mean)] - information @ mean
    move = gain @ pull[nodes]
    # Cases move u further where the area is more uneven, and that factor is in doubt. The centre
    # takes it halfway from its mean to its median.
    per_log_factor = gain @ (pull - information @ move)[nodes]
    move += per_log_factor * np.expm1(-(doubt**2) / 4)
    loading = loading - gain @ information[nodes] @ loading
    return mean + move, loading, np.column_stack([of_nodes, doubt * per_log_factor[nodes]])


def narrowed(prior_root: Array, information: Array) -> Array:
    """A root of the posterior covariance."""
    precision = np.eye(len(prior_root)) + prior_root.T @ information @ prior_root
    factor = np.linalg.cholesky(precision)
    return linalg.solve_triangular(factor, prior_root.T, lower=True, check_finite=False).T


def _people_between(apart: Array, mass: Array) -> Array:
    # Rounded, so that rounding error does not order the nodes that a grid puts equally far.
    order, between = np.argsort(apart.round(3), axis=1, kind="stable"), np.empty_like(apart)
    passed = np.cumsum(mass[order], axis=1) - mass[order] / 2 - mass[:, None] / 2
    between[np.arange(len(mass))[:, None], order] = passed
    return between


def _blend(points: Array, nodes: Array, apart: Array) -> Array:
    """Smooth weights of shape (points, nodes), adding up to 1 for each point."""
    if len(nodes) == len(points):
        return np.eye(len(nodes), dtype=np.float32)
    if len(nodes) == 1:
        return np.ones((len(points), 1), np.float32)
    widths = _BLEND_WIDTH * np.sort(apart, axis=1)[:, 1:4].mean(axis=1)
    weights = cdist(points, points[nodes], "sqeuclidean").astype(np.float32)
    weights *= (1 / widths**2).astype(np.float32)
    weights += 1
    # A power and not an exponential, which would underflow far from all nodes.
    weights *= weights
    np.reciprocal(weights, out=weights)
    weights *= weights
    weights /= weights.sum(axis=1, keepdims=True)
    return weights
