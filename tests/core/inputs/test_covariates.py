"""Covariates: held near where people live, as logarithms, and as categories."""

from pathlib import Path

import numpy as np
import pytest
from running import CASES, COVARIATE, POPULATION, changed, run
from studies import areas, notes_of, raster, study, warnings_of

from spatial_disaggregation.core.errors import InputError

SKEWED = 10 * 4**COVARIATE
KINDS = ["town", "farm", "town", "=moor"] * 4


def with_cell(image, value, at=(3, 3)):
    image = image.copy()
    image[at] = value
    return image


def test_an_ordinary_covariate_is_left_as_it_is():
    found = study(linear=[raster(COVARIATE)])
    np.testing.assert_array_equal(found.covariates[0].values, COVARIATE.ravel())
    assert not warnings_of(found)
    assert "held" not in notes_of(found)


@pytest.mark.parametrize("people", [0, 200, 20_000])
@pytest.mark.parametrize("value", [41.3, -41.3])
def test_one_extreme_cell_is_held_however_many_live_there(value, people):
    found = study(
        linear=[raster(with_cell(COVARIATE, value), "green")],
        population_raster=raster(with_cell(POPULATION, people)),
    )
    held = found.covariates[0].values
    assert np.abs(held).max() < 1.25 * np.abs(COVARIATE).max()
    assert np.count_nonzero(held != COVARIATE.ravel()) == 1
    assert "'green' is held" in warnings_of(found)
    assert "In 1 it is far outside" in warnings_of(found)


@pytest.mark.parametrize("where", [np.s_[3, 3:5], np.s_[:6, :6]], ids=["rare", "an area"])
def test_a_feature_that_the_fit_can_see_is_not_flattened(where):
    image = with_cell(0 * COVARIATE if where[0] == 3 else COVARIATE, 30.5, where)
    found = study(linear=[raster(image)])
    np.testing.assert_array_equal(found.covariates[0].values, image.ravel())


def test_a_field_is_held_only_in_areas_outside_the_fit():
    income = [*range(20, 35), 473.0]
    assert study(areas(income=income), field_covariates=["income"]).covariates[0].values[-1] == 473
    left_out = areas(income=income, cases=changed(CASES, at15=None))
    assert study(left_out, field_covariates=["income"]).covariates[0].values[-1] < 36


def test_a_what_if_is_held_too(town):
    far = town.raster(with_cell(COVARIATE, 41.3), "green.tif")
    saved = town.run(LINEAR_COVARIATES=[far], MODEL=town.path("model.ssd"))
    model = {"MODEL": saved["MODEL"]}
    run("ssd:predict", {**model, "LINEAR_COVARIATES": [far]}).assert_repeats(saved)
    found = run("ssd:predict", {**model, "LINEAR_COVARIATES": [town.raster(COVARIATE + 500)]})
    assert "far outside" in found.warnings
    assert found.raster().max() < 10 * saved.raster().max()


def test_the_logarithm_is_offered_and_gives_the_effect_of_a_doubling(town):
    assert "LOG_COVARIATES" in warnings_of(study(linear=[raster(SKEWED)]))
    light = [town.raster(SKEWED, "light.tif")]
    twin = town.run(LINEAR_COVARIATES=[town.raster(np.log2(SKEWED))], EFFECTS="memory:")
    found = town.run(
        LINEAR_COVARIATES=light,
        LOG_COVARIATES="Light",
        EFFECTS="memory:",
        MODEL=town.path("model.ssd"),
        REPORT=town.path("report.html"),
    )
    found.assert_repeats(twin)
    assert not found.warnings
    assert found.table("EFFECTS")["term"].tolist() == ["log2(light)"]
    assert found.table("EFFECTS")["estimate"] == pytest.approx(twin.table("EFFECTS")["estimate"])
    assert "(a doubling)" in Path(found["REPORT"]).read_text(encoding="utf-8")
    run("ssd:predict", {"MODEL": found["MODEL"], "LINEAR_COVARIATES": light}).assert_repeats(found)


def test_a_logarithm_with_zeros_does_not_depend_on_the_unit():
    dark = np.where(COVARIATE < -0.5, 0, SKEWED)
    first, second = (
        study(linear=[raster(dark * unit)], log_covariates=["layer"]).covariates[0].values
        for unit in (1, 1000)
    )
    np.testing.assert_allclose(second - first, np.log2(1000))


@pytest.mark.parametrize(("name", "words"), [("layer", "no logarithm"), ("x", "from: layer")])
def test_a_logarithm_that_cannot_be_taken_is_refused(name, words):
    with pytest.raises(InputError, match=words):
        study(linear=[raster(COVARIATE)], log_covariates=[name])


def test_a_text_field_gives_the_map_of_the_same_categories_as_a_raster(town):
    codes = np.kron(np.reshape([1, 2, 1, 3] * 4, (4, 4)), np.ones((6, 6)))
    twin = town.run(CATEGORICAL_COVARIATES=[town.raster(codes)], EFFECTS="memory:")
    found = town.run(
        INPUT=town.areas(kind=changed(KINDS, at2=" Town")),
        FIELD_COVARIATES=["kind"],
        EFFECTS="memory:",
        MODEL=town.path("model.ssd"),
        REPORT=town.path("report.html"),
    )
    found.assert_repeats(twin, 0.01)
    effects = found.table("EFFECTS")
    by_name = dict(zip(effects["category"], effects["estimate"]))
    np.testing.assert_allclose(
        [by_name[name] for name in ("town", "farm", "=moor")],
        twin.table("EFFECTS")["estimate"][1:],
        rtol=0.01,
    )
    assert "category farm against town" in Path(found["REPORT"]).read_text(encoding="utf-8")
    run("ssd:predict", {"MODEL": found["MODEL"]}).assert_repeats(found)


@pytest.mark.parametrize(
    ("field", "words"), [("name", "16 different values"), ("income", "'1O', which is not a number")]
)
def test_names_and_mistyped_numbers_are_no_categories(field, words):
    with pytest.raises(InputError, match=words):
        study(areas(income=["1O", *range(15)]), field_covariates=[field])


@pytest.mark.parametrize("beyond", [np.nan, 0, 5000])
def test_what_lies_beyond_the_areas_makes_no_stripe(beyond):
    even = np.pad(np.full((24, 24), 10.0), ((0, 9), (0, 9)), constant_values=beyond)
    found = study(population_raster=raster(even), resolution=700)
    np.testing.assert_allclose(found.people, 490 * found.pieces.fraction)
