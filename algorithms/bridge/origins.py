"""Every file and table that a layer draws on."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import (
    QgsDataSourceUri,
    QgsFields,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterDataProvider,
    QgsVectorLayer,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QUrl

from ...core.files.claims import TILES, Claim
from .containers import is_container
from .gdal_calls import FailuresRaised, layer_names, try_to_open

_ARCHIVE = re.compile(r"(?:/vsi(?:zip|gzip|tar|7z|rar)/\{?)+([^}]*)")
_RASTER_TABLE = "(raster)"
_COMPUTED = QgsFields.FieldOrigin.OriginExpression


def layer_claims(layers: list[Any], context: Any) -> list[Claim]:
    """Of these layers, and of those that they are joined to or computed from."""
    project = context.project() or QgsProject.instance()
    known = {**project.mapLayers(), **context.temporaryLayerStore().mapLayers()}
    claims: list[Claim] = []
    pending, seen = list(layers), set()
    while pending:
        layer = pending.pop()
        if layer is not None and layer.id() not in seen:
            seen.add(layer.id())
            claims += table_claims(layer.providerType(), layer.source())
            if isinstance(layer, QgsVectorLayer):
                pending += _layers_behind(layer, known)
    return claims


def table_claims(provider: str, uri: str) -> list[Claim]:
    if provider == "virtual":
        definition = QgsVirtualLayerDefinition.fromUrl(QUrl.fromEncoded(uri.encode()))
        parts = [(s.provider(), s.source()) for s in definition.sourceLayers() if s.source()]
        own = [Claim.on_file(definition.filePath())] if definition.filePath() else []
        return own + [claim for part in parts for claim in table_claims(*part)]
    if provider == "virtualraster":
        sources = QgsRasterDataProvider.decodeVirtualRasterProviderUri(uri)[0].rInputLayers
        return [claim for s in sources for claim in table_claims(s.provider, s.uri)]
    decoded = QgsProviderRegistry.instance().decodeUri(provider, uri)
    path = str(decoded.get("path") or "")
    if provider == "gdal":
        table = _RASTER_TABLE if is_container(path) else ""
        return _file_claims(uri, table, set()) + _file_claims(path, table, set())
    if provider in ("ogr", "spatialite") and path:
        source = f"{decoded.get('vsiPrefix') or ''}{path}{decoded.get('vsiSuffix') or ''}"
        return _vector_claims(source, decoded)
    if path:
        return [Claim.on_file(path), Claim.on_file(f"{path}t")]  # A .csvt types a .csv.
    parsed = QgsDataSourceUri(uri)
    if parsed.table():
        place = provider, parsed.schema() or "public"
        is_query = parsed.table().startswith("(")
        tables = re.findall(r"\w+", parsed.table()) if is_query else [parsed.table()]
        label = parsed.database() or provider
        return [Claim(place, label, table, parsed.database()) for table in tables]
    return []


def _layers_behind(layer: Any, known: dict[str, Any]) -> Iterator[Any]:
    yield from (join.joinLayer() for join in layer.vectorJoins())
    yield from (known.get(other.layerId()) for other in layer.dependencies())
    # A virtual field can look up another layer, by its name or its id.
    fields = layer.fields()
    computed = (i for i in range(len(fields)) if fields.fieldOrigin(i) == _COMPUTED)
    expressions = " ".join(map(layer.expressionField, computed))
    for key, other in known.items():
        if f"'{key}'" in expressions or f"'{other.name()}'" in expressions:
            yield other


def _vector_claims(source: str, decoded: dict[str, Any]) -> list[Claim]:
    table = str(decoded.get("layerName") or "")
    if not is_container(source):
        if table and Path(source).is_dir():  # A folder of shapefiles.
            return [Claim.on_file(f) for f in Path(source).iterdir() if f.stem == table]
        return _file_claims(source, "", set())
    dataset = try_to_open(source)
    names = layer_names(dataset)
    position = decoded.get("layerId")
    table = table or "".join(names[position if isinstance(position, int) else 0 :][:1])
    # A filter or a view can read other tables, which it must then name.
    tables, views = {table}, _views(dataset)
    texts = [table, str(decoded.get("subset") or "")]
    while texts:
        text = texts.pop().lower()
        for name in {*names, *views}:
            if re.search(rf"(?<!\w){re.escape(name.lower())}(?!\w)", text):
                tables.add(name)
                texts.append(views.pop(name, ""))
    return [Claim.on_file(_on_disk(source), name) for name in tables]


def _views(dataset: Any) -> dict[str, str]:
    views = {}
    if dataset is not None and dataset.GetDriver().ShortName in ("GPKG", "SQLite"):
        with suppress(OSError), FailuresRaised():
            found = dataset.ExecuteSQL("SELECT name, sql FROM sqlite_master WHERE type = 'view'")
            if found is not None:
                views = {row.GetField(0): row.GetField(1) for row in found}
                dataset.ReleaseResultSet(found)
    return views


def _file_claims(source: str, table: str, seen: set[str]) -> list[Claim]:
    """The files that GDAL lists for a source, and those that they list in turn."""
    seen.add(source)
    claims = [Claim.on_file(_on_disk(source), table)]
    if source.startswith(("/vsicurl", "/vsis3", "/vsigs", "/vsiaz", "http")):
        return claims
    if source.lower().endswith(".geojson"):  # It names no other file, and opening reads it all.
        return claims
    dataset = try_to_open(source, gdal.OF_VECTOR | gdal.OF_RASTER)
    for file in (dataset.GetFileList() or []) if dataset else []:
        if file.lower().endswith(TILES):
            claims.append(Claim.on_file(_on_disk(file), table))
        elif file not in seen:
            claims += _file_claims(file, table, seen)
    return claims


def _on_disk(source: str) -> str:
    """The archive, for a file inside one."""
    if match := _ARCHIVE.match(source):
        inside = Path(match[1])
        return str(next((path for path in (inside, *inside.parents) if path.is_file()), inside))
    return source
