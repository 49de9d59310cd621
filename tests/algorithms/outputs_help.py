"""For the tests of outputs."""

from pathlib import Path

import pytest
from osgeo import ogr
from qgis.core import QgsProcessingException, QgsProcessingOutputLayerDefinition
from running import Log, run


def defined(sink, **attributes):
    definition = QgsProcessingOutputLayerDefinition(sink)
    for name, value in attributes.items():
        setattr(definition, name, value)
    return definition


def named(path, table):
    return defined(path, createOptions={"layerName": table})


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
