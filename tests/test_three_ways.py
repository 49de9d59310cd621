"""The dialog, Python and the command take the same parameters, and give the same results."""

import inspect
import warnings
from pathlib import Path

import numpy as np
import pytest
import running
from conftest import ROOT
from running import COVARIATE, LEFT, POPULATION, TOP, Town, changed, read_raster, read_table
from shapely.geometry import Point, box

import spatial_disaggregation as ssd
from spatial_disaggregation.core.api.call import reading_options
from spatial_disaggregation.core.cli.destinations import destinations
from spatial_disaggregation.core.cli.main import main
from spatial_disaggregation.core.tasks.catalogue import TASKS
from spatial_disaggregation.core.tasks.labels import with_labels
from spatial_disaggregation.tools.reference import typed_options

FUNCTIONS = {
    "disaggregate": ssd.disaggregate,
    "smallareas": ssd.small_areas,
    "spacetime": ssd.spacetime,
    "jointable": ssd.join_table,
    "predict": ssd.Result.predict,
    "aggregate": ssd.Result.aggregate,
    "hotspots": ssd.Result.hotspots,
    "crossvalidate": ssd.crossvalidate,
    "backtest": ssd.backtest,
    "simulate": ssd.simulate,
}
# A word with @ stands for one of the `files`.
FIT = {"areas": "@areas", "counts": "cases", "population_raster": "@people", "knots": 12}
FIXED = {"fixed_range": 700, "fixed_spatial_sd": 0.4, "fixed_error_sd": 0.1}
SHOWN = {"threshold": 4.5, "threshold_type": "absolute", "rate_per": 1000, "level": 0.8}
SMALL = {
    "small_areas": "@halves",
    "small_population_field": "people",
    "small_covariates": ["cases"],
    "small_count_field": "cases",
}
JOIN = {"areas": "@areas", "id_field": "name", "table": "@table", "table_id_field": "ward"}
CASES = [
    (
        "disaggregate",
        {**FIT, **SHOWN, "linear": ["@green"], "case_points": "@points", "point_count_field": "n"}
        | {"name_field": "name", "detail": 0.7, "seed": 3, "mask_unpopulated": True},
    ),
    (
        "disaggregate",
        {**FIT, **FIXED, "counts": "marked", "suppressed_range": "1-9", "decimal_mark": "comma"}
        | {"missing_codes": "-7;gone", "zero_codes": "-8", "pool_field": "pool"}
        | {"population": "people", "population_raster": "@ages", "population_bands": [1, 2]}
        | {"population_units": "density", "resolution": 150, "correlation": "matern"}
        | {"smooth": ["@green"], "spline_size": 6, "categorical": ["@cover"]}
        | {"field_covariates": ["income"], "log_covariates": "income"}
        | {"kept_covariates": "income"},
    ),
    ("disaggregate", {**FIT, **FIXED, "totals": "@areas", "totals_count_field": "cases"}),
    ("disaggregate", {**FIT, **FIXED, **SMALL}),
    ("smallareas", {"areas": "@areas", "counts": "cases", "knots": 12, "resolution": 150, **SMALL}),
    (
        "disaggregate",
        {**FIT, **FIXED, "population_raster": None, "per_area": True, "resolution": 150}
        | {"distance_covariates": ["@points", "@zones"]},
    ),
    ("disaggregate", {**FIT, "variant": "published", "method": "weighted"}),
    ("disaggregate", {**FIT, **FIXED, "likelihood": "binomial", "tested": "tested"}),
    (
        "disaggregate",
        {**FIT, **FIXED, "counts": "income", "likelihood": "gaussian", "standard_error": "se"}
        | {"knots": None, "knot_layer": "@points"},
    ),
    ("spacetime", {**FIT, **FIXED, **SHOWN, "counts": None, "count_fields": ["cases", "later"]}),
    ("spacetime", {**FIT, **FIXED, "areas": "@long", "period_field": "year", "forecast": 1}),
    ("predict", {"model": "@series", **SHOWN}),
    ("aggregate", {"model": "@series", "zones": "@zones"}),
    ("hotspots", {"model": "@series"}),
    ("simulate", {"area_size": 25, "periods": 3, "redraw": True, "drift": 0.1, "hotspot": 2}),
    (
        "jointable",
        {**JOIN, "count_field": "deaths", "population_field": "people", "stratum_fields": ["age"]}
        | {"absent_rows": "zero", "population_raster": "@ages", "reference_table": "@rates"}
        | {"reference_rate_field": "rate", "reference_per": 1000},
    ),
    ("jointable", {**JOIN, "count_field": "deaths", "period_field": "age"}),
    (
        "jointable",
        {**JOIN, "table": "@weeks", "count_fields": ["W1", "W2"], "year_field": "year"}
        | {"period_length": "year", "cumulative": True, "corrections": True}
        | {"table_filter": "sex=f", "covariate_fields": ["rain"], "population_table": "@table"}
        | {"population_table_field": "people", "parent_field": "se", "table_parent_field": "part"},
    ),
    ("predict", {"model": "@model", **SHOWN, "mask_unpopulated": True}),
    (
        "predict",
        {"model": "@model", "linear": ["@greener"], "replaced_names": "green"}
        | {"population_raster": "@ages", "population_bands": [2]},
    ),
    ("aggregate", {"model": "@model", "zones": "@zones", **SHOWN}),
    ("hotspots", {"model": "@model", "threshold": 1.1, "level": 0.8, "false_share": 0.2}),
    ("hotspots", {"model": "@model", "side": "low"}),
    ("hotspots", {"model": "@model", "zones": "@halves", "zone_name_field": "cases"}),
    ("crossvalidate", {**FIT, **FIXED, "folds": 2, "fold_type": "blocks", "level": 0.8}),
    ("backtest", {**FIT, **FIXED, "linear": ["@green"], "repeats": 1, "level": 0.8}),
    ("backtest", {**FIT, **FIXED, "fine": "@points", "fine_count_field": "n"}),
    (
        "backtest",
        {**FIT, **FIXED, "likelihood": "binomial", "tested": "tested", "fine": "@halves"}
        | {"fine_count_field": "cases", "fine_tested_field": "people"},
    ),
    (
        "simulate",
        {"design": "paper", "area_size": 25, "range": 7, "variance": 0.3, "intercept": -2}
        | {"seed": 4},
    ),
]


