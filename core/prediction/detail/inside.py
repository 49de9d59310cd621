"""The posterior of the predictor in the pieces of one area, or of a stack of areas."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...arrays import Array, applied, combined, diagonal, row_dots, turned
from ...model.detail_posterior import DetailPosterior
from ...model.interior import Interior, given_cases
from ...model.links import Link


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
        shared = row_dots(self._level_loading, self._level_loading)
        self._level_noise = np.maximum(joint.area.variance[area] - shared, 0)
        self._rows = interior.rows
        self._place()
        self.fitted_location = self.location
        if change is not None:
            self._apply(change, joint.mean[change.slopes], joint.factor[change.slopes])
        self.level_variance = self._level_noise + row_dots(self._level_loading, self._level_loading)

        self._centre = combined(self.weights, self._rows)[..., None, :]
        self._shared = self._loading @ turned(self._loading)
        self._with_level = applied(self._loading, self._level_loading)
        blended, centre = prior + self._shared[..., nodes, nodes], self._centre[..., nodes]
        with_mean = centre @ blended
        self._blended = blended - with_mean - turned(with_mean) + with_mean @ turned(centre)

    def _place(self) -> None:
        contrast = applied(self._rows, self.mean).astype(float)
        self.location = self._link.levelled(contrast, self.interior.shares, self.level)
        self.weights = self.tilted(self.interior.shares, self.location)

    def _apply(self, change: Change, beta: Array, factor: Array) -> None:
        """The level changes as it does between areas, and the contrasts as they do within."""
        self.level = self._link.pooled(self.location + change.columns @ beta, self.interior.shares)
        self._level_loading = self._level_loading + combined(self.weights, change.columns) @ factor
        self._rows = self._rows.copy()
        self._rows[..., : len(beta)] += change.columns
        self._place()

    def tilted(self, shares: Array, location: Array) -> Array:
        """How much each of some pieces counts in their pooled value."""
        weights = shares * (self._link.slope(location) + 1e-300)
        return weights / weights.sum(axis=-1, keepdims=True)

    def variance(self) -> Array:
        """Of the level plus each piece's contrast."""
        nodes, centred = self.interior.at_nodes, self._rows - self._centre
        form, linear = self._shared.copy(), 2 * self._with_level
        form[..., nodes, nodes] += self._of_nodes @ turned(self._of_nodes) - self._blended
        linear[..., nodes] += diagonal(self._blended)
        constant = applied(self._centre[..., nodes].astype(float), diagonal(self._blended))
        terms = centred @ form.astype(np.float32)
        terms += linear.astype(np.float32)[..., None, :]
        constant += self.level_variance[..., None]
        return np.maximum(row_dots(terms, centred) + constant, 1e-12)

    def _parts(self, rows: Array) -> tuple[Array, Array]:
        """Some pieces' rows around the centre, and the variance that blending loses there."""
        blend = rows[..., self.interior.at_nodes].astype(float)
        lost = applied(blend, diagonal(self._blended)) - row_dots(blend @ self._blended, blend)
        return rows.astype(float) - self._centre, np.maximum(lost, 0)

    def covariances(self, chosen: Array, weights: Array) -> tuple[Array, Array]:
        """Of the level and the contrasts without u; and of u. Both around the weighted mean.

        For a stack, with equally many pieces chosen in each area.
        """
        centred, lost = self._parts(self._rows[np.arange(len(chosen))[:, None], chosen])
        count = chosen.shape[1]
        around = np.eye(count) - weights[:, None]
        centred, shared = around @ centred, np.empty((len(chosen), count + 1, count + 1))
        shared[:, 0, 0] = self.level_variance
        shared[:, 0, 1:] = shared[:, 1:, 0] = applied(centred, self._with_level)
        shared[:, 1:, 1:] = centred @ self._shared @ turned(centred)
        of_nodes = centred[..., self.interior.at_nodes] @ self._of_nodes
        return shared, of_nodes @ turned(of_nodes) + (around * lost[:, None]) @ turned(around)

    def predictors(self, location: Array, shares: Array, contrasts: Array, level: Array) -> Array:
        """Draws in a sample of the pieces, which pool to the area's level in each draw."""
        shares = shares / shares.sum(axis=-1, keepdims=True)
        target = self._link.pooled(location, shares)[..., None] + level
        eta = contrasts + location.astype(np.float32)[..., None]
        return self._link.levelled(eta, shares, target.astype(np.float32))

    def draw_level(self, normals: Normals) -> Array:
        """Less its mean. This and the next are for one area."""
        shared = self._level_loading.astype(np.float32) @ normals.joint
        return shared + np.sqrt(self._level_noise) * normals.level

    def draw_contrasts(self, chosen: Array, normals: Normals) -> Array:
        """Less their means, with shape (chosen, draws)."""
        centred, lost = self._parts(self._rows[chosen])
        of_nodes = (centred[:, self.interior.at_nodes] @ self._of_nodes).astype(np.float32)
        own = of_nodes @ normals.nodes[: of_nodes.shape[1]]
        own += np.sqrt(lost, dtype=np.float32)[:, None] * normals.pieces
        own *= np.exp(self.doubt * (normals.unevenness - self.doubt / 2) / 2, dtype=np.float32)
        shared = self._loading.astype(np.float32) @ normals.joint
        return own + centred.astype(np.float32) @ shared
