"""Estimates for any other polygons, from the joint posterior."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..account import Account
from ..arrays import Array, blocks
from ..inputs.sources import Features, Projections
from ..progress import stage
from ..wording import counted
from .intervals import count_interval
from .maps import Maps
from .parts import Parts, overlay
from .tables import Columns, by_feature, estimate_columns

DRAWS = 1024
_COMPLETE = 0.99


def aggregate_zones(
    maps: Maps, zones: Features, projections: Projections, account: Account
) -> Columns:
    with stage(0, 0.25, "Overlaying the zones"):
        parts = overlay(maps.model.study, zones, projections, account)
    account_for_coverage(zones, parts.coverage, account)
    with stage(0.25, 1, "Drawing from the posterior"):
        return zone_table(maps, parts)


def zone_table(maps: Maps, parts: Parts) -> Columns:
    """With a row for every feature of the zones."""
    columns = by_feature(estimate_zones(maps, parts), np.unique(parts.zone), len(parts.coverage))
    return {**columns, "coverage": parts.coverage}


def estimate_zones(maps: Maps, parts: Parts) -> Columns:
    """For each zone that has a part, in order."""
    model, study = maps.model, maps.model.study
    zone = np.unique(parts.zone, return_inverse=True)[1]
    people = parts.pieces.area_sums(parts.people)
    population = np.bincount(zone, people)
    weights = np.where(population[zone] > 0, people, parts.pieces.area_sums(parts.pieces.fraction))
    weights /= np.bincount(zone, weights)[zone]
    averaging = sparse.csr_matrix((weights, (zone, np.arange(len(zone)))))

    random = np.random.default_rng(model.settings.seed)
    with stage(0, 0.9):
        means, values = maps.predictor.zones(parts, averaging, DRAWS, random)
    level = maps.settings.level
    bounds = list(np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1))
    size = np.bincount(zone, parts.share_of_area(study) * study.observations.size[parts.area])
    exceedance = (values > maps.threshold).mean(axis=1)
    columns = estimate_columns(maps, [means, *bounds], model.family.exposure(size), exceedance)
    predicted = np.array(bounds)
    if model.family.counts:
        for block in blocks(*values.shape):
            t = model.link.apply(values[block])
            predicted[:, block] = count_interval(model.family, size[block], t, level, random)
    return {**columns, "population": population, "pred_lo": predicted[0], "pred_hi": predicted[1]}


def account_for_coverage(zones: Features, coverage: Array, account: Account) -> None:
    partly, outside = (
        np.flatnonzero((coverage > 0) & (coverage < _COMPLETE)),
        np.flatnonzero(coverage == 0),
    )
    account.facts.append(f"Zones: {len(coverage):,} read from '{zones.name}'.")
    if len(partly):
        account.warnings.append(
            f"Partly outside the fitted region: {counted(len(partly), 'zone')}, "
            f"{zones.listing(partly)}. Their figures are for the part inside, whose share is in "
            "the field 'coverage'."
        )
    if len(outside):
        account.warnings.append(
            f"Outside the fitted region, and left NULL: {counted(len(outside), 'zone')}, "
            f"{zones.listing(outside)}."
        )
