"""What the labels of periods say of their order, spacing and dates."""

from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from village import COVARIATE, PEOPLE, QUICK, raster, wards

import spatial_disaggregation as ssd
from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.inputs.rasters.bands import log_meaning
from spatial_disaggregation.core.inputs.rasters.metadata import About, describe_raster
from spatial_disaggregation.core.inputs.time.bands import by_period
from spatial_disaggregation.core.inputs.time.numbered import spell_out
from spatial_disaggregation.core.inputs.time.periods import read_timeline
from spatial_disaggregation.core.inputs.time.running_totals import warn_of_running_totals
from spatial_disaggregation.core.run_log import RunLog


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
        ("2020-01-31;2020-02-29;2020-03-31", [1, 1], ("2020-01-01", "2020-02-01"), "2020-04-30"),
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


def dated(labels, ahead=0):
    return [(p.start, p.end) for p in read_timeline([*map(str, labels)]).periods(ahead)]


@pytest.mark.parametrize(
    ("labels", "bounds"),
    [
        ("2019-12-31;2020-12-31", "2019-01-01 2020-01-01 2021-01-01 2022-01-01"),
        ("30/06/2019;30/06/2020", "2018-07-01 2019-07-01 2020-07-01 2021-07-01"),
        ("2020-03-31;2020-06-30", "2020-01-01 2020-04-01 2020-07-01 2020-10-01"),
        ("2020-01-15;2020-02-15", "2020-01-15 2020-02-15 2020-03-15 2020-04-15"),
        ("2019-04-06;2020-04-06", "2019-04-06 2020-04-06 2021-04-06 2022-04-06"),
        ("2019-12-30;2020-01-30", "2019-12-30 2020-01-30 2020-02-29 2020-03-30"),
        ("2019SunW19;2019SunW20", "2019-05-05 2019-05-12 2019-05-19 2019-05-26"),
        ("2019WedW1;2019WedW2", "2019-01-02 2019-01-09 2019-01-16 2019-01-23"),
        ("2019S2;2020S1", "2019-07-01 2020-01-01 2020-07-01 2021-01-01"),
        ("Dec-20;Jan-21", "2020-12-01 2021-01-01 2021-02-01 2021-03-01"),
        ("1/22/20;1/23/20", "2020-01-22 2020-01-23 2020-01-24 2020-01-25"),
    ],
)
def test_a_period_starts_on_its_date_or_ends_with_it(labels, bounds):
    bounds = bounds.split()
    assert dated(labels.split(";"), 1) == list(zip(bounds, bounds[1:]))


@pytest.mark.parametrize("frequency", ["W", "W-SAT", "D", "M", "Q"])
def test_the_periods_of_pandas(frequency):
    periods = pytest.importorskip("pandas").period_range("2019-11-20", periods=5, freq=frequency)
    starts = [str(period.start_time.date()) for period in periods]
    assert dated(periods[:4]) == list(zip(starts, starts[1:]))


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/St_Johns", "UTC"])
@pytest.mark.parametrize("frequency", ["MS", "7D"])
def test_the_dates_of_pandas_in_a_time_zone(zone, frequency):
    days = pytest.importorskip("pandas").date_range("2020-03-01", None, 6, frequency, zone)
    assert dated(days) == dated(days.date)
    assert frequency != "MS" or dated(days.tz_convert("UTC")) == dated(days.date)


FORMATS = [
    *("%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%d%b%Y", "%Y-%b-%d", "%A, %d %B %Y", "%b. %d %Y"),
    *("%Y-%m-%dT18:30:00", "%Y-%m-%d 23:59:59.999999999", "%Y-%m-%dT07:00:00-05:00"),
    *("%Y/%m/%d 06:00:00+00", "%Y%m%dT120000Z", "%a, %d %b %Y 10:00:00 GMT", "%m/%d/%Y 1:05 PM"),
    *("week ending %d %B %Y", "%d.%m.%Y 08:15", "%d%b%Y:00:00:00"),
]


@given(st.dates(date(1990, 1, 1), date(2040, 1, 1)), st.sampled_from(FORMATS))
def test_a_date_however_it_is_written(first, written):
    days = [first + timedelta(7 * week) for week in (2, 0, 3, 1)]
    assert dated(day.strftime(written) for day in days) == dated(days)


