"""A DataArray has the CRS of its NetCDF file, however that was opened."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from spatial_disaggregation.core.files.geodata.labelled import open_raster

CRS = pyproj.CRS("EPSG:3035")
VALUES = np.arange(12.0).reshape(3, 4)


def saved(folder, mapping, name="crs"):
    variables = {"ozone": (("y", "x"), VALUES, {"grid_mapping": name})}
    variables[name.partition(":")[0]] = (), 0, mapping
    axes = {"x": 4e6 + 100 * np.arange(4), "y": 3e6 - 100 * np.arange(3)}
    coordinates = {
        axis: (axis, at, {"standard_name": f"projection_{axis}_coordinate", "units": "m"})
        for axis, at in axes.items()
    }
    xr.Dataset(variables, coordinates).to_netcdf(folder / "ozone.nc")
    return folder / "ozone.nc"


def assert_placed(array):
    raster = open_raster(array)
    moved = pyproj.Transformer.from_crs(raster.grid.crs, CRS, always_xy=True).transform(4e6, 3e6)
    assert moved == pytest.approx((4e6, 3e6), abs=0.01)
    np.testing.assert_array_equal(raster.band(1).read(slice(0, 3), slice(0, 4)), VALUES)


@pytest.mark.parametrize("name", ["crs", "lambert", "lambert: x y"])
def test_a_grid_mapping_that_stays_in_the_dataset_is_read_each_time(tmp_path, name):
    with xr.open_dataset(saved(tmp_path, CRS.to_cf(), name)) as dataset:
        assert_placed(dataset["ozone"])
        assert_placed(dataset["ozone"].rename("smog"))


@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_a_grid_mapping_needs_no_wkt(tmp_path, decode_coords):
    numbers = {key: value for key, value in CRS.to_cf().items() if key != "crs_wkt"}
    with xr.open_dataset(saved(tmp_path, numbers), decode_coords=decode_coords) as dataset:
        assert_placed(dataset["ozone"])


def test_values_in_memory_take_the_crs_of_their_source(tmp_path):
    array = xr.load_dataset(path := saved(tmp_path, CRS.to_cf()))["ozone"]
    array.encoding["source"] = str(path)  # as every engine but scipy's records it
    assert_placed(array)
    path.unlink()
    assert open_raster(array).grid.crs == ""


def test_a_grid_mapping_of_any_name_outlasts_arithmetic(tmp_path):
    with xr.open_dataset(saved(tmp_path, CRS.to_cf(), "lambert"), decode_coords="all") as dataset:
        assert_placed(dataset["ozone"] * 1)
