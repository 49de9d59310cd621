"""Numbers stored as text."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.inputs.account import Account
from spatial_disaggregation.core.inputs.marks import Marks
from spatial_disaggregation.core.inputs.numbers import cells_of, read_cells, read_numbers
from spatial_disaggregation.core.inputs.sources import Features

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


def read_counts(*values, suppressed=None, account=None, **marks):
    given = cells_of(column(*values), "n")
    return read_cells(
        given, Marks.of(**marks), account or Account(), counts=True, suppressed=suppressed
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


def test_suppressed_counts_are_ranges():
    found = read_counts("<5", "<= 4", "≤4", "1-9", "1 – 9", "*", None, "NA", "7", suppressed=(1, 4))
    np.testing.assert_array_equal(found.low, [0, 0, 0, 1, 1, 1, 1, np.nan, 7])
    np.testing.assert_array_equal(found.high, [4, 4, 4, 9, 9, 4, 4, np.nan, 7])
