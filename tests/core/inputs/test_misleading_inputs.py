"""Other instances of the inputs that would give a wrong map in silence, and their clean twins."""

import numpy as np
import pytest
from running import CASES, CELL, COVARIATE, LEFT, PEOPLE, POPULATION, SQUARES, TOP, changed, run
from shapely.affinity import translate
from shapely.geometry import MultiPolygon, Polygon, box
from studies import areas, notes_of, raster, study, warnings_of

from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.files.geodata.features import read_features
from spatial_disaggregation.core.files.geodata.rasters import FileRaster
from spatial_disaggregation.core.fitting.pipeline import fit_study
from spatial_disaggregation.core.fitting.surprises import find_surprises
from spatial_disaggregation.core.inputs.areas.plausibility import check_counts
from spatial_disaggregation.core.inputs.fields.fill_codes import Extremes
from spatial_disaggregation.core.inputs.fields.marks import Marks
from spatial_disaggregation.core.inputs.sources import guess_name_field
from spatial_disaggregation.core.run_log import RunLog
from spatial_disaggregation.core.settings import ModelSettings
from spatial_disaggregation.core.simulation.layers import features_of

PERCENT = np.round(50 + 20 * COVARIATE)
HOLE = np.zeros((24, 24), bool)
HOLE[2:4, 8:11] = True
POOL = ["p", "p", *[None] * 14]


@pytest.mark.parametrize("code", [255, -128, -999, -99.9, 9999, 65535, 1e20, 9.96921e36, -8888])
def test_a_fill_code_is_found_before_it_is_averaged(code):
    found, twin = (
        study(linear=[raster(np.where(HOLE, mark, PERCENT).astype("f4"))], resolution=250)
        for mark in (code, np.nan)
    )
    np.testing.assert_array_equal(found.covariates[0].values, twin.covariates[0].values)
    assert "in 6 cells, far from all its other values" in warnings_of(found)


def test_fill_codes_in_the_population_and_in_classes():
    found = study(population_raster=raster(np.where(HOLE, 65535, POPULATION)))
    assert found.population.sum() == pytest.approx(POPULATION[~HOLE].sum())
    classes = raster(np.where(HOLE, 255, np.digitize(COVARIATE, [-1, 0, 1])))
    assert "255 in 6 cells" in warnings_of(study(categorical=[classes]))
    odd = raster(np.where(HOLE, 12345, PERCENT))
    assert "12345 in 6 cells" in warnings_of(study(linear=[odd]))
    assert not warnings_of(study(linear=[odd], marks=Marks.of("12345")))


def test_several_fill_codes_in_a_field():
    income = changed(np.linspace(20_000, 60_000, 16), at1=-666666666, at2=-999, at3=999999)
    found = study(areas(income=income), field_covariates=["income"])
    assert 20_000 <= found.covariates[0].values.min() < found.covariates[0].values.max() <= 60_000
    assert "99999 in 1 area" in warnings_of(study(areas(cases=changed(CASES, at3=99999))))


def test_skewed_and_heavy_tailed_values_are_no_codes():
    random, found = np.random.default_rng(4), []
    for size in [12, 40, 300] * 100:
        for values in (random.lognormal(4, 1.5, size), 30 * random.standard_t(3, size)):
            found += Extremes().add(np.round(values)).fill_codes()
    assert len(found) < 3
    assert not any(code.is_sure for code in found)


def test_counts_are_seldom_taken_for_rates_and_rates_are_found():
    random, warned = np.random.default_rng(6), np.zeros(2)
    for size, rate in [(15, 0.01), (40, 0.0005), (40, 0.01), (200, 0.002)] * 50:
        people = random.lognormal(9, 0.9, size)
        counts = random.poisson(people * rate * random.lognormal(0, 0.4, size))
        for kind, values in enumerate((counts, np.round(1e5 * counts / people))):
            run_log = RunLog()
            check_counts("n", values * 1.0, people, str, run_log)
            warned[kind] += bool(run_log.warnings)
    assert warned[0] == 0
    assert warned[1] > 160


def test_one_area_above_its_population():
    found = study(areas(people=changed(PEOPLE, at4=7)), population_field="people")
    assert "above the population in feature 5 (ward 5)" in warnings_of(found)


@pytest.mark.parametrize("counts", [(90, 90), (90, None), (0, 90), (50, 40)])
def test_a_pool_is_the_union_of_its_areas(counts):
    union = [SQUARES[0].union(SQUARES[1]), *SQUARES[2:]]
    twin = study(features_of(union, {"cases": [90, *CASES[2:]]}))
    found = study(areas(cases=[*counts, *CASES[2:]], pool=POOL), pool_field="pool")
    np.testing.assert_array_equal(found.latest.outcomes.low, twin.latest.outcomes.low)
    np.testing.assert_allclose(found.people, twin.people)
    assert found.latest.names[:2] == ("ward 1 + ward 2", "ward 3")
    assert not warnings_of(found)


def test_each_member_of_a_pool_keeps_its_own_people(town):
    people, cases = changed(PEOPLE, at0=3 * PEOPLE[1]), changed(CASES, at1=None)
    found = study(areas(people=people, pool=POOL), pool_field="pool", population_field="people")
    image = found.pieces.cell_sums(found.people).reshape(24, 24)
    assert image[:6, :6].sum() == pytest.approx(people[0])
    fit = town.run(
        INPUT=town.areas(cases=cases, people=people, pool=POOL),
        POOL_FIELD="pool",
        POPULATION_FIELD="people",
        AREAS="memory:",
        MODEL=town.path("model.ssd"),
    )
    fitted = fit.table("AREAS")["fitted"]
    assert fitted[0] == pytest.approx(3 * fitted[1])
    assert fitted.sum() == pytest.approx(sum(CASES) - CASES[1], rel=0.03)
    run("ssd:predict", {"MODEL": fit["MODEL"]}).assert_repeats(fit)


