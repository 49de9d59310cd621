"""A script written for release 1.1.0, with all that its manual offered. Never change it.

script_1_1_0.json is what it printed there, in a folder that test_released.py fills.
"""

import json
import warnings
from pathlib import Path

import geopandas

from spatial_disaggregation.core import InputError, Result, disaggregate

warnings.simplefilter("ignore")
result = disaggregate(
    "areas.gpkg",
    counts="cases",
    layer="areas",
    population="people",
    population_raster=Path("population.tif"),
    population_units="count",
    linear=["green.tif"],
    method="exact",
    variant="published",
    likelihood="poisson",
    correlation="matern",
    knot_layer="knots.gpkg",
    threshold=6,
    threshold_type="absolute",
    rate_per=1000,
    level=0.9,
    seed=2,
)
names = [
    "risk",
    "lower",
    "upper",
    "exceedance",
    "relative_risk",
    "spatial_effect",
    "expected_cases",
]
result.write("out")
result.write(folder=Path("more"), rasters=names[4:])
result.write_report(path="out/report.html")
result.save(path="out/model.ssd")

fixed = {"knots": 9, "fixed_range": 700, "fixed_spatial_sd": 0.3, "fixed_error_sd": 0.1}
frame = geopandas.read_file("areas.gpkg")
others = [
    disaggregate(
        areas=frame,
        counts="hidden",
        suppressed_range="1-9",
        population_raster="population.tif",
        smooth="green.tif",
        spline_size=5,
        categorical=("cover.tif",),
        field_covariates=["income"],
        mask_unpopulated=True,
        **fixed,
    ),
    disaggregate(
        frame, "cases", population="people", resolution=200, likelihood="binomial", tested="people"
    ),
    disaggregate(
        frame, "income", population="people", resolution=300, likelihood="gaussian",
        standard_error="error", knots=None, knot_layer=None, linear=(),
    ),
]  # fmt: skip
try:
    disaggregate(frame, "deaths", population="people")
except InputError as error:
    refused = "deaths" in str(error)

same = {
    "refused": refused,
    "files": sorted(
        path.as_posix() for folder in ("out", "more") for path in Path(folder).iterdir()
    ),
    "crs": "UTM zone 31N" in result.crs,
    "others": [[isinstance(r, Result), str(r.raster().dtype), *r.raster().shape] for r in others],
}
close = {
    "transform": list(result.transform),
    "estimates": [result.overall_rate, result.range, result.spatial_sd, result.error_sd],
    **{name: result.raster(name=name)[::8, 5].tolist() for name in names},
}
print(json.dumps({"same": same, "close": close}))
