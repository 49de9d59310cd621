"""From the user's layers to a study. One period is a series of length one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError
from ..grid.pieces import cut_into_pieces
from ..likelihoods import FAMILIES
from ..likelihoods.outcomes import Outcomes
from ..likelihoods.vocabulary import without_people
from ..progress import stage
from ..run_log import RunLog
from ..settings import POPULATION_UNITS, ModelSettings, check_choice, check_positive
from ..wording import amount, counted
from .areas.attributes import check_combination, read_table, screen, warn_of_missing
from .areas.plausibility import check_counts
from .areas.pools import Members, pooled_names
from .areas.zonings import Zoning, read_zonings, with_gaps_filled
from .covariates.by_period import with_covariates
from .covariates.messages import said_once
from .larger_areas import read_totals
from .place.layout import Layout, describe_grid, lay_out
from .place.site import Site
from .points.layers import read_cases
from .points.located import place_cases
from .population.by_period import PeriodPeople, people_by_period
from .population.people import describe_population
from .rasters.bands import band_items, population_bands
from .rasters.placed import PlacedRaster
from .remainders import Total, find_remainders
from .small.splitting import split_by_small_areas
from .sources import Inputs, Projections, Raster
from .study import CrossSection, Remainder, Study, mean_people
from .time.bands import are_dated, by_period
from .time.rows import Rows, Timing, read_rows
from .time.run_logs import merge_logs
from .time.running_totals import warn_of_running_totals


def check_inputs(inputs: Inputs, settings: ModelSettings, areas: int) -> None:
    """The checks that read no geometry and no raster. `areas` is the most in any period."""
    check_positive("cell size", inputs.resolution)
    check_choice("population units", inputs.population_units, POPULATION_UNITS)
    check_combination(inputs, settings)
    limits.check_feature_count(inputs.areas.name, areas, limits.MAX_AREAS)
    if small := inputs.small_areas:
        limits.check_feature_count(small.name, len(small.ids), limits.MAX_SMALL_AREAS)
    rasters = inputs.linear, inputs.smooth, inputs.categorical
    fields = inputs.field_covariates, inputs.small_covariates
    limits.check_covariate_count(sum(map(len, (*rasters, *fields))))
    if points := inputs.case_points:
        limits.check_point_count(points.name, len(points.ids))


def prepare_study(
    inputs: Inputs, settings: ModelSettings, projections: Projections, timing: Timing | None = None
) -> Study:
    run_log = RunLog()
    rows = read_rows(inputs, timing, settings, run_log)
    inputs = rows.inputs
    check_inputs(inputs, settings, rows.most_areas)
    run_logs = [RunLog() for _ in rows.labels] if rows.observed > 1 else [run_log]
    table = read_table(inputs, settings, run_log)
    outlines, zonings = read_zonings(rows, table, settings, run_log, run_logs)

    site = Site.of(inputs, outlines, projections, run_log)
    populations, rasters = _place_rasters(site, rows, run_log, run_logs)
    layout = _lay_out(site, rows, zonings, populations, run_log)
    knots = site.knots(layout, run_log)
    with stage(0.2, 0.4):
        pieces = cut_into_pieces(layout.outlines, layout.grid)
        zonings = with_gaps_filled(zonings, pieces, rows, run_log)
        small = None
        if layer := inputs.small_areas:
            areas, row = [zoning.area for zoning in zonings], _last_rows(site, zonings)
            pieces, small = split_by_small_areas(site, layer, layout, pieces, areas, row, run_log)
    with stage(0.4, 0.6):
        people = people_by_period(
            site, layout, pieces, small, zonings, rows.times, populations, run_logs
        )
        outcomes = _screen(rows, settings, zonings, people, run_log)

    members = [_rows_of_areas(zoning, own.members) for zoning, own in zip(zonings, people)]
    sections = tuple(
        CrossSection(
            layout.grid,
            layout.ground,
            own.outlines,
            own.pieces,
            own.by_piece,
            period=rows.periods[period] if rows.periods else None,
            area=zoning.area,
            names=pooled_names(rows.layer, replace(made_of, feature=rows.source[made_of.feature])),
            outcomes=outcomes[period],
            raster_population=own.shared.by_raster,
            covariates=(),
            feature=rows.source[zoning.rows],
            members=own.members,
            totals=zoning.totals,
            member_factor=own.member_factor,
            small=own.small,
        )
        for period, (zoning, own, made_of) in enumerate(zip(zonings, people, members))
    )
    in_all = mean_people(pieces, sections)
    study = Study(
        layout.grid,
        layout.ground,
        layout.outlines,
        pieces,
        in_all,
        sections,
        knots,
        run_log,
        small=small,
    )
    with stage(0.6, 1), said_once(run_log):
        study = with_covariates(study, inputs, rasters, Members.joined(members), projections)
    if rows.observed > 1:
        merge_logs(run_log, run_logs, rows.labels)

    counts = study.observations.outcomes if settings.likelihood == "poisson" else None
    by_field = zonings[-1].table.population
    in_last = describe_population(inputs, by_field, people[-1].by_raster, counts)
    run_log.facts.extend(
        [
            *_describe_areas(study, rows),
            FAMILIES[settings.likelihood].describe(study.observations.outcomes),
            in_last.replace(":", f" in {rows.labels[-1]}:", rows.observed > 1),
            describe_grid(layout, pieces.grid_cell_count),
        ]
    )
    totals = read_totals(study, inputs, timing, projections)
    study = replace(study, remainders=_remainders(study, totals, rows, zonings, settings))
    missing, in_total = _missing(zonings, study.remainders)
    warn_of_missing(inputs, missing, in_total, run_log)
    if in_total.any():
        line = next(k for k, fact in enumerate(run_log.facts) if fact.startswith("Areas: "))
        run_log.facts[line] += f" Totals bring in {in_total.sum():,} more."
    unknown = np.ones(len(study.latest.area), bool)
    forecasts = (
        replace(study.latest, period=period, outcomes=study.latest.outcomes.without(unknown))
        for period in rows.periods[rows.observed :]
    )
    study = replace(study, sections=(*study.sections, *forecasts), located=_locate(study, site))
    for lines in (run_log.notes, run_log.warnings) if inputs.per_area else ():
        lines[:] = map(without_people, lines)
    return study


def _missing(zonings: Sequence[Zoning], remainders: Sequence[Remainder]) -> tuple[Array, Array]:
    """The rows with no value, and whether each is part of a total."""
    rows, in_total = [], []
    for period, zoning in enumerate(zonings):
        missing = zoning.own & ~zoning.table.outcomes.used
        parts = [area for each in remainders if each.period == period for area in each.areas]
        rows.append(zoning.row[missing])
        in_total.append(np.isin(zoning.area[missing], parts))
    return np.concatenate(rows), np.concatenate(in_total)


def _place_rasters(
    site: Site, rows: Rows, run_log: RunLog, run_logs: Sequence[RunLog]
) -> tuple[list[PlacedRaster], list[tuple[str, list[PlacedRaster]]]]:
    """The population, and each covariate with its kind: one band, or one for each period."""
    inputs, populations = site.inputs, []

    def is_by_period(raster: Raster) -> bool:
        return rows.observed > 1 or are_dated(raster, rows.labels)

    def placed(raster: Raster) -> list[PlacedRaster]:
        bands = by_period(raster, rows.labels, run_log) if is_by_period(raster) else [raster]
        return list(map(site.place, bands, run_logs if len(bands) > 1 else [run_log]))

    if source := inputs.population_raster:
        if not is_by_period(source) or band_items(inputs.population_bands):
            chosen = population_bands(source, inputs.population_bands, run_log)
            populations = [site.place(source, run_log, chosen)]
        else:
            populations = placed(source)
    kinds = {"linear": inputs.linear, "smooth": inputs.smooth, "categorical": inputs.categorical}
    return populations, [(kind, placed(each)) for kind, given in kinds.items() for each in given]


def _last_rows(site: Site, zonings: Sequence[Zoning]) -> Array:
    """For each area, a row that names it."""
    last_row = np.zeros(len(site.outlines), int)
    for zoning in zonings:
        last_row[zoning.area] = zoning.row
    return last_row


def _lay_out(
    site: Site,
    rows: Rows,
    zonings: Sequence[Zoning],
    populations: Sequence[PlacedRaster],
    run_log: RunLog,
) -> Layout:
    last_row = _last_rows(site, zonings)
    layout = lay_out(
        site.outlines,
        site.crs,
        site.inputs.resolution,
        populations[0] if populations else None,
        site.region,
        lambda chosen: site.inputs.areas.listing(last_row[chosen]),
        run_log,
    )
    grid, surfaces, periods = layout.grid, layout.outlines.areas(), len(rows.periods)
    cells = max(surfaces[z.area].sum() for z in zonings) / abs(
        grid.transform[1] * grid.transform[5]
    )
    if cells * periods > limits.MAX_CELL_PERIODS:
        middle = np.array([grid.rows // 2 * grid.columns + grid.columns // 2])
        size = np.sqrt(
            layout.ground.cell_areas(middle)[0] * cells * periods / limits.MAX_CELL_PERIODS
        )
        raise InputError(
            f"There are about {amount(cells)} cells in each of {periods} periods; the limit is "
            f"{limits.MAX_CELL_PERIODS:,} in all. Set the cell size to {amount(1.15 * size, 2)} or "
            "more, or use fewer periods."
        )
    return layout


def _screen(
    rows: Rows,
    settings: ModelSettings,
    zonings: Sequence[Zoning],
    people: Sequence[PeriodPeople],
    run_log: RunLog,
) -> list[Outcomes]:
    """Each period's outcomes. They are judged together, as one period may well have no case."""
    inputs, own = rows.inputs, np.concatenate([zoning.own for zoning in zonings])
    given = Outcomes.joined([zoning.table.outcomes for zoning in zonings])
    totals = np.concatenate([each.shared.by_area for each in people])
    estimated = np.concatenate([each.shared.estimated for each in people])
    row = np.concatenate([zoning.row for zoning in zonings])[own]
    kept = screen(inputs, settings, given.of(own), totals[own], estimated[own], row, run_log)

    outcomes = replace(given, size=np.nan_to_num(given.size if inputs.tested_field else totals))
    outcomes.low[own], outcomes.high[own] = kept.low, kept.high
    starts = np.cumsum([len(zoning.area) for zoning in zonings])[:-1]
    found = [outcomes.of(areas) for areas in np.split(np.arange(len(own)), starts)]
    # Parts with the count of the whole look like rates too.
    if FAMILIES[settings.likelihood].is_extensive and not any(z.is_split for z in zonings):
        field, layer = inputs.count_field, inputs.areas
        if not inputs.per_area:
            check_counts(field, kept.exact, kept.size, lambda k: layer.listing(row[k]), run_log)
        counts = np.full((max(zoning.area.max() for zoning in zonings) + 1, len(found)), np.nan)
        for period, zoning in enumerate(zonings):
            counts[zoning.area, period] = found[period].exact
        # Running totals of positives come with running totals of tests.
        if not inputs.tested_field or found[-1].size.sum() > found[0].size.sum():
            warn_of_running_totals(counts, layer.where(field), run_log)
    if blank := [rows.labels[end] for end in (0, -1) if not found[end].used.any()]:
        run_log.warnings.append(
            f"There is no count in {' or '.join(blank)}, so the change from the first period to "
            "the last is partly a forecast. Filter out the periods at either end that have no data."
        )
    return found


