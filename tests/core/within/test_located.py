"""Located cases: the rules for untidy points, what they teach, and that they stay private."""

import re
import zipfile
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import SQUARES, TOWN, fit, numeric_gradient, study_of
from shapely.geometry import MultiPoint, Point

from spatial_disaggregation.benchmarks.mcmc import basis_of
from spatial_disaggregation.benchmarks.point_studies import locate_share, run_reversal
from spatial_disaggregation.benchmarks.study import cells_of, width
from spatial_disaggregation.core import limits
from spatial_disaggregation.core.assessment.crossvalidation import cross_validate
from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.files.model_file import read_model, write_model
from spatial_disaggregation.core.grid.containing import locate
from spatial_disaggregation.core.grid.outlines import Outlines
from spatial_disaggregation.core.inputs.points.reliability import reliability
from spatial_disaggregation.core.report.fit_report import fit_report
from spatial_disaggregation.core.results.maps import Maps
from spatial_disaggregation.core.settings import MapSettings, ModelSettings
from spatial_disaggregation.core.simulation.layers import features_of, inputs_of, points_of
from spatial_disaggregation.core.within import located
from spatial_disaggregation.core.within.basis import AreaBases
from spatial_disaggregation.core.within.predictor import given_cases

POINTS = locate_share(SQUARES, 0.5, np.random.default_rng(1))
PLACES = np.array([np.frombuffer(data[5:]) for data in POINTS.geometries])


def at(*pixels):
    return np.column_stack(SQUARES.grid.to_map(*np.array(pixels, float).T))


def with_points(points, made=SQUARES, counts=None, **more):
    points = points_of(points) if isinstance(points, np.ndarray) else points
    return replace(inputs_of(made, counts), case_points=points, **more)


def said(study):
    return " ".join(study.run_log.facts + study.run_log.notes + study.run_log.warnings)


def by_area(study):
    return study.pieces.area_sums(study.located)


@pytest.fixture(scope="module")
def fitted():
    return fit(with_points(POINTS), knots=30)


@given(st.lists(st.tuples(st.floats(-5, 105), st.floats(-5, 105)), min_size=1, max_size=30))
def test_points_fall_in_the_areas_that_shapely_finds(pixels):
    outlines = Outlines.of(TOWN.polygons).moved(TOWN.grid.to_pixels)
    point, piece = locate(np.array(pixels), TOWN.pieces, outlines, TOWN.grid)
    found = set(zip(point, TOWN.pieces.area[piece]))
    for k, place in enumerate(pixels):
        distances = np.array([Point(TOWN.grid.to_map(*place)).distance(p) for p in TOWN.polygons])
        assert {(k, a) for a in np.flatnonzero(distances == 0)} <= found
        assert not {(k, a) for a in np.flatnonzero(distances > 0.2)} & found


def test_clean_points_are_all_used_with_no_warning():
    study = study_of(with_points(POINTS))
    assert study.located.sum() == len(PLACES)
    assert not study.run_log.warnings
    assert f"{len(PLACES)} of the {len(PLACES)}" in said(study)


def test_multipoints_counts_and_tables_are_the_same_cases():
    twice = study_of(with_points(np.vstack([PLACES, PLACES])[:400:2].repeat(2, axis=0))).located
    places = np.vstack([PLACES, PLACES])[:400:2]
    text = [f"{x}".replace(".", ",") for x in places[:, 0]]
    forms = [
        (features_of([MultiPoint([p, p]) for p in places.tolist()], {}), None),
        (points_of(places, n=["2"] * 200), "n"),
        (features_of([None] * 200, {"X": text, "Y": places[:, 1], "n": [2] * 200}), "n"),
    ]
    for layer, field in forms:
        np.testing.assert_allclose(
            study_of(with_points(layer, point_count_field=field)).located, twice
        )


def test_points_outside_on_a_border_and_where_nobody_lives():
    people = SQUARES.population.copy()
    people[50, 50] = 0
    strays = at((-3, 5), (20, 10.5), (50.5, 50.5), (0, 70.5))
    study = study_of(with_points(np.vstack([PLACES, strays]), replace(SQUARES, population=people)))
    gained = by_area(study) - by_area(
        study_of(with_points(PLACES, replace(SQUARES, population=people)))
    )
    np.testing.assert_allclose(gained, np.bincount([0, 1, 15], [0.5, 0.5, 1], 25))
    for words in ("1 outside every area", "where the population has nobody", "by its areas: 1."):
        assert words in said(study)


def test_more_points_than_cases_are_weighted_down_and_hidden_counts_stay_hidden():
    study = study_of(with_points(POINTS, counts=[1, "<3", None, *SQUARES.cases[3:]]))
    whole = by_area(study_of(with_points(POINTS)))
    assert whole[:3].min() > 3
    np.testing.assert_allclose(by_area(study)[:4], [1, 2, *whole[2:4]])
    assert "more located cases than counted ones in 2 areas" in study.run_log.warnings[-1]
    assert (study.latest.outcomes.low[1], study.latest.outcomes.high[1]) == (0, 2)
    assert "suppressed or missing count" in said(study)


