"""Line lists, wide tables, filters, nested causes, covariates, and people in their own table."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from surveillance import (
    CASES,
    CODES,
    MONTHS,
    NAMES,
    PEOPLE,
    TOTALS,
    assert_cases,
    assert_warns,
    by_month,
    joined,
    notes_of,
    table,
)

from spatial_disaggregation.core import limits
from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.run_log import RunLog
from spatial_disaggregation.core.tables.delimited import DelimitedText, is_delimited

FIELDS, BY_MONTH, NO_COUNT = "code,month,cases", {"period_field": "month"}, {"count_field": ""}
EACH_CASE = [
    [code, f"{month}-{k % 20 + 8:02}", "FM"[k % 2]]
    for code, month, count in by_month()
    for k in range(count)
]
LINES = [[number, *row] for number, row in enumerate(EACH_CASE, 1)]
LINE_FIELDS = "number,code,onset,sex"


@pytest.mark.parametrize(
    ("length", "cases"),
    [
        ("month", CASES),
        ("quarter", CASES.reshape(16, 2, 3).sum(2)),
        ("year", CASES.reshape(16, 2, 3).sum(2)),
    ],
)
def test_a_row_for_each_case(length, cases):
    assert_cases(joined("code,onset,sex", EACH_CASE, **NO_COUNT), TOTALS)
    assert_cases(joined("code,onset,sex,cases", [[*row, 1] for row in EACH_CASE]), TOTALS)
    noted = [*LINES, [None, "Source: a register", None, None]]
    assert_cases(
        joined(LINE_FIELDS, noted, period_field="onset", period_length=length, **NO_COUNT), cases
    )


def test_a_month_with_no_case_and_a_case_with_no_date():
    rows = [row for row in LINES if "2020-12" not in row[2]] + [[0, CODES[0], "unknown", "F"]]
    settings = {"period_field": "onset", "period_length": "month", "absent_rows": "zero"}
    found = joined(LINE_FIELDS, rows, **settings, **NO_COUNT)
    np.testing.assert_array_equal(found.columns["cases"], (CASES * [1, 1, 0, 1, 1, 1]).ravel())
    assert_warns(found, "no value in 'onset'", "1 cases")


def test_the_people_beside_each_case_are_taken_once():
    rows = [[*row, int(PEOPLE[CODES.index(row[1])])] for row in LINES]
    found = joined(f"{LINE_FIELDS},people", rows, population_field="people", **NO_COUNT)
    np.testing.assert_array_equal(found.columns["population"], PEOPLE)


def test_a_count_that_is_none_and_a_count_that_was_forgotten():
    assert_warns(joined(LINE_FIELDS, LINES, count_field="number"), "'number'", "serial number")
    assert_warns(joined(FIELDS, by_month(), **NO_COUNT), "'cases'", "COUNT_FIELD")
    assert_warns(joined("id,code,onset,sex", LINES + LINES[:1], **NO_COUNT), "same row twice")


@pytest.mark.parametrize("field", ["rate_per_100k", "value"])
@pytest.mark.parametrize("digits", [0, 1])
def test_rates_as_the_count(field, digits):
    rates = np.round(1e5 * CASES / PEOPLE[:, None], digits)
    rows = [[*row, int(n)] for row, n in zip(by_month(rates), np.repeat(PEOPLE, 6))]
    settings = {"fields": f"code,month,{field},people", "rows": rows, "count_field": field}
    assert_warns(joined(**settings, population_field="people"), f"'{field}'", "rates")
    assert bool(joined(**settings).run_log.warnings) == (field != "value")


def test_rates_are_known_by_the_fields_beside_them():
    rows = [
        [*row, int(n), round(1e4 * row[2] / n)] for row, n in zip(by_month(), np.repeat(PEOPLE, 6))
    ]
    found = joined(f"{FIELDS},people,x", rows, count_field="x")
    assert_warns(found, "'x'", "'cases' for each 10,000 of 'people'")
    assert_cases(joined(f"{FIELDS},people,x", rows), TOTALS)


WIDE = [[code, name, *cases, sum(cases)] for code, name, cases in zip(CODES, NAMES, CASES.tolist())]


@pytest.mark.parametrize("more", [[], ["Total"]])
@pytest.mark.parametrize("headers", [MONTHS, [f"cases_{year}" for year in range(2015, 2021)]])
def test_a_column_for_each_period(headers, more):
    fields = ["code", "name", *headers, "Total"]
    found = joined(fields, WIDE, count_fields=[*more, *headers[::-1]], **NO_COUNT)
    assert_cases(found, CASES)
    assert found.columns["period"][:6].tolist() == headers


def test_columns_of_running_totals_by_sex():
    headers = [f"1/{day}/20" for day in range(22, 28)]
    rows = [
        [code, sex, *cases] for sex in "FM" for code, cases in zip(CODES, CASES.cumsum(1).tolist())
    ]
    settings = {
        "fields": ["code", "sex", *headers],
        "rows": rows,
        "count_fields": headers,
        **NO_COUNT,
    }
    assert_warns(joined(**settings), "CUMULATIVE")
    assert_cases(joined(**settings, cumulative=True), 2 * CASES)


def test_a_row_for_each_year_and_a_column_for_each_month():
    months = ["Jan", "Feb", "Mar"]
    rows = [
        [c, 2020 + k, *n[3 * k : 3 * k + 3]] for c, n in zip(CODES, CASES.tolist()) for k in (0, 1)
    ]
    found = joined(
        ["code", "year", *months], rows, count_fields=months, year_field="year", **NO_COUNT
    )
    assert_cases(found, CASES)


@pytest.mark.parametrize("header", ["{}", "Dengue cases {}", "{} (cases)", "cases_{}_all"])
@pytest.mark.parametrize("own", [CODES, NAMES, NAMES[:4]])
def test_a_column_for_each_area(header, own):
    headers, cases = [*map(header.format, own), "Total"], CASES[: len(own)]
    rows = [[month, *counts, sum(counts)] for month, counts in zip(MONTHS, cases.T.tolist())]
    settings = {"table_id_field": "", "count_fields": headers, **NO_COUNT}
    assert_cases(joined(["month", *headers], rows, own, **settings, **BY_MONTH), cases)
    assert_cases(joined(["month", *headers], rows, own, **settings), cases.sum(axis=1))


def test_a_wide_table_with_a_row_of_dashes_or_a_bad_cell():
    settings = {"fields": ["code", "name", *MONTHS, "Total"], "count_fields": MONTHS, **NO_COUNT}
    assert_cases(joined(rows=[["-"] * 9, *WIDE], **settings), CASES)
    with pytest.raises(InputError, match="'1O'.*row 2, under '2020-11'"):
        joined(rows=[[*WIDE[0][:3], "1O", *WIDE[0][4:]], *WIDE[1:]], **settings)


def test_columns_that_are_no_periods_are_said_to_be():
    found = joined(["code", "name", *"abcdefg"], WIDE, count_fields=["a", "b"], **NO_COUNT)
    assert_warns(found, "do not read as periods")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"table_id_field": ""}, "TABLE_ID_FIELD.*COUNT_FIELDS"),
        ({"count_fields": ["month"]}, "not both"),
        ({"period_length": "month"}, "PERIOD_FIELD"),
        ({"covariate_fields": ["Cases"]}, "Rename"),
        ({"table_filter": "month"}, "field=value"),
        ({"table_filter": "month>=2020"}, "field=value"),
        ({"table_filter": "month=2019"}, "no '2019'.*'2020-10'"),
        ({"table_filter": "year=2019"}, "'year'.*does not exist"),
    ],
)
def test_settings_that_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        joined(FIELDS, by_month(), **settings)


CAUSES = ["Flu; pneumonia (J09-J18)", "Asthma (J45)", "Lung (J40-J44, J47)", "a=b", "e", "f"]


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("cause=Flu; pneumonia (J09-J18)", [0]),
        (" \"Cause\" = 'asthma (j45)' ", [1]),
        ("cause=e; cause=a=b", [3, 4]),
        ("cause!=e;cause<>f;", [0, 1, 2, 3]),
    ],
)
def test_a_filter(text, kept):
    found = joined("code,cause,cases", by_month(months=CAUSES), table_filter=text)
    assert_cases(found, CASES[:, kept].sum(axis=1))


@pytest.mark.parametrize(
    "causes",
    [
        ("J09-J18", "J12-J18", "J13", "J40-J47"),
        ("C00–C97 Cancer", "C33–34 Lung", "C34.1 Upper lobe", "I00–I99 Heart"),
        ("Injury (V01-X59,Y85-Y86)", "Road (V01-V99,Y85)", "Bicycle (V10-V19)", "Flu (J10)"),
        ("Heart (390-459)", "Ischaemic (410-414)", "Infarction (410)", "Cancer (140-208)"),
    ],
)
def test_causes_within_others_are_not_counted_again(causes):
    cases = np.column_stack([CASES[:, 0], CASES[:, 0] // 2, CASES[:, 0] // 5, CASES[:, 1]])
    found = joined("code,cause,cases", by_month(cases, months=causes))
    assert_cases(found, CASES[:, :2].sum(axis=1))
    assert "lie within others" in notes_of(found)


@pytest.mark.parametrize("causes", [("J09-J18", "J15-J22"), ("Other (I20-I52)", "I21")])
def test_causes_that_may_overlap(causes):
    found = joined("code,cause,cases", by_month(months=causes))
    np.testing.assert_array_equal(found.columns["cases"], CASES[:, :2].sum(axis=1))
    assert_warns(found, "'cause'", "within others", "TABLE_FILTER")


def test_causes_whose_codes_have_a_column_of_their_own():
    causes = [("J09-J18", "Flu and pneumonia"), ("J12-J18", "Pneumonia"), ("J45", "Asthma")]
    cases = np.column_stack([CASES[:, 0], CASES[:, 0] // 2, CASES[:, 1]])
    found = joined("code,icd,cause,cases", by_month(cases, months=causes))
    assert_cases(found, CASES[:, :2].sum(axis=1))


def test_ages_that_look_like_causes():
    cases = np.column_stack([CASES[:, :2], CASES[:, :2].sum(axis=1)])
    found = joined("code,age,cases", by_month(cases, months=["Y10-14", "Y15-19", "Y10-19"]))
    assert_cases(found, cases[:, 2])
    assert "within" not in notes_of(found)


def test_covariates_are_never_added_up():
    rain = np.round(np.random.default_rng(2).normal(0, 50, CASES.shape), 1)
    rows = [
        [sex, *row, str(value), ("Urban", "Rural")[row[0] > CODES[7]]]
        for sex in "FM"
        for row, value in zip(by_month(), rain.ravel())
    ]
    fields, chosen = f"sex,{FIELDS},rain,land", {"covariate_fields": ["rain", "land"]}
    found = joined(fields, rows, **chosen, **BY_MONTH)
    assert_cases(found, 2 * CASES)
    np.testing.assert_array_equal(found.columns["rain"], rain.ravel())
    found = joined(fields, rows, **chosen)
    np.testing.assert_allclose(found.columns["rain"], rain.mean(axis=1), atol=1e-9)
    assert found.columns["land"].tolist() == ["Urban"] * 8 + ["Rural"] * 8
    rows[0][4:] = ["7", "Rural"]
    found = joined(fields, rows, **chosen, **BY_MONTH)
    assert_warns(found, "'rain'", "differs", "mean")
    assert found.columns["land"][0] is None


AGES, YEARS = ["0-64", "65+"], [2020, 2021]
BY_AGE = np.random.default_rng(4).integers(500, 9000, (16, 2, 2)) * 2
AGE_CASES = np.random.default_rng(4).poisson(BY_AGE * [0.002, 0.02])
ONE_TABLE = [
    [CODES[area], YEARS[year], AGES[age], int(AGE_CASES[area, year, age]), int(people)]
    for (area, year, age), people in np.ndenumerate(BY_AGE)
]
CENSUSES = {
    "alike": ("code,year,age,people", [[*row[:3], row[4]] for row in ONE_TABLE[::-1]]),
    "by sex, with totals": (
        "sex,people,age,year,code",
        [
            [sex, n * people // 2, age, year, int(code)]
            for code, year, age, _, people in ONE_TABLE
            for sex, n in (("F", 1), ("M", 1), ("Total", 2))
        ],
    ),
    "finer ages": (
        "code,year,age,people",
        [
            [code, year, finer, people // 2]
            for code, year, age, _, people in ONE_TABLE
            for finer in {"0-64": ["Under 15", "15 to 64"], "65+": ["65-79", "80 and over"]}[age]
        ],
    ),
}
STANDARDISED = {"stratum_fields": ["age"], "population_field": "people"}


@pytest.mark.parametrize("census", CENSUSES)
@pytest.mark.parametrize("more", [{}, {"period_field": "year"}, {"table_filter": "year=2021"}])
def test_people_from_a_table_of_their_own(census, more):
    twin = joined("code,year,age,cases,people", ONE_TABLE, **STANDARDISED, **more)
    rows, people = [row[:4] for row in ONE_TABLE], table(*CENSUSES[census], "census")
    found = joined("code,year,age,cases", rows, population_table=people, **STANDARDISED, **more)
    assert list(found.columns) == list(twin.columns)
    for name, values in twin.columns.items():
        np.testing.assert_allclose(found.columns[name], values, rtol=1e-12)
    assert not found.run_log.warnings


def test_a_line_list_takes_the_people_of_its_year_and_of_groups_with_no_case():
    lines = [[code, f"{year}-03-15", age] for code, year, age, n, _ in ONE_TABLE for _ in range(n)]
    lines = [row for row in lines if row[2] == "65+"]
    settings = {"period_field": "day", "period_length": "month", "absent_rows": "zero", **NO_COUNT}
    people = table(*CENSUSES["alike"])
    found = joined("code,day,age", lines, population_table=people, **STANDARDISED, **settings)
    by_year = np.repeat([0, 1], [10, 3])
    np.testing.assert_array_equal(found.columns["population"], BY_AGE.sum(2)[:, by_year].ravel())
    old = BY_AGE[:, by_year, 1]
    expected = old * AGE_CASES[..., 1].sum() / old.sum()
    np.testing.assert_allclose(found.columns["expected"], expected.ravel())
    assert not found.run_log.warnings


def test_people_that_are_lacking_or_labelled_otherwise():
    def with_people(census):
        people = table("code,year,age,people", census, "census")
        rows = [row[:4] for row in ONE_TABLE]
        return joined(
            "code,year,age,cases",
            rows,
            population_table=people,
            period_field="year",
            **STANDARDISED,
        )

    census = CENSUSES["alike"][1]
    found = with_people(census[1:])
    assert np.isnan([found.columns["population"][-1], found.columns["expected"][-1]]).all()
    assert_warns(found, "'census' lacks", CODES[-1])
    earlier = with_people([[code, year - 1, *rest] for code, year, *rest in census])
    assert_warns(earlier, "no people for '2021'", "nearest")
    with pytest.raises(InputError, match="groups of 'age' differ.*'0-69'"):
        with_people([[*r[:2], {"0-64": "0-69", "65+": "70+"}[r[2]], r[3]] for r in census])


def packed(path, data):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("README.txt", "Counts")
            archive.writestr("data/counts.csv", data)
    else:
        path.write_bytes({".gz": gzip, ".bz2": bz2, ".xz": lzma}[path.suffix].compress(data))
    return lambda: list(DelimitedText("counts", path).rows(["code"], RunLog()))


@pytest.mark.parametrize("name", ["t.csv.gz", "t.tsv.bz2", "t.txt.xz", "t.zip"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_compressed_table_is_read_as_a_plain_one(tmp_path, name, encoding):
    path = tmp_path / name
    rows = packed(path, "code;décès\r\n01;1,5\r\n".encode(encoding))
    assert is_delimited(path)
    assert rows() == [["code", "décès"], ["01", "1,5"]]
    path.write_bytes(path.read_bytes()[:-12])
    with pytest.raises(InputError, match="cannot be read"):
        rows()


@pytest.mark.parametrize("name", ["t.csv.gz", "t.zip"])
@pytest.mark.parametrize(
    ("limit", "unit"),
    [("MAX_TABLE_ROWS", b"1,2\n"), ("MAX_TABLE_BYTES", b"1,2\n"), ("MAX_LINE_BYTES", b"\0")],
)
def test_the_limits_are_of_the_unpacked_size(tmp_path, monkeypatch, name, limit, unit):
    monkeypatch.setattr(limits, limit, 100_000)
    rows = packed(tmp_path / name, unit * 200_000)
    assert (tmp_path / name).stat().st_size < 10_000
    with pytest.raises(InputError, match="limit"):
        rows()


def test_the_limit_of_a_wide_table_is_of_its_counts(monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_ROWS", 50)
    with pytest.raises(InputError, match="over 50 counts"):
        joined(["code", "name", *MONTHS, "Total"], WIDE, count_fields=MONTHS, **NO_COUNT)


CELLS = st.sampled_from(
    [
        *CODES[:3],
        *MONTHS[:2],
        "2020",
        2021,
        1,
        53,
        "Total",
        "",
        None,
        "J09-J18",
        "J12",
        "3 May 2020",
    ]
)
COUNTS = st.sampled_from([0, 1, 7, -2, 300, 2.5, "<5", None])
SETTINGS = {
    "period_field": st.just("a"),
    "year_field": st.just("b"),
    "period_length": st.sampled_from(["month", "year"]),
    "cumulative": st.booleans(),
    "absent_rows": st.just("zero"),
    "stratum_fields": st.just(["c"]),
    "covariate_fields": st.just(["more"]),
    "table_filter": st.just("c!=Total"),
}
SHAPES = [{}, NO_COUNT, {**NO_COUNT, "count_fields": ["cases", "more"]}]


@given(
    st.lists(
        st.tuples(st.sampled_from([*CODES[:2], "x"]), *[CELLS] * 3, COUNTS, COUNTS), max_size=9
    ),
    st.fixed_dictionaries({}, optional=SETTINGS),
    st.sampled_from(SHAPES),
    st.booleans(),
)
def test_any_shape_with_any_settings_is_joined_or_refused_clearly(rows, chosen, shape, census):
    if census:
        people = table("code,a,b,c,people", [(*row[:4], 100) for row in rows[::-2]])
        chosen = {**chosen, "population_table": people, "population_field": "people"}
    try:
        found = joined("code,a,b,c,cases,more", rows, corrections=not shape, **chosen, **shape)
    except InputError as error:
        assert "'" in str(error) or "(" in str(error)
    else:
        assert all(len(column) == len(found.area) for column in found.columns.values())
        assert not any(str(cases).startswith("-") for cases in found.columns["cases"])
