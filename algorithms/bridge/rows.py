"""The features of an output table, under field names that its format can hold."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qgis.core import Qgis, QgsFeature, QgsField, QgsFields
from qgis.PyQt.QtCore import QByteArray, QMetaType, QVariant

from ...core.files.field_names import SHAPEFILE_NAME_LENGTH, csv_text, yielding_name
from ...core.prediction.tables import Columns

if Qgis.QGIS_VERSION_INT >= 33800:
    _FIELD_TYPES = {
        "f": QMetaType.Type.Double,
        "i": QMetaType.Type.LongLong,
        "O": QMetaType.Type.QString,
    }
else:
    _FIELD_TYPES = {"f": QVariant.Double, "i": QVariant.LongLong, "O": QVariant.String}
# By driver: the columns that it makes itself, for the key and the geometry.
_RESERVED = {
    "GPKG": ("fid", "geom"),
    "SQLite": ("ogc_fid", "geometry"),
    "PGDUMP": ("ogc_fid", "wkb_geometry"),
    "OpenFileGDB": ("objectid", "shape"),
    "FileGDB": ("objectid", "shape"),
}


@dataclass(frozen=True)
class Rows:
    """Features to write: a layer's own attributes, if any, and then new columns."""

    columns: Columns
    wkb_type: Any
    crs: Any
    geometries: Sequence[Any] = ()
    own_fields: Sequence[Any] = ()
    own_values: Sequence[list[Any]] = ()

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def renamed(self, driver: str = "") -> dict[str, str]:
        """New columns keep their documented names, so a layer's own field of that name yields."""
        length = SHAPEFILE_NAME_LENGTH if driver == "ESRI Shapefile" else None
        key, geometry = _RESERVED.get(driver, ("", ""))
        used = {name.lower()[:length] for name in self.columns} | {geometry}
        if not self.can_be_key(key):
            used.add(key)
        names = [field.name() for field in self.own_fields]
        taken, renamed = used | {name.lower() for name in names}, {}
        for name in names:
            if name.lower() in used or name.lower()[:length] in used - set(map(str.lower, names)):
                renamed[name] = yielding_name(name, taken)
            elif driver:  # Files take no two names that differ only in case.
                used.add(name.lower())
        return renamed

    def can_be_key(self, name: str) -> bool:
        """Whether the layer's own field of this name, if any, holds distinct whole numbers."""
        for index, field in enumerate(self.own_fields):
            if field.name().lower() == name:
                keys = [row[index] for row in self.own_values]
                whole = all(type(key) is int and key >= 0 for key in keys)
                return whole and len(set(keys)) == len(keys)
        return True

    def with_plain_fields(self) -> Rows:
        """With lists, maps and bytes as text, which every format holds."""
        fields, values = list(self.own_fields), [list(row) for row in self.own_values]
        for index, field in enumerate(fields):
            if not (field.isNumeric() or field.isDateOrTime()):
                fields[index] = QgsField(field.name(), _FIELD_TYPES["O"])
                for row in values:
                    row[index] = _as_text(row[index])
        return replace(self, own_fields=fields, own_values=values)

    def fields(self, driver: str = "") -> Any:
        fields, renamed = QgsFields(), self.renamed(driver)
        for field in map(QgsField, self.own_fields):
            field.setName(renamed.get(field.name(), field.name()))
            fields.append(field)
        for name, values in self.columns.items():
            fields.append(QgsField(name, _FIELD_TYPES[values.dtype.kind]))
        return fields

    def features(self, driver: str = "") -> Iterator[Any]:
        fields = self.fields(driver)
        for index, row in enumerate(zip(*(values.tolist() for values in self.columns.values()))):
            feature = QgsFeature(fields)
            own = self.own_values[index] if self.own_values else []
            feature.setAttributes([*own, *(_attribute(value, driver) for value in row)])
            if self.geometries:
                feature.setGeometry(self.geometries[index])
            yield feature

    def notes(self, driver: str = "") -> list[str]:
        renamed = self.renamed(driver).items()
        return [f"The layer's own field '{old}' is kept as '{new}'." for old, new in renamed]


def _attribute(value: Any, driver: str) -> Any:
    if isinstance(value, str):
        return csv_text(value) if driver == "CSV" else value
    return value if value is not None and math.isfinite(value) else None


def _as_text(value: Any) -> Any:
    if isinstance(value, QByteArray):
        return bytes(value).hex()
    if value is None or isinstance(value, (str, QVariant)):
        return value
    return json.dumps(value, ensure_ascii=False, default=str)