@pytest.mark.parametrize("mark", ["/", " to ", " – ", "_", "--"])
@pytest.mark.parametrize("written", ["%Y-%m-%d", "%d/%m/%Y", "%d %b %Y"])
def test_a_span_of_dates_keeps_both(mark, written):
    spans = [(date(2019, 5, 6), date(2019, 5, 12)), (date(2019, 5, 20), date(2019, 5, 29))]
    labels = [mark.join(day.strftime(written) for day in span) for span in spans]
    assert dated(labels) == [("2019-05-06", "2019-05-13"), ("2019-05-20", "2019-05-30")]


def test_months_in_other_languages():
    labels = ["1er février 2021", "1. März 2021", "1 de abril de 2021", "1 mei 2021"]
    assert [start for start, _ in dated(labels)] == [f"2021-0{k}-01" for k in range(2, 6)]


@given(st.lists(st.text("0129 -/:.TWQmarto", max_size=22), min_size=1, max_size=3, unique=True))
def test_any_labels_are_read_or_not(labels):
    timeline = read_timeline(labels)
    assert timeline is None or len(timeline.periods(2)) == len(labels) + 2


def spelt(labels, field="period"):
    run_log = RunLog()
    return spell_out(labels.split(), field, f"Field '{field}'", run_log), run_log


def test_a_spreadsheets_numbers_for_days():
    assert spelt("44270 44277.75", "report_date")[0] == ["2021-03-15", "2021-03-22"]
    assert spelt("44270 44277")[0] == ["44270", "44277"]


def test_weeks_are_not_taken_for_months_in_silence():
    assert spelt("202109 202110", "EpiWeek")[0] == ["2021-W09", "2021-W10"]
    assert spelt("2021-09 2021-10", "year_week")[0] == ["2021-W09", "2021-W10"]
    assert "'202109' is 2021-09. If they are weeks" in spelt("202109 202110")[1].warnings[0]
    for clear in (("202109 202110", "month"), ("202112 202201",), ("202112 202113",)):
        assert not spelt(*clear)[1].warnings


@pytest.mark.parametrize(
    ("labels", "warns"),
    [
        *((labels, True) for labels in ("1 2 3 51 52 53", "1 2 11 12", "W02 W50 W52", "3 4 1 2")),
        ("Jul Aug Sep Oct Nov Dec Jan Feb Mar Apr May Jun", True),
        ("7 8 9 10 11 12 1 2 3 4 5 6", True),
        *((labels, False) for labels in ("3 4 5", "1 2 3 4", "4 3 2 1", "1 2 10", "1 4 8 12")),
        ("1 2 3 4 5 7 8 9 10 11 12", False),
    ],
)
def test_numbers_that_pass_a_new_year(labels, warns):
    assert any("YEAR_FIELD" in text for text in spelt(labels)[1].warnings) == warns


def seem_running(counts):
    run_log = RunLog()
    warn_of_running_totals(counts.astype(float), "'cases'", run_log)
    return bool(run_log.warnings)


@pytest.mark.parametrize("periods", [4, 6, 30])
@pytest.mark.parametrize("size", [2, 20, 2000])
@pytest.mark.parametrize("rise", [0.2, 1, 4, 10])
def test_running_totals_are_told_from_counts_that_rise(periods, size, rise):
    random = np.random.default_rng(0)
    mean = size * np.outer(random.lognormal(0, 0.5, 36), np.geomspace(1, rise, periods))
    counts = random.poisson(mean)
    assert not seem_running(counts)
    assert not seem_running(random.poisson(mean * random.gamma(20, 1 / 20, mean.shape)))
    totals = counts.cumsum(axis=1)
    assert seem_running(totals)
    totals[:2, -1] = totals[:2, -2] - 1
    assert seem_running(totals)
    assert seem_running(np.tile(totals, 2))


def test_four_noisy_periods_of_few_areas_are_mostly_told_apart():
    random = np.random.default_rng(0)
    means = 50 * random.lognormal(0, 0.7, (100, 15, 1)) * random.gamma(10, 0.1, (100, 15, 4))
    assert sum(map(seem_running, random.poisson(means).cumsum(axis=2))) > 50
    assert sum(map(seem_running, random.poisson(means * [1, 2, 3, 4]))) <= 2


class Steps:
    """A raster of one cell, which holds the number of its band."""

    name, grid, scale, offset = "rain", None, 1.0, 0.0

    def __init__(self, names, number=1):
        self.about, self.bands, self.number = About(band_names=names), len(names), number

    def band(self, number):
        return Steps(self.about.band_names, number)

    def read(self, rows, columns):
        return np.full((1, 1), float(self.number))


