"""The count and population fields, as analysts have them."""

from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsVectorLayer, QgsVectorLayerJoinInfo
from running import CASES, COVARIATE, PEOPLE, POPULATION, SQUARES, by_area, changed


def test_the_log_opens_with_what_was_read(town):
    lines = town.run(POPULATION_FIELD="people").feedback.lines
    assert lines[0] == "Areas: 16 read from 'areas', 16 in the fit."
    assert lines[1] == f"Cases: {sum(CASES):,}."
    assert lines[2].count(f"{sum(PEOPLE):,.0f} by the") == 2
    assert "24 by 24 cells of about 100 m" in lines[3]


@pytest.mark.parametrize("marks", [",.", ".,", " ,"])
def test_numbers_stored_as_text(town, clean, marks):
    people = [f"{n:,.1f}".translate(str.maketrans(",.", marks)) for n in PEOPLE]
    areas = town.areas(cases=[f" {n} " for n in CASES], people=people)
    town.run(INPUT=areas, POPULATION_FIELD="people").assert_repeats(clean)


@pytest.mark.parametrize(
    ("encoding", "separator", "ending"),
    [("utf-8-sig", ";", "\r\n"), ("cp1252", ",", "\r\n"), ("utf-8", "\t", "\n")],
)
def test_a_csv_joined_to_polygons(town, clean, encoding, separator, ending):
    rows = [
        ("key", "n", "remark"),
        *((f"ward {i + 1}", f'"{n},0"', "déclaré") for i, n in enumerate(CASES)),
    ]
    path = Path(town.path("counts.csv"))
    path.write_bytes(ending.join(map(separator.join, rows)).encode(encoding))
    areas, table = QgsVectorLayer(town.areas(), "areas"), QgsVectorLayer(str(path), "csv")
    join = QgsVectorLayerJoinInfo()
    join.setJoinLayer(table)
    join.setJoinFieldName("key")
    join.setTargetFieldName("name")
    join.setUsingMemoryCache(True)
    assert areas.addJoin(join)
    town.run(INPUT=areas, COUNT_FIELD="csv_n").assert_repeats(clean)


@pytest.mark.parametrize(
    ("name", "driver", "options"),
    [("areas.shp", "ESRI Shapefile", ["ENCODING=CP1252"]), ("areas.geojson", "GeoJSON", [])],
)
def test_other_formats_and_code_pages(town, clean, name, driver, options):
    areas = town.areas(name=name, driver=driver, options=options, dxcxs=CASES)
    for file in Path(areas).parent.iterdir():
        encoded = "décès".encode("cp1252" if file.suffix == ".dbf" else "utf-8")
        file.write_bytes(file.read_bytes().replace(b"dxcxs", encoded))
    town.run(INPUT=areas, COUNT_FIELD="décès").assert_repeats(clean)


def test_an_ambiguous_number_is_refused(town):
    town.refuses(
        "'1,234'", "ward 3", "thousands", INPUT=town.areas(cases=changed(CASES, at2="1,234"))
    )


@pytest.mark.parametrize("missing", [None, "", "NA", "n/a", "-", "*"])
def test_a_missing_count_is_not_zero(town, missing):
    found = town.run(INPUT=town.areas(cases=changed(CASES, at0=missing)))
    assert "1 area with no value in 'cases': feature 1 (ward 1)" in found.warnings
    assert found["OVERALL_RATE"] == pytest.approx(sum(CASES[1:]) / sum(PEOPLE[1:]))
    assert found.raster()[:6, :6].min() > found["OVERALL_RATE"] / 3


def test_a_missing_population_leaves_the_area_out(town):
    found = town.run(INPUT=town.areas(people=changed(PEOPLE, at0=None)), POPULATION_FIELD="people")
    assert "no population: feature 1" in found.warnings
    assert np.isfinite(found.raster()).all()


def test_a_blank_can_stand_for_a_range(town):
    written = town.run(INPUT=town.areas(cases=changed(CASES, at0="1-9", at5="1-9")))
    blank = town.run(
        INPUT=town.areas(cases=changed(CASES, at0="*", at5=None)), SUPPRESSED_RANGE="1-9"
    )
    blank.assert_repeats(written)
    assert "2 suppressed counts" in blank.log