def _rows_of_areas(zoning: Zoning, members: Members) -> Members:
    """As rows of all periods, with that of another period for an area that has none."""
    borrowed = np.flatnonzero(~zoning.own)
    return Members(
        np.append(zoning.rows[members.feature], zoning.row[borrowed]),
        np.append(members.area, borrowed),
        np.append(members.share, np.ones(len(borrowed))),
    )


def _describe_areas(study: Study, rows: Rows) -> list[str]:
    labels, layer, fitted = rows.labels, rows.layer, len(study.observations.period)
    if rows.observed == 1:
        return [f"Areas: {len(layer.ids):,} read from '{layer.name}', {fitted:,} in the fit."]
    shown = labels if len(labels) <= 24 else [*labels[:6], "...", *labels[-6:]]
    pairs = zip(labels[1:], study.sections, study.sections[1:])
    redrawn = [label for label, before, now in pairs if set(before.area) != set(now.area)]
    return [
        f"Periods: {len(labels)}, in this order: {', '.join(shown)}.",
        f"Areas: {len(layer.ids):,} features read from '{layer.name}', with "
        f"{counted(study.pieces.area_count, 'different polygon')} and "
        f"{counted(fitted, 'count')} in the fit."
        + f" The boundaries change in {', '.join(redrawn)}."
        * bool(redrawn),
    ]


