"""Tables as the core reads them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

from qgis.core import QgsFeatureRequest, QgsProcessingFeatureSource

from ...core.errors import InputError
from ...core.passwords import without_passwords
from ...core.run_log import RunLog
from ...core.tables.delimited import DelimitedText, table_name
from ...core.tables.sources import Table
from .features import plain_value
from .table_files import table_file
from .values import Values

_SIMPLE = frozenset({str, int, float, bool, type(None)})
_NUMBERED_FIELD = re.compile(r"field_?\d+", re.IGNORECASE)


class LayerTable:
    """Safe to read from another thread."""

    _source: Any

    def __init__(self, values: Values, parameter: str) -> None:
        if path := values.unloadable_text(parameter):
            self.name, self._source = table_name(path), None
            self._file: Table | None = DelimitedText(self.name, path)
            return
        self._source = values.source(parameter)
        if self._source is None:
            raise InputError(
                f"The table for {parameter} cannot be loaded. Check its path. If it is a text "
                "file, add it as a delimited text layer."
            )
        self.name = values.layer_name(parameter) or without_passwords(self._source.sourceName())
        self._file = table_file(values.whole_layer(parameter), self.name)

    def rows(self, wanted: Sequence[str], run_log: RunLog) -> Iterator[Sequence[Any]]:
        # Names that GDAL made up for a file without a header are not in the file.
        numbered = self._source is not None and any(map(_NUMBERED_FIELD.fullmatch, wanted))
        if self._file and not numbered:
            yield from self._file.rows(wanted, run_log)
            return
        yield self._source.fields().names()
        request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        for feature in self._source.getFeatures(request, unchecked):
            row = feature.attributes()
            yield row if _SIMPLE.issuperset(map(type, row)) else list(map(_simple, row))


def _simple(value: Any) -> Any:
    value = plain_value(value)
    return value if type(value) in _SIMPLE else str(value)
