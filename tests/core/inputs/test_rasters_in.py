"""Rasters, as analysts have them."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProject,
    QgsRasterDataProvider,
    QgsRasterLayer,
    QgsRasterRange,
)
from running import CASES, CELL, COVARIATE, EPSG, LEFT, PEOPLE, POPULATION, TOP, TRANSFORM

from spatial_disaggregation import core
from spatial_disaggregation.algorithms.bridge.rasters import GdalRaster
from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.files.geodata.rasters import FileRaster

HOLE = np.zeros((24, 24), bool)
HOLE[2:4, 8:11] = True


def both(town, change, **options):
    return {
        "POPULATION_RASTER": town.raster(change(POPULATION), **options),
        "LINEAR_COVARIATES": [town.raster(change(COVARIATE), **options)],
    }


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (np.flipud, {"transform": (LEFT, CELL, 0, TOP - 24 * CELL, 0, CELL)}),
        (np.transpose, {"transform": (LEFT, 0, CELL, TOP, -CELL, 0)}),
        (
            lambda v: np.pad(v, 5, constant_values=7),
            {"transform": (LEFT - 500, CELL, 0, TOP + 500, 0, -CELL)},
        ),
        (lambda v: np.array([v, 0 * v]), {}),
        (np.asarray, {"name": "layer.asc", "driver": "AAIGrid"}),
        (np.asarray, {"name": "layer.img", "driver": "HFA"}),
        (np.asarray, {"name": "layer.nc", "driver": "netCDF"}),
        (np.asarray, {"name": "地図 é 1.tif"}),
        (
            lambda v: np.round((v + 10) * 50).astype("f4") if v is POPULATION else (v + 10) * 50,
            {"scale": 0.02, "offset": -10},
        ),
    ],
    ids=[
        "south-up",
        "rotated",
        "larger",
        "two bands",
        "ascii",
        "erdas",
        "netcdf",
        "other scripts",
        "scaled",
    ],
)
def test_other_layouts_and_formats(town, clean, change, options):
    found = town.run(**both(town, change, **options), RESOLUTION=100)
    found.assert_repeats(clean)
    assert ("band 1 is used" in found.log) == (np.ndim(change(COVARIATE)) == 3)


def test_finer_rasters_are_summed_and_averaged(town, clean):
    fine = {"transform": (LEFT, CELL / 2, 0, TOP, 0, -CELL / 2)}
    town.run(
        POPULATION_RASTER=town.raster(np.kron(POPULATION, [[0.1, 0.2], [0.3, 0.4]]), **fine),
        LINEAR_COVARIATES=[town.raster(np.kron(COVARIATE, [[0.5, 1.5], [1, 1]]), **fine)],
        RESOLUTION=100,
    ).assert_repeats(clean)


@pytest.mark.parametrize("resolution", [37, 100, 450])
def test_population_keeps_its_sum_in_any_crs_and_cell_size(town, resolution):
    found = town.run(INPUT=town.reprojected(3857), RESOLUTION=resolution)
    assert sum(CASES) / found["OVERALL_RATE"] == pytest.approx(sum(PEOPLE), rel=1e-4)


def test_a_covariate_in_another_crs(town, clean):
    wide = town.raster(
        np.pad(COVARIATE, 3, mode="edge"), transform=(LEFT - 300, CELL, 0, TOP + 300, 0, -CELL)
    )
    town.run(LINEAR_COVARIATES=[town.warped(wide, 4326, width=400, height=400)]).assert_repeats(
        clean, 0.02
    )


def test_expected_cases_beside_a_raster_of_people_get_no_warning(town):
    expected = np.multiply(PEOPLE, sum(CASES) / sum(PEOPLE)).tolist()
    assert not town.run(INPUT=town.areas(expected=expected), POPULATION_FIELD="expected").warnings


def test_a_density(town, clean):
    density = town.raster(POPULATION * 100, "dense.tif")
    town.run(POPULATION_RASTER=density, POPULATION_UNITS=1).assert_repeats(clean, 2e-3)
    assert (
        "Is the raster a density"
        in town.run(POPULATION_RASTER=density, POPULATION_FIELD="people").warnings
    )


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("mark", [-99999, -3.4e38, np.nan])
def test_nodata_is_nobody_and_is_masked_before_scaling(town, mark, declared):
    marked = np.where(HOLE, mark, POPULATION * 2).astype("f4")
    found = town.run(
        POPULATION_RASTER=town.raster(marked, nodata=mark if declared else None, scale=0.5)
    )
    found.assert_repeats(town.run(POPULATION_RASTER=town.raster(np.where(HOLE, 0, POPULATION))))


def test_the_users_own_nodata_and_crs(town):
    layer = QgsRasterLayer(
        town.raster(np.where(HOLE, -1.1, POPULATION).astype("f4"), crs=3857), "people"
    )
    layer.setCrs(QgsCoordinateReferenceSystem(f"EPSG:{EPSG}"))
    town.refuses("'people'", "-1.1", "nodata", POPULATION_RASTER=layer)
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(-1.1, -1.1)])
    town.run(POPULATION_RASTER=layer).assert_repeats(
        town.run(POPULATION_RASTER=town.raster(np.where(HOLE, 0, POPULATION)))
    )


def test_cases_where_the_raster_has_nobody(town):
    people = POPULATION.copy()
    people[:6, :6] = 0
    town.refuses(
        "'people' has nobody", "ward 1", POPULATION_RASTER=town.raster(people, "people.tif")
    )
    found = town.run(POPULATION_RASTER=town.raster(people), POPULATION_FIELD="people")
    assert "spread evenly: feature 1" in found.warnings
    people[:6, :6] = PEOPLE[0] / 36
    found.assert_repeats(town.run(POPULATION_RASTER=town.raster(people)))


def test_holes_are_filled_up_to_half_of_the_population(town, clean):
    found = town.run(LINEAR_COVARIATES=[town.raster(np.where(HOLE, -9999, COVARIATE))])
    assert (
        f"6 cells, with {POPULATION[HOLE].sum() / POPULATION.sum():.2%} of the population"
        in found.log
    )
    found.assert_repeats(clean, 0.15)
    town.refuses(
        "'half'", "the limit is half", LINEAR_COVARIATES=[town.raster(COVARIATE[:9], "half.tif")]
    )


@pytest.mark.parametrize("parameter", ["POPULATION_RASTER", "LINEAR_COVARIATES"])
def test_a_raster_that_misses_the_areas(town, parameter):
    away = town.raster(POPULATION, "away.tif", transform=(LEFT + 50_000, *TRANSFORM[1:]))
    town.refuses("'away'", "x 550000 to 552400", "x 500000 to 502400", **{parameter: away})


@pytest.mark.parametrize(
    ("extra", "word"),
    [(0 * COVARIATE + 3, "constant"), (COVARIATE, "repeats"), (5 - 2 * COVARIATE, "follows from")],
)
def test_useless_covariates_are_left_out(town, clean, extra, word):
    found = town.run(LINEAR_COVARIATES=[town.raster(COVARIATE), town.raster(extra, "extra.tif")])
    found.assert_repeats(clean)
    assert "'extra'" in found.warnings
    assert word in found.warnings


@pytest.mark.parametrize(
    "values", [COVARIATE * 1e12 + 1e13, COVARIATE * 1e-15, np.round(COVARIATE * 100).astype("i2")]
)
def test_a_covariates_unit_does_not_matter(town, clean, values):
    town.run(LINEAR_COVARIATES=[town.raster(values)]).assert_repeats(clean)


def test_only_the_needed_window_of_a_global_raster_is_read(town, clean, monkeypatch):
    path, windows, read = town.path("world.vrt"), [], GdalRaster.read
    gdal.BuildVRT(path, town.raster(POPULATION), outputBounds=(-1e7, 0, 1e7, 1e7))

    def watched(self, rows, columns):
        windows.append((rows.stop - rows.start) * (columns.stop - columns.start))
        return read(self, rows, columns)

    monkeypatch.setattr(GdalRaster, "read", watched)
    options = QgsRasterLayer.LayerOptions(False)
    town.run(POPULATION_RASTER=QgsRasterLayer(path, "world", "gdal", options)).assert_repeats(clean)
    assert max(windows) < 40 * 40  # with the strip where people just outside are looked for


def test_a_provider_that_gdal_cannot_open(town, clean):
    base = QgsRasterLayer(town.raster(COVARIATE), "base")
    source, recipe = (
        QgsRasterDataProvider.VirtualRasterInputLayers(),
        QgsRasterDataProvider.VirtualRasterParameters(),
    )
    source.name, source.provider, source.uri = "base", "gdal", base.source()
    recipe.crs, recipe.extent, recipe.width, recipe.height = base.crs(), base.extent(), 24, 24
    recipe.formula, recipe.rInputLayers = '"base@1" * 2', [source]
    layer = QgsRasterLayer(
        QgsRasterDataProvider.encodeVirtualRasterProviderUri(recipe), "twice", "virtualraster"
    )
    QgsProject.instance().addMapLayer(layer)
    town.run(LINEAR_COVARIATES=[layer.id()]).assert_repeats(clean)
    QgsProject.instance().clear()


def test_a_raster_that_does_not_load_is_not_dropped(town):
    town.refuses(
        "gone.tif",
        "cannot be loaded",
        LINEAR_COVARIATES=[town.raster(COVARIATE), town.path("gone.tif")],
    )


def test_a_cut_off_raster_is_refused(town):
    path = town.raster(POPULATION, "cut.tif")
    with open(path, "r+b") as file:  # noqa: PTH123
        file.truncate(2000)
    town.refuses("cut", "cannot be", POPULATION_RASTER=path)


def test_two_values_make_no_curve(town):
    step = [town.raster((COVARIATE > 0) * 1.0)]
    found = town.run(LINEAR_COVARIATES=[], SMOOTH_COVARIATES=step)
    found.assert_repeats(town.run(LINEAR_COVARIATES=step))
    assert "taken as linear" in found.warnings


def test_a_population_raster_that_ends_too_soon_is_said_to(town):
    found = town.run(POPULATION_RASTER=town.raster(POPULATION[:21]))
    assert "ends inside or before 4 areas" in found.warnings


def netcdf(town, variables, x=None):
    """Variables on the town's grid, or on these unevenly spaced eastings."""
    path, real = town.path("climate.nc"), gdal.ExtendedDataType.Create(gdal.GDT_Float64)
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(path)
    group, steps = dataset.GetRootGroup(), CELL * (np.arange(24) + 0.5)
    axes = [group.CreateDimension(name, None, None, 24) for name in "yx"]
    for axis, values in zip(axes, (TOP - steps, LEFT + steps if x is None else x)):
        array = group.CreateMDArray(axis.GetName(), [axis], real)
        array.Write(values)
        name = array.CreateAttribute("standard_name", [], gdal.ExtendedDataType.CreateString())
        name.Write(f"projection_{axis.GetName()}_coordinate")
    for name, values in variables.items():
        group.CreateMDArray(name, axes, real).Write(values)
    return path


