"""How many people live in each piece."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...grid.coverage import Coverage
from ...grid.grid import Grid
from ...grid.outlines import Outlines
from ...grid.pieces import Pieces
from ...grid.resample import Reader, nan_to_zero, resample_sum, sum_over_shapes
from ...likelihoods.outcomes import Outcomes
from ...likelihoods.vocabulary import are_expected_cases
from ...run_log import RunLog
from ...wording import amount, counted
from ..areas.attributes import refuse
from ..place.crs import known
from ..place.layout import Layout
from ..rasters.placed import PlacedRaster
from ..sources import Inputs
from .gaps import fill_gaps
from .outsiders import count_outsiders, log_outsiders
from .plausibility import check_raster, drop_doubt, is_doubted, square_kilometres

_FAR_APART = 1.5


@dataclass(frozen=True)
class RasterPeople:
    """By a raster or by small areas. For rates per km2, the surface takes their place."""

    by_piece: Array
    by_area: Array
    just_outside: float


@dataclass(frozen=True)
class People:
    by_piece: Array
    by_area: Array  # NaN where it is unknown
    estimated: Array  # whether an area's is not the field's own
    by_raster: Array  # as `Study.raster_population`


def read_people(
    raster: PlacedRaster, units: str, grid: Grid, outlines: Outlines, pieces: Pieces
) -> RasterPeople:
    """Each area's total is taken on the raster's own cells, so no cell size or CRS changes it."""
    raster = raster.screened(outlines, grid.crs, "population")
    read = people_reader(raster, units)
    in_pixels = raster.in_pixels(outlines, grid.crs)
    totals = sum_over_shapes(read, in_pixels)
    if not totals.any():
        raise raster.misses(outlines, grid.crs)
    warn_of_reach(raster, in_pixels)
    surfaces = square_kilometres(raster, grid, pieces)
    check_raster(raster, units, people_reader(raster, "count"), in_pixels, totals, surfaces)
    # What lies outside the areas, be it sea or a city, says nothing of an edge cell's people.
    image = resample_sum(read, raster.mesh_from(grid), Coverage.of(in_pixels).read)
    by_cell = nan_to_zero(image.ravel()[pieces.cells])
    shares = pieces.shares(by_cell[pieces.cell] * pieces.fraction)
    return RasterPeople(shares * pieces.spread(totals), totals, count_outsiders(read, in_pixels))


def warn_of_reach(raster: PlacedRaster, in_pixels: Outlines) -> None:
    beyond = np.count_nonzero(raster.reach_beyond(in_pixels))
    if beyond:
        raster.run_log.warnings.append(
            f"The population raster '{raster.name}' ends inside or before "
            f"{counted(beyond, 'area')}. Nobody is taken to live beyond its edge. If people do, "
            "use a raster that covers the areas."
        )


def share_people(
    inputs: Inputs,
    by_field: Array | None,
    by_raster: RasterPeople | None,
    has_cases: Array,
    feature: Array,
    layout: Layout,
    pieces: Pieces,
    run_log: RunLog,
    counts: Array,
    by_period: Array | None = None,
) -> People:
    """`by_period` has what other periods say of each area's population."""
    name = inputs.population_raster.name if inputs.population_raster else ""
    source = _source(inputs)
    if by_raster is not None:
        inside = by_raster.by_area.sum()
        log_outsiders(name, by_raster.just_outside, inside, by_field is None, run_log)
    if by_field is None and by_raster is not None:
        covering = "small areas that cover" if inputs.small_areas else "a raster that covers"
        refuse(
            inputs.areas,
            feature[has_cases & (by_raster.by_area == 0)],
            f"has cases in areas where the {source} has nobody",
            f"Add a population field, use {covering} them, or merge them with a neighbour.",
        )
        none = np.zeros(len(feature), bool)
        return People(by_raster.by_piece, by_raster.by_area, none, by_raster.by_area)
    given = np.asarray(by_field)
    in_raster = by_raster.by_area if by_raster else None
    totals = fill_gaps(inputs, given, in_raster, by_period, feature, run_log)
    amounts = pieces.fraction * layout.ground.cell_areas(pieces.cells)[pieces.cell]
    if by_raster is not None:
        empty = (by_raster.by_area == 0) & (totals > 0)
        if empty.any():
            run_log.warnings.append(
                f"The {source} has nobody in {counted(empty.sum(), 'area')}, "
                f"whose people are spread evenly: {inputs.areas.listing(feature[empty])}."
            )
        if np.nansum(given) > 0 and not _are_expected_cases(given, counts):
            placed, stated = by_raster.by_area[np.isfinite(given)].sum(), np.nansum(given)
            if inputs.small_population_field:
                _compare_fields(inputs, placed, stated, run_log)
            elif inputs.population_raster:
                _compare_totals(name, placed, stated, run_log)
        amounts = np.where(pieces.spread(empty), amounts, by_raster.by_piece)
    if in_raster is None:
        in_raster = np.where(totals == 0, 0, np.nan)
    return People(
        pieces.shares(amounts) * pieces.spread(np.nan_to_num(totals)),
        totals,
        np.isnan(given) & np.isfinite(totals),
        np.where(np.isnan(totals), np.nan, in_raster),
    )


