"""Periods, running totals, corrections and gaps."""

from datetime import date, timedelta

import numpy as np
import pytest
from surveillance import (
    CASES,
    CODES,
    MONTHS,
    PEOPLE,
    TOTALS,
    assert_cases,
    assert_warns,
    by_month,
    joined,
    notes_of,
)

from spatial_disaggregation.core.errors import InputError

FIELDS, BY_MONTH = "code,month,cases", {"period_field": "month"}
RUNNING = CASES.cumsum(axis=1)
WEEKS = [(2020, 51), (2020, 52), (2020, 53), (2021, 1), (2021, 2), (2021, 3)]
ISO_WEEKS = [f"{year}-W{week:02}" for year, week in WEEKS]


def shuffled(rows):
    return [rows[k] for k in np.random.default_rng(1).permutation(len(rows))]


def periods(found):
    return found.columns["period"][found.area == 0].tolist()


@pytest.mark.parametrize(
    ("fields", "times"),
    [
        ("month", MONTHS),
        (
            "month",
            [
                f"15 {name}"
                for name in ("Nov 2020", "Dec 2020", "Jan 2021", "Feb 2021", "Apr 2021", "May 2021")
            ],
        ),
        ("year,month", [tuple(map(int, month.split("-"))) for month in MONTHS]),
        (
            "year,month",
            list(zip([2020] * 3 + [2021] * 3, ["Oct", "Nov", "Dec", "Jan", "Feb", "Mar"])),
        ),
    ],
)
def test_running_totals(fields, times):
    fields, rows = f"code,{fields},cases", shuffled(by_month(RUNNING, months=times))
    for settings, cases in (({}, TOTALS), (BY_MONTH, CASES)):
        assert_warns(joined(fields, rows, **settings), "'cases'", "running totals", "CUMULATIVE")
        assert_cases(joined(fields, rows, cumulative=True, **settings), cases)
        assert_cases(joined(fields, shuffled(by_month(months=times)), **settings), cases)


def test_running_totals_by_sex_in_longer_periods():
    rows = [[sex, *row] for sex, k in zip("FMT", (1, 2, 3)) for row in by_month(k * RUNNING)]
    found = joined(f"sex,{FIELDS}", rows, cumulative=True, period_length="quarter", **BY_MONTH)
    assert_cases(found, 3 * CASES.reshape(16, 2, 3).sum(axis=2))


def test_running_totals_that_start_again_each_year():
    rows = by_month(CASES.reshape(16, 2, 3).cumsum(axis=2).reshape(16, 6))
    assert_warns(joined(FIELDS, rows), "CUMULATIVE")
    assert_cases(joined(FIELDS, rows, cumulative=True), TOTALS)
    assert_cases(joined(FIELDS, rows, cumulative=True, **BY_MONTH), CASES)


def test_running_totals_that_are_revised_hidden_or_absent():
    rows = by_month(RUNNING)
    rows[5][2], rows[8][2], rows[12][2] = int(RUNNING[0, 4]) - 2, "NA", "<5"
    del rows[20]
    last = np.append(RUNNING[0, 4] - 2, TOTALS[1:])
    assert_cases(joined(FIELDS, rows, cumulative=True), last)
    cases = joined(FIELDS, rows, cumulative=True, **BY_MONTH).columns["cases"].reshape(16, 6)
    assert cases[0, 4:].tolist() == [str(CASES[0, 4] - 2), "0"]
    assert cases[2, :2].tolist() == ["0-4", f"{RUNNING[2, 1] - 4}-{RUNNING[2, 1]}"]
    assert cases[[1, 3], 2:4].tolist() == [[None, None]] * 2
    early = joined(FIELDS, by_month(RUNNING)[:-1], cumulative=True)
    assert_warns(early, "stop before", CODES[-1])


def test_running_totals_need_an_order():
    with pytest.raises(InputError, match="order of time.*'month'"):
        joined(FIELDS, by_month(RUNNING, months="fedcba"), cumulative=True, **BY_MONTH)


def test_corrections_are_added_with_their_sign():
    cases = CASES.copy()
    cases[0, 3] = -2
    with pytest.raises(InputError, match="'-2'.*CORRECTIONS"):
        joined(FIELDS, by_month(cases))
    for hidden in (None, "1-4"):
        found = joined(FIELDS, by_month(cases), corrections=True, suppressed_range=hidden)
        assert_cases(found, cases.sum(axis=1))
    found = joined(FIELDS, by_month(cases), corrections=True, **BY_MONTH)
    cases[0, 2:4] += [-2, 2]
    assert_cases(found, cases)
    own_row = joined(FIELDS, [*by_month(), [CODES[0], MONTHS[0], -1]], corrections=True)
    assert_cases(own_row, TOTALS - (np.arange(16) == 0))
    cases[0, 3] = -999
    found = joined(FIELDS, by_month(cases), corrections=True)
    assert np.isnan(found.columns["cases"][0])
    assert_warns(found, "MISSING_CODES")