def test_the_variables_of_a_netcdf_file(town, clean):
    one = netcdf(town, {"green": COVARIATE, "time_bnds": POPULATION})
    two = netcdf(town, {"rain": POPULATION, "green": COVARIATE})
    uneven = netcdf(town, {"green": COVARIATE}, LEFT + 4.0 * np.arange(24) ** 2)
    for source in (one, f'NETCDF:"{two}":green'):
        layer = source if source == one else QgsRasterLayer(source, "green")
        town.run(LINEAR_COVARIATES=[layer]).assert_repeats(clean)
        np.testing.assert_array_equal(FileRaster(source).read(np.s_[0:24], np.s_[0:24]), COVARIATE)
    for source, words in ((two, "several variables: rain, green"), (uneven, "no regular grid")):
        town.refuses(words, LINEAR_COVARIATES=[source])
        with pytest.raises(InputError, match=words):
            FileRaster(source)


@pytest.mark.parametrize("sign", ["palette", "classes"])
def test_a_raster_that_says_it_holds_no_amounts(town, sign):
    path = town.raster(np.digitize(COVARIATE, [-1, 0, 1]).astype("u1"), "cover.tif")
    dataset = gdal.Open(path, gdal.GA_Update)
    if sign == "palette":
        colours = gdal.ColorTable()
        colours.CreateColorRamp(0, (0, 0, 0), 3, (0, 255, 0))
        dataset.GetRasterBand(1).SetColorTable(colours)
    else:
        dataset.GetRasterBand(1).SetCategoryNames(["water", "town", "farm", "wood"])
    del dataset
    assert FileRaster(path).about.holds == sign
    assert "give this one as categorical" in town.run(LINEAR_COVARIATES=[path]).warnings
    assert not town.run(LINEAR_COVARIATES=[], CATEGORICAL_COVARIATES=[path]).warnings


def test_population_bands(town, clean):
    bands = town.raster([POPULATION / 4, 0 * POPULATION + 9, POPULATION * 3 / 4], "ages.tif")
    for chosen in ([1, 3], "3; 1"):
        town.run(POPULATION_RASTER=bands, POPULATION_BANDS=chosen).assert_repeats(clean)
    found = core.disaggregate(
        town.areas(), "cases", population_raster=bands, population_bands="2-3", knots=4
    )
    assert sum(CASES) / found.overall_rate == pytest.approx(sum(PEOPLE) * 3 / 4 + 9 * 576)
    town.refuses("'ages' has no band '4'", POPULATION_RASTER=bands, POPULATION_BANDS=[4])