def every(days, first, count):
    return [str(date.fromisoformat(first) + timedelta(int(days * k))) for k in range(count)]


@pytest.mark.parametrize(
    ("names", "labels", "taken"),
    [
        (every(30.45, "2021-01-16", 12), "2021-04 2021-05", [4, 5]),
        (every(30.45, "2021-01-16", 12), "2021-04-30 2021-05-31", [4, 5]),
        (every(30.45, "2021-01-16", 12), "2021-W13 2021-W14 2021-W18", [4, 4, 5]),
        (every(30.45, "2021-01-16", 12), "2021-Q1 2021-Q2", [2, 5]),
        (every(1, "2021-01-01", 90), "2021-01 2021-02", [16, 45.5]),
        (every(7, "2021-01-07", 9), "2021-W02 2021-W03", [2, 3]),
        (["2021-05-01", "2021-04-01", "2021-03-01"], "2021-03-15 2021-04-15", [3, 2]),
        (["2019-07-01", "2020-07-01"], "2019-12 2020-01", [1, 2]),
        (["pop_2018", "pop_2019", "pop_2020"], "2019-12-31 2020-12-31", [2, 3]),
        (["2021-04-01T00:00:00.000000000", "2021-05-01T00:00:00.000000000"], "2021-05", [2]),
    ],
)
def test_bands_are_matched_by_their_dates(names, labels, taken):
    run_log = RunLog()
    found = by_period(Steps(names), labels.split(), run_log)
    assert [band.read(None, None).item() for band in found] == taken
    assert not run_log.warnings


def test_classes_have_no_mean():
    [band, _] = by_period(Steps(every(1, "2021-01-01", 59)), ["2021-01", "2021-02"], RunLog())
    log_meaning(band, "linear", RunLog())
    with pytest.raises(InputError, match="'rain'.*no mean"):
        log_meaning(band, "categorical", RunLog())


def test_bands_that_miss_a_period_or_a_part_of_it():
    with pytest.raises(InputError, match="'rain'.*'2021-01-01'.*none for '2021-03'"):
        by_period(Steps(["2021-01-01", "2021-02-01"]), ["2021-02", "2021-03"], RunLog())
    run_log = RunLog()
    by_period(Steps(every(1, "2021-01-01", 50)), ["2021-01", "2021-02"], run_log)
    assert "only a part of '2021-02'" in run_log.warnings[0]


@pytest.mark.parametrize(
    ("units", "calendar", "values"),
    [
        ("days since 1980-01-01", "", "15066,15096"),
        ("hours since 1900-01-01 00:00:00.0", "gregorian", "1062840,1063560"),
        ("seconds since 1970-01-01T00:00:00Z", "proleptic_gregorian", "1617235200,1619827200"),
        ("hours since 1-1-1 00:00:0.0", "standard", "17709168,17709888"),
        ("months since 1960-01-01", "360", "735.5,736.5"),
        ("days since 2001-01-01", "noleap", "7390,7420"),
        ("days since 2001-01-01", "360_day", "7290,7320"),
        ("day as %Y%m%d.%f", "", "20210401.5,20210501.5"),
    ],
)
def test_the_dates_of_a_time_axis(units, calendar, values):
    tags = {"NETCDF_DIM_t_VALUES": f"{{{values}}}", "t#units": units, "t#calendar": calendar}
    assert describe_raster(tags, [], ["", ""], False).band_names == ("2021-04-01", "2021-05-01")
    assert not any(describe_raster({**tags, "t#units": "hPa"}, [], ["", ""], False).band_names)


@pytest.mark.filterwarnings("ignore:There is only one period")
def test_a_single_period_takes_the_band_of_its_date():
    def by_year(image, name):
        dates = np.array(["2019-01-01", "2020-01-01"], "datetime64[ns]")
        return raster([image[::-1], image], name).rename(band="time").assign_coords(time=dates)

    def risk(made):
        given = {"population_raster": made(PEOPLE, "people"), "linear": [made(COVARIATE, "rain")]}
        found = ssd.spacetime(wards(year=2020), "cases", period_field="year", **given, **QUICK)
        return found.raster("risk")

    np.testing.assert_allclose(risk(by_year), risk(raster), rtol=1e-5)
