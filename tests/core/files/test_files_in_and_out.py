"""The readers and writers of Python and the command: limits, a full disk, network paths."""

from pathlib import Path

import pytest
from room import contents, room_for, too_little

import spatial_disaggregation as ssd
from spatial_disaggregation.core import limits
from spatial_disaggregation.core.cli.main import main
from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.files.geodata.features import read_features, read_point_layer
from spatial_disaggregation.core.files.geodata.tables import check_holds_no_other


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder, town = tmp_path_factory.mktemp("fitted"), ssd.simulate(area_size=25)
    town.write(folder)
    fit = ssd.disaggregate(town.areas, "cases", population_raster=town.population, knots=4)
    fit.save(folder / "model.ssd")
    return fit, folder


@pytest.mark.parametrize("ending", ["gpkg", "shp", "geojson", "csv"])
def test_a_full_disk_leaves_the_commands_earlier_table(fitted, tmp_path, capsys, ending):
    folder, path = fitted[1], tmp_path / f"zones.{ending}"
    line = f"aggregate {folder}/model.ssd {folder}/areas.gpkg --out {path}".split()
    assert main(line) == 0
    before = contents(tmp_path)
    for size in too_little(tmp_path):
        with room_for(size):
            assert main(line) == 1, size
        assert f"Cannot write '{path}'" in capsys.readouterr().err
        assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "write",
    [
        lambda fit, folder: fit.write(folder),
        lambda fit, folder: fit.write_report(folder / "report.html"),
        lambda fit, folder: fit.save(folder / "model.ssd"),
    ],
    ids=["rasters", "report", "model"],
)
def test_a_full_disk_leaves_pythons_earlier_files(fitted, tmp_path, capsys, write):
    write(fitted[0], tmp_path)
    before = contents(tmp_path)
    for size in too_little(tmp_path):
        with pytest.raises(InputError, match="Cannot write .* has room"), room_for(size):
            write(fitted[0], tmp_path)
        assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("read", "header", "row", "limit"),
    [
        (read_point_layer, "x,y", "1,2", limits.MAX_POINTS),
        (read_features, "WKT,n", '"POLYGON ((0 0,0 1,1 1,0 0))",2', limits.MAX_AREA_PERIODS),
    ],
    ids=["points", "polygons"],
)
def test_reading_a_text_file_stops_at_the_limit(tmp_path, read, header, row, limit):
    path = tmp_path / "many.csv"
    # Had it read on, the open quotation mark would be the complaint.
    path.write_text(f"{header}\n" + f"{row}\n" * (limit + 200) + '"a\n1,2\n1,2\n')
    with pytest.raises(InputError, match=f"'many' has over {limit:,}"):
        read(path)


@pytest.mark.parametrize("ending", ["csv", "gpkg", "geojsonl"])
def test_a_layer_at_the_limit_is_read_and_a_longer_one_is_not(fitted, tmp_path, ending):
    areas, path = fitted[0].areas[["cases", "geometry"]], tmp_path / f"areas.{ending}"
    areas.to_csv(path) if ending == "csv" else areas.to_file(path, engine="pyogrio")
    for source in (path, areas):
        assert len(read_features(source, limit=len(areas)).ids) == len(areas)
        with pytest.raises(InputError, match=f"the limit is {len(areas) - 1}"):
            read_features(source, limit=len(areas) - 1)


def test_a_geopackage_on_a_network_share_is_looked_into(fitted, tmp_path, monkeypatch):
    """Windows gives a UNC path a URI with a host, which SQLite refuses without looking it up."""
    path = tmp_path / "50% of #1?.gpkg"
    path.write_bytes((fitted[1] / "areas.gpkg").read_bytes())
    monkeypatch.setattr(Path, "as_uri", lambda path: f"file://server/share{path}")
    with pytest.raises(InputError, match=r"holds other layers \('areas'\)"):
        check_holds_no_other(path)
    check_holds_no_other(fitted[1] / "areas.gpkg")
