"""From the user's layers to a study for each period, all on one grid and by the usual rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import limits
from ..account import Account
from ..arrays import Array
from ..errors import InputError
from ..grid.pieces import Pieces, cut_into_pieces
from ..inputs.areas.faults import warn_of_geometry
from ..inputs.areas.observations import Observations, describe, read_table, settle
from ..inputs.areas.plausibility import check_counts
from ..inputs.areas.pools import Members, pooled_names, share_among_members
from ..inputs.covariates.values import Covariate, read_covariate
from ..inputs.place.layout import Layout, describe_grid, lay_out
from ..inputs.place.site import Site
from ..inputs.points.layers import read_cases
from ..inputs.points.located import place_cases
from ..inputs.population.gaps import from_nearest_period
from ..inputs.population.people import (
    People,
    RasterPeople,
    describe_population,
    read_people,
    share_people,
)
from ..inputs.rasters.bands import band_items, population_bands
from ..inputs.rasters.placed import PlacedRaster
from ..inputs.sources import Projections, Raster
from ..inputs.study import Study, check_inputs, covariate_rasters
from ..inputs.support import Support
from ..inputs.time.bands import by_period
from ..inputs.time.periods import Period
from ..progress import advance
from ..settings import ModelSettings
from ..wording import amount, counted
from .accounts import merge_accounts
from .covariates import Periods, SeriesCovariates
from .rows import Rows
from .selection import Selection
from .zonings import Zoning, read_zonings, with_gaps_filled


@dataclass(frozen=True)
class SeriesStudy:
    rows: Rows
    lasting: Study  # of every polygon, with its mean people and its counts added up
    studies: tuple[Study, ...]  # this and the next two, of each observed period
    selections: tuple[Selection, ...]
    zonings: tuple[Zoning, ...]
    covariates: SeriesCovariates

    @property
    def observed(self) -> tuple[Period, ...]:
        return self.rows.periods[: self.rows.observed]

    @property
    def polygons(self) -> list[Array]:
        return [selection.polygon for selection in self.selections]

    @cached_property
    def is_redrawn(self) -> bool:
        return any(len(own) < self.lasting.pieces.area_count for own in self.polygons)

    @cached_property
    def varying(self) -> tuple[str, ...]:
        """The names of the covariates that change."""
        return self.covariates.varying()

    @cached_property
    def observations(self) -> Observations:
        """Flat, from shape (polygons, periods)."""
        columns = np.full((4, self.lasting.pieces.area_count, len(self.studies)), np.nan)
        for period, (study, polygon) in enumerate(zip(self.studies, self.polygons)):
            columns[:, polygon, period] = list(vars(study.observations).values())
        return Observations(*columns.reshape(4, -1))


@dataclass(frozen=True)
class _Peopled:
    """One period's areas, before their counts are settled."""

    shared: People
    people: Array  # in each piece, once a pool's members have their own
    members: Members
    by_raster: RasterPeople | None


def check_rows(rows: Rows, settings: ModelSettings) -> None:
    """The checks that read no geometry and no raster."""
    fullest = np.flatnonzero(rows.period == np.bincount(rows.period).argmax())
    check_inputs(replace(rows.inputs, areas=rows.inputs.areas.subset(fullest.tolist())), settings)


