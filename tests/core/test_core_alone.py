"""The core from end to end with no QGIS, as `make test-oldest` runs it on the oldest packages."""

import json
import shutil

import numpy as np
import pytest
import rasterio.shutil
from conftest import ROOT
from models import TOWN, study_of
from shapely import wkt
from shapely.geometry import box

from spatial_disaggregation.core import InputError, disaggregate, join_table
from spatial_disaggregation.core.assessment.crossvalidation import cross_validate
from spatial_disaggregation.core.files.model_file import read_model, write_model
from spatial_disaggregation.core.fitting.pipeline import fit_study
from spatial_disaggregation.core.grid.grid import Grid, Mesh
from spatial_disaggregation.core.grid.outlines import Outlines
from spatial_disaggregation.core.grid.pieces import cut_into_pieces
from spatial_disaggregation.core.inputs.areas import shapes
from spatial_disaggregation.core.model.samples import sample_points
from spatial_disaggregation.core.provenance import describe_inputs
from spatial_disaggregation.core.report.fit_report import fit_report
from spatial_disaggregation.core.report.validation_report import validation_report
from spatial_disaggregation.core.results.areas import area_table
from spatial_disaggregation.core.results.effects import effect_table
from spatial_disaggregation.core.results.maps import EXTRA_RASTERS, MAIN_RASTERS
from spatial_disaggregation.core.results.results import Results
from spatial_disaggregation.core.run_log import RunLog
from spatial_disaggregation.core.settings import MapSettings, ModelSettings
from spatial_disaggregation.core.simulation.layers import features_of, inputs_of

SETTINGS = ModelSettings(knots=20, kept_covariates=("covariate",))


def test_every_shipped_file_compiles():
    for folder in ("ssd_plugin", "algorithms", "core"):
        for file in (ROOT / folder).rglob("*.py"):
            assert compile(file.read_bytes(), str(file), "exec").co_filename == str(file)


def test_a_fit_gives_every_output(tmp_path):
    inputs = inputs_of(TOWN)
    write_model(
        tmp_path / "m.ssd",
        fit_study(study_of(inputs), SETTINGS, describe_inputs(inputs)),
        MapSettings(),
    )
    results = Results(*read_model(tmp_path / "m.ssd"))
    maps = results.latest
    assert all(np.isfinite(maps.image(name)).any() for name in MAIN_RASTERS + EXTRA_RASTERS)
    assert effect_table(maps)["lower"][0] < np.exp(-1.5) < effect_table(maps)["upper"][0]
    zones = results.zones(inputs.areas, None, RunLog())[0]
    np.testing.assert_allclose(zones["fitted"], area_table(maps)["fitted"], rtol=1e-3)
    held_out = cross_validate(study_of(inputs), SETTINGS, 2, "random", 0.95)
    for page in (fit_report(maps), validation_report(held_out, describe_inputs(inputs))):
        assert "<svg viewBox" in page
        assert "could not be drawn" not in page


def test_the_python_api_spares_its_inputs(data, tmp_path):
    folder, tile, mosaic = data / "pennsylvania_lung", tmp_path / "risk.tif", tmp_path / "all.vrt"
    shutil.copyfile(folder / "population.tif", tile)
    rasterio.shutil.copy(tile, mosaic, driver="VRT")
    result = disaggregate(folder / "areas.gpkg", "cases", population_raster=mosaic, knots=20)
    for write in (result.save, result.write_report, lambda path: result.write(path.parent)):
        with pytest.raises(InputError, match="risk.tif.*also an input"):
            write(tile)
    assert tile.read_bytes() == (folder / "population.tif").read_bytes()
    result.write(tmp_path / "maps")
    assert len(list((tmp_path / "maps").iterdir())) == 4


def test_a_table_is_joined_and_a_missing_raster_is_refused(data):
    folder, roles = data / "pennsylvania_lung", {"population_field": "population"}
    given = folder / "areas.gpkg", "id", folder / "counts.csv", "area_id", "cases"
    joined = join_table(*given, stratum_fields=["age", "sex", "race"], **roles)
    result = disaggregate(joined, "cases", population="expected", resolution=9000, knots=20)
    assert result.overall_rate == pytest.approx(1)
    with pytest.raises(InputError, match="none.tif"):
        disaggregate(joined, "cases", population_raster=folder / "none.tif")


def test_a_released_model_file_opens():
    path = ROOT / "tests" / "data" / "format2.ssd"
    maps, expected = (
        Results(*read_model(path)).latest,
        json.loads(path.with_suffix(".json").read_text()),
    )
    np.testing.assert_allclose(maps.image("risk")[::8, 5], expected["RISK"], rtol=1e-6)
    assert "could not be drawn" not in fit_report(maps)


@pytest.mark.parametrize("has_make_valid", [True, False])
@pytest.mark.parametrize(
    ("rings", "surface"),
    [
        ("(0 0, 2 2, 2 0, 0 2, 0 0)", 2),  # a bow tie
        ("(0 0, 2 0, 2 2, 4 4, 2 2, 0 2, 0 0)", 4),  # a spike
        ("(0 0, 4 0, 4 4, 0 4, 0 0), (3 1, 5 1, 5 2, 3 2, 3 1)", 16),  # a hole that sticks out
        ("(0 0, 4 0, 4 4, 0 4, 0 0, 1 2, 2 2, 2 1, 0 0)", 14),  # a loop inwards
        ("(0 0, 1 1, 2 2, 0 0)", 0),
    ],
)
def test_polygons_are_repaired_on_any_shapely(monkeypatch, has_make_valid, rings, surface):
    if not has_make_valid:
        monkeypatch.delattr("shapely.validation.make_valid", raising=False)
    mended = shapes.repaired(wkt.loads(f"POLYGON ({rings})"))
    assert mended.is_valid
    assert mended.area == pytest.approx(surface)


def test_a_geometry_that_cannot_be_read_is_refused():
    features = features_of([box(0, 0, 1, 1)], {})
    features.geometries[0] = features.geometries[0][:-9]
    with pytest.raises(InputError, match="cannot be read"):
        shapes.read_shapes(features, RunLog())


def test_index_products_survive_the_32_bit_integers_of_windows(monkeypatch):
    def narrowed(make):
        def call(*arguments, **options):
            made = make(*arguments, **options)
            is_asked_for = any(getattr(given, "dtype", None) == np.int64 for given in arguments)
            is_default = made.dtype == np.int64 and "dtype" not in options and not is_asked_for
            return made.astype(np.int32) if is_default else made

        return call

    count, rows = 1000, 3_000_000
    squares = [box(0, 3000 * index, 1.5, 3000 * index + 1) for index in range(count)]
    grid, corners = Grid((0, 1, 0, 0, 0, 1), rows, 2, ""), np.meshgrid([0.0, 2], [0.0, rows])
    for name in ("array", "arange", "cumsum", "repeat"):
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))
    pieces = cut_into_pieces(Outlines.of(squares), grid)
    found = pieces.holding(pieces, np.arange(count), grid)
    points = sample_points(pieces, pieces.shares(pieces.fraction), Mesh(rows, 2, *corners))
    monkeypatch.undo()
    assert pieces.fraction.tolist() == [1, 0.5] * count
    assert pieces.cells[::2].tolist() == list(range(0, 2 * rows, 6000))
    assert found.tolist() == list(range(2 * count))
    np.testing.assert_allclose(points[:, 0, 1], np.arange(count) * 3000 + 0.5)
