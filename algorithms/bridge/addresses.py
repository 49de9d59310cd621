"""From the many ways to write an output's value, to its destination."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
    QgsGeometry,
    QgsProcessing,
    QgsProviderRegistry,
)

from ...core.errors import InputError
from ...core.files.claims import Claim
from ...core.files.staging import Staging
from ...core.passwords import without_passwords
from ...core.tasks.products import Table
from .containers import CONTAINERS, is_container
from .databases import database_table
from .destinations import ContainerTable, Destination, DiskFile, MemoryFile
from .products import rows_of
from .projections import wkt_of
from .rows import Rows
from .sinks import Appended, TemporaryLayer
from .values import Values
from .writers import TableOptions, driver_for

# ogr:, postgres:// and so on, but not a drive letter.
_PROVIDER_AND_URI = re.compile(r"(\w{2,}):(?://)?(.*)", re.DOTALL)


def read_destinations(values: Values, staging: Staging) -> Iterator[tuple[str, Destination]]:
    """Of the outputs that are wanted. Each temporary path is new, so this is called once."""
    files: set[Claim] = set()
    for definition in values.algorithm.destinationParameterDefinitions():
        name = definition.name()
        if values.is_wanted(name):
            if definition.type() == "sink":
                yield name, _table(values, definition, staging, files)
            else:
                yield name, _file(values, definition, staging)


def _file(values: Values, definition: Any, staging: Staging) -> Destination:
    name, is_raster = definition.name(), definition.type() == "rasterDestination"
    algorithm = values.algorithm
    read = algorithm.parameterAsOutputLayer if is_raster else algorithm.parameterAsFileOutput
    path = read({name: values.output(name)}, name, values.context)
    if is_raster and Path(path).suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"Rasters are written as GeoTIFF. Let '{path}' end in .tif.")
    if is_raster and path.startswith("/vsimem/"):
        return MemoryFile(path, None, TableOptions())
    _check_is_on_disk(path)
    return DiskFile(path, None, TableOptions(), staging)


def _table(values: Values, definition: Any, staging: Staging, files: set[Claim]) -> Destination:
    name, sample = definition.name(), _sample(definition.dataType())
    text, given = values.output(name), values.output_definition(name)
    if text == QgsProcessing.TEMPORARY_OUTPUT or text.startswith("memory:"):
        return TemporaryLayer(text, sample, values, name)
    (provider, uri), label = _split(text), without_passwords(text)
    if given.useRemapping():
        return Appended(label, sample, values, provider, uri, given.remappingDefinition())
    if provider != "ogr":
        return database_table(provider)(label, sample, values, provider, uri)

    path, options = _path_and_options(uri, given.createOptions)
    if not driver_for(path):
        raise InputError(f"The format of '{path}' is unknown. Let it end in .gpkg.")
    if not path.startswith("/vsimem/"):
        _check_is_on_disk(path)
    if driver_for(path) in CONTAINERS:
        if is_container(path) or Claim.on_file(path) in files:
            return ContainerTable(path, sample, options)
        files.add(Claim.on_file(path))
    if path.startswith("/vsimem/"):
        return MemoryFile(path, sample, options)
    return DiskFile(path, sample, options, staging)


def _split(text: str) -> tuple[str, str]:
    match = _PROVIDER_AND_URI.fullmatch(text)
    if match is None:
        return "ogr", text
    provider = "postgres" if match[1] == "postgis" else match[1]
    if provider not in QgsProviderRegistry.instance().providerList():
        raise InputError(
            f"An output starts with '{provider}:', which is no kind of data source in this QGIS. "
            "Choose a file or a database table."
        )
    return provider, match[2]


def _path_and_options(uri: str, create_options: dict[str, Any]) -> tuple[str, TableOptions]:
    if re.search(r"(^| )dbname=", uri):
        parts = QgsDataSourceUri(uri)
        path, table = parts.database(), parts.table()
    else:
        path = re.split(r"\|\w+=", uri)[0]
        named = re.search(r"\|layername=([^|]*)", uri, re.IGNORECASE)
        table = named[1] if named else ""
    # The dialog's default, "System", would lose other scripts on Windows.
    encoding = str(create_options.get("fileEncoding") or "system")
    options = TableOptions(
        table or str(create_options.get("layerName") or ""),
        "UTF-8" if encoding.lower() == "system" else encoding,
    )
    return path if Path(path).suffix else f"{path}.gpkg", options


def _check_is_on_disk(path: str) -> None:
    if path.startswith("/vsi") or re.match(r"\w{2,}:", path):
        raise InputError(
            f"'{path}' is not a place that this output can be written to. Choose a file on a disk."
        )


def _sample(kind: Any) -> Rows:
    columns = {"label": np.array(["a"], dtype=object), "estimate": np.array([0.5])}
    if kind == QgsProcessing.SourceType.TypeVector:
        return rows_of(Table("", columns))
    shape = bytes(QgsGeometry.fromWkt("POLYGON ((0 0, 0 1, 1 1, 0 0))").asWkb())
    crs = wkt_of(QgsCoordinateReferenceSystem("EPSG:4326"))
    return rows_of(Table("", columns, shapes=[shape], crs=crs))
