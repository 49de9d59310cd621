"""The outputs of one run: checked before it, staged during it, and put in place after it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsProcessing,
    QgsProcessingException,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.files.staging import Staging, check_writable, staged_files
from ...core.grid.grid import Grid
from ...core.prediction.tables import Columns
from .features import LayerFeatures
from .loading import style_on_load
from .styles import Named
from .values import Values
from .writers import Rows, write_raster

# A sink that is no plain file: memory:, ogr:, postgres: and so on, but not a drive letter.
_PROVIDER_URI = re.compile(r"\w{2,}:|.*\|")


class Outputs:
    def __init__(self, values: Values, staging: Staging, feedback: Any) -> None:
        self._staging, self._feedback, self._context = staging, feedback, values.context
        self._algorithm, self._parameters = values.algorithm, dict(values.parameters)
        self._styles: dict[str, Named] = {}
        self.results: dict[str, str] = {}
        self._files: dict[str, str] = {}
        for definition in self._algorithm.destinationParameterDefinitions():
            name = definition.name()
            if values.is_wanted(name):
                self._parameters.setdefault(name, QgsProcessing.TEMPORARY_OUTPUT)
                given = values.raw(name) or QgsProcessing.TEMPORARY_OUTPUT
                self._resolve(name, definition.type(), str(given))

    @classmethod
    @contextmanager
    def open(cls, values: Values, input_files: Sequence[str], feedback: Any) -> Iterator[Outputs]:
        context = values.context
        before = context.layersToLoadOnCompletion()
        try:
            with staged_files() as staging:
                outputs = cls(values, staging, feedback)
                check_writable(outputs._files.values(), input_files)
                yield outputs
        except BaseException:
            # Or QGIS would load an older file of the same name, as if it were this run's.
            context.setLayersToLoadOnCompletion(before)
            raise
        style_on_load(context, {outputs.results[n]: style for n, style in outputs._styles.items()})

    def wants(self, name: str) -> bool:
        return name in self.results

    def file(self, name: str) -> Path:
        return self._staging.path(self._files[name])

    def raster(
        self, name: str, image: Array, grid: Grid, metadata: Mapping[str, str], style: Named
    ) -> None:
        write_raster(self.file(name), image, grid, metadata)
        self._styles[name] = style

    def table(self, name: str, columns: Columns, style: Named) -> None:
        self._write(
            name, Rows(columns, QgsWkbTypes.Type.NoGeometry, QgsCoordinateReferenceSystem()), style
        )

    def polygons(
        self, name: str, shapes: Sequence[bytes], crs: Any, columns: Columns, style: Named
    ) -> None:
        geometries = [QgsGeometry() for _ in shapes]
        for geometry, shape in zip(geometries, shapes):
            geometry.fromWkb(shape)
            geometry.convertToMultiType()
        self._write(name, Rows(columns, QgsWkbTypes.Type.MultiPolygon, crs, geometries), style)

    def joined(self, name: str, layer: LayerFeatures, columns: Columns, style: Named) -> None:
        """The layer's features as they were read, with new columns."""
        source, features = layer.source, layer.features
        geometries, values = [f.geometry() for f in features], [f.attributes() for f in features]
        rows = Rows(
            columns, source.wkbType(), source.sourceCrs(), geometries, list(source.fields()), values
        )
        for old, new in rows.renamed().items():
            self._feedback.pushInfo(f"The layer's own field '{old}' is kept as '{new}'.")
        self._write(name, rows, style)

    def _resolve(self, name: str, kind: str, given: str) -> None:
        """Each temporary path is asked for once, as every call makes a new one."""
        arguments = self._parameters, name, self._context
        if kind == "fileDestination":
            self._files[name] = self._algorithm.parameterAsFileOutput(*arguments)
        elif kind == "rasterDestination":
            self._files[name] = self._algorithm.parameterAsOutputLayer(*arguments)
            if Path(self._files[name]).suffix.lower() not in (".tif", ".tiff"):
                raise InputError(f"Rasters are written as GeoTIFF. Let '{given}' end in .tif.")
        elif given != QgsProcessing.TEMPORARY_OUTPUT and not _PROVIDER_URI.match(given):
            self._files[name] = self._algorithm.parameterAsOutputLayer(*arguments)
            if not QgsVectorFileWriter.driverForExtension(Path(self._files[name]).suffix):
                raise InputError(f"The format of '{given}' is unknown. Let it end in .gpkg.")
        self.results[name] = self._files.get(name, "")

    def _write(self, name: str, rows: Rows, style: Named) -> None:
        path, arguments = self._files.get(name, ""), (rows.fields(), rows.wkb_type, rows.crs)
        parameters = {name: str(self.file(name))} if path else self._parameters
        try:
            sink, written = self._algorithm.parameterAsSink(
                parameters, name, self._context, *arguments, rows.sink_flags()
            )
        except QgsProcessingException as error:
            raise OSError(str(error)) from error
        features = list(rows.features(for_spreadsheet=path.lower().endswith(".csv")))
        if not sink.addFeatures(features):
            raise OSError(sink.lastError())
        del sink
        # A full disk shows only when the file is closed, and QGIS does not say so.
        if path and features and QgsVectorLayer(written).featureCount() != len(features):
            raise OSError("not all features were written")
        self.results[name], self._styles[name] = path or written, style
