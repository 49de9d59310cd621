"""The rules of the join, on tables in memory."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from running import SQUARES
from studies import notes_of, warnings_of

from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.files.geodata.projections import PyprojProjections
from spatial_disaggregation.core.inputs.fields.marks import Marks
from spatial_disaggregation.core.simulation.layers import features_of
from spatial_disaggregation.core.tables.codes import match_codes
from spatial_disaggregation.core.tables.join import join
from spatial_disaggregation.core.tables.sources import ColumnTable, JoinInputs

CODES = ["01001", "01003", "01005", "02001", "02003", "02005"]
YEARS, AGES, SEXES = [2019, 2020], ["0-39", "40-64", "65+"], ["f", "m"]
FIELDS = ["code", "year", "age", "sex", "cases", "people"]
_random = np.random.default_rng(5)
PEOPLE = _random.integers(2000, 9000, (6, 2, 3, 2))
CASES = _random.poisson(PEOPLE * np.array([0.001, 0.004, 0.02])[:, None])
ROWS = [
    [*labels, int(cases), int(people)]
    for labels, cases, people in zip(
        itertools.product(CODES, YEARS, AGES, SEXES), CASES.ravel(), PEOPLE.ravel()
    )
]
RATES = CASES.sum(axis=(0, 1)) / PEOPLE.sum(axis=(0, 1))
BY_AREA = CASES.sum(axis=(1, 2, 3))
STRATA = {"stratum_fields": ["age", "sex"], "period_field": "year"}


def table(rows, fields=FIELDS):
    return ColumnTable("counts", fields, list(zip(*rows)))


def joined(rows=ROWS, codes=CODES, fields=FIELDS, shapes=SQUARES, **changes):
    areas = features_of(shapes[: len(codes)], {"code": codes})
    changes.setdefault("population_field", "people")
    inputs = JoinInputs(areas, "code", table(rows, fields), "code", "cases", **changes)
    return join(inputs, PyprojProjections())


def totals(rows, field, label, of=None):
    """A row for each combination of the other fields, over the levels `of` this one."""
    place, sums = FIELDS.index(field), {}
    for row in rows:
        if of is None or row[place] in of:
            key = (*row[:place], label, *row[place + 1 : 4])
            sums[key] = sums.get(key, 0) + np.array(row[4:])
    return [[*key, *numbers.tolist()] for key, numbers in sums.items()]


def with_cases(rows, **at):
    return [[*row[:4], at.get(f"at{k}", row[4]), row[5]] for k, row in enumerate(rows)]


def assert_clean(found):
    np.testing.assert_array_equal(found.columns["cases"], CASES.sum(axis=(2, 3)).ravel())
    np.testing.assert_array_equal(found.columns["population"], PEOPLE.sum(axis=(2, 3)).ravel())
    expected = (PEOPLE * RATES).sum(axis=(2, 3)).ravel()
    np.testing.assert_allclose(found.columns["expected"], expected, rtol=1e-12)
    assert not warnings_of(found)


def test_a_feature_for_each_area_and_period():
    found = joined(ROWS[::-1], **STRATA)
    assert_clean(found)
    assert found.columns["period"].tolist() == YEARS * 6
    assert found.columns["smr"] == pytest.approx(found.columns["cases"] / found.columns["expected"])
    assert not found.run_log.notes
    assert list(joined(population_field=None).columns) == ["cases"]


@pytest.mark.parametrize(
    "spell", [int, float, lambda c: f" {c} ", lambda c: f'="{c}"', lambda c: f"{int(c)}.0"]
)
def test_codes_that_a_spreadsheet_changed(spell):
    assert_clean(joined([[spell(row[0]), *row[1:]] for row in ROWS], **STRATA))
    assert_clean(joined(codes=list(map(spell, CODES)), **STRATA))


@given(st.lists(st.text("0aA1 ", min_size=1, max_size=4).map(str.strip), unique=True, max_size=8))
def test_each_code_matches_itself_whatever_it_is_like(codes):
    codes = [code for code in codes if code]
    assert match_codes(codes, codes)[0].tolist() == list(range(len(codes)))


def test_two_areas_are_never_made_one():
    codes = ["01", "1", "a", "A", "002", "b c"]
    spelt = dict(zip(CODES, [*codes[:5], "BC"]))
    rows = [[spelt[row[0]], *row[1:]] for row in ROWS]
    assert_clean(joined(rows, codes, **STRATA))
    with pytest.raises(InputError, match="not clear which area '001'"):
        joined([*rows, ["001", *ROWS[0][1:]]], codes)
    found = joined([*rows, ["2", *ROWS[0][1:]]], codes)
    np.testing.assert_array_equal(found.columns["cases"], BY_AREA)
    assert found.unmatched["code"].tolist() == ["2"]


def test_what_is_unmatched_is_listed_on_both_sides():
    codes = [*CODES[:5], "09999"]
    found = joined(codes=codes)
    assert f"'02005' ({BY_AREA[5]})" in warnings_of(found)
    assert "feature 6 (09999)" in warnings_of(found)
    assert found.unmatched["only_in"].tolist() == ["table", "boundaries"]
    assert np.isnan(found.columns["cases"][5])
    assert joined(codes=codes, absent_rows="zero").columns["cases"][5] == 0


@pytest.mark.parametrize(
    ("age", "sex"), [("Total", "Both sexes"), ("All ages", "T"), ("0+", 9), (None, "yhteensä")]
)
def test_totals_are_not_added_to_their_parts(age, sex):
    rows = ROWS + totals(ROWS, "age", age)
    rows += totals(rows, "sex", sex)
    rows += totals(rows, "year", "2019-2020")
    rows += totals(rows, "code", "01000", CODES[:3]) + totals(rows, "code", "US")
    found = joined(rows, **STRATA)
    assert_clean(found)
    assert notes_of(found).count("Total rows are not added") == 4
    for unchosen in ({}, {"stratum_fields": ["sex"]}, {"population_field": None}):
        found = joined(rows, **unchosen)
        np.testing.assert_array_equal(found.columns["cases"], BY_AREA)
        assert not warnings_of(found)


@pytest.mark.parametrize("label", ["Under 65", "0 to 64 years", "Subtotal, young"])
def test_a_subtotal_is_not_added_either(label):
    extra = totals(ROWS, "age", label, AGES[:2])
    assert_clean(joined(ROWS + extra, **STRATA))
    assert_clean(joined(ROWS + extra + totals(ROWS, "age", "Total"), **STRATA))


def test_a_class_that_only_sounds_like_a_total_is_added():
    for label in ("ALL", "All other"):
        rows = [[*row[:2], label if row[2] == "0-39" else row[2], *row[3:]] for row in ROWS]
        assert_clean(joined(rows, **STRATA))


def test_a_total_that_nothing_marks_is_refused():
    rows = [
        [r[0], f"{r[0]} {r[2]}", r[4]]
        for r in ROWS + totals(ROWS, "age", "x")
        if r[1::2][:2] == [2019, "f"]
    ]
    with pytest.raises(InputError, match="sum of its others"):
        joined(rows, fields=["code", "place", "cases"], population_field=None)


def test_suppressed_cells_add_up_to_a_range():
    rows = with_cases(ROWS, at0="<5", at1="Suppressed", at13="NA")
    found = joined(rows, suppressed_range="1-9", **STRATA)
    rest = CASES[0, 0, 1:].sum()
    assert found.columns["cases"][:3].tolist() == [
        f"{rest + 1}-{rest + 13}",
        str(CASES[0, 1].sum()),
        None,
    ]
    assert np.isnan(found.columns["smr"][0])
    assert found.columns["expected"] == pytest.approx(
        (PEOPLE * RATES).sum((2, 3)).ravel(), rel=0.02
    )
    assert "feature 2 (01003)" in warnings_of(found)


@pytest.mark.parametrize(
    "more",
    [totals(ROWS, "sex", "Total"), totals(ROWS, "code", "01", CODES[:3])],
    ids=["sex", "state"],
)
def test_a_total_is_used_where_a_part_is_suppressed(more):
    found = joined(with_cases(ROWS, at0="0-30") + more, **STRATA)
    np.testing.assert_array_equal(found.columns["cases"], CASES.sum(axis=(2, 3)).ravel())


def test_an_empty_label_is_a_total_or_an_unknown_class():
    hidden = [[*row[:4], "0-200" if row[2] == AGES[0] else row[4], row[5]] for row in ROWS]
    found = joined(hidden + totals(ROWS, "age", None), population_field=None)
    np.testing.assert_array_equal(found.columns["cases"], BY_AREA)
    unknown = [[code, 2019, None, "f", 3, None] for code in CODES]
    np.testing.assert_array_equal(joined(ROWS + unknown).columns["cases"], BY_AREA + 3)


def test_hidden_counts_do_not_bias_a_rare_stratum():
    random, codes = np.random.default_rng(2), [str(k) for k in range(1, 17)]
    people = random.integers(200, 6000, (16, 40))
    cases = random.poisson(people * 0.001)
    rows = [
        [codes[area], 1980 + year, "all", "f", "0-9" if n < 10 else int(n), int(people[area, year])]
        for (area, year), n in np.ndenumerate(cases)
    ]
    assert joined(rows, codes, **STRATA).rates == pytest.approx([0.001], rel=0.15)


def test_the_same_row_twice():
    found = joined([*ROWS, ROWS[5]], **STRATA)
    assert f"same row twice: row {len(ROWS) + 2}" in warnings_of(found)
    np.testing.assert_array_equal(found.columns["cases"], CASES.sum(axis=(2, 3)).ravel())
    revised = joined([*ROWS, *with_cases(ROWS[:1], at0=77)], **STRATA)
    assert "with 77 cases, repeat the area" in warnings_of(revised)


def test_a_row_for_each_case():
    rows = [[code, 1] for code, count in zip(CODES, BY_AREA) for _ in range(count)]
    found = joined(rows, fields=["code", "cases"], population_field=None)
    np.testing.assert_array_equal(found.columns["cases"], BY_AREA)
    assert not warnings_of(found)


def test_strata_without_a_row_are_said_to_be():
    assert "some strata have no row" in warnings_of(joined(ROWS[1:], **STRATA))


def test_a_population_that_each_stratum_repeats_is_said_to_be():
    rows = [[*row[:5], 40_000 + int(row[0])] for row in ROWS]
    assert "the same in all of an area's rows by 'age', 'sex'" in warnings_of(
        joined(rows, **STRATA)
    )


def test_a_table_of_margins_gives_its_cases():
    rows = totals(ROWS, "age", "Total") + totals(ROWS, "sex", "Total")
    np.testing.assert_array_equal(joined(rows).columns["cases"], BY_AREA)
    with pytest.raises(InputError, match="fewer stratum fields"):
        joined(rows, **STRATA)


def test_parts_that_share_a_code_take_its_count_once():
    found = joined(codes=[*CODES, CODES[0]], **STRATA)
    assert_clean(found)
    assert found.boundaries.merged == [0]


@pytest.mark.parametrize("as_rates", [True, False])
def test_reference_rates_from_another_table(as_rates):
    strata = itertools.product(AGES, ["M", "F"])
    rows = [[*stratum, 50 * (k + 1), 100_000] for k, stratum in enumerate(strata)]
    rates = np.arange(1, 7).reshape(3, 2)[:, ::-1] * 5e-4
    given = {"reference_table": table(rows, FIELDS[2:]), **STRATA}
    if as_rates:
        given["reference_rate_field"] = "cases"
        assert "REFERENCE_PER" in warnings_of(joined(**given))
        given["reference_per"] = 100_000
    found = joined(**given)
    np.testing.assert_allclose(found.columns["expected"], (PEOPLE * rates).sum(axis=(2, 3)).ravel())
    with pytest.raises(InputError, match=r"no rate for '0-39\|m'"):
        joined(**{**given, "reference_table": table(rows[1:], FIELDS[2:])})


@pytest.mark.parametrize(
    ("rows", "changes", "words"),
    [
        (with_cases(ROWS, at3="1O"), {}, "'1O', which is not a number. See row 5"),
        (with_cases(ROWS, at3=-99), {}, "negative.*row 5.*SUPPRESSED_RANGE"),
        ([["x", *row[1:]] for row in ROWS], {}, "No code in 'code'.*'x'.*'01001'"),
        ([[r[0] if k % 12 == 0 else None, *r[1:]] for k, r in enumerate(ROWS)], {}, "fill it down"),
        ([[*r[:3], "Rate" if r[3] == "m" else "Number", *r[4:]] for r in ROWS], {}, "'Rate' among"),
        (ROWS, {"period_field": "month"}, "'month'.*code, year"),
        (ROWS, {"period_field": "code"}, "chosen twice"),
    ],
)
def test_refusals(rows, changes, words):
    with pytest.raises(InputError, match=words):
        joined(rows, **changes)


CELLS = st.one_of(
    st.sampled_from([*CODES[:3], "1001", "Total", "0-9", "<5", "5+", "x", "", None, "1,234", "-"]),
    st.integers(-5, 99),
    st.floats(),
    st.text(max_size=4),
)
NUMBERS = st.sampled_from([0, 1, 7, 7, 14, 300, 2.5, "0-9", "x", None, 1e20])


@given(
    st.lists(
        st.tuples(st.sampled_from(["01001", "1003", "01", ""]), *[CELLS] * 3, NUMBERS, NUMBERS),
        max_size=14,
    )
    | st.lists(st.tuples(*[CELLS] * 6), max_size=5),
    st.sampled_from([{}, STRATA, {"stratum_fields": ["age"]}]),
)
def test_any_table_is_joined_or_refused_clearly(rows, changes):
    try:
        found = joined(rows, suppressed_range="1-4", marks=Marks.of("0-9;x"), **changes)
    except InputError as error:
        assert "'" in str(error)
    else:
        assert all(len(column) == len(found.area) for column in found.columns.values())
        assert not np.any(found.columns["population"] < 0)