@pytest.mark.parametrize(
    "spell", [int, "{:02}".format, "{:.1E}".format, "W{}".format, "Week {}".format]
)
def test_a_year_and_a_week_in_two_columns(spell):
    rows = shuffled(by_month(months=[(year, spell(week)) for year, week in WEEKS]))
    for chosen in ({}, {"year_field": "yr"}):
        found = joined("code,yr,wk,cases", rows, period_field="wk", **chosen)
        assert_cases(found, CASES)
    assert spell is not int or periods(found) == ISO_WEEKS
    without = joined(FIELDS, [[code, week, count] for code, _, week, count in rows], **BY_MONTH)
    assert_warns(without, "'month'", "new year", "YEAR_FIELD")


def test_the_same_months_in_several_years():
    rows = by_month(months=[(year, month) for year in (2020, 2021) for month in (3, 4, 5)])
    assert_warns(joined("code,year,month,cases", rows, **BY_MONTH), "'year'", "YEAR_FIELD")
    found = joined("code,year,month,cases", rows, year_field="year", **BY_MONTH)
    assert_cases(found, CASES)
    assert_cases(joined(FIELDS, by_month(months=range(3, 9)), **BY_MONTH), CASES)
    with pytest.raises(InputError, match="'2020' with '13'.*TABLE_FILTER"):
        joined(
            "code,year,month,cases", [*rows, [CODES[0], 2020, 13, 5]], year_field="year", **BY_MONTH
        )


def test_weeks_are_not_taken_for_months():
    rows, weeks = by_month(months=range(202107, 202113)), [f"2021-W{k:02}" for k in range(7, 13)]
    assert periods(joined("code,epiweek,cases", rows, period_field="epiweek")) == weeks
    unnamed = {"fields": "code,when,cases", "rows": rows, "period_field": "when"}
    assert_warns(joined(**unnamed), "'when'", "'202107'", "weeks", "PERIOD_LENGTH")
    for length, first in (("week", "2021-W07"), ("month", "2021-07")):
        found = joined(**unnamed, period_length=length)
        assert_cases(found, CASES)
        assert periods(found)[0] == first


def test_times_of_one_day_are_one_period():
    rows = [
        [code, f"{month}-06T{k % 24:02}:00:00Z", n] for k, (code, month, n) in enumerate(by_month())
    ]
    found = joined(FIELDS, rows, **BY_MONTH)
    assert_cases(found, CASES)
    assert periods(found) == [f"{month}-06" for month in MONTHS]


@pytest.mark.parametrize(
    ("field", "labels"), [("month", MONTHS), ("year", range(2015, 2021)), ("age", "abcdef")]
)
def test_areas_that_lack_some_rows_are_named(field, labels):
    fields, rows = f"code,{field},cases", by_month(months=labels)[2:]
    assert_warns(joined(fields, rows), f"'{field}'", CODES[0], "ABSENT_ROWS")
    assert not joined(fields, rows, absent_rows="zero").run_log.warnings
    with_total = [*rows, *by_month(TOTALS[:, None], months=["Total"])]
    np.testing.assert_array_equal(joined(fields, with_total).columns["cases"], TOTALS)


def test_rows_that_no_other_area_is_due_are_no_gap():
    clinics = [[code, f"{code} {month[-2:]}", count] for code, month, count in by_month()]
    assert not joined("code,clinic,cases", clinics[1:]).run_log.warnings
    rare = [*by_month(months="abcdef"), [CODES[0], "g", 1], [CODES[1], "g", 1]]
    assert not joined("code,age,cases", rare).run_log.warnings


def test_days_grouped_into_months_keep_their_people():
    days = [date(2021, 1, 1) + timedelta(k) for k in range(59)]
    rows = [
        [code, day, 2 + k % 3, int(n)]
        for k, (code, n) in enumerate(zip(CODES, PEOPLE))
        for day in days
    ]
    settings = {"period_field": "day", "period_length": "month", "population_field": "people"}
    found = joined("code,day,cases,people", rows, **settings)
    np.testing.assert_array_equal(found.columns["cases"][:2], [62, 56])
    np.testing.assert_array_equal(found.columns["population"], np.repeat(PEOPLE, 2))
    assert_warns(joined("code,day,cases,people", rows[1:], **settings), "no row", CODES[0])
    short = [row for row in rows if row[1] < date(2021, 2, 10)]
    assert_warns(joined("code,day,cases,people", short, **settings), "only a part of '2021-02'")


@pytest.mark.parametrize(
    ("months", "length", "words"),
    [
        (MONTHS, "week", "longer than a week"),
        (range(1, 7), "year", "'1'.*YEAR_FIELD"),
        ([f"0{k}/02/2021" for k in range(2, 8)], "month", "day cannot be told from the month"),
    ],
)
def test_periods_that_cannot_be_grouped(months, length, words):
    with pytest.raises(InputError, match=words):
        joined(FIELDS, by_month(months=months), period_length=length, **BY_MONTH)


def test_an_area_and_period_that_is_taken_back_is_noted():
    rows = by_month(RUNNING)
    rows[5][2] = int(RUNNING[0, 4]) - 1
    assert "come off the periods just before" in notes_of(
        joined(FIELDS, rows, cumulative=True, **BY_MONTH)
    )
