"""The files and layers behind the inputs."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from ..claims import TILES, Claim


def file_claims(sources: Iterable[Any]) -> list[Claim]:
    """Of those sources that are files, and of the tiles and side files of rasters among them."""
    pending = [path for source in sources for path in _paths_behind(source)]
    claims: dict[str, Claim] = {}
    while pending:
        if (path := pending.pop()) not in claims:
            claims[path] = Claim.on_file(path)
            if not path.lower().endswith(TILES):
                with suppress(RasterioError, OSError), warnings.catch_warnings():
                    warnings.simplefilter("ignore", NotGeoreferencedWarning)
                    with rasterio.open(path) as file:
                        pending += file.files
    return list(claims.values())


def _paths_behind(source: Any) -> list[str]:
    if isinstance(source, (str, os.PathLike)):
        return [split_layer(source)[0]]
    if hasattr(source, "read_masks"):
        return [getattr(source, "src_dataset", source).name]
    return (
        [source.encoding["source"]]
        if hasattr(source, "coords") and "source" in source.encoding
        else []
    )


def split_layer(source: str | os.PathLike[str], layer: str | None = None) -> tuple[str, str | None]:
    """A path may name its layer as QGIS does: store.gpkg|layername=wards."""
    path, _, named = os.fspath(source).partition("|layername=")
    return path, named or layer
