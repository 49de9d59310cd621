"""What must hold however the features in crossing.py are combined. Public Python API only.

For many more combinations, or others:

    CROSSED_DRAWS=300 CROSSED_SEED=1 make test ARGS=tests/test_crossed_features.py
"""

import os
from functools import cached_property

import numpy as np
import pytest
from crossing import AVERAGES, AXES, GAP, UNPEOPLED, Case, refusals, supported, unsupported
from village import RATE, blocks, heard, stacked

import spatial_disaggregation as ssd

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DRAWS, SEED = int(os.environ.get("CROSSED_DRAWS", 20)), int(os.environ.get("CROSSED_SEED", 0))
SUPPORTED = supported(DRAWS, SEED)
WHOLE, CORNER = blocks(1, 1), blocks(3, 5)[:1]
ZONES = stacked([CORNER, WHOLE.set_geometry(WHOLE.difference(CORNER))])  # which cut wards and cells
GAPS = "missing", "missing_code", "suppressed", "suppressed_by_a_word", "absent_feature"
POOLS = "pool_of_own_counts", "pool_that_repeats", "pool_in_one_row"


class Run:
    """One combination, fitted once for all its checks."""

    def __init__(self, features, seed, folder):
        self.case, self._path = Case(features, seed), folder / "fit.ssd"
        with heard() as self.warnings:
            self.fit = self.case.fit()

    @cached_property
    def zones(self):
        return self.fit.aggregate(ZONES)

    @cached_property
    def loaded(self):
        self.fit.save(self._path)
        return ssd.load(self._path)

    def by_period(self, table):
        """The sums of its numbers in each period."""
        period = table.period if self.fit.periods else np.zeros(len(table))
        return table.select_dtypes("number").groupby(period).sum()

    def latest(self, table):
        return table[table.period == str(self.case.years[-1])] if self.fit.periods else table

    def ward(self, name):
        truth = self.case.truth
        return truth[(truth.name == name) & (truth.year == self.case.years[-1])]


def assert_same_maps(found, wanted, tolerance):
    found, wanted = found.to_xarray(), wanted.to_xarray()
    assert {"risk", "lower", "upper", "exceedance"} <= set(found)
    for name in found:
        slack = tolerance * (name == "exceedance" or float(abs(wanted[name]).mean()))
        np.testing.assert_allclose(found[name], wanted[name], tolerance, slack, err_msg=name)


def zones_add_up(run):
    case, whole = run.case, run.fit.aggregate(WHOLE)
    total, parts = run.by_period(whole), run.by_period(run.zones)
    np.testing.assert_allclose(parts.population, total.population, 1e-3)
    weighted = run.by_period(run.zones.assign(risk=run.zones.risk * run.zones.population))
    np.testing.assert_allclose(weighted.risk / parts.population, total.risk, 5e-3)

    # Against the truth, a gap leaves one ward to be estimated, or unknown.
    observed, truth = total.iloc[: len(case.years)], case.truth.groupby("year")
    tolerance = 0.2 if case.has("empty_population", *GAPS) else 0.1
    people = truth.people.sum() * (RATE.mean() if case.has("expected_cases") else 1)
    np.testing.assert_allclose(observed.population, people, tolerance)
    if case.has(*AVERAGES):
        return
    np.testing.assert_allclose(parts.fitted, total.fitted, 5e-3)
    np.testing.assert_allclose(observed.fitted, truth.cases.sum(), 2 * tolerance)
    # An absent feature has no row, and the tests among unknown people are in no zone.
    if not (case.has("absent_feature") or {"survey", "empty_population"} <= case.features):
        districts = run.fit.areas[run.fit.areas.name != "the region"]
        np.testing.assert_allclose(run.by_period(districts).fitted, observed.fitted, 5e-3)
    if not case.has("empty_population", *GAPS):
        cases = np.nansum(run.fit.raster("expected_cases"), axis=(-2, -1)).ravel()
        np.testing.assert_allclose(cases[: len(case.years)], truth.cases.sum(), 1e-3)


def the_same_rasters_change_nothing(run):
    assert_same_maps(run.fit.predict(**run.case.rasters), run.fit, 1e-4)


def a_saved_model_repeats_its_fit(run):
    assert_same_maps(run.loaded, run.fit, 1e-5)
    found, wanted = (
        table.select_dtypes("number") for table in (run.loaded.aggregate(ZONES), run.zones)
    )
    np.testing.assert_allclose(found, wanted, 1e-5)


