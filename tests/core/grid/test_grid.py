"""Exact fractions and exact resampling."""

import struct

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from shapely import wkb
from shapely.geometry import GeometryCollection, LineString, MultiPolygon, Point, Polygon, box

from spatial_disaggregation.core.grid.grid import Grid, Mesh
from spatial_disaggregation.core.grid.outlines import Outlines
from spatial_disaggregation.core.grid.overlaps import meeting_boxes
from spatial_disaggregation.core.grid.pieces import cut_into_pieces
from spatial_disaggregation.core.grid.resample import (
    resample_majority,
    resample_mean,
    resample_sum,
    sum_over_shapes,
)
from spatial_disaggregation.core.inputs.areas.shapes import repaired

GRID = Grid((0, 1, 0, 8, 0, -1), 8, 8, "")
CELLS = [box(c, 7 - r, c + 1, 8 - r) for r in range(8) for c in range(8)]
# Vertices on cell edges and corners are the hard case, so many are drawn there.
coordinate = st.one_of(
    st.integers(0, 16).map(lambda n: n / 2), st.integers(0, 8000).map(lambda n: n / 1000)
)
polygons = st.lists(st.tuples(coordinate, coordinate), min_size=3, max_size=9).map(
    lambda p: repaired(Polygon(p))
)


def reader(image):
    def read(rows, columns):
        padded = np.pad(image.astype(float), 200, constant_values=np.nan)
        return padded[rows.start + 200 : rows.stop + 200, columns.start + 200 : columns.stop + 200]

    return read


def affine_mesh(rows, columns, scale, angle=0.0, centre=(4, 4), flip=1):
    x, y = np.meshgrid([-columns / 2, columns / 2], [-flip * rows / 2, flip * rows / 2])
    cos, sin = scale * np.cos(angle), scale * np.sin(angle)
    return Mesh(rows, columns, centre[0] + cos * x - sin * y, centre[1] + sin * x + cos * y)


@given(st.lists(polygons, min_size=1, max_size=3), polygons)
def test_fractions_equal_shapelys_and_add_up_to_the_area(shapes, hole):
    shapes = [shape.difference(hole) if shape.area and hole.area else shape for shape in shapes]
    assume(all(shape.area > 1e-3 for shape in shapes))
    pieces = cut_into_pieces(Outlines.of(shapes), GRID)
    found = np.zeros((len(shapes), 64))
    found[pieces.area, pieces.cells[pieces.cell]] = pieces.fraction
    expected = [[shape.intersection(cell).area for cell in CELLS] for shape in shapes]
    np.testing.assert_allclose(found, expected, atol=1e-5)
    np.testing.assert_allclose(found.sum(axis=1), [shape.area for shape in shapes], atol=1e-5)


def test_a_speck_keeps_a_cell_and_rounding_adds_none():
    shapes = [box(2.5, 2.5, 2.5 + 1e-8, 2.5 + 1e-8), box(1 - 1e-9, 1, 2 + 1e-9, 2)]
    pieces = cut_into_pieces(Outlines.of(shapes), GRID)
    assert pieces.cells[pieces.cell].tolist() == [5 * 8 + 2, 6 * 8 + 1]
    assert np.all(pieces.fraction > 0)


@given(polygons, st.integers(0, 99))
def test_sum_over_a_shape_equals_the_sum_by_fractions(shape, seed):
    assume(shape.area > 1e-3)
    image = np.random.default_rng(seed).random((8, 8))
    found = sum_over_shapes(reader(image), Outlines.of([shape]).moved(GRID.to_pixels))
    expected = image.ravel() @ [shape.intersection(cell).area for cell in CELLS]
    assert found[0] == pytest.approx(expected, abs=1e-5)


@given(
    st.floats(0.3, 5),
    st.floats(0, 7),
    st.floats(3, 5),
    st.sampled_from([1, -1]),
    st.integers(0, 99),
)
def test_alignment_keeps_the_population(scale, angle, centre, flip, seed):
    random = np.random.default_rng(seed)
    image = np.where(random.random((8, 8)) < 0.3, np.nan, random.lognormal(0, 3, (8, 8)))
    side = int(16 / scale) + 1
    aligned = resample_sum(reader(image), affine_mesh(side, side, scale, angle, (centre, 4), flip))
    assert np.nansum(aligned) == pytest.approx(np.nansum(image), rel=1e-7)
    assert np.nanmin(aligned) >= 0


