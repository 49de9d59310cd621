"""Ids that are taken for amounts, and rasters whose values are not the people of each cell."""

import numpy as np
import pytest
import rasterio
from village import PEOPLE, QUICK, heard, raster, sums, wards, years

import spatial_disaggregation as ssd

FIELD = {"population_field": "people", "resolution": 200}


def warnings_of(areas, counts="cases", **options):
    with heard() as said:
        if "year" in areas:
            ssd.spacetime(areas, counts, "year", **QUICK, **options)
        else:
            ssd.disaggregate(areas, counts, **QUICK, **options)
    return said


@pytest.mark.parametrize(
    ("field", "values"),
    [
        ("fid", np.arange(1, 17)),
        ("n", np.delete(np.arange(18), [4, 11])),
        ("n", np.random.default_rng(0).permutation(16) + 101),
        ("OBJECTID_1", np.arange(16) * 7 + 3),
        ("wardCode", [str(3000 + 13 * k) for k in range(16)]),
    ],
)
def test_an_id_as_the_count_gets_one_warning(field, values):
    (said,) = warnings_of(wards(**{field: values}), field, **FIELD)
    assert f"'{field}'" in said
    assert "an id or a row number" in said


def test_so_does_an_id_in_any_other_field_of_amounts():
    numbered = {"n": np.arange(1001, 1017)}
    for areas, options in (
        (wards(**numbered), {"population_field": "n"}),
        (wards(**numbered), {"likelihood": "binomial", "tested": "n"}),
        (wards(**numbered), {"likelihood": "gaussian", "counts": "n"}),
        (years(2, **numbered), {"counts": "n"}),
    ):
        said = warnings_of(areas, **{**FIELD, **options})
        assert any("'n'" in line and "counts from 1001 to 1016" in line for line in said)


def test_real_counts_and_ranks_are_no_ids():
    areas = wards(rank=np.arange(1, 17)).rename(columns={"cases": "covid"}).sort_values("covid")
    assert not warnings_of(areas, "covid", field_covariates="rank", **FIELD)
    rare = wards(rate=0.002).sort_values("cases")
    assert not warnings_of(rare, **FIELD)


def test_a_density_that_is_taken_for_counts_shows_in_the_total():
    density = raster(PEOPLE * 100, "dense")
    (said,) = warnings_of(wards(), population_raster=density)
    for words in ("'dense'", "more crowded", "a density", "POPULATION_UNITS"):
        assert words in said
    assert not warnings_of(wards(), population_raster=density, population_units="density")
    fit = ssd.disaggregate(wards(), "cases", population_raster=raster(PEOPLE), **QUICK)
    with pytest.warns(UserWarning, match="'dense'.*a density"):
        fit.predict(population_raster=density)


def test_person_time_that_a_field_bears_out_gets_no_warning():
    areas, given = wards(people=52 * sums(PEOPLE)), {"population_raster": raster(PEOPLE * 52)}
    assert not warnings_of(areas, population_field="people", **given)


def test_whole_populations_in_each_cell_show_in_a_sparse_region_too():
    stripe = np.repeat(np.arange(4), [2, 3, 4, 7])
    block = 4 * stripe[:, None] + stripe
    totals = np.random.default_rng(0).integers(150, 250, 16)
    areas = wards(cases=np.random.default_rng(0).poisson(20, 16))
    said = warnings_of(areas, population_raster=raster(totals[block], "census"))
    assert any("'census'" in line and "polygon's whole population" in line for line in said)
    shared = np.round(20 * totals / np.bincount(block.ravel()))[block]
    assert "whole population" not in str(warnings_of(areas, population_raster=raster(shared)))


@pytest.mark.parametrize("name", ["pennsylvania_lung", "london_covid"])
def test_a_rasterized_census_is_named_and_its_remedy_works(data, tmp_path, name):
    with rasterio.open(data / name / "population.tif") as source:
        people, profile = source.read(1, masked=True).filled(0), source.profile
        cell = np.prod(source.res) / 1e6
    with rasterio.open(data / name / "fine_index.tif") as source:
        unit = source.read(1).astype(int)

    def run(values, **options):
        with rasterio.open(tmp_path / "census.tif", "w", **profile) as target:
            target.write(values.astype(profile["dtype"]), 1)
        options.update(population_raster=tmp_path / "census.tif", resolution=8000 * cell**0.5)
        return warnings_of(str(data / name / "areas.gpkg"), **options)

    (said,) = run(np.round(np.bincount(unit.ravel(), people.ravel()))[unit])
    for words in ("'census'", "polygon's whole population", "SMALL_AREAS"):
        assert words in said
    assert not run(np.round(people / cell), population_units="density")


def test_real_person_years_get_no_warning(data):
    folder = data.parent / "more" / "thailand_dengue"
    given = {"population_raster": folder / "population.tif", "resolution": 20_000}
    assert "population raster" not in str(warnings_of(str(folder / "areas.gpkg"), **given))
