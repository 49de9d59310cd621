"""One small outbreak in memory, and joins of tables that are made from it."""

import numpy as np
from shapely.geometry import box

from spatial_disaggregation.core.files.geodata.projections import PyprojProjections
from spatial_disaggregation.core.simulation.layers import features_of
from spatial_disaggregation.core.tables.join import join
from spatial_disaggregation.core.tables.sources import ColumnTable, JoinInputs

SQUARES = [box(600 * k, 0, 600 * k + 600, 600) for k in range(16)]
CODES = [str(310010 + 10 * k) for k in range(16)]
NAMES = [f"{a} {b}" for a in ("Upper", "Lower", "Old", "New") for b in ("Ash", "Elm", "Oak", "Yew")]
MONTHS = ["2020-10", "2020-11", "2020-12", "2021-01", "2021-02", "2021-03"]
_random = np.random.default_rng(8)
PEOPLE = _random.integers(2000, 20_000, 16)
CASES = _random.poisson(np.outer(PEOPLE, [3, 5, 6, 4, 3, 2]) / 1000)
TOTALS = CASES.sum(axis=1)


def table(fields, rows, name="counts"):
    return ColumnTable(
        name, fields.split(",") if isinstance(fields, str) else fields, [*zip(*rows)]
    )


def by_month(cases=CASES, codes=CODES, months=MONTHS):
    """Rows of a code, a month and its cases. A month may be several cells."""
    return [
        [code, *(month if isinstance(month, tuple) else [month]), count]
        for code, counts in zip(codes, cases.tolist())
        for month, count in zip(months, counts)
    ]


def joined(fields, rows, codes=CODES, layer=None, **settings):
    areas = features_of(SQUARES[: len(codes)], {"code": codes, **(layer or {})})
    settings = {"table_id_field": "code", "count_field": "cases", **settings}
    return join(JoinInputs(areas, "code", table(fields, rows), **settings), PyprojProjections())


def assert_cases(found, cases):
    np.testing.assert_array_equal(found.columns["cases"], np.ravel(cases))
    assert not found.run_log.warnings


def assert_warns(found, *words):
    warnings = found.run_log.warnings
    assert any(all(word in text for word in words) for text in warnings), warnings


def notes_of(found):
    return "\n".join(found.run_log.notes)
