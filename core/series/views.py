"""Each period as a fitted model: the lasting detail in its areas, moved by what has changed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..arrays import Array, row_dots
from ..inference.levels import Levels
from ..inputs.study import Study
from ..model.basis import Basis
from ..model.design import Design
from ..model.detail_posterior import DetailPosterior, DetailSurfaces, Evidence
from ..model.distributions import SCORES, Joint, Normal
from ..model.fitted import FittedModel
from ..model.links import Identity, Link
from ..model.priors import Variances, within
from .model import PeriodModel
from .posterior import PeriodLevels
from .selection import Selection
from .study import SeriesStudy
from .terms import Changes

_ROUNDS = 12
_LEAST_CARRIED = 0.05


def levelled(link: Link, eta: Array, study: Study, level: Array) -> Array:
    """`eta` plus a constant in each area, such that its pieces pool to `level`."""
    pieces, shares = study.pieces, study.pieces.shares(study.people)
    for _ in range(40):
        found = link.aggregate(eta, shares, pieces)
        if np.abs(level - found.value).max() < 1e-6:
            break
        eta = eta + pieces.spread((level - found.value) / np.maximum(found.slope, 0.3))
    return eta


class Views:
    """`lasting` is the model of every polygon in a typical period, and was made from `levels`."""

    def __init__(
        self,
        series: SeriesStudy,
        lasting: FittedModel,
        levels: Levels,
        changes: Changes,
        link: Link,
    ) -> None:
        posterior, surfaces = lasting.posterior, lasting.surfaces
        if not (isinstance(posterior, DetailPosterior) and isinstance(surfaces, DetailSurfaces)):
            raise TypeError("a series needs the default variant")
        self._series, self._lasting, self._changes, self._link = series, lasting, changes, link
        self._posterior, self._surfaces = posterior, surfaces
        design, joint, before = lasting.design, posterior.joint, levels.joint
        self._gamma, self.carried = slice(design.width, -1), float(joint.mean[-1])
        self._basis = Basis(design, changes.range)
        # Located cases move the normals of the lasting coefficients, and narrow them.
        moved = np.column_stack([joint.mean, joint.factor])[: design.width]
        moved[:, 0] -= before.mean
        self._moved = linalg.solve_triangular(before.factor, moved, lower=True).astype(np.float32)
        self._factors: dict[int, Array] = {}

        study = lasting.study
        self._shares = study.pieces.shares(study.people)
        pooled = link.aggregate(surfaces.median.astype(float), self._shares, study.pieces).value
        self._lean = pooled - surfaces.level.mean
        self._overlay, self.seams = np.zeros(design.cell_count), np.zeros(len(pooled))
        if series.is_redrawn:
            self._reconcile()

    def _reconcile(self) -> None:
        """One surface that has the lasting levels of all boundaries, by proportional fitting.

        Each period then gains the detail of the others, and redrawing alone shows no change.
        `seams` is what each polygon's level keeps apart from that surface.
        """
        design, surfaces, pieces = self._lasting.design, self._surfaces, self._lasting.study.pieces
        slopes = np.zeros(design.width)
        slopes[design.by_raster] = self._posterior.joint.mean[self._gamma]
        contrast = self.carried * surfaces.pattern + design.cell_part(slopes)
        contrast += surfaces.level.mean.mean() - contrast.mean()
        weights = pieces.fraction / pieces.spread(surfaces.level.variance + 1e-6)
        weights /= pieces.cell_sums(weights)[pieces.cell]
        overlay = np.zeros(design.cell_count)
        for _ in range(_ROUNDS):
            found = self._link.aggregate((contrast + overlay)[pieces.cell], self._shares, pieces)
            self.seams = surfaces.level.mean - found.value
            if self.carried < _LEAST_CARRIED:
                return  # Areas are to stay flat.
            overlay += pieces.cell_sums(weights * pieces.spread(self.seams))
        self._overlay = overlay / self.carried

    def field(self, coefficients: Array) -> Array:
        """h in each cell of all periods."""
        design = self._lasting.design
        padded = np.append(np.zeros(design.by_knot.start), coefficients)
        return design.lattice.interpolation @ self._basis.node_field(padded)

    def variance_within(self, field: Array, of_field: float, of_own: float) -> Array:
        """What h and e leave unknown within each polygon, given h in cells and their variances."""
        pieces, prior = self._lasting.study.pieces, within(self._lasting.settings.detail)
        values, whole = field[pieces.cell], of_field * self._changes.within
        values -= pieces.spread(pieces.area_sums(self._shares * values))
        known = pieces.area_sums(self._shares * values**2).mean() / max(whole.mean(), 1e-300)
        mean = Variances(field=float(whole.mean()), covariates=0.0, levels=0.0, error=of_own)
        rest = replace(prior, least=0.0).given(mean).unrelated
        return self.carried**2 * whole * max(1 - known, 0) + rest

    def of(self, study: Study, selection: Selection, levels: PeriodLevels) -> PeriodModel:
        lasting, posterior, polygon = self._lasting, self._posterior, selection.polygon
        field = self.field(levels.field)
        changing = self.variance_within(field, levels.field_variance, levels.own_variance)[polygon]
        unresolved = posterior.unresolved
        own = replace(
            posterior,
            joint=self._joint(levels, polygon),
            left_out=Normal(levels.left_out.mean[polygon], levels.left_out.variance[polygon]),
            unresolved=replace(
                unresolved,
                unrelated=unresolved.unrelated + float(changing.mean() / unresolved.factor.mean()),
                factor=unresolved.factor[polygon],
                doubt=unresolved.doubt[polygon],
            ),
            evidence=posterior.evidence and _evidence_of(posterior.evidence, polygon),
        )
        moved = selection.in_cells(field + self._overlay)
        surfaces = self._moved_surfaces(study, selection, own.area, moved, changing)
        study = replace(study, account=lasting.study.account)
        identity = self._link if isinstance(self._link, Identity) else None
        return PeriodModel(
            lasting.settings, study, lasting.structure, own, surfaces, lasting.provenance, identity
        )

    def _joint(self, levels: PeriodLevels, polygon: Array) -> Joint:
        joint = self._posterior.joint
        lasting, changing = np.hsplit(levels.loading[polygon], [len(self._moved)])
        moved = lasting @ self._moved
        narrowed = row_dots(lasting, lasting) - row_dots(moved[:, 1:], moved[:, 1:])
        variance = levels.area.variance[polygon]
        area = Normal(
            levels.area.mean[polygon] + moved[:, 0],
            np.maximum(variance - narrowed, 1e-3 * variance),
        )
        extra = changing.shape[1]
        if extra not in self._factors:
            self._factors[extra] = np.pad(joint.factor, ((0, 0), (0, extra)))
        return Joint(joint.mean, self._factors[extra], area, np.hstack([moved[:, 1:], changing]))

    def _moved_surfaces(
        self, study: Study, selection: Selection, area: Normal, moved: Array, changing: Array
    ) -> DetailSurfaces:
        """`moved` is what the pattern gains in each cell, and `changing` each area's variance."""
        surfaces, pieces, polygon = self._surfaces, study.pieces, selection.polygon
        eta = surfaces.median[selection.piece] + self.carried * moved[pieces.cell]
        before = surfaces.scale[selection.piece].astype(float) ** 2
        added = area.variance - surfaces.level.variance[polygon] + changing
        variance = before + pieces.spread(added)
        if self._series.varying:
            shift, more = self._of_covariates(study, selection)
            eta, variance = eta + shift, variance + more
        variance = np.maximum(variance, np.minimum(before, pieces.spread(area.variance)) / 2)
        # What is added is normal, and thins the tails.
        typical = pieces.area_sums(before) / pieces.sizes
        kept = (typical / np.maximum(typical + added, typical))[:, None]
        shapes = np.sign(SCORES) * np.sqrt(
            kept * surfaces.shapes[polygon] ** 2 + (1 - kept) * SCORES**2
        )
        spatial = selection.in_cells(surfaces.spatial) + self.carried * moved
        return DetailSurfaces(
            levelled(self._link, eta, study, area.mean + self._lean[polygon]).astype(np.float32),
            np.sqrt(variance).astype(np.float32),
            shapes,
            area,
            (selection.in_cells(surfaces.pattern) + moved).astype(np.float32),
            (spatial - spatial.mean()).astype(np.float32),
        )

    def departures(self, study: Study, selection: Selection) -> tuple[Array, Array]:
        """Each piece's raster columns less their area's means: the lasting, and the period's."""
        pieces, lasting = study.pieces, self._lasting.design
        shares, found = pieces.shares(study.people)[:, None], []
        for design, cells in (
            (lasting, selection.cell[pieces.cell]),
            (Design(lasting.structure, study), pieces.cell),
        ):
            columns = design.cell_columns(cells)[:, lasting.by_raster]
            found.append(columns - pieces.spread(pieces.area_sums(shares * columns)))
        return found[0], found[1]

    def slope_variance(self, columns: Array) -> Array:
        factor = self._posterior.joint.factor[self._gamma]
        return row_dots(columns @ (factor @ factor.T), columns)

    def _of_covariates(self, study: Study, selection: Selection) -> tuple[Array, Array]:
        lasting, own = self.departures(study, selection)
        shift = (own - lasting) @ self._posterior.joint.mean[self._gamma]
        return shift, self.slope_variance(own) - self.slope_variance(lasting)


def _evidence_of(evidence: Evidence, polygon: Array) -> Evidence:
    """Under the period's own numbers for its areas."""
    areas = np.argsort(polygon)[evidence.areas]
    if np.array_equal(areas, evidence.areas):
        return evidence
    order = np.argsort(areas)
    return Evidence(areas[order], evidence.information[order], evidence.pull[order], evidence.cases)