def _remainders(
    study: Study, given: list[Total], rows: Rows, zonings: Sequence[Zoning], settings: ModelSettings
) -> tuple[Remainder, ...]:
    """Of the given totals, and of the regions among the areas."""
    family, totals = FAMILIES[settings.likelihood], list(given)
    if settings.variant == "published" or "ranges" not in family.takes:
        return ()
    for period, zoning in enumerate(zonings):
        if pairs := zoning.totals:
            name = rows.inputs.areas.listing
            totals += [
                Total(
                    name([zoning.rows[row]]),
                    zoning.counts[row],
                    period,
                    pairs.area[pairs.row == row],
                )
                for row in np.unique(pairs.row[np.isfinite(zoning.counts[pairs.row])])
            ]
    return find_remainders(totals, study.sections, family, study.run_log)


def _locate(study: Study, site: Site) -> Array | None:
    """The located cases of all periods together, in each piece."""
    inputs, run_log, seen = site.inputs, study.run_log, study.observations
    if inputs.case_points is None:
        return None
    if study.atoms is not None:
        raise InputError(
            "Located cases need the same boundaries in every period: each is weighed within its "
            "area, and the points have no period. Clear the case points, or keep the periods of "
            "one set of boundaries."
        )
    points = read_cases(
        inputs.case_points, inputs.point_count_field, inputs.marks, site.projections, run_log
    )
    totals = Outcomes(*(seen.support.T @ column for column in vars(seen.outcomes).values()))
    # The cases of a period with no count may be among the points.
    totals = totals.without(seen.support.getnnz(axis=0) < len(study.sections))
    names = [study.latest.names[place] for place in np.argsort(study.latest.area)]
    located = place_cases(points, study, totals, names, site.layers[0], site.region, run_log)
    if len(study.sections) > 1:
        run_log.notes.append("Located cases shape the lasting detail in areas, and not its change.")
    return located