def describe_population(
    inputs: Inputs, by_field: Array | None, by_raster: RasterPeople | None, counts: Outcomes | None
) -> str:
    """`counts` are the outcomes, if they are counts of events."""
    if inputs.per_area and by_raster is not None:
        assumed = ", if the layer's units are metres" * (not known(inputs.areas.crs))
        return f"Surface: {amount(by_raster.by_area.sum())} km²{assumed}. Rates are events per km²."
    parts = []
    if by_field is not None:
        parts.append(f"{amount(np.nansum(by_field))} by the field '{inputs.population_field}'")
    small, raster, placer = inputs.small_areas, inputs.population_raster, "the small areas"
    total = amount(by_raster.by_area.sum()) if by_raster else ""
    if small and inputs.small_population_field:
        parts.append(f"{total} by the field '{inputs.small_population_field}' of '{small.name}'")
    elif raster:
        parts.append(f"{total} by the raster '{raster.name}'")
        placer = "the raster"
    elif small:
        parts.append(f"{total} features of '{small.name}', each of which counts as one")
    roles = f" The field gives each area's total, {placer} its distribution." * (len(parts) > 1)
    if raster and inputs.small_population_field:
        roles += f" The raster '{raster.name}' places the people inside each small area."
    name = inputs.population_field or inputs.small_population_field or (raster and raster.name)
    if counts is None or not are_expected_cases(name or "", counts):
        return f"Population: {'; '.join(parts)}.{roles}"
    if "expected" not in str(name).lower():
        roles += " They are taken as such, in words alone, as they add up to about the cases."
    return f"Expected cases: {'; '.join(parts)}.{roles}"


def _source(inputs: Inputs) -> str:
    """What says where the people live."""
    small, raster = inputs.small_areas, inputs.population_raster
    if small and (inputs.small_population_field or not raster):
        return f"layer of small areas '{small.name}'"
    return f"population raster '{raster.name}'" if raster else ""


def _compare_fields(inputs: Inputs, of_small: float, of_areas: float, run_log: RunLog) -> None:
    if not 1 / _FAR_APART < of_small / of_areas < _FAR_APART:
        run_log.warnings.append(
            f"The small areas hold {amount(of_small)} by '{inputs.small_population_field}', and "
            f"the areas {amount(of_areas)} by '{inputs.population_field}'. The areas' totals are "
            "used, and shared out as the small areas' are. If those are of other people, or some "
            "small areas are missing, the counts are shared out wrongly."
        )


def _are_expected_cases(totals: Array, counts: Array) -> bool:
    """Those add up to about the cases, and are not meant to match a raster of people."""
    both = np.isfinite(totals + counts)
    expected, observed = totals[both].sum(), counts[both].sum()
    return bool(observed / _FAR_APART < expected < observed * _FAR_APART)


def _compare_totals(raster: str, by_raster: float, by_field: float, run_log: RunLog) -> None:
    if 1 / _FAR_APART < by_raster / by_field < _FAR_APART:
        drop_doubt(run_log)
    elif not is_doubted(run_log):
        run_log.warnings.append(
            f"The population raster '{raster}' holds {amount(by_raster)} in the areas, and the "
            f"field {amount(by_field)}. The field's totals are used. Is the raster a density "
            "(people per km2)? If so, set the population units. If the field holds expected "
            "cases, all is well."
        )


def people_reader(raster: PlacedRaster, units: str) -> Reader:
    """The sum of the raster's bands, with nobody where it has no data."""

    def read(rows: slice, columns: slice) -> Array:
        total = np.zeros((rows.stop - rows.start, columns.stop - columns.start))
        for values in raster.read_bands(rows, columns):
            if (values < 0).any():
                raise InputError(
                    f"The population raster '{raster.name}' holds negative values, such as "
                    f"{np.nanmin(values):g}. If that means 'no data', set it as the layer's nodata "
                    "value, or declare it (MISSING_CODES); otherwise correct the raster."
                )
            total += np.fmax(values, 0, out=values)
        return total * _square_kilometres(raster, rows, columns) if units == "density" else total

    return read


def _square_kilometres(raster: PlacedRaster, rows: slice, columns: slice) -> Array:
    """The ground area of each cell in a window. Without a CRS, units are taken as metres."""
    window = raster.grid.window(rows, columns)
    mesh = raster.region.mesh(window, window.crs and raster.region.equal_area_crs())
    return mesh.cell_areas(np.arange(window.rows * window.columns)).reshape(window.shape) / 1e6