@pytest.mark.parametrize("others", [PLACES, PLACES[:3]], ids=["among many", "alone"])
def test_a_pile_at_a_districts_centre_is_no_hotspot(others):
    counts = SQUARES.cases + 40 * (np.arange(25) == 12)
    piled = np.vstack([others, at(*[(50.2, 50.2)] * 40)])
    plain, found = (fit(with_points(p, counts=counts), knots=30) for p in (others, piled))
    assert np.abs(cells_of(found).median - cells_of(plain).median).max() < 0.15
    (warning,) = found.whole.study.run_log.warnings
    assert "pile up" in warning


@pytest.mark.parametrize("others", [PLACES[:0], PLACES[::2]], ids=["alone", "among many"])
def test_a_few_cases_at_each_districts_centre_make_no_spike(others):
    centres = at(*(np.indices((5, 5)).reshape(2, -1).T * 20 + 10.2))
    one, four = (
        fit(with_points(np.vstack([others, *[centres] * each]), counts=SQUARES.cases + 4), knots=30)
        for each in (1, 4)
    )
    assert (cells_of(four).median - cells_of(one).median).max() < np.log(2)
    assert not four.whole.study.run_log.warnings


@pytest.mark.parametrize("few", [1e-6, 1e-2])
def test_a_case_where_next_to_nobody_lives_makes_no_spike(few):
    people = SQUARES.population.astype(float)
    people[44:56, 44:56] = few / 144
    made = replace(SQUARES, population=people)
    plain, found = (fit(with_points(p, made), knots=30) for p in (PLACES[:0], at((50.2, 50.2))))
    assert np.abs(cells_of(found).median - cells_of(plain).median).max() < 0.5
    assert "1 of the 1" in said(found.whole.study)
    assert "next to nobody, which count for less: 1." in said(found.whole.study)


@pytest.mark.parametrize("few", [1e-4, 1e-2, 0.1])
def test_several_cases_among_few_people_raise_no_cell_tenfold(few):
    """As on a new estate that the population map lacks. No two share a spot, so none is a pile."""
    people = SQUARES.population.astype(float)
    people[48:53, 48:53] *= few
    made = replace(SQUARES, population=people)
    places = at(*(np.array(list(np.ndindex(2, 3))) + 49.5))
    plain, found = (fit(with_points(p, made), knots=30) for p in (PLACES[:0], places))
    assert "6 of the 6" in said(found.whole.study)
    assert (cells_of(found).median - cells_of(plain).median).max() < np.log(10)


def test_a_few_rural_cases_make_no_spike():
    made = replace(TOWN, population=TOWN.population**2.5)
    plain, peaks = cells_of(fit(inputs_of(made), knots=25)).median, []
    for seed in range(6):
        cells = np.random.default_rng(seed).choice(TOWN.pieces.cells, 5)
        row, column = np.divmod(cells, TOWN.grid.columns)
        places = np.column_stack(TOWN.grid.to_map(column + 0.4, row + 0.3))
        peaks.append((cells_of(fit(with_points(places, made), knots=25)).median - plain).max())
    assert max(peaks) < np.log(10)


def test_cases_counted_by_cell_stay_in_their_cells():
    study = study_of(with_points(at(*[(50.5, 50.5)] * 3, (10.5, 30.5))))
    assert study.located.max() == 3


def test_a_true_cluster_is_mapped():
    cluster = at(*np.random.default_rng(2).normal(47, 1.5, (40, 2)))
    counts = SQUARES.cases + 40 * (np.arange(25) == 12)
    model = fit(with_points(np.vstack([PLACES, cluster]), counts=counts), knots=30)
    risk = Maps(model, MapSettings()).image("risk")
    assert risk[47, 47] > 4 * risk[56, 56]
    assert not model.whole.study.run_log.warnings


def test_cases_all_at_postcode_centres_are_spread_over_the_postcodes():
    centres = at(*(np.indices((10, 10)).reshape(2, -1).T * 10 + 5.001))
    points = points_of(centres, n=[30] * 100)
    study = study_of(with_points(points, counts=[120] * 25, point_count_field="n"))
    assert study.located.sum() == pytest.approx(3000)
    assert study.located.max() < 0.4