@pytest.fixture(scope="module")
def files(qgis, tmp_path_factory):
    town, random = Town(tmp_path_factory.mktemp("three")), np.random.default_rng(2)
    counts = np.array(running.CASES)
    people = np.where(np.eye(24, dtype=bool), 0, POPULATION)
    places = [LEFT, TOP] + random.beta(2, 3, (30, 2)) * [2400, -2400]
    halves = [
        box(x + shift, y, x + shift + 300, y + 600)
        for x, y, *_ in (square.bounds for square in running.SQUARES)
        for shift in (0, 300)
    ]
    west = random.binomial(counts, 0.4)

    def text(name, lines):
        path = Path(town.path(name))
        path.write_text("\n".join(lines))
        return str(path)

    rows = [
        f"ward {k},{age},{random.poisson(mean)},{1000 + 10 * k}"
        for k in range(2, 18)
        for age, mean in (("1", 5), ("2", 30))
    ]
    weeks = [
        f"ward {k},0.5,{year},{sex},{k / 4},{k},{2 * k + year % 2}"
        for k in range(1, 17)
        for year in (2020, 2021)
        for sex in "fm"
    ]
    made = {
        "@areas": town.areas(
            marked=changed([f"{n},0" for n in counts], at1="*", at2="-7", at3="gone", at4="-8"),
            pool=changed([None] * 16, at8="a", at9="a"),
            income=random.lognormal(3, 0.3, 16).tolist(),
            se=[0.5] * 16,
            tested=[400] * 16,
            later=counts + west,
        ),
        "@long": town.areas(
            running.SQUARES * 2,
            cases=[*counts, *(counts + west)],
            people=running.PEOPLE * 2,
            year=[2019] * 16 + [2021] * 16,
        ),
        "@series": town.path("series.ssd"),
        "@people": town.raster(people, "people.tif"),
        "@ages": town.raster([0.7 * people, people.T], "ages.tif"),
        "@green": town.raster(COVARIATE, "green.tif"),
        "@greener": town.raster(COVARIATE / 2, "greener.tif"),
        "@cover": town.raster((COVARIATE.T > 0).astype("uint8"), "cover.tif"),
        "@points": town.areas([Point(*place) for place in places], n=[1, 2] * 15),
        "@zones": town.areas([Point(*place).buffer(350) for place in places[:5]]),
        "@halves": town.areas(
            halves, cases=np.column_stack([west, counts - west]).ravel(), people=[200] * 32
        ),
        "@table": text("deaths.csv", ["ward,age,deaths,people", *rows]),
        "@weeks": text("weeks.csv", ["ward,part,year,sex,rain,W1,W2", *weeks]),
        "@rates": text("rates.csv", ["age,rate", "1,4", "2,25"]),
        "@model": town.path("model.ssd"),
    }
    town.run(POPULATION_RASTER=made["@people"], MODEL=made["@model"])
    long = {"INPUT": made["@long"], "COUNT_FIELD": "cases", "PERIOD_FIELD": "year", "KNOTS": 12}
    running.run(
        "ssd:spacetime", {**long, "POPULATION_RASTER": made["@people"], "MODEL": made["@series"]}
    )
    return made


