"""What Python takes and gives beside files: frames, arrays, plots and summaries. No QGIS."""

import subprocess
import sys

import numpy as np
import pytest
import rasterio
from conftest import ROOT
from matplotlib.figure import Figure
from rasterio.io import MemoryFile

import spatial_disaggregation as ssd
from spatial_disaggregation import core

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
QUICK = {"knots": 12, "fixed_range": 1500, "fixed_spatial_sd": 0.5, "fixed_error_sd": 0.1}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    made = ssd.simulate(area_size=20, seed=1)
    made.folder = tmp_path_factory.mktemp("made")
    made.write(made.folder)
    return made


def fit(made, **changes):
    given = {
        "areas": made.folder / "areas.gpkg",
        "population_raster": made.folder / "population.tif",
        "linear": made.folder / "covariate.tif",
    }
    return ssd.disaggregate(counts="cases", **{**QUICK, **given, **changes})


@pytest.fixture(scope="module")
def result(made):
    return fit(made)


def test_both_packages_export_the_same_names():
    assert sorted(ssd.__all__) == sorted(core.__all__)
    assert all(getattr(ssd, name) is getattr(core, name) for name in core.__all__)


def test_every_form_of_a_raster_gives_one_map(made, result):
    people = made.population
    packed = (people.fillna(-2) / 2).assign_attrs(scale_factor=2, _FillValue=-1)
    with rasterio.open(made.folder / "population.tif") as file, MemoryFile() as memory:
        with memory.open(**file.profile) as copy:
            copy.write(file.read())
        for form in (
            memory.open(),
            people,
            people.sortby("y").transpose("x", "y").expand_dims(band=[1]),
            people.sortby("x", ascending=False),
            packed,
            people.fillna(-0.1).astype("f4").assign_attrs(missing_value=[-7, -0.1]),
        ):
            found = fit(made, population_raster=form, linear=made.covariate)
            np.testing.assert_allclose(found.raster(), result.raster(), rtol=1e-5)
            np.testing.assert_allclose(found.transform, result.transform)


def test_a_frame_keeps_its_index_and_its_fields(made, result):
    areas = made.areas.set_index("id").iloc[::-1].assign(risk="own")
    found = fit(made, areas=areas).areas
    assert found.index.equals(areas.index)
    assert found.crs == areas.crs
    assert set(found["risk_in"]) == {"own"}
    assert "fitted" not in areas
    np.testing.assert_allclose(found["fitted"][::-1], result.areas["fitted"], rtol=0.02)
    zones = result.aggregate(areas.to_crs(4326))
    assert zones.crs.to_epsg() == 4326
    np.testing.assert_allclose(zones["fitted"][::-1], result.areas["fitted"], rtol=0.02)


def test_located_cases_may_be_a_frame_or_a_table(made, result):
    points = made.areas[made.areas["cases"] > 0].representative_point().to_frame("geometry")
    table = points.assign(x=points.geometry.x, y=points.geometry.y).drop(columns="geometry")
    first = fit(made, case_points=points).raster()
    with pytest.warns(UserWarning, match="has no CRS"):
        second = fit(made, case_points=table).raster()
    np.testing.assert_array_equal(first, second)
    assert np.nanmax(np.abs(np.log(first / result.raster()))) > 0.01


def test_a_data_frame_is_joined_to_a_frame(made):
    areas = made.areas
    table = areas[["id", "cases"]].iloc[::-1].replace({"id": {1: 999}})
    with pytest.warns(UserWarning):
        joined = ssd.join_table(areas[["id", "geometry"]], "id", table, "id", "cases")
    assert joined.crs == areas.crs
    np.testing.assert_array_equal(joined["cases"], [np.nan, *areas["cases"][1:]])
    assert joined.attrs["unmatched"]["cases"][0] == areas["cases"][0]


def test_a_loaded_model_is_the_fit(result, tmp_path):
    result.predict(rate_per=1000).save(tmp_path / "fit.ssd")
    loaded = ssd.load(tmp_path / "fit.ssd")
    np.testing.assert_allclose(loaded.raster("upper"), 1000 * result.raster("upper"), rtol=1e-6)
    assert loaded.effects.equals(result.effects)
    for name, before in (("fitted", "fitted"), ("observed", "cases")):
        np.testing.assert_allclose(loaded.areas[name], result.areas[before])
    np.testing.assert_allclose(loaded.areas.area, result.areas.area)
    with pytest.raises(ssd.InputError, match="also an input"):
        loaded.write_report(tmp_path / "fit.ssd")


