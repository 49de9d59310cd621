"""Adding a table up to its areas, periods and strata, with the checks on the way."""

from __future__ import annotations

from ..errors import InputError
from ..inputs.time.running_totals import warn_of_running_totals
from ..run_log import RunLog
from ..wording import quoted
from .areas.boundaries import Boundaries
from .cube import Cube
from .groups.dimensions import add_up, log_unchosen, warn_of_gaps, warn_of_repeated_people
from .groups.totals import Dimension, in_finest
from .rows import LongTable
from .sources import JoinInputs
from .time.periods import Times
from .time.revisions import by_time, new_cases


def by_stratum(
    inputs: JoinInputs,
    table: LongTable,
    times: Times | None,
    boundaries: Boundaries,
    run_log: RunLog,
) -> Cube:
    """With a row for each area, period and stratum that has any."""
    cube, name = table.cube, inputs.table.name
    strata = [each for each in table.dimensions if each.name in inputs.stratum_fields]
    unchosen = [each for each in table.dimensions if each.name not in inputs.fields]
    may_lack = inputs.absent_rows == "missing" and not table.signs.are_ones
    if inputs.cumulative:
        _check_order(times, unchosen, name)
    if times and not inputs.is_line_list:
        totals = by_time(in_finest(cube, table.dimensions), times, len(boundaries.codes))
        if times.is_ordered and not inputs.cumulative:
            where = f"Field '{inputs.count_field}' of table '{name}'"
            warn_of_running_totals(totals, where, run_log)
    if times and (inputs.period_field or inputs.cumulative):
        cube = times.ranked(cube, len(boundaries.codes), run_log)
        if inputs.cumulative:
            cube = new_cases(inputs, cube, times, totals, boundaries, run_log)
        elif may_lack and len(times.labels) > len(times.periods):
            warn_of_gaps(cube, Dimension(times.name, times.labels), boundaries, True, run_log)
        cube = cube.pooled([times.name])
        unchosen = [each for each in unchosen if each is not times.dimension]

    for dimension in unchosen:
        log_unchosen(cube, dimension, name, run_log)
    # With their own population, strata that have no row are left out of the expected cases too.
    for dimension in (unchosen + strata * (not inputs.own_population_field)) * may_lack:
        warn_of_gaps(cube, dimension, boundaries, dimension is table.time, run_log)
    cube = add_up(cube, unchosen, name, run_log)
    if strata:
        warn_of_repeated_people(cube, strata, run_log)
    return cube


def _check_order(times: Times | None, unchosen: list[Dimension], table: str) -> None:
    if times and times.is_ordered:
        return
    if times or unchosen:
        dimension = times.dimension if times else unchosen[0]
        raise InputError(
            f"Running totals need the order of time, and '{dimension.name}' of table '{table}' "
            f"does not give it: {quoted(dimension.labels, 3)}. Choose the field of the dates "
            "(PERIOD_FIELD), written as 2021-03-15, 2021-03 or 2021-W11. If the table has only "
            "the last totals, they are ordinary counts (CUMULATIVE)."
        )