def units_and_order_do_not_matter(run):
    other = Case(run.case.features, run.case.seed, unit=1 / 1000)
    fit = other.fit(shuffled=True)
    for name in ("risk", "lower", "upper"):
        wanted = run.fit.raster(name)
        slack = 0.01 * np.nanmean(wanted) * run.case.has(*AVERAGES)
        found = fit.raster(name) / other.risk_unit
        np.testing.assert_allclose(found, wanted, 0.01, slack, err_msg=name)


def a_missing_count_is_never_zero(run):
    ward, areas = run.ward(GAP), run.latest(run.loaded.areas)
    centre = ward.centroid.to_crs(areas.crs).iloc[0]
    own = areas[areas.contains(centre) & (areas.name != "the region")]
    assert own.observed.isna().tolist() == [True]
    if not run.case.has("suppressed", "suppressed_by_a_word"):
        assert any(GAP in line or "no feature" in line for line in run.warnings)
    zone = run.latest(run.fit.aggregate(ward[["geometry"]])).iloc[0]
    expected = run.case.has("expected_cases") and run.case.has("counts")
    assert 0.4 < zone.risk * (RATE.mean() if expected else 1) / ward.rate_.iloc[0] < 2.5
    assert zone.fitted > 0


def a_missing_population_is_never_zero(run):
    ward = run.ward(UNPEOPLED)
    with heard() as said:
        zone = run.latest(run.fit.aggregate(ward[["geometry"]])).iloc[0]
    if np.isnan(zone.population):
        assert any("people are unknown" in line for line in said)
    else:
        people = ward.people.iloc[0] * (RATE.mean() if run.case.has("expected_cases") else 1)
        assert zone.population == pytest.approx(people, rel=0.05)
        assert zone.fitted > 0


def the_forecast_follows_the_season(run):
    """It is of a first quarter, which has 0.7 of the rate of the quarter before."""
    *_, last, ahead = run.by_period(run.fit.aggregate(WHOLE)).risk
    assert 0.55 < ahead / last < 0.85


def clean_input_gets_no_warning_of_its_rows(run):
    blamed = "Left out", "looks like", "population raster", "are added up", "repeat"
    assert not [line for line in run.warnings if any(words in line for words in blamed)]


# Each check, and the cases that it applies to.
CHECKS = {
    zones_add_up: lambda case: True,
    the_same_rasters_change_nothing: lambda case: case.rasters,
    a_saved_model_repeats_its_fit: lambda case: True,
    units_and_order_do_not_matter: lambda case: True,
    a_missing_count_is_never_zero: lambda case: case.has(*GAPS),
    a_missing_population_is_never_zero: lambda case: case.has("empty_population"),
    the_forecast_follows_the_season: lambda case: case.has("seasonal"),
    clean_input_gets_no_warning_of_its_rows: lambda case: not case.has("empty_population", *GAPS),
}


def name_of(features):
    """Its features, but for the first of each axis, which is the plain one."""
    return "+".join(name for axis in AXES.values() for name in list(axis)[1:] if name in features)


def checks():
    for number, features in enumerate(SUPPORTED):
        case = Case(features, SEED * DRAWS + number)
        for check in (check for check, applies in CHECKS.items() if applies(case)):
            name = f"{number}-{check.__name__}-{name_of(features)}"
            yield pytest.param(case, check, id=name)


@pytest.fixture(scope="module")
def run_of(tmp_path_factory):
    """Keeps the latest run, as a case's checks follow one another."""
    kept = {}

    def run(case):
        if case.seed not in kept:
            kept.clear()
            kept[case.seed] = Run(case.features, case.seed, tmp_path_factory.mktemp("crossed"))
        return kept[case.seed]

    return run


@pytest.mark.parametrize(("case", "check"), list(checks()))
def test_a_supported_combination(run_of, case, check):
    check(run_of(case))


@pytest.mark.parametrize("features", unsupported(max(DRAWS // 20, 1), SEED), ids=name_of)
def test_an_unsupported_combination_is_refused_by_name(features):
    with pytest.raises(ssd.InputError, match=refusals(features)[0]):
        Case(features, SEED).fit()


def test_every_feature_is_drawn():
    assert set().union(*SUPPORTED) == set().union(*AXES.values())
