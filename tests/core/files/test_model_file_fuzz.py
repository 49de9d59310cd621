"""A damaged model file gives maps or a clear error, and nothing else."""

import json
import zipfile
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT
from running import COVARIATE
from studies import areas, raster, study

from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.files.geodata.projections import PyprojProjections
from spatial_disaggregation.core.files.model_file import read_model, write_model
from spatial_disaggregation.core.fitting.pipeline import fit_study
from spatial_disaggregation.core.results.areas import area_table
from spatial_disaggregation.core.results.effects import effect_table
from spatial_disaggregation.core.results.maps import MAIN_RASTERS
from spatial_disaggregation.core.results.results import Results
from spatial_disaggregation.core.run_log import RunLog
from spatial_disaggregation.core.settings import MapSettings, ModelSettings

ODD = [None, "", "x", -1, 0, 2.5, 10**30, float("nan"), True, [], [1], {}, {"$type": "grid"}]
ROUNDS = 150


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    found = study(
        areas(kind=["a", "b"] * 8, pool=["p", "p", *[None] * 14]),
        linear=[raster(COVARIATE)],
        smooth=[raster(COVARIATE.T**2)],
        field_covariates=["kind"],
        pool_field="pool",
        resolution=300,
    )
    path = tmp_path_factory.mktemp("fuzz") / "model.ssd"
    write_model(path, fit_study(found, ModelSettings(knots=6, fixed_range=900)), MapSettings())
    return path


def use(path):
    with np.errstate(all="ignore"):
        results = Results(*read_model(path))
        maps = results.latest
        images = [maps.image(name) for name in MAIN_RASTERS]
        area_table(maps), effect_table(maps), maps.metadata("risk")
        results.zones(
            replace(areas().subset([0]), crs=maps.fit.data.grid.crs),
            PyprojProjections(),
            RunLog(),
        )
    return images


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], (dict, list)):
            yield from places(node[key])


def test_damaged_bytes_give_the_same_maps_or_are_refused(saved, tmp_path):
    whole, right, random = saved.read_bytes(), use(saved), np.random.default_rng(1)
    for _ in range(ROUNDS):
        data, at = bytearray(whole), int(random.integers(len(whole)))
        data[at : at + int(random.choice([1, 1, 40, len(whole)]))] = random.bytes(1)
        (tmp_path / "model.ssd").write_bytes(data)
        try:
            np.testing.assert_array_equal(use(tmp_path / "model.ssd"), right)
        except InputError as error:
            assert "model.ssd" in str(error)


@pytest.mark.parametrize("has_checksum", [True, False])
def test_an_edited_document_gives_maps_or_is_refused(saved, tmp_path, has_checksum):
    with zipfile.ZipFile(saved if has_checksum else ROOT / "tests/data/format2.ssd") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    arrays = [{"$array": name} for name in members if name.endswith(".npy")]
    random, used = np.random.default_rng(2), 0
    for _ in range(ROUNDS):
        document = json.loads(members["model.json"])
        node, key = (found := list(places(document)))[random.integers(len(found))]
        others = arrays if node[key] in arrays and random.random() < 0.8 else ODD
        node[key] = others[random.integers(len(others))]
        if random.random() < 0.1:
            del node[key]
        with zipfile.ZipFile(tmp_path / "model.ssd", "w") as archive:
            for name, data in {**members, "model.json": json.dumps(document)}.items():
                archive.writestr(name, data)
        with suppress(InputError):
            used += bool(use(tmp_path / "model.ssd"))
    assert used < ROUNDS / (10 if has_checksum else 2)
