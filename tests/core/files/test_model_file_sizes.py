"""A small model file cannot take much memory."""

import io
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
from conftest import ROOT
from studies import areas, raster, study

from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.files.model_file import read_model, write_model
from spatial_disaggregation.core.fitting.pipeline import fit_study
from spatial_disaggregation.core.settings import MapSettings, ModelSettings

LARGE = 40_000_000


def repacked(folder, source, changes, method=zipfile.ZIP_DEFLATED):
    """The changed members come last."""
    with zipfile.ZipFile(ROOT / "tests/data" / source) as archive:
        kept = {name: archive.read(name) for name in archive.namelist() if name not in changes}
    with zipfile.ZipFile(folder / "model.ssd", "w", method, compresslevel=1) as archive:
        for name, data in {**kept, **changes}.items():
            archive.writestr(name, data)
    return folder / "model.ssd"


def zeros(shape, size):
    file = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue() + bytes(size)


def assert_refused_unread(path):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="damaged"):
            read_model(path)
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("source", ["format2.ssd", "format3.ssd"])
@pytest.mark.parametrize(
    ("member", "content"),
    [
        ("model.json", lambda: b" " * LARGE),
        ("model.json", lambda: b" " * (LARGE // 8)),
        ("arrays/0.npy", lambda: zeros((LARGE // 8,), LARGE)),
        ("arrays/0.npy", lambda: zeros((10**12,), LARGE // 10)),
    ],
    ids=["huge document", "large document", "huge array", "impossible shape"],
)
def test_a_member_that_is_too_large_is_refused_unread(tmp_path, source, member, content):
    assert_refused_unread(repacked(tmp_path, source, {member: content()}))


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_a_member_is_not_unpacked_beyond_its_stated_size(tmp_path, method):
    path = repacked(tmp_path, "format2.ssd", {"model.json": b" " * (LARGE // 4)}, method)
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, 1000)
    path.write_bytes(data)
    assert_refused_unread(path)


def test_a_model_that_was_unzipped_and_zipped_again_opens(tmp_path):
    assert read_model(repacked(tmp_path, "format3_series.ssd", {}))[0].change


def test_a_model_of_very_even_inputs_is_far_from_being_refused(tmp_path):
    halves = [raster(np.indices((24, 24))[k % 2] // (4 + k), f"band {k}") for k in range(8)]
    even = {"population_raster": None, "population_field": "people", "resolution": 10}
    model = fit_study(study(areas(), linear=halves, **even), ModelSettings(knots=6))
    write_model(tmp_path / "model.ssd", model, MapSettings())
    with zipfile.ZipFile(tmp_path / "model.ssd") as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    assert unpacked < 15 * (tmp_path / "model.ssd").stat().st_size
    assert read_model(tmp_path / "model.ssd")[0].study.latest.names == model.study.latest.names