def test_fractional_counts_get_a_note_and_rates_a_warning(town):
    fractional = town.run(INPUT=town.areas(cases=[n + 0.5 for n in CASES]))
    assert "fractional in 16 areas" in fractional.log
    assert not fractional.warnings
    assert "looks like rates" in town.run(INPUT=town.areas(cases=np.divide(CASES, PEOPLE))).warnings


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"cases": changed(CASES, at3=-999)}, ["-999", "ward 4", "NULL"]),
        ({"people": changed(PEOPLE, at3=-1)}, ["negative", "'people'", "ward 4"]),
        ({"people": changed(PEOPLE, at3=0)}, ["'people' is 0", "ward 4"]),
        ({"cases": [0] * 16}, ["all counts are zero"]),
        ({"cases": ["<5"] * 16}, ["zero or suppressed"]),
        ({"cases": [3, 4] + [None] * 14}, ["three usable areas"]),
        ({"cases": changed(CASES, at0="twelve")}, ["'twelve'", "ward 1"]),
    ],
)
def test_refusals(town, columns, words):
    town.refuses("'areas'", *words, INPUT=town.areas(**columns), POPULATION_FIELD="people")


def test_no_population_at_all_is_refused(town):
    town.refuses("No population", POPULATION_RASTER=None)


def test_a_field_that_does_not_exist_is_refused(town):
    town.refuses("'deaths'", "cases, people", COUNT_FIELD="deaths")


def test_an_area_with_nobody_and_no_cases_is_still_mapped(town):
    areas = town.areas(cases=changed(CASES, at0=0), people=changed(PEOPLE, at0=0))
    found = town.run(INPUT=areas, POPULATION_FIELD="people")
    assert "15 in the fit" in found.log
    assert np.isfinite(found.raster()).all()
    assert (
        np.isnan(
            town.run(INPUT=areas, POPULATION_FIELD="people", MASK_UNPOPULATED=True).raster()
        ).sum()
        == 36
    )


def test_expected_counts_as_the_population(town, clean):
    found = town.run(INPUT=town.areas(people=np.divide(PEOPLE, 1000)), POPULATION_FIELD="people")
    np.testing.assert_allclose(found.raster(), 1000 * clean.raster(), rtol=1e-3)


def test_the_field_alone_is_spread_evenly(town):
    even = np.kron(np.reshape(PEOPLE, (4, 4)), np.ones((6, 6))) / 36
    by_field = town.run(POPULATION_FIELD="people", POPULATION_RASTER=None, RESOLUTION=100)
    by_field.assert_repeats(town.run(POPULATION_RASTER=town.raster(even)))


def test_the_default_grid_has_about_100_000_cells(town):
    assert (
        50_000 < town.run(POPULATION_FIELD="people", POPULATION_RASTER=None).raster().size < 200_000
    )


def test_a_field_covariate_as_text_with_a_gap(town):
    values = by_area(COVARIATE * POPULATION) / PEOPLE
    areas = town.areas(
        SQUARES, green=changed([f"{v:.4f}".replace(".", ",") for v in values], at5="NA")
    )
    found = town.run(
        INPUT=areas, LINEAR_COVARIATES=[], FIELD_COVARIATES=["green"], EFFECTS="memory:"
    )
    assert "Field 'green' has no value in 1 area" in found.log
    assert found.table("EFFECTS")["lower"][0] > 1


def test_data_that_say_little_are_said_to(town):
    assert "assumptions" in town.run(INPUT=town.areas(cases=[1] + [0] * 15)).warnings
    assert (
        "next to nothing" in town.run(INPUT=town.areas(cases=[1e7] + [0] * 15), VARIANT=1).warnings
    )


def test_the_settings_for_untidy_inputs_stay_out_of_the_main_dialog(qgis):
    algorithm = qgis[0].processingRegistry().algorithmById("ssd:disaggregate")
    basic = {
        parameter.name()
        for parameter in algorithm.parameterDefinitions()
        if not (parameter.isDestination() or parameter.flags() & parameter.Flag.FlagAdvanced)
    }
    assert len(basic) == 7


def test_a_text_file_that_qgis_misreads_is_refused_with_the_cause(town):
    lines = ["WKT,cases", *(f'"{square.wkt}",{n}' for square, n in zip(SQUARES, CASES))]
    for top, encoding, words in (([], "utf-16", "UTF-16"), (["Deaths,2020"], "utf-8", "above")):
        path = Path(town.path("areas.csv"))
        path.write_text("\n".join(top + lines), encoding=encoding)
        town.refuses(words, "delimited text layer", INPUT=str(path))
