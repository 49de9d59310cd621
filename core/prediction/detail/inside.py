"""The posterior of the predictor in one area's pieces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...arrays import Array, row_dots
from ...model.detail import DetailPosterior
from ...model.interior import Interior, given_cases
from ...model.links import Link
from ...model.samples import thin


@dataclass(frozen=True)
class Normals:
    """Standard normals for the draws in one area. The last axis of each is the draws."""

    joint: Array  # the same in all areas
    nodes: Array
    pieces: Array
    level: Array
    unevenness: Array

    @classmethod
    def of(cls, joint: Array, nodes: int, pieces: int, random: np.random.Generator) -> Normals:
        half = joint.shape[1] // 2
        level, unevenness = (
            random.permutation(ndtri((np.arange(half) + 0.5) / half)) for _ in range(2)
        )
        return cls(
            joint,
            mirrored(nodes, 2 * half, random),
            mirrored(pieces, 2 * half, random),
            np.concatenate([level, -level]),
            np.tile(unevenness, 2),
        )


def mirrored(rows: int, draws: int, random: np.random.Generator) -> Array:
    """Normals in antithetic pairs."""
    half = random.standard_normal((rows, draws // 2), dtype=np.float32)
    return np.hstack([half, -half])


@dataclass(frozen=True)
class Change:
    """What a scenario does to an area's raster terms."""

    columns: Array  # (pieces, slopes): the new less the fitted
    slopes: slice  # of the joint coefficients


class Inside:
    """Contrasts are measured from their mean over the area's expected cases."""

    def __init__(
        self,
        interior: Interior,
        posterior: DetailPosterior,
        link: Link,
        change: Change | None = None,
    ) -> None:
        joint, area, nodes = posterior.joint, interior.area, interior.at_nodes
        self.interior, self._link, self.doubt = interior, link, posterior.unresolved.doubt[area]
        prior = interior.covariance(posterior.unresolved)
        self.mean, self._loading, self._of_nodes = given_cases(
            interior, prior, self.doubt, posterior.evidence
        )

        self.level, self._level_loading = joint.area.mean[area], joint.loading[area].astype(float)
        self._level_noise = max(joint.area.variance[area] - (self._level_loading**2).sum(), 0)
        self._rows = interior.rows
        self._place()
        self.fitted_location = self.location
        if change is not None:
            self._apply(change, joint.mean[change.slopes], joint.factor[change.slopes])
        self.level_variance = self._level_noise + (self._level_loading**2).sum()

        self._centre = self.weights.astype(np.float32) @ self._rows
        blended = prior + self._loading[nodes] @ self._loading[nodes].T
        with_mean = blended @ self._centre[nodes]
        self._blended = blended - with_mean - with_mean[:, None] + with_mean @ self._centre[nodes]

    def _place(self) -> None:
        contrast = (self._rows @ self.mean.astype(np.float32)).astype(float)
        self.location = self._link.levelled(contrast, self.interior.shares, self.level)
        self.weights = self.tilted(self.interior.shares, slice(None))

    def _apply(self, change: Change, beta: Array, factor: Array) -> None:
        """The level changes as it does between areas, and the contrasts as they do within."""
        self.level = self._link.pooled(self.location + change.columns @ beta, self.interior.shares)
        self._level_loading = self._level_loading + (self.weights @ change.columns) @ factor
        self._rows = self._rows.copy()
        self._rows[:, : len(beta)] += change.columns
        self._place()

    def tilted(self, shares: Array, pieces: Array | slice) -> Array:
        """How much each of these pieces counts in their pooled value."""
        weights = shares * (self._link.slope(self.location[pieces]) + 1e-300)
        return weights / weights.sum()

    def variance(self) -> Array:
        """Of the level plus each piece's contrast."""
        nodes, centred = self.interior.at_nodes, self._rows - self._centre
        form = self._loading @ self._loading.T
        form[nodes, nodes] += self._of_nodes @ self._of_nodes.T - self._blended
        linear = 2 * self._loading @ self._level_loading
        linear[nodes] += np.diag(self._blended)
        constant = self.level_variance + self._centre[nodes] @ np.diag(self._blended)
        terms = centred @ form.astype(np.float32)
        terms += linear.astype(np.float32)
        return np.maximum(row_dots(terms, centred) + constant, 1e-12)

    def sample(self, chances: Array, most: int | None = None) -> tuple[Array, Array]:
        """Some pieces, and how many each stands for."""
        chosen = thin(chances, self.interior.dithered)
        if most is not None and len(chosen) > most:
            return self.sample(chances * 0.8, most)
        return chosen, 1 / np.minimum(chances[chosen], 1)

    def _parts(self, chosen: Array) -> tuple[Array, Array, Array]:
        """The contrasts' loading, a root of the covariance of u, and what blending loses."""
        nodes, rows = self.interior.at_nodes, self._rows[chosen].astype(float)
        centred, blend = rows - self._centre, rows[:, nodes]
        lost = blend @ np.diag(self._blended) - row_dots(blend @ self._blended, blend)
        return centred @ self._loading, centred[:, nodes] @ self._of_nodes, np.maximum(lost, 0)

    def covariances(self, chosen: Array, weights: Array) -> tuple[Array, Array]:
        """Of the level and the contrasts without u; and of u. Both around the weighted mean."""
        loading, of_nodes, lost = self._parts(chosen)
        loading = np.vstack([self._level_loading, loading - weights @ loading])
        shared, own = loading @ loading.T, np.hstack([of_nodes, np.diag(np.sqrt(lost))])
        shared[0, 0] += self._level_noise
        own -= weights @ own
        return shared, own @ own.T

    def draw_level(self, normals: Normals) -> Array:
        """Less its mean."""
        shared = self._level_loading.astype(np.float32) @ normals.joint
        return shared + np.sqrt(self._level_noise) * normals.level

    def draw_contrasts(self, chosen: Array, normals: Normals) -> Array:
        """Less their means, with shape (chosen, draws)."""
        loading, of_nodes, lost = (part.astype(np.float32) for part in self._parts(chosen))
        own = (
            of_nodes @ normals.nodes[: of_nodes.shape[1]] + np.sqrt(lost)[:, None] * normals.pieces
        )
        own *= np.exp(self.doubt * (normals.unevenness - self.doubt / 2) / 2, dtype=np.float32)
        return own + loading @ normals.joint

    def predictors(self, chosen: Array, stands_for: Array, contrasts: Array, level: Array) -> Array:
        """In each draw, the chosen pieces pool to the area's level."""
        shares = self.interior.shares[chosen] * stands_for
        shares /= shares.sum()
        location = self.location[chosen]
        target = self._link.pooled(location, shares) + level
        eta = contrasts + location.astype(np.float32)[:, None]
        return self._link.levelled(eta, shares, target.astype(np.float32))