def outputs_of(task, keywords):
    """All that have a meaning."""
    skipped = {"report", "model"}
    if keywords.get("likelihood") == "gaussian":
        skipped |= {"relative_risk", "expected_cases"}
    if task.id == "jointable" and "population_raster" not in keywords:
        skipped.add("expected_raster")
    if task.id == "predict" and not keywords["model"].endswith("series.ssd"):
        skipped |= {output.keyword for output in task.outputs if "change" in output.keyword}
    return [output for output in task.outputs if output.keyword not in skipped]


def read(path):
    if path.suffix == ".tif":
        return read_raster(path)
    # Only QGIS takes a GeoPackage's key for a field.
    return {name: values for name, values in read_table(str(path)).items() if name[:3] != "fid"}


def by_dialog(task, keywords, folder):
    declared = {parameter.keyword: parameter for parameter in task.inputs}
    parameters = {output.name: None for output in task.outputs}
    for word, value in keywords.items():
        words = declared[word].words
        parameters[declared[word].name] = words.index(value) if words else value
    wanted = outputs_of(task, keywords)
    paths = destinations(task, folder, [output.keyword for output in wanted])
    parameters.update({output.name: str(paths[output.keyword]) for output in wanted})
    done = running.run(f"ssd:{task.id}", parameters)
    found = {output.keyword: read(paths[output.keyword]) for output in wanted}
    return found | {name.lower(): done[name] for name in task.numbers}, done.feedback.warnings


def by_command(task, keywords, folder, capsys):
    arguments, options, wanted = [task.id], [], outputs_of(task, keywords)
    for parameter in task.inputs:
        value, flag = keywords.get(parameter.keyword), "--" + parameter.keyword.replace("_", "-")
        if parameter.is_required and parameter.kind in ("source", "file"):
            arguments.append(value)
        elif value is not None:
            options += [flag] if value is True else [flag, *map(str, np.atleast_1d(value))]
    also = [output.keyword for output in wanted if not output.default]
    assert main([*arguments, *options, "--out", str(folder), *["--also", *also] * bool(also)]) == 0
    printed, paths = capsys.readouterr(), destinations(task, folder, also)
    found = {output.keyword: read(paths[output.keyword]) for output in wanted}
    numbers = (line.lower().split("=") for line in printed.out.splitlines())
    warned = [line.partition("ssd: warning: ")[2] for line in printed.err.splitlines()]
    return found | {name: float(value) for name, value in numbers}, list(filter(None, warned))


