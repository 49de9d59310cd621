"""For the tests of outputs."""

from pathlib import Path

import pytest
from osgeo import ogr
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
    QgsRemappingSinkDefinition,
    QgsVectorLayer,
)
from running import EPSG, SQUARES, Log, run
from shapely.geometry import MultiPolygon


def defined(sink, **attributes):
    definition = QgsProcessingOutputLayerDefinition(sink)
    for name, value in attributes.items():
        setattr(definition, name, value)
    return definition


def named(path, table):
    return defined(path, createOptions={"layerName": table})


def aggregate(model, zones, output, feedback=None):
    return run("ssd:aggregate", {"MODEL": model, "ZONES": zones, "OUTPUT": output}, feedback)


def zones_with(fields):
    """The town's squares in memory. `fields` has the values of each, by "name:type"."""
    listed = "&".join(f"field={definition}" for definition in fields)
    layer = QgsVectorLayer(f"MultiPolygon?crs=EPSG:{EPSG}&{listed}", "zones", "memory")
    features = [QgsFeature(layer.fields()) for _ in SQUARES]
    for feature, square, *values in zip(features, SQUARES, *fields.values()):
        feature.setGeometry(QgsGeometry.fromWkt(MultiPolygon([square]).wkt))
        feature.setAttributes(values)
    assert layer.dataProvider().addFeatures(features)[0]
    return layer


def appending(target, **sources):
    """An output that adds rows to `target`, with each of its fields from one of the result's."""
    mapping, output = QgsRemappingSinkDefinition(), defined(target)
    for field, source in sources.items():
        mapping.addMappedField(field, QgsProperty.fromField(source))
    output.setRemappingDefinition(mapping)
    return output


def files_in(folder):
    """Without the statistics that QGIS saves whenever it closes a raster."""
    files = (file for file in Path(folder).iterdir() if not file.name.endswith(".aux.xml"))
    return {file.name: file.is_file() and file.read_bytes() for file in files}


def tables_in(path):
    dataset = ogr.Open(path)
    dataset.GetLayerByName("effects")  # SQLite lists a table with no geometry only if asked.
    return {layer.GetName(): layer.GetFeatureCount() for layer in dataset}


def refused_before_the_fit(parameters, *words, algorithm="disaggregate"):
    feedback = Log()
    with pytest.raises(QgsProcessingException) as caught:
        run(f"ssd:{algorithm}", parameters, feedback)
    assert all(word in str(caught.value) for word in words), caught.value
    assert "Traceback" not in str(caught.value)
    assert feedback.progress() == 0
    return str(caught.value)
