"""From the user's layers to a study: checked numbers on one grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import limits
from ..account import Account
from ..arrays import Array
from ..grid.pieces import cut_into_pieces
from ..progress import advance
from ..settings import POPULATION_UNITS, ModelSettings, check_choice, check_positive
from .areas.faults import account_for_shapeless, warn_of_geometry
from .areas.observations import (
    Observations,
    check_combination,
    check_people,
    describe,
    read_table,
    settle,
)
from .areas.plausibility import check_counts
from .areas.pool_rows import pool_rows
from .areas.pools import Members, pool_shapes, pooled_names, share_among_members
from .areas.repeats import shape_of_each, warn_of_repeats, warn_of_split_areas
from .areas.shapes import read_shapes
from .covariates.values import Covariate, field_covariate, put_on_scale, read_covariate
from .place.layout import describe_grid, lay_out
from .place.site import Site
from .points.layers import read_cases
from .points.located import place_cases
from .population.people import describe_population, read_people, share_people
from .rasters.bands import population_bands
from .sources import Inputs, Projections, Raster
from .support import Support


@dataclass(frozen=True)
class Study(Support):
    """Areas are the features that have a surface, or pools of them, in the layer's order."""

    observations: Observations
    covariates: tuple[Covariate, ...]
    feature: Array  # of each area; a pool's first
    feature_count: int
    # Of each area by the raster alone. Without one it is NaN, or 0 where the field says so.
    raster_population: Array
    knots: Array | None  # the user's own, on the ground
    account: Account
    names: tuple[str, ...]  # of each area
    members: Members | None  # where features are pooled
    located: Array | None = None  # cases in each piece. A fitted model never keeps them

    @property
    def people_unknown(self) -> Array:
        """The areas that have no people only because no input gives them."""
        return (self.population == 0) & np.isnan(self.raster_population)

    @property
    def spread_evenly(self) -> Array:
        """The areas in which no raster says where the people live."""
        return (self.population > 0) & ~(self.raster_population > 0)


def check_inputs(inputs: Inputs, settings: ModelSettings) -> None:
    """The checks that read no geometry and no raster."""
    check_positive("cell size", inputs.resolution)
    check_choice("population units", inputs.population_units, POPULATION_UNITS)
    check_combination(inputs, settings)
    limits.check_feature_count(inputs.areas.name, len(inputs.areas.ids), limits.MAX_AREAS)
    if points := inputs.case_points:
        limits.check_point_count(points.name, len(points.ids))


def prepare_study(inputs: Inputs, settings: ModelSettings, projections: Projections) -> Study:
    check_inputs(inputs, settings)
    areas, account = inputs.areas, Account()
    table = read_table(inputs, settings, account)
    shapes = drawn = read_shapes(areas, account)
    pooled = None
    if inputs.pool_field:
        averages = settings.likelihood == "gaussian"
        shape = shape_of_each(len(areas.ids), drawn.feature, drawn.outlines)
        rows = pool_rows(inputs, table, shape, np.zeros_like(shape), averages, account)
        pooled = pool_shapes(drawn, rows.lead, rows.own_population)
        table, shapes = rows.table, pooled.shapes
    feature = shapes.feature
    check_people(inputs, settings, table)
    account_for_shapeless(inputs, drawn.feature, table.has_cases, account)
    repeated = warn_of_repeats(areas, feature, shapes.outlines, account)
    split = not repeated and warn_of_split_areas(
        areas, inputs.count_field, table.observations.low, feature, account
    )

    site = Site.of(inputs, shapes.outlines, projections, account)
    crs, region = site.crs, site.region
    population = None
    if source := inputs.population_raster:
        bands = population_bands(source, inputs.population_bands, account)
        population = site.place(source, account, bands)
    rasters = [(kind, site.place(raster, account)) for kind, raster in covariate_rasters(inputs)]

    def listing(chosen: Array) -> str:
        return areas.listing(feature[chosen])

    layout = lay_out(shapes.outlines, crs, inputs.resolution, population, region, listing, account)
    knots = site.knots(layout, account)
    advance(0.2)
    pieces = cut_into_pieces(layout.outlines, layout.grid)
    warn_of_geometry(pieces, repeated, account)

    advance(0.4)
    by_field = None if table.population is None else table.population[feature]
    by_raster = None
    if population is not None:
        by_raster = read_people(
            population, inputs.population_units, layout.grid, layout.outlines, pieces
        )
    has_cases, counts = table.has_cases[feature], table.observations.low[feature]
    shared = share_people(
        inputs, by_field, by_raster, has_cases, feature, layout, pieces, account, counts
    )
    seen, people = table.observations.of(feature), shared.by_piece
    observations = settle(
        inputs, settings, seen, shared.by_area, shared.estimated, feature, account
    )
    # Parts with the count of the whole look like rates too.
    if settings.likelihood != "gaussian" and not split:
        exact = np.where(observations.censored, np.nan, observations.low)
        check_counts(inputs.count_field, exact, observations.size, listing, account)
    members = Members.alone(feature)
    if pooled:
        outlines = region.move_outlines(drawn.outlines, crs, layout.grid.crs)
        members, people = share_among_members(
            pooled, drawn.feature, outlines, layout.grid, pieces, people
        )

    support = Support(layout.grid, layout.ground, layout.outlines, pieces, people)
    covariates = []
    for done, (kind, raster) in enumerate(rasters):
        advance(0.6 + 0.4 * done / len(rasters))
        covariates.append(read_covariate(raster, kind, support))
    for field in inputs.field_covariates:
        covariates.append(field_covariate(inputs, field, members, support, account))
    scaled = put_on_scale(covariates, inputs.log_covariates, support, observations.used, account)

    account.facts.extend(
        [
            f"Areas: {len(areas.ids):,} read from '{areas.name}', {observations.used.sum():,} in "
            "the fit.",
            describe(observations, settings.likelihood),
            describe_population(inputs, by_field, by_raster),
            describe_grid(layout, len(pieces.cells)),
        ]
    )
    names, located = pooled_names(areas, members), None
    if layer := inputs.case_points:
        points = read_cases(layer, inputs.point_count_field, inputs.marks, projections, account)
        located = place_cases(points, support, observations, names, site.layers[0], region, account)
    return Study(
        **vars(support),
        observations=observations,
        covariates=scaled,
        feature=feature,
        feature_count=len(areas.ids),
        raster_population=shared.by_raster,
        knots=knots,
        account=account,
        names=names,
        members=members if pooled else None,
        located=located,
    )


def covariate_rasters(inputs: Inputs) -> list[tuple[str, Raster]]:
    kinds = {"linear": inputs.linear, "smooth": inputs.smooth, "categorical": inputs.categorical}
    return [(kind, raster) for kind, given in kinds.items() for raster in given]