def prepare_series(
    rows: Rows, settings: ModelSettings, projections: Projections, account: Account
) -> SeriesStudy:
    check_rows(rows, settings)
    inputs, accounts = rows.inputs, [Account() for _ in rows.labels]
    table = read_table(inputs, settings, account)
    outlines, zonings = read_zonings(rows, table, settings, account, accounts)
    site = Site.of(inputs, outlines, projections, account)

    def placed(bands: list[Raster]) -> list[PlacedRaster]:
        return [site.place(b, a) for b, a in zip(bands, accounts if bands[1:] else [account])]

    populations = []
    if source := inputs.population_raster:
        if band_items(inputs.population_bands):
            chosen = population_bands(source, inputs.population_bands, account)
            populations = [site.place(source, account, chosen)]
        else:
            populations = placed(by_period(source, rows.labels, account))
    rasters = [
        (k, placed(by_period(r, rows.labels, account))) for k, r in covariate_rasters(inputs)
    ]

    latest = np.zeros(len(outlines), int)  # each polygon's last row
    for zoning in zonings:
        latest[zoning.polygon] = zoning.row
    layout = lay_out(
        outlines,
        site.crs,
        inputs.resolution,
        populations[0] if populations else None,
        site.region,
        lambda chosen: inputs.areas.listing(latest[chosen]),
        account,
    )
    _check_cells(layout, zonings, len(rows.periods))
    pieces = cut_into_pieces(layout.outlines, layout.grid)
    zonings = with_gaps_filled(zonings, pieces, rows, account)
    selections = _select(pieces, layout, zonings)

    peopled, by_raster, nearest = [], None, _nearest_populations(rows, zonings)
    for period, (zoning, selection, said) in enumerate(zip(zonings, selections, accounts)):
        advance(0.2 + 0.4 * period / len(zonings))
        warn_of_geometry(selection.pieces, False, said)
        if period < len(populations):
            units, grid = inputs.population_units, layout.grid
            by_raster = read_people(populations[period], units, grid, layout.outlines, pieces)
        peopled.append(
            _share_people(site, layout, zoning, selection, by_raster, nearest[period], said)
        )
    observations = _settle(rows, settings, zonings, peopled, account)
    if blank := [rows.labels[end] for end in (0, -1) if not observations[end].used.any()]:
        account.warnings.append(
            f"There is no count in {' or '.join(blank)}, so the change from the first period to "
            "the last is partly a forecast. Filter out the periods at either end that have no data."
        )

    people = np.zeros(len(pieces.cell))
    for selection, own in zip(selections, peopled):
        people[selection.piece] += own.people
    people /= pieces.spread(np.bincount(np.concatenate([s.polygon for s in selections])))
    support = Support(layout.grid, layout.ground, layout.outlines, pieces, people)
    side_by_side = Periods(
        support,
        selections,
        [own.people for own in peopled],
        _members_of_all(zonings, peopled),
        np.concatenate([seen.used for seen in observations]),
    )
    read = []
    for done, (kind, bands) in enumerate(rasters):
        advance(0.6 + 0.3 * done / len(rasters))
        values = np.concatenate([read_covariate(band, kind, support).values for band in bands])
        read.append(Covariate(bands[0].name, kind, values))
    covariates = SeriesCovariates.of(inputs, read, side_by_side, account)
    merge_accounts(account, accounts, rows.labels)

    lasting = Study(
        **vars(support),
        observations=_added_up(observations, side_by_side.polygon),
        covariates=covariates.lasting(),
        feature=np.arange(len(outlines)),
        feature_count=len(outlines),
        raster_population=np.full(len(outlines), np.nan),
        knots=site.knots(layout, account),
        account=account,
        names=tuple(map(rows.layer.name_of, rows.source[latest])),
        members=None,
    )
    studies = tuple(
        replace(
            lasting,
            outlines=selection.outlines,
            pieces=selection.pieces,
            people=own.people,
            observations=observations[period],
            covariates=covariates.in_period(period),
            feature=zoning.feature,
            feature_count=len(zoning.rows),
            raster_population=own.shared.by_raster,
            names=pooled_names(
                rows.layer,
                replace(own.members, feature=rows.source[zoning.rows[own.members.feature]]),
            ),
            members=own.members if zoning.pools else None,
        )
        for period, (zoning, selection, own) in enumerate(zip(zonings, selections, peopled))
    )
    series = SeriesStudy(rows, lasting, studies, tuple(selections), tuple(zonings), covariates)
    in_last = describe_population(inputs, zonings[-1].table.population, peopled[-1].by_raster)
    account.facts.extend(
        [
            *_describe_periods(series),
            describe(series.observations, settings.likelihood),
            in_last.replace("Population", f"Population in {rows.labels[-1]}", 1),
            describe_grid(layout, len(pieces.cells)),
        ]
    )
    return _with_located(series, site)


