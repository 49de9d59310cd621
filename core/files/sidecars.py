"""What GIS programs keep beside a file, and would wrongly apply to its replacement."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import PurePath

from .claims import comparable

_AFTER_THE_NAME = (
    *(".aux.xml", ".aux", ".xml", ".vat.dbf", ".vat.cpg"),
    *(".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml"),
    *("-wal", "-shm", "-journal"),
)
_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".qpj", ".cpg")
_SHAPEFILE_INDEXES = (".qix", ".sbn", ".sbx", ".fbn", ".fbx", ".ain", ".aih", ".ixs", ".mxs")
_TABLE_INDEXES = (".idm", ".ind")
_WORLD_FILES = (".tfw", ".tifw", ".tiffw")
_IN_PLACE_OF_THE_SUFFIX = {
    ".shp": (*_SHAPEFILE, *_SHAPEFILE_INDEXES, *_TABLE_INDEXES),
    ".dbf": (".cpg", *_TABLE_INDEXES),
    ".tab": (".ind",),
    ".csv": (".csvt",),
    ".gml": (".gfs", ".xsd"),
    ".tif": _WORLD_FILES,
    ".tiff": _WORLD_FILES,
}
# These could as well belong to a file of the same stem in another format.
_ANY_RASTERS = (".aux", ".rrd", ".wld", ".prj")
_SHARED = {".csv": (".prj",), ".tif": _ANY_RASTERS, ".tiff": _ANY_RASTERS}
_STYLES = (".qml", ".qmd", ".sld")


def sidecars(name: str, neighbours: Sequence[str]) -> list[str]:
    """Those of a folder's files that describe the data in `name`. Styles are the user's own."""
    name = comparable(name)
    stem, suffix = PurePath(name).stem, PurePath(name).suffix.lower()
    endings = {
        other: known[len(stem) :].lower()
        for other, known in zip(neighbours, map(comparable, neighbours))
        if known.startswith(f"{stem}.") and known != name
    }
    own = {*(suffix + end for end in _AFTER_THE_NAME), *_IN_PLACE_OF_THE_SUFFIX.get(suffix, ())}
    shared = set(_SHARED.get(suffix, ()))
    if set(endings.values()) <= {*own, *shared, *_STYLES}:
        own |= shared
    return [other for other, ending in endings.items() if ending in own]
