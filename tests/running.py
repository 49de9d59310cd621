"""A small town as real files, and runs of the algorithms through Processing."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from osgeo import gdal, gdal_array, ogr, osr
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProject,
    QgsVectorLayer,
)
from shapely.geometry import box

EPSG = 32631
LEFT, TOP, CELL, SIDE = 500_000.0, 6_100_000.0, 100.0, 24
TRANSFORM = (LEFT, CELL, 0, TOP, 0, -CELL)
_random = np.random.default_rng(11)
POPULATION = _random.integers(20, 400, (SIDE, SIDE)).astype(float)
COVARIATE = np.round(np.add.outer(np.sin(np.arange(SIDE) / 3), np.cos(np.arange(SIDE) / 4)), 2)
SQUARES = [
    box(LEFT + 600 * c, TOP - 600 * (r + 1), LEFT + 600 * (c + 1), TOP - 600 * r)
    for r in range(4)
    for c in range(4)
]
FAST = {"KNOTS": 16, "REPORT": None}


def by_area(image):
    return image.reshape(4, 6, 4, 6).sum(axis=(1, 3)).ravel()


PEOPLE = by_area(POPULATION).tolist()
CASES = _random.poisson(
    by_area(POPULATION * np.exp(-5 + 0.5 * COVARIATE)) * _random.lognormal(0, 0.3, 16)
).tolist()
_numbers = itertools.count()


def spatial_reference(crs):
    if not crs:
        return None
    reference = osr.SpatialReference()
    reference.SetFromUserInput(f"EPSG:{crs}" if isinstance(crs, int) else crs)
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def read_raster(path):
    dataset = gdal.Open(str(path))
    band, shape = dataset.GetRasterBand(1), [dataset.RasterCount] * (dataset.RasterCount > 1)
    image = np.frombuffer(dataset.ReadRaster(buf_type=gdal.GDT_Float64))
    image = image.reshape(*shape, band.YSize, band.XSize)
    return np.where(image == band.GetNoDataValue(), np.nan, image)


def read_table(layer):
    layer = QgsVectorLayer(layer) if isinstance(layer, str) else layer
    rows = [feature.attributes() for feature in layer.getFeatures()]
    columns = zip(
        *([v if isinstance(v, (int, float, str)) else np.nan for v in row] for row in rows)
    )
    return dict(zip(layer.fields().names(), map(np.array, columns)))


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.lines, self.warnings = [], []

    def pushInfo(self, text):
        self.lines.append(text)

    def pushWarning(self, text):
        self.lines.append(text)
        self.warnings.append(text)


@dataclass
class Run:
    results: dict
    feedback: Log
    context: QgsProcessingContext

    def __getitem__(self, name):
        return self.results[name]

    @property
    def log(self):
        return "\n".join(self.feedback.lines)

    @property
    def warnings(self):
        return "\n".join(self.feedback.warnings)

    def raster(self, name="RISK"):
        return read_raster(self[name])

    def table(self, name):
        return read_table(self[name])

    def assert_repeats(self, other, tolerance=1e-4):
        for name in ("RISK", "LOWER", "UPPER"):
            np.testing.assert_allclose(self.raster(name), other.raster(name), rtol=tolerance)


def run(algorithm, parameters, feedback=None, context=None):
    import processing

    feedback, context = feedback or Log(), context or QgsProcessingContext()
    context.setProject(QgsProject.instance())
    return Run(
        processing.run(algorithm, parameters, feedback=feedback, context=context), feedback, context
    )


def assert_refused(algorithm, parameters, *words):
    with pytest.raises(QgsProcessingException) as caught:
        run(algorithm, parameters)
    message = str(caught.value)
    assert "Traceback" not in message
    assert all(word in message for word in words), message


class Town:
    """16 square areas on 24 by 24 cells. Each method writes one input, or a variant of it."""

    def __init__(self, folder):
        self.folder = folder

    def path(self, name):
        folder = self.folder / str(next(_numbers))
        folder.mkdir()
        return str(folder / name)

    def areas(
        self, shapes=SQUARES, *, crs=EPSG, name="areas.gpkg", driver="GPKG", options=(), **columns
    ):
        columns = {
            "name": [f"ward {i + 1}" for i in range(len(shapes))],
            "cases": CASES,
            "people": PEOPLE,
            **columns,
        }
        path = self.path(name)
        source = ogr.GetDriverByName(driver).CreateDataSource(path)
        shapes = [
            ogr.CreateGeometryFromWkt(s if isinstance(s, str) else s.wkt) if s is not None else None
            for s in shapes
        ]
        kind = shapes[0].GetGeometryType()
        layer = source.CreateLayer(
            "areas",
            spatial_reference(crs),
            kind if kind == ogr.wkbPoint else ogr.GT_GetCollection(kind),
            list(options),
        )
        for field, values in columns.items():
            is_text = any(isinstance(value, str) for value in values)
            layer.CreateField(ogr.FieldDefn(field, ogr.OFTString if is_text else ogr.OFTReal))
        layer.StartTransaction()
        for shape, *values in zip(shapes, *columns.values()):
            feature = ogr.Feature(layer.GetLayerDefn())
            if shape is not None:
                feature.SetGeometry(
                    ogr.ForceTo(shape, layer.GetGeomType()) if kind != ogr.wkbPoint else shape
                )
            for index, value in enumerate(values):
                if value is not None:
                    feature.SetField(index, value if isinstance(value, str) else float(value))
            layer.CreateFeature(feature)
        layer.CommitTransaction()
        return path

    def raster(
        self,
        values,
        name="layer.tif",
        *,
        transform=TRANSFORM,
        crs=EPSG,
        nodata=None,
        scale=1,
        offset=0,
        driver="GTiff",
    ):
        bands, path = np.reshape(values, (-1, *np.shape(values)[-2:])), self.path(name)
        kind = gdal_array.NumericTypeCodeToGDALTypeCode(bands.dtype.type)
        dataset = gdal.GetDriverByName("MEM").Create(
            "", bands.shape[2], bands.shape[1], len(bands), kind
        )
        dataset.SetGeoTransform(transform)
        if crs:
            dataset.SetProjection(spatial_reference(crs).ExportToWkt())
        for number, image in enumerate(bands, 1):
            band = dataset.GetRasterBand(number)
            band.WriteRaster(0, 0, band.XSize, band.YSize, image.tobytes())
            band.SetScale(scale)
            band.SetOffset(offset)
            if nodata is not None:
                band.SetNoDataValue(nodata)
        gdal.GetDriverByName(driver).CreateCopy(path, dataset)
        return path

    def warped(self, path, crs, **options):
        target = self.path("warped.tif")
        gdal.Warp(target, path, dstSRS=f"EPSG:{crs}", **options)
        return target

    def reprojected(self, crs):
        target = self.path("areas.gpkg")
        gdal.VectorTranslate(target, self.areas(), dstSRS=spatial_reference(crs).ExportToWkt())
        return target

    def parameters(self, **changes):
        defaults = {
            "INPUT": self.areas,
            "POPULATION_RASTER": lambda: self.raster(POPULATION, "population.tif"),
            "LINEAR_COVARIATES": lambda: [self.raster(COVARIATE, "green.tif")],
        }
        made = {name: make() for name, make in defaults.items() if name not in changes}
        return {"COUNT_FIELD": "cases", **FAST, **made, **changes}

    def run(self, **changes):
        return run("ssd:disaggregate", self.parameters(**changes))

    def refuses(self, *words, **changes):
        assert_refused("ssd:disaggregate", self.parameters(**changes), *words)


def changed(values, **at):
    """A copy with some values replaced: changed(CASES, at2=None)."""
    return [at.get(f"at{index}", value) for index, value in enumerate(values)]
