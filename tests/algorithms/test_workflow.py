"""Outputs, saved models, other zones and cross-validation, through Processing."""

import json
import re
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from osgeo import gdal
from running import (
    CASES,
    COVARIATE,
    LEFT,
    PEOPLE,
    POPULATION,
    SQUARES,
    TOP,
    Town,
    assert_refused,
    by_area,
    changed,
    run,
)
from shapely.geometry import box

from spatial_disaggregation.core.files.model_file import FORMAT_VERSION

RASTERS = (
    "RISK",
    "LOWER",
    "UPPER",
    "EXCEEDANCE",
    "RELATIVE_RISK",
    "SPATIAL_EFFECT",
    "EXPECTED_CASES",
)
ALL_RASTERS = dict.fromkeys(RASTERS, "TEMPORARY_OUTPUT")
CLASSES = (np.indices((24, 24)).sum(axis=0) // 7 % 3 * 10).astype("u1")
QUARTERS = [
    box(LEFT + 300 * c, TOP - 300 * (r + 1), LEFT + 300 * (c + 1), TOP - 300 * r)
    for r in range(8)
    for c in range(8)
]


@pytest.fixture(scope="module")
def saved(qgis, tmp_path_factory):
    """A fit with every kind of term and every output, whose inputs are then deleted."""
    inputs = Town(tmp_path_factory.mktemp("inputs"))
    found = inputs.run(
        INPUT=inputs.areas(income=np.sin(np.arange(16))),
        SMOOTH_COVARIATES=[inputs.raster(COVARIATE.T**2, "height.tif")],
        CATEGORICAL_COVARIATES=[inputs.raster(CLASSES, "cover.tif")],
        FIELD_COVARIATES=["income"],
        KEPT_COVARIATES="green",
        RATE_PER=1000,
        **ALL_RASTERS,
        **dict.fromkeys(("AREAS", "EFFECTS", "MODEL", "REPORT"), "TEMPORARY_OUTPUT"),
    )
    shutil.rmtree(inputs.folder)
    return found


def predict(saved, **parameters):
    return run("ssd:predict", {"MODEL": saved["MODEL"], **parameters})


def zones(town, shapes, **options):
    return town.areas(shapes, cases=[0] * len(shapes), people=[0] * len(shapes), **options)


def aggregate(saved, layer, **parameters):
    return run(
        "ssd:aggregate",
        {"MODEL": saved["MODEL"], "ZONES": layer, "OUTPUT": "memory:", **parameters},
    )


def test_rasters_are_compressed_geotiffs_with_their_settings(saved):
    dataset = gdal.Open(saved["RISK"])
    assert dataset.GetMetadata("IMAGE_STRUCTURE")["COMPRESSION"] == "DEFLATE"
    assert dataset.GetSpatialRef().GetAuthorityCode(None) == "32631"
    assert dataset.GetRasterBand(1).GetNoDataValue() is not None
    assert {
        "RATE_PER": "1000",
        "SEED": "1",
        "SMOOTH_COVARIATES": "height",
    }.items() <= dataset.GetMetadata().items()


def test_the_rasters_agree_with_each_other(saved):
    risk, lower, upper, exceedance, relative, spatial, expected = map(saved.raster, RASTERS)
    assert saved["OVERALL_RATE"] == pytest.approx(1000 * sum(CASES) / sum(PEOPLE))
    np.testing.assert_allclose(relative, risk / saved["OVERALL_RATE"], rtol=1e-6)
    for image, chance in ((lower, 0.975), (risk, 0.5), (upper, 0.025)):
        np.testing.assert_array_equal(exceedance > chance, image > saved["OVERALL_RATE"])
    assert np.all(risk / lower > upper / risk)
    assert np.log(spatial).mean() == pytest.approx(0, abs=1e-6)
    np.testing.assert_allclose(by_area(expected), CASES, rtol=1e-6)


def test_the_mean_risk_adds_up_and_a_detail_of_0_is_flat(town):
    found = town.run(DETAIL=0, MEAN_RISK="TEMPORARY_OUTPUT", AREAS="memory:")
    totals = by_area(found.raster("MEAN_RISK") * POPULATION)
    np.testing.assert_allclose(totals, found.table("AREAS")["fitted"], rtol=1e-5)
    risk = found.raster().reshape(4, 6, 4, 6)
    np.testing.assert_allclose(risk.min(axis=(1, 3)), risk.max(axis=(1, 3)), rtol=1e-6)


def test_areas_and_effects(saved):
    areas, effects = saved.table("AREAS"), saved.table("EFFECTS")
    assert list(areas)[-7:] == [
        "fitted",
        "fitted_lo",
        "fitted_hi",
        "risk",
        "risk_lo",
        "risk_hi",
        "exceedance",
    ]
    np.testing.assert_allclose(areas["risk"], 1000 * areas["fitted"] / PEOPLE)
    assert np.all((areas["fitted_lo"] < CASES) & (areas["fitted_hi"] > CASES))
    assert list(effects) == ["term", "value", "estimate", "lower", "upper", "importance"]
    assert effects["lower"][0] < np.exp(0.5) < effects["upper"][0]
    assert effects["value"][effects["term"] == "cover"].tolist() == [0, 10, 20]
    assert (effects["estimate"][effects["term"] == "height"] == 1).sum() == 1


def test_the_report_is_self_contained_and_whole(saved):
    page = Path(saved["REPORT"]).read_text(encoding="utf-8")
    assert not re.search(r"(src|href)=\"(?!data:)", page)
    assert (page.count("<img"), page.count('class="chart"')) == (5, 4)
    page = re.sub("<img[^>]*>", "", page)
    order = [
        "The overall rate is",
        "What went in",
        "The highest areas",
        "Targeting curve",
        "Maps",
        "Effect of height",
        "Fitted correlation",
        "LOOIC",
        "residual Moran",
        "Areas: 16",
        "SEED",
        "Rutten",
    ]
    assert sorted(order, key=page.index) == order


def test_the_report_needs_no_matplotlib(town, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("matplotlib.")] + ["matplotlib"]:
        monkeypatch.setitem(sys.modules, name, None)
    page = Path(town.run(REPORT="TEMPORARY_OUTPUT")["REPORT"]).read_text(encoding="utf-8")
    assert "<img" in page
    assert "could not be drawn" not in page


def test_predict_repeats_the_fit(saved):
    again = predict(saved, **ALL_RASTERS)
    for name in RASTERS:
        np.testing.assert_array_equal(again.raster(name), saved.raster(name))


def test_predict_with_new_settings(saved):
    rate = float(saved.raster()[3, 3])
    found = predict(saved, LEVEL=0.5, THRESHOLD_TYPE=1, THRESHOLD=rate * 100, RATE_PER=100_000)
    assert found.raster("EXCEEDANCE")[3, 3] == pytest.approx(0.5, abs=1e-5)
    assert np.all(found.raster("UPPER") < 100 * saved.raster("UPPER"))
    assert_refused("ssd:predict", {"MODEL": saved["MODEL"], "THRESHOLD_TYPE": 1}, "threshold too")


def test_what_if_a_covariate_rises(saved, town):
    found = predict(
        saved, LINEAR_COVARIATES=[town.raster(COVARIATE + 1, "greener.tif")], **ALL_RASTERS
    )
    ratio = saved.table("EFFECTS")["estimate"][0]
    np.testing.assert_allclose(found.raster(), ratio * saved.raster(), rtol=1e-5)
    assert found.raster("EXPECTED_CASES").sum() == pytest.approx(ratio * sum(CASES), rel=0.05)
    assert "outside the fitted range of 'green'" in found.warnings
    assert not predict(saved, LINEAR_COVARIATES=[town.raster(COVARIATE / 2)]).warnings


def test_what_if_the_population_doubles(saved, town):
    found = predict(saved, POPULATION_RASTER=town.raster(2 * POPULATION), **ALL_RASTERS)
    np.testing.assert_array_equal(found.raster(), saved.raster())
    np.testing.assert_allclose(
        found.raster("EXPECTED_CASES"), 2 * saved.raster("EXPECTED_CASES"), rtol=1e-6
    )


def test_replacements_go_by_name_and_never_by_position(town):
    model = town.run(
        LINEAR_COVARIATES=[town.raster(COVARIATE, "a.tif"), town.raster(COVARIATE.T, "b.tif")],
        MODEL="TEMPORARY_OUTPUT",
    )
    predict(
        model,
        LINEAR_COVARIATES=[town.raster(COVARIATE.T, "b.tif"), town.raster(COVARIATE, "a.tif")],
    ).assert_repeats(model)
    unnamed = {"MODEL": model["MODEL"], "LINEAR_COVARIATES": [town.raster(COVARIATE.T, "c.tif")]}
    assert_refused("ssd:predict", unnamed, "'c'", "'a' (linear), 'b' (linear)")
    run("ssd:predict", {**unnamed, "REPLACED_NAMES": "b"}).assert_repeats(model)


def test_an_unseen_category_is_refused(saved, town):
    assert_refused(
        "ssd:predict",
        {"MODEL": saved["MODEL"], "CATEGORICAL_COVARIATES": [town.raster(CLASSES + 1)]},
        "category 1,",
    )


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        ("cut", "cut off"),
        ("text", "not a model"),
        ("other zip", "is not a Spatial"),
        ("newer", "newer release"),
        ("pickle", "not numeric"),
        ("index", "do not fit"),
    ],
)
def test_a_bad_model_file_is_refused(qgis, tmp_path, damage, words):
    source = ROOT / "tests" / "data" / "format2.ssd"  # It has no checksum to give a change away.
    path, whole = tmp_path / "bad.ssd", source.read_bytes()
    with zipfile.ZipFile(source) as good, zipfile.ZipFile(path, "w") as bad:
        document = json.loads(good.read("model.json"))
        cells = document["model"]["study"]["pieces"]["cell"]["$array"]
        document["format_version"] += FORMAT_VERSION * (damage == "newer")
        bad.writestr("other.json" if damage == "other zip" else "model.json", json.dumps(document))
        for member in set(good.namelist()) - {"model.json", cells}:
            bad.writestr(member, good.read(member))
        with bad.open(cells, "w") as file:
            np.save(file, np.array([print]) if damage == "pickle" else np.full(576, 10**6))
    if damage in ("cut", "text"):
        path.write_bytes(whole[: len(whole) // 2] if damage == "cut" else b"hello")
    assert_refused("ssd:predict", {"MODEL": str(path)}, words)


def test_aggregating_to_the_areas_gives_their_estimates(saved, town):
    found, areas = aggregate(saved, town.reprojected(4326)).table("OUTPUT"), saved.table("AREAS")
    np.testing.assert_allclose(found["population"], PEOPLE, rtol=1e-3)
    np.testing.assert_allclose(found["fitted"], areas["fitted"], rtol=1e-3)
    for bound in ("risk_lo", "risk_hi"):
        np.testing.assert_allclose(found[bound], areas[bound], rtol=0.06)
    assert np.all((found["pred_lo"] < found["fitted_lo"]) & (found["pred_hi"] > found["fitted_hi"]))


def test_intervals_narrow_with_the_size_of_the_zone(saved, town):
    found = aggregate(
        saved, zones(town, [box(LEFT, TOP - 2400, LEFT + 2400, TOP), *QUARTERS])
    ).table("OUTPUT")
    assert found["fitted"][1:].sum() == pytest.approx(found["fitted"][0], rel=1e-5)
    widths = np.log(found["risk_hi"] / found["risk_lo"])
    assert widths[0] == pytest.approx(2 * 1.96 / np.sqrt(sum(CASES)), rel=0.15)
    areas = saved.table("AREAS")
    assert (
        np.log(areas["risk_hi"] / areas["risk_lo"]).mean()
        < widths[1:].mean()
        < np.log(saved.raster("UPPER") / saved.raster("LOWER")).mean()
    )


def test_zones_outside_say_so_and_own_fields_are_kept(saved, town):
    shapes = [SQUARES[0], box(LEFT - 600, TOP - 600, LEFT + 600, TOP), box(0, 0, 9, 9)]
    found = aggregate(
        saved, zones(town, shapes, population=[7, 8, 9]), OUTPUT=town.path("zones.gpkg")
    )
    table = found.table("OUTPUT")
    np.testing.assert_allclose(table["coverage"], [1, 0.5, 0])
    np.testing.assert_allclose(table["population"], [PEOPLE[0], PEOPLE[0], np.nan])
    assert table["populat_in"].tolist() == [7, 8, 9]
    assert re.search("Partly outside.*ward 2.*\nOutside.*ward 3", found.warnings)
    assert_refused(
        "ssd:aggregate",
        {"MODEL": saved["MODEL"], "ZONES": zones(town, shapes[2:]), "OUTPUT": "memory:"},
        "No zone",
    )


def cross_validate(town, **changes):
    return run("ssd:crossvalidate", town.parameters(**{"OUTPUT": "memory:", "FOLDS": 4, **changes}))


def test_cross_validation_beats_a_constant_and_never_sees_the_held_out_count(town):
    found = cross_validate(town, REPORT="TEMPORARY_OUTPUT")
    assert found["LOG_SCORE"] < found["GLM_LOG_SCORE"] < found["CONSTANT_LOG_SCORE"]
    assert found["COVERAGE"] > 0.8 > found["CONSTANT_COVERAGE"]
    assert "better than a constant rate" in Path(found["REPORT"]).read_text(encoding="utf-8")
    first, second = (
        found.table("OUTPUT"),
        cross_validate(town, INPUT=town.areas(cases=changed(CASES, at0=900))).table("OUTPUT"),
    )
    same_fold = first["fold"] == first["fold"][0]
    assert same_fold.sum() == 4
    np.testing.assert_allclose(second["predicted"][same_fold], first["predicted"][same_fold])


def test_spatial_blocks_are_compact(town):
    fold = cross_validate(town, FOLD_TYPE=1).table("OUTPUT")["fold"].reshape(2, 2, 2, 2)
    assert np.ptp(fold, axis=(1, 3)).max() == 0
    assert_refused("ssd:crossvalidate", town.parameters(OUTPUT="memory:", FOLDS=17), "2 to 16")


@pytest.mark.parametrize(
    ("settings", "columns", "word"),
    [
        ({"LIKELIHOOD": 1, "TESTED_FIELD": "n"}, {"n": [400] * 16}, "prevalence"),
        (
            {"LIKELIHOOD": 2, "STANDARD_ERROR_FIELD": "n"},
            {"cases": np.log(np.divide(CASES, PEOPLE)), "n": [0.1] * 16},
            "mean",
        ),
        ({"LIKELIHOOD": 2}, {"cases": np.log(np.divide(CASES, PEOPLE))}, "mean"),
        ({}, {"cases": [n if n >= 30 else "<30" for n in CASES]}, "rate"),
        ({"VARIANT": 1}, {}, "rate"),
    ],
)
def test_the_whole_workflow_follows_the_likelihood(town, settings, columns, word):
    given = {"INPUT": town.areas(**columns), **settings}
    found = town.run(**given, **dict.fromkeys(("AREAS", "MODEL", "REPORT"), "TEMPORARY_OUTPUT"))
    text = re.sub("<img[^>]*>", "", Path(found["REPORT"]).read_text(encoding="utf-8"))
    assert f"The overall {word} is" in text
    assert word == "rate" or not re.search(r"\b(risk|rate|nan)\b", text, re.IGNORECASE)
    predict(found).assert_repeats(found, 0)
    by_zone, areas = aggregate(found, given["INPUT"]).table("OUTPUT"), found.table("AREAS")
    np.testing.assert_allclose(by_zone["fitted"], areas["fitted"], rtol=1e-4)
    assert np.all((by_zone["pred_lo"] <= areas["fitted"]) & (areas["fitted"] <= by_zone["pred_hi"]))
    scores = cross_validate(town, **given, REPORT="TEMPORARY_OUTPUT")
    assert scores["DEVIANCE"] < scores["CONSTANT_DEVIANCE"]
    assert scores["LOG_SCORE"] < scores["CONSTANT_LOG_SCORE"]


@pytest.mark.parametrize("design", [0, 1])
def test_simulated_data_are_seeded_and_fit(qgis, design):
    made, again, other = (
        run("ssd:simulate", {"DESIGN": design, "AREA_SIZE": 20, "SEED": seed, "AREAS": "memory:"})
        for seed in (4, 4, 5)
    )
    cases = made.table("AREAS")["cases"]
    assert (
        cases.tolist()
        == again.table("AREAS")["cases"].tolist()
        != other.table("AREAS")["cases"].tolist()
    )
    parameters = {
        "INPUT": made["AREAS"],
        "COUNT_FIELD": "cases",
        "POPULATION_RASTER": made["POPULATION"],
        "REPORT": None,
    }
    expected = np.nansum(made.raster("TRUE_RISK") * made.raster("POPULATION"))
    rate = run("ssd:disaggregate", parameters)["OVERALL_RATE"]
    assert rate * made.table("AREAS")["population"].sum() == pytest.approx(
        expected, abs=4 * np.sqrt(expected)
    )
