"""Numbers stored as text."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.inputs.fields.marks import Marks
from spatial_disaggregation.core.inputs.fields.numbers import cells_of, read_cells, read_numbers
from spatial_disaggregation.core.inputs.sources import Features
from spatial_disaggregation.core.run_log import RunLog

CONVENTIONS = [
    (".", ""),
    (",", ""),
    (".", ","),
    (",", "."),
    (",", " "),
    (".", "\u00a0"),
    (",", "\u202f"),
    (".", "'"),
    (".", "\u2019"),
]


def column(*values):
    return Features("wards", "", range(len(values)), [], {"n": values})


def read_counts(*values, suppressed=None, run_log=None, **marks):
    given = cells_of(column(*values), "n")
    return read_cells(
        given, Marks.of(**marks), run_log or RunLog(), counts=True, suppressed=suppressed
    )


@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=6),
    st.sampled_from(CONVENTIONS),
    st.integers(0, 4),
)
def test_a_number_in_any_convention_reads_back_or_is_truly_ambiguous(numbers, convention, decimals):
    values = [number / 10**decimals for number in numbers]
    marks = str.maketrans({".": convention[0], ",": convention[1]})
    texts = [f" {value:,.{decimals}f} ".translate(marks) for value in values]
    try:
        assert read_numbers(column(*texts), "n").tolist() == values
    except InputError as error:
        assert "could mean" in str(error)
        assert decimals in (0, 3)
        assert max(map(abs, numbers)) < 10**6


@given(st.lists(st.text(max_size=8), max_size=4))
def test_any_text_is_read_or_refused_clearly(texts):
    try:
        assert not np.isinf(read_counts(*texts).low).any()
    except InputError as error:
        assert "Field 'n' of layer 'wards'" in str(error)


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["12", " 12 ", "12.0", "\ufeff12", "1.2E+01", "１２"], [12] * 6),
        (["1,234", "12,5"], [1.234, 12.5]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1.234", "1.234,5", "1 234"], [1234, 1234.5, 1234]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (["12.0", "12,5"], [12, 12.5]),
        (["1,23,456", "\u22123"], [123456, -3]),
        ([None, "", "NA", "n/a", "-", "*", "#N/A", float("nan")], [np.nan] * 8),
    ],
)
def test_the_convention_is_judged_from_the_whole_column(texts, expected):
    np.testing.assert_array_equal(read_numbers(column(*texts), "n"), expected)


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (["1,234", "12"], "'1,234'.*1234 or 1.234"),
        (["12%"], "'12%'"),
        (["09-Jan"], "into a date"),
        (["9-1"], "9-1"),
        (["1e999"], "1e999"),
        ([">5"], "<5"),
    ],
)
def test_what_is_unclear_is_refused(texts, words):
    with pytest.raises(InputError, match=words):
        read_counts(*texts)


CELLS = st.one_of(
    st.text("0123456789 .,-<=*()[]ekpO'\u2212\xb9\u0663", max_size=9),
    st.sampled_from([None, True, b"7", 10**400, "9" * 5000, "x", "NA", "1-9"]),
    st.floats(),
    st.decimals(allow_nan=False),
)


@settings(max_examples=400)
@given(
    st.lists(CELLS, max_size=5),
    st.sampled_from([None, (0, 9)]),
    st.sampled_from(["auto", "point", "comma"]),
    st.text("-9x;.,e ", max_size=5),
)
def test_any_cells_and_codes_are_read_or_refused_clearly(values, suppressed, decimal, codes):
    try:
        found = read_counts(*values, suppressed=suppressed, decimal=decimal, missing=codes)
    except InputError as error:
        assert "Field 'n' of layer 'wards'" in str(error)
    else:
        assert np.all((found.low <= found.high) & np.isfinite(found.high) | np.isnan(found.low))


@pytest.mark.parametrize(
    "text",
    ["107 p", "107p", "107*", "107 (e)", "107[r]", "107 bep", "107\u2020", "107\xb9", "107 a)"],
)
def test_a_flag_after_a_number(text):
    run_log = RunLog()
    assert read_counts(text, run_log=run_log).low == [107]
    assert "a flag" in run_log.notes[0]


@pytest.mark.parametrize(
    "text", ["1O7", "10O", "1l", "12k", "3 M", "5+", "12 (34)", "#REF!", "9 Jan"]
)
def test_a_mistyped_number_is_refused_even_with_a_range(text):
    with pytest.raises(InputError, match="not a number"):
        read_counts(text, "7", suppressed=(0, 9))


@pytest.mark.parametrize("mark", ["..", "-", "s", "np", "\u79d8", "/", -1, "-9"])
def test_any_offices_mark_is_suppressed_once_a_range_is_given(mark):
    run_log = RunLog()
    found = read_counts(mark, "12", "NA", suppressed=(1, 4), run_log=run_log)
    np.testing.assert_array_equal(found.high, [4, 12, np.nan])
    assert f"'{mark}' in 1 cell" in run_log.notes[0]
    assert not run_log.warnings


def test_declared_codes_come_before_all_else():
    found = read_counts(
        *("X", -99.0, "-99,0", "\u2013", None, "y"),
        suppressed=(1, 4),
        missing="x; -99",
        zero="-;NULL",
    )
    np.testing.assert_array_equal(found.high, [np.nan, np.nan, np.nan, 0, 0, 4])
    with pytest.raises(InputError, match="both"):
        Marks.of("x", "X")


def test_the_decimal_mark_settles_what_the_column_does_not():
    assert read_counts("1,234", "12", decimal="point").low.tolist() == [1234, 12]
    assert read_counts("1,234", "12", decimal="comma").low.tolist() == [1.234, 12]
    with pytest.raises(InputError, match="no number with a decimal point"):
        read_counts("12,5", decimal="point")


def test_true_decimals_are_not_taken_for_thousands():
    run_log, expected = RunLog(), np.round(np.random.default_rng(1).uniform(1, 900, 3000), 3)
    read_counts(*expected.tolist(), run_log=run_log)
    read_counts(12.5, 3.25, 400, 520, run_log=run_log)
    assert not run_log.warnings


def test_suppressed_counts_are_ranges():
    found = read_counts("<5", "<= 4", "≤4", "1-9", "1 – 9", "*", None, "NA", "7", suppressed=(1, 4))
    np.testing.assert_array_equal(found.low, [0, 0, 0, 1, 1, 1, 1, np.nan, 7])
    np.testing.assert_array_equal(found.high, [4, 4, 4, 9, 9, 4, 4, np.nan, 7])