def test_a_series_keeps_its_periods_in_files_arrays_and_tables(tmp_path):
    made = ssd.simulate(area_size=20, periods=2)
    people = made.population
    fitted = ssd.spacetime(
        made.areas, "cases", "period", population_raster=people, forecast=1, **QUICK
    )
    fitted.save(tmp_path / "fit.ssd")
    loaded = ssd.load(tmp_path / "fit.ssd")
    loaded.write(tmp_path)
    assert (tmp_path / "change_probability.tif").exists()
    with rasterio.open(tmp_path / "risk.tif") as file:
        assert file.descriptions == loaded.periods == ("2001", "2002", "2003 (forecast)")
        second = file.read(2, masked=True).filled(np.nan)
    np.testing.assert_array_equal(second, fitted.to_xarray("risk")["risk"].sel(period="2002"))
    assert loaded.plot(ax=Figure().subplots()).get_title() == "Risk, 2002"
    first, again = (each.areas.sort_values("fitted") for each in (fitted, loaded))
    assert again["observed"].tolist() == first["cases"].tolist()
    assert again["period"].tolist() == first["period"].tolist()


def test_a_what_if_result_never_passes_for_the_fit(made, result, tmp_path):
    changed = result.predict(linear=made.covariate / 2).predict(level=0.8)
    assert np.nanmean(changed.raster() / result.raster()) != pytest.approx(1, abs=0.02)
    assert "What if" in repr(changed)
    for action in (
        lambda: changed.areas,
        lambda: changed.aggregate(made.areas),
        changed.hotspots,
        lambda: changed.save(tmp_path / "m.ssd"),
        lambda: changed.write_report(tmp_path / "r.html"),
        lambda: changed.predict(population_raster=made.population),
    ):
        with pytest.raises(ssd.InputError, match="what-if"):
            action()


def test_xarray_and_the_plot_put_each_cell_in_its_place(result, tmp_path):
    result.write(tmp_path, "risk")
    maps = result.to_xarray()
    row, column = np.unravel_index(np.nanargmax(result.raster()), result.raster().shape)
    x, y = float(maps.x[column]), float(maps.y[row])
    with rasterio.open(tmp_path / "risk.tif") as file:
        assert file.xy(row, column) == pytest.approx((x, y), abs=1e-6)
        assert next(file.sample([(x, y)]))[0] == maps["risk"].sel(x=x, y=y) == maps["risk"].max()
        axes = result.plot(ax=Figure().subplots())
        left, bottom, right, top = file.bounds
    (drawn,) = axes.images
    assert list(drawn.get_extent()) == [left, right, bottom, top]
    assert drawn.origin == "upper"
    assert drawn.get_array()[row, column] == drawn.get_array().max()


def test_a_summary_shows_the_warnings_and_keeps_names_as_text(made):
    areas = made.areas.rename(columns={"cases": "<b>n"})
    areas.loc[0, "<b>n"] = None
    people = made.population.expand_dims(band=[1, 2])
    with pytest.warns(UserWarning, match="no value") as caught:
        found = ssd.disaggregate(
            areas, "<b>n", population_raster=people, population_bands=2, **QUICK
        )
    assert [each.filename for each in caught if each.category is UserWarning] == [__file__]
    for summary in (repr(found), found._repr_html_()):
        assert "Overall rate" in summary
        assert "The population is band 2" in summary
        assert "no value" in summary
    assert "<b>n" not in found._repr_html_()


def test_mistakes_are_named(made, result):
    for error, words, changes in (
        (TypeError, "'treshold'. Did you mean 'threshold'", {"treshold": 2}),
        (TypeError, "twice", {"linear_covariates": made.covariate}),
        (ssd.InputError, "'knots' is 2.5. Give a whole number", {"knots": 2.5}),
        (ssd.InputError, "True or False", {"mask_unpopulated": "no"}),
        (ssd.InputError, "ndarray is no raster", {"linear": made.covariate.values}),
        (ssd.InputError, "not evenly", {"linear": made.covariate.isel(x=[0, 1, 5])}),
        (ssd.InputError, "no x coordinates", {"linear": made.covariate.drop_vars("x")}),
    ):
        with pytest.raises(error, match=words):
            fit(made, **changes)
    with pytest.raises(TypeError, match="'counts' is required"):
        ssd.disaggregate(made.areas)
    with pytest.raises(ssd.InputError, match="no periods"):
        result.plot(period=2020)


def test_progress_is_told_to_a_function(made):
    heard = []
    fit(made, progress=lambda fraction, stage: heard.append((fraction, stage)))
    fractions = [fraction for fraction, _ in heard]
    assert fractions == sorted(fractions)
    assert fractions[-1] == pytest.approx(1)
    assert heard[0][1] == "Reading the inputs"


def test_a_missing_extra_is_named(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ModuleNotFoundError, match=r"extra \[xarray\]"):
        result.to_xarray()


def test_importing_loads_no_package_that_qgis_may_lack():
    script = "import conftest, sys; from spatial_disaggregation import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT / "tests", text=True)
    absent = "rasterio pyproj pyogrio geopandas pandas xarray tqdm matplotlib"
    assert "scipy" in loaded.split()
    assert not set(absent.split()) & set(loaded.split())