def _check_cells(layout: Layout, zonings: list[Zoning], periods: int) -> None:
    transform, surfaces = layout.grid.transform, layout.outlines.areas()
    cells = max(surfaces[z.polygon].sum() for z in zonings) / abs(transform[1] * transform[5])
    if cells * periods > limits.MAX_CELL_PERIODS:
        middle = np.array([layout.grid.rows // 2 * layout.grid.columns + layout.grid.columns // 2])
        size = (
            layout.ground.cell_areas(middle)[0] * cells * periods / limits.MAX_CELL_PERIODS
        ) ** 0.5
        raise InputError(
            f"There are about {amount(cells)} cells in each of {periods} periods; the limit is "
            f"{limits.MAX_CELL_PERIODS:,} in all. Set the cell size to {amount(1.15 * size, 2)} or "
            "more, or use fewer periods."
        )


def _select(pieces: Pieces, layout: Layout, zonings: list[Zoning]) -> list[Selection]:
    """Periods with the same polygons share one."""
    different = {zoning.polygon.tobytes(): zoning.polygon for zoning in zonings}
    made = {key: Selection.of(pieces, layout.outlines, own) for key, own in different.items()}
    return [made[zoning.polygon.tobytes()] for zoning in zonings]


def _nearest_populations(rows: Rows, zonings: list[Zoning]) -> Sequence[Array | None]:
    by_field = [z.table.population for z in zonings if z.table.population is not None]
    if not by_field:
        return [None] * len(zonings)
    times = np.array([period.time for period in rows.periods[: len(zonings)]])
    return from_nearest_period(by_field, [zoning.polygon for zoning in zonings], times)


def _share_people(
    site: Site,
    layout: Layout,
    zoning: Zoning,
    selection: Selection,
    by_raster: RasterPeople | None,
    by_period: Array | None,
    account: Account,
) -> _Peopled:
    table, pieces = zoning.table, selection.pieces
    if by_raster is not None:
        own = by_raster.by_piece[selection.piece], by_raster.by_area[selection.polygon]
        by_raster = RasterPeople(*own, by_raster.just_outside)
    shared = share_people(
        site.inputs,
        table.population,
        by_raster,
        table.has_cases,
        zoning.row,
        layout,
        pieces,
        account,
        table.observations.low,
        by_period,
    )
    members, people = Members.alone(zoning.feature), shared.by_piece
    if zoning.pools:
        pooled, drawn = zoning.pools
        outlines = site.region.move_outlines(drawn.outlines, site.crs, layout.grid.crs)
        own_members, by_member = share_among_members(
            pooled, drawn.feature, outlines, layout.grid, pieces, people
        )
        count = len(zoning.feature) - zoning.borrowed
        people = np.where(pieces.area < count, by_member, people)
        columns = zip(vars(own_members).values(), vars(members).values())
        members = Members(*(np.append(pools, alone[count:]) for pools, alone in columns))
    return _Peopled(shared, people, members, by_raster)


def _joined(observations: Sequence[Observations]) -> Observations:
    return Observations(*map(np.concatenate, zip(*(vars(seen).values() for seen in observations))))


def _settle(
    rows: Rows,
    settings: ModelSettings,
    zonings: list[Zoning],
    peopled: list[_Peopled],
    account: Account,
) -> list[Observations]:
    """All periods together, as one of them may well have no case."""
    inputs, sizes = rows.inputs, [len(zoning.feature) for zoning in zonings]
    own = np.concatenate([np.arange(n) < n - z.borrowed for n, z in zip(sizes, zonings)])
    seen = _joined([zoning.table.observations for zoning in zonings])
    totals = np.concatenate([each.shared.by_area for each in peopled])
    estimated = np.concatenate([each.shared.estimated for each in peopled])
    row = np.concatenate([zoning.row for zoning in zonings])[own]
    settled = settle(inputs, settings, seen.of(own), totals[own], estimated[own], row, account)
    if settings.likelihood != "gaussian":
        exact = np.where(settled.censored, np.nan, settled.low)
        check_counts(
            inputs.count_field, exact, settled.size, lambda k: inputs.areas.listing(row[k]), account
        )
    seen = replace(seen, size=np.nan_to_num(seen.size if inputs.tested_field else totals))
    seen.low[own], seen.high[own] = settled.low, settled.high
    return [seen.of(areas) for areas in np.split(np.arange(len(own)), np.cumsum(sizes)[:-1])]


def _members_of_all(zonings: list[Zoning], peopled: list[_Peopled]) -> Members:
    firsts = np.cumsum([0, *(len(zoning.feature) for zoning in zonings)])
    return Members(
        np.concatenate([z.rows[own.members.feature] for z, own in zip(zonings, peopled)]),
        np.concatenate([first + own.members.area for first, own in zip(firsts, peopled)]),
        np.concatenate([own.members.share for own in peopled]),
    )


def _added_up(observations: list[Observations], polygon: Array) -> Observations:
    seen = _joined(observations)
    sums = (np.bincount(polygon, np.where(seen.used, each, 0)) for each in vars(seen).values())
    return Observations(*sums).without(np.bincount(polygon, seen.used) == 0)


def _describe_periods(series: SeriesStudy) -> list[str]:
    labels, layer = series.rows.labels, series.rows.layer
    shown = labels if len(labels) <= 24 else [*labels[:6], "...", *labels[-6:]]
    pairs = zip(labels[1:], series.polygons, series.polygons[1:])
    redrawn = [label for label, before, now in pairs if set(before) != set(now)]
    return [
        f"Periods: {len(labels)}, in this order: {', '.join(shown)}.",
        f"Areas: {len(layer.ids):,} features read from '{layer.name}', with "
        f"{counted(series.lasting.pieces.area_count, 'different polygon')} and "
        f"{counted(series.observations.used.sum(), 'count')} in the fit."
        + f" The boundaries change in {', '.join(redrawn)}."
        * bool(redrawn),
    ]


def _with_located(series: SeriesStudy, site: Site) -> SeriesStudy:
    """Cases of all periods together show where in an area the lasting risk lies."""
    inputs, lasting = site.inputs, series.lasting
    if inputs.case_points is None:
        return series
    if series.is_redrawn:
        raise InputError(
            "Located cases need the same boundaries in every period: each is weighed within its "
            "area, and the points have no period. Clear the case points, or keep the periods of "
            "one set of boundaries."
        )
    account, seen = lasting.account, lasting.observations
    points = read_cases(
        inputs.case_points, inputs.point_count_field, inputs.marks, site.projections, account
    )
    # The cases of a period with no count may be among the points.
    complete = series.observations.used.reshape(len(seen.low), -1).all(axis=1)
    located = place_cases(
        points,
        lasting,
        seen.without(~complete),
        lasting.names,
        site.layers[0],
        site.region,
        account,
    )
    account.notes.append("Located cases shape the lasting detail in areas, and not its change.")
    return replace(series, lasting=replace(lasting, located=located))