def by_python(task, keywords, folder):
    keywords, wanted = dict(keywords), [output.keyword for output in outputs_of(task, keywords)]
    if "expected_raster" in wanted:
        keywords["expected_raster"] = folder / "expected.tif"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        fitted = [ssd.load(keywords.pop("model"))] if "model" in keywords else []
        result = FUNCTIONS[task.id](*fitted, **keywords)

    def take(name):
        if name == "expected_raster":
            return read_raster(keywords[name])
        if name == "places":
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return fitted[0].places(**keywords)
        if name == "output" and not hasattr(result, name):
            return result.areas if task.id == "crossvalidate" else result
        if hasattr(result, "attrs"):
            return result.attrs[name]
        return getattr(result, name) if hasattr(result, name) else result.raster(name)

    found = {name: take(name) for name in wanted + [name.lower() for name in task.numbers]}
    return found, [str(each.message) for each in caught if each.category is UserWarning]


def assert_same(found, expected, name):
    if isinstance(expected, dict) and not expected:  # `read_table` found no row.
        assert not any(len(found[field]) for field in found)
    elif isinstance(expected, dict):
        assert [field for field in found if field != "geometry"] == list(expected)
        for field, values in expected.items():
            assert_same(list(found[field]), values, f"{name}.{field}")
    elif np.asarray(expected).dtype.kind == "U":
        try:
            np.testing.assert_allclose(numbers_in(found), numbers_in(expected), 1e-5, err_msg=name)
        except ValueError:
            assert ["nan" if value is None else str(value) for value in found] == list(expected)
    else:
        np.testing.assert_allclose(np.array(found, float), expected, 1e-5, 1e-12, err_msg=name)


def numbers_in(values):
    """A CSV file gives its numbers as text."""
    return [np.nan if value in ("", None) else float(value) for value in values]


@pytest.mark.parametrize(("name", "keywords"), CASES, ids=[name for name, _ in CASES])
def test_all_three_give_the_same_outputs_and_warnings(files, tmp_path, capsys, name, keywords):
    def placed(value):
        return list(map(placed, value)) if isinstance(value, list) else files.get(value, value)

    task, keywords = TASKS[name], {word: placed(value) for word, value in keywords.items()}
    expected, warned = by_dialog(task, keywords, tmp_path / "dialog")
    for found, heard in (
        by_command(task, keywords, tmp_path / "command", capsys),
        by_python(task, keywords, tmp_path),
    ):
        assert sorted(with_labels(task, line) for line in heard) == sorted(warned)
        assert set(found) == set(expected)
        for output, values in expected.items():
            assert_same(found[output], values, output)


def test_every_task_and_parameter_has_a_case():
    assert {name for name, _ in CASES} == set(FUNCTIONS) == set(TASKS)
    declared = {parameter.keyword for task in TASKS.values() for parameter in task.inputs}
    assert {word for _, keywords in CASES for word in keywords} == declared


@pytest.mark.parametrize("name", TASKS)
def test_a_function_takes_the_keywords_of_its_task(name):
    function, task = FUNCTIONS[name], TASKS[name]
    declared = {parameter.keyword for parameter in task.inputs if parameter.kind != "file"}
    found = set(inspect.signature(function).parameters) - {"self", "expected_raster", "report"}
    assert found == declared | set(reading_options(task)) | {"progress"}
    assert function.__annotations__["options"] == f"Unpack[{name.capitalize()}Options]"


def test_the_keywords_types_are_current():
    written = (ROOT / "core" / "api" / "options.py").read_text(encoding="utf-8")
    assert written == typed_options(), "make reference"