def test_coarser_cells_take_the_sum_the_mean_and_the_majority():
    image = np.random.default_rng(0).integers(0, 3, (9, 9)).astype(float)
    image[0, 0] = np.nan
    mesh, groups = (
        affine_mesh(3, 3, 3, centre=(4.5, 4.5)),
        image.reshape(3, 3, 3, 3).swapaxes(1, 2).reshape(3, 3, 9),
    )
    np.testing.assert_allclose(resample_sum(reader(image), mesh), np.nansum(groups, axis=2))
    np.testing.assert_allclose(resample_mean(reader(image), mesh), np.nanmean(groups, axis=2))
    votes = np.array([(groups == code).sum(axis=2) for code in range(3)])
    np.testing.assert_array_equal(resample_majority(reader(image), mesh), votes.argmax(axis=0))


def test_finer_cells_interpolate_values_but_never_categories():
    image = np.tile(np.arange(8.0), (8, 1))
    mesh = affine_mesh(8, 8, 0.5)
    np.testing.assert_allclose(resample_mean(reader(image), mesh)[0], 1.75 + np.arange(8) / 2)
    np.testing.assert_array_equal(
        resample_majority(reader(image), mesh)[0], [2, 2, 3, 3, 4, 4, 5, 5]
    )


def test_a_mesh_gives_close_cells_what_it_gives_each_alone():
    random = np.random.default_rng(0)
    x, y = random.normal(size=(2, 5, 4))
    x[1, 1] = np.nan  # Not beside the last line, to which scipy 1.5 would spread it.
    mesh, cells = Mesh(37, 23, x, y), random.permutation(37 * 23)[:600]
    row, column = np.divmod(cells, 23)
    np.testing.assert_allclose(mesh.centres(cells), mesh.at(column + 0.5, row + 0.5), atol=1e-14)
    corners = mesh.at(*np.meshgrid(np.arange(24), np.arange(38)))
    np.testing.assert_allclose(mesh.lattice(np.arange(24), np.arange(38)), corners, atol=1e-14)


def test_only_a_move_by_whole_cells_is_a_shift():
    assert affine_mesh(4, 6, 1, centre=(1 + 1e-9, 7)).shift() == (-2, 5)
    for other in ({"centre": (4.001, 4)}, {"flip": -1}, {"angle": np.pi}, {"scale": 2}):
        assert affine_mesh(4, 6, **{"scale": 1, **other}).shift() is None


@pytest.mark.parametrize("form", [{}, {"big_endian": True}, {"srid": 4326}])
@pytest.mark.parametrize("height", [(), (7,)])
def test_outlines_hold_the_rings_of_any_collection(form, height):
    shell, hole = ([(*p, *height) for p in box(k, k, 9 - k, 8).exterior.coords] for k in (0, 2))
    parts = [Point(shell[0]), LineString(hole), MultiPolygon([Polygon(shell, [hole])])]
    outlines = Outlines.of([wkb.dumps(GeometryCollection([*parts, Polygon(hole)]), **form)])
    np.testing.assert_array_equal(outlines.points, np.array([*shell, *hole, *hole])[:, :2])
    assert outlines.ring_is_hole.tolist() == [False, True, False]


def test_outlines_skip_the_heights_and_measures_of_iso_binary():
    ring = np.array([[0, 0, 5, 6], [1, 0, 5, 6], [0, 1, 5, 6], [0, 0, 5, 6]], "<f8")
    for code, width in ((1003, 3), (2003, 3), (3003, 4)):
        data = struct.pack("<BIII", 1, code, 1, 4) + ring[:, :width].tobytes()
        np.testing.assert_array_equal(Outlines.of([data]).points, ring[:, :2])


@given(st.lists(polygons, min_size=1, max_size=3), polygons)
def test_outlines_give_their_shapes_back(shapes, hole):
    shapes = [shape.difference(hole) if shape.area and hole.area else shape for shape in shapes]
    assume(all(shape.area > 1e-3 and "Polygon" in shape.geom_type for shape in shapes))
    assert all(map(MultiPolygon.equals, Outlines.of(shapes).geometries(), shapes))


@given(st.integers(0, 700), st.integers(1, 60), st.integers(0, 99))
def test_the_index_finds_every_pair_of_boxes_that_meet(count, others, seed):
    random = np.random.default_rng(seed)
    a, b = (
        np.hstack([low := random.integers(0, 40, (n, 2)), low + random.zipf(2, (n, 2))])
        for n in (count, others)
    )
    shared = np.minimum(a[:, None, 2:], b[:, 2:]) - np.maximum(a[:, None, :2], b[:, :2])
    np.testing.assert_array_equal(meeting_boxes(a, b), np.nonzero((shared > 0).all(axis=-1)))
