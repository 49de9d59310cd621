"""What the labels of periods say of their order, spacing and dates."""

import pytest

from spatial_disaggregation.core.inputs.time.periods import read_timeline


@pytest.mark.parametrize(
    ("labels", "steps", "first", "next_"),
    [
        ("2018;2019;2022", [1, 3], ("2018-01-01", "2019-01-01"), "2023"),
        ("cases_2009;cases_2010", [1], ("2009-01-01", "2010-01-01"), "2011"),
        ("1999/00;2000/01;2001/02", [1, 1], ("1999-01-01", "2000-01-01"), "2002/03"),
        ("2000-2004;2005-2009", [5], ("2000-01-01", "2005-01-01"), "2010-2014"),
        ("Q4 2019;Q1 2020;Q3 2020", [1, 2], ("2019-10-01", "2020-01-01"), "2020-Q4"),
        ("2011-11;2011-12;2012-01", [1, 1], ("2011-11-01", "2011-12-01"), "2012-02"),
        ("201912;202001", [1], ("2019-12-01", "2020-01-01"), "2020-02"),
        ("Dec 2019;January 2020;Feb 2020", [1, 1], ("2019-12-01", "2020-01-01"), "2020-03"),
        ("2020-W52;2020-W53;2021-W01", [1, 1], ("2020-12-21", "2020-12-28"), "2021-W02"),
        ("2020-01-31;2020-02-29;2020-03-31", [1, 1], ("2020-01-01", "2020-02-01"), "2020-04"),
        ("28.12.2020;04.01.2021", [7], ("2020-12-28", "2021-01-04"), "2021-01-11"),
        ("Jan;Feb;Apr", [1, 2], ("", ""), "Apr + 1"),
        ("wave 2;wave 10", [8], ("", ""), "wave 10 + 1"),
    ],
)
def test_labels_are_put_in_the_order_of_time(labels, steps, first, next_):
    labels = labels.split(";")
    *periods, ahead = read_timeline(labels[::-1]).periods(1)
    assert [period.label for period in periods] == labels
    assert [b.time - a.time for a, b in zip(periods, periods[1:])] == steps
    assert (periods[0].start, periods[0].end) == first
    assert ahead.name == f"{next_} (forecast)"


@pytest.mark.parametrize(
    "labels",
    [
        "before;after",
        "spring;summer",
        "Nov;Dec;Jan",
        "03/04/2020;05/02/2020",
        "2019;Q1 2020",
        "2020-01;2020-1",
    ],
)
def test_labels_that_leave_doubt_are_not_ordered(labels):
    assert read_timeline(labels.split(";")) is None