@pytest.mark.parametrize(
    ("change", "chosen", "words"),
    [
        ({}, {"variant": "published"}, "calibrated variant"),
        ({}, {"likelihood": "gaussian"}, "Poisson"),
        ({"case_points": points_of(PLACES[:, ::-1])}, {}, "not swapped"),
        ({"case_points": features_of(SQUARES.polygons, {})}, {}, "must hold points"),
        ({"case_points": features_of([None], {"a": [1]})}, {}, "Add Delimited Text"),
        ({"case_points": points_of(PLACES[:1], n=[-2]), "point_count_field": "n"}, {}, "negative"),
        ({"case_points": replace(POINTS, ids=range(limits.MAX_POINTS + 1))}, {}, "random sample"),
    ],
)
def test_points_without_meaning_are_refused(change, chosen, words):
    with pytest.raises(InputError, match=words):
        study_of(replace(with_points(POINTS), **change), **chosen)


def test_an_empty_layer_gives_exactly_the_fit_without_it():
    plain, empty = (cells_of(fit(with_points(p), knots=20)) for p in (None, PLACES[:0]))
    for score in (-2, 0, 2):
        np.testing.assert_array_equal(plain.at(score), empty.at(score))


def test_points_narrow_the_intervals_and_cut_the_error(fitted):
    truth, plain = SQUARES.log_risk.ravel(), cells_of(fit(inputs_of(SQUARES), knots=30))
    assert np.std(cells_of(fitted).median - truth) < 0.9 * np.std(plain.median - truth)
    assert width(cells_of(fitted)).mean() < width(plain).mean()


def test_the_posterior_is_at_the_mode_of_the_exact_likelihood(fitted):
    """Its score on each area's u is the gradient of the multinomial, by finite differences."""
    cases, posterior = study_of(with_points(POINTS)).located, fitted.whole.posterior
    bases = AreaBases(fitted.whole.design, posterior, np.array([3, 17]))
    weights = reliability(fitted.whole.study)
    for basis in (basis_of(bases, 3), basis_of(bases, 17)):
        prior, rows = basis.covariance(posterior.residual), basis.rows.astype(float)
        mode = given_cases(basis, prior, 0, posterior.sites)[0]

        def log_likelihood(v, rows=rows, basis=basis):
            own, shares = (cases * weights)[basis.own], basis.shares * weights[basis.own]
            return own @ rows @ v - own.sum() * np.log(shares @ np.exp(rows @ v))

        score = numeric_gradient(log_likelihood, mode)[basis.at_nodes]
        np.testing.assert_allclose(
            prior @ score,
            (mode - basis.mean)[basis.at_nodes],
            atol=0.01,
        )


def test_a_sample_of_pieces_stands_for_all(monkeypatch):
    inputs = with_points(POINTS, resolution=40)
    sampled = cells_of(fit(inputs, knots=20))
    monkeypatch.setattr(located, "PIECES_PER_NODE", 1000)
    assert np.abs(cells_of(fit(inputs, knots=20)).median - sampled.median).mean() < 0.01


def test_a_slope_that_reverses_within_areas_is_found():
    found = run_reversal(1)
    assert found["between"] > 0.3
    assert found["within"] == pytest.approx(-0.5, abs=0.15)


def test_cross_validation_holds_out_an_areas_points_with_it():
    def predicted(points):
        study = study_of(with_points(points, resolution=500))
        result = cross_validate(study, ModelSettings(knots=20), 2, "random", 0.95)
        return result.fold, result.predictions["model"]["predicted"]

    fold, before = predicted(PLACES)
    after = predicted(PLACES[3:])[1]  # These three are in the first area.
    np.testing.assert_array_equal(after[fold == fold[0]], before[fold == fold[0]])
    assert np.any(after[fold != fold[0]] != before[fold != fold[0]])


def test_no_output_holds_a_point_or_the_counts_by_cell(fitted, tmp_path):
    write_model(tmp_path / "model.ssd", fitted.whole, MapSettings())
    cases = study_of(with_points(POINTS)).located
    maps = Maps(read_model(tmp_path / "model.ssd")[0].latest, MapSettings())
    np.testing.assert_array_equal(maps.values("upper"), Maps(fitted, MapSettings()).values("upper"))
    with zipfile.ZipFile(tmp_path / "model.ssd") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    text = members.pop("model.json").decode() + fit_report(maps)
    assert f"{len(PLACES)} located cases" in text
    numbers = np.array(re.findall(r"\d+\.\d+", text.replace(",", "")), float)
    assert np.abs(numbers[:, None] - PLACES.ravel()).min() > 0.01

    arrays = [np.load(BytesIO(data)).astype(float).ravel() for data in members.values()]
    arrays += [maps.values(name) for name in ("risk", "expected_cases", "spatial_effect")]
    by_cell = fitted.whole.study.pieces.cell_sums(cases)
    for array in arrays:
        assert not np.isin(PLACES, array).any()
        assert len(array) != np.count_nonzero(cases)
        if len(array) == len(cases) and array.std():
            assert max(abs(np.corrcoef(array, c)[0, 1]) for c in (cases, by_cell)) < 0.4
    assert fitted.whole.study.located is None