def test_pools_may_be_numbered_from_zero():
    found = study(areas(pool=[k // 2 for k in range(16)]), pool_field="pool")
    np.testing.assert_array_equal(found.latest.outcomes.low, np.reshape(CASES, (8, 2)).sum(axis=1))


def test_pools_that_disagree_are_refused():
    pools, cases = [1, 1, 2, 2, 3, 3, *[0] * 10], [50, 50, 60, 60, 70, 71, *CASES[6:]]
    with pytest.raises(InputError, match=r"5 \(ward 5\), 6 \(ward 6\) are one pool"):
        study(areas(cases=cases, pool=pools), pool_field="pool")


def test_a_split_area_is_noticed_and_areas_that_share_a_count_are_not():
    cases = changed(CASES, at9=CASES[0])
    assert not warnings_of(study(areas(cases=cases, region=["n"] * 8 + ["s"] * 8)))
    assert not warnings_of(study(features_of(SQUARES, {"cases": cases, "copy": cases})))
    numbers = changed(range(100, 116), at9=100)
    split = features_of(SQUARES, {"fid": range(16), "district": numbers, "cases": cases})
    assert "features 1, 10 agree in 'district'" in warnings_of(study(split))


def test_a_repeat_is_known_by_its_shape():
    corners = list(SQUARES[0].exterior.coords)
    halves = [Polygon(corners[:3]), Polygon(corners[2:])]
    assert not warnings_of(study(features_of([*halves, *SQUARES[2:]], {"cases": CASES})))
    again = Polygon(corners[2::-1] + corners[3:4])
    assert "earlier one: feature 16" in warnings_of(study(areas([*SQUARES[:15], again])))


@pytest.mark.parametrize(("shore", "beyond", "warned"), [(1, 0, 1), (2, np.nan, 1), (1, 80, 0)])
def test_people_on_the_shore_but_not_the_next_region(shore, beyond, warned):
    people = np.pad(np.pad(POPULATION, shore, constant_values=300), 6, constant_values=beyond)
    corner = (LEFT - (6 + shore) * CELL, CELL, 0, TOP + (6 + shore) * CELL, 0, -CELL)
    found = study(population_raster=raster(people, transform=corner))
    outside = 300 * ((24 + 2 * shore) ** 2 - 24**2)
    assert (f"{outside:,} people" in warnings_of(found)) == warned
    assert "outside" not in notes_of(found)


def test_the_far_part_of_a_near_area_is_named():
    island = translate(box(LEFT, TOP, LEFT + 90, TOP + 90), 3e6, -2e6)
    shapes = changed(SQUARES, at6=MultiPolygon([SQUARES[6], island]))
    with pytest.raises(InputError, match=r"far parts, in feature 7 \(ward 7\)\. Fit those"):
        study(areas(shapes), population_raster=None, population_field="people", resolution=100)


@pytest.mark.parametrize(
    ("likelihood", "value"), [("poisson", 40 * CASES[5]), ("binomial", 0), ("gaussian", 500)]
)
def test_a_value_that_is_hard_to_believe(likelihood, value):
    values = np.multiply(CASES, 10 if likelihood == "binomial" else 1).tolist()
    clean, found = (
        fit_study(
            study(areas(cases=c), likelihood=likelihood),
            ModelSettings(likelihood=likelihood, knots=8),
        )
        for c in (values, changed(values, at5=value))
    )
    assert [each.name for each in find_surprises(found) if each.is_suspect] == ["ward 6"]
    assert "predict" not in warnings_of(clean.study)


def test_many_areas_that_did_not_report():
    counts = [0 if k % 3 == 0 else 10 * n for k, n in enumerate(CASES)]
    found = find_surprises(fit_study(study(areas(cases=counts)), ModelSettings(knots=8)))
    assert [each.observed for each in found if each.is_suspect] == ["0"] * 6


def test_zeros_among_small_counts_are_believed():
    counts = [0, 2, 1, 0, 0, 3, 1, 0, 4, 1, 0, 2, 6, 1, 0, 2]
    assert "predict" not in warnings_of(
        fit_study(study(areas(cases=counts)), ModelSettings()).study
    )


def test_the_name_field_is_guessed_or_chosen(town):
    columns = {"NAME_1": ["x"] * 4, "economy": [1, 2, 3, 4], "NAME_2": list("abcd")}
    assert guess_name_field(columns) == "NAME_2"
    assert guess_name_field({"cases": [1, 2, 3], "ward": ["a", "b", "c"]}) == "ward"
    assert study(features_of(SQUARES, {"cases": CASES})).latest.names[0] == "feature 1"
    marked = town.areas(cases=changed(CASES, at0=None), label=[f"<i>{k}" for k in range(16)])
    found = town.run(INPUT=marked, NAME_FIELD="label", REPORT=town.path("report.html"))
    assert "feature 1 (<i>0)" in found.warnings
    with open(found["REPORT"], encoding="utf-8") as file:  # noqa: PTH123
        assert "<td>&lt;i&gt;" in file.read()


def test_real_data_get_no_warning_about_their_inputs(data):
    for folder in sorted(data.iterdir()):
        found = study(
            read_features(folder / "areas.gpkg"),
            population_raster=FileRaster(folder / "population.tif"),
            linear=list(map(FileRaster, sorted(folder.glob("cov_*.tif"))[:2])),
        )
        assert not warnings_of(found), folder.name
