"""The features of an output table, laid out for its format by the core's rules for fields."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from qgis.core import (
    Qgis,
    QgsDefaultValue,
    QgsFeature,
    QgsField,
    QgsFieldConstraints,
    QgsFields,
)
from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, QMetaType, Qt, QTime, QVariant

from ...core.files.field_rules import Field, Format, lay_out
from ...core.results.columns import Columns

if Qgis.QGIS_VERSION_INT >= 33800:
    _TYPES = {
        "real": QMetaType.Type.Double,
        "integer": QMetaType.Type.LongLong,
        "text": QMetaType.Type.QString,
    }
else:
    _TYPES = {"real": QVariant.Double, "integer": QVariant.LongLong, "text": QVariant.String}
# By the values of QMetaType.Type, which QVariant.Type shares.
_KINDS = {
    **dict.fromkeys((2, 3, 4, 5), "integer"),
    **{1: "boolean", 6: "real", 10: "text", 12: "bytes", 14: "date", 15: "time", 16: "datetime"},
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

    def laid_out(self, target: Format) -> Layout:
        natives = [[row[k] for row in self.own_values] for k in range(len(self.own_fields))]
        own = list(map(core_field, self.own_fields, natives))
        laid, notes = lay_out(own, self.columns, target)
        fields, values = QgsFields(), []
        for index, field in enumerate(laid):
            is_own = index < len(own) and field.kind == own[index].kind
            fields.append(_definition(field, self.own_fields[index] if is_own else None, target))
            values.append(natives[index] if is_own and field.kind != "text" else field.values)
        return Layout(fields, values, self.geometries, notes)


@dataclass(frozen=True)
class Layout:
    fields: Any
    values: Sequence[Sequence[Any]]  # by field
    geometries: Sequence[Any]
    notes: list[str]

    def features(self) -> Iterator[Any]:
        for index, row in enumerate(zip(*self.values)):
            feature = QgsFeature(self.fields)
            feature.setAttributes(list(row))
            if self.geometries:
                feature.setGeometry(self.geometries[index])
            yield feature


def core_field(definition: Any, values: Sequence[Any]) -> Field:
    kind = _KINDS.get(int(getattr(definition.type(), "value", definition.type())), "nested")
    cells = list(map(_plain, values))
    # A memory layer holds whatever it is given, and a file's JSON comes as lists and maps.
    if kind in ("integer", "real", "text") and any(cell is not None for cell in cells):
        found = Field.of("", cells).kind
        kind = kind if found == kind or (found, kind) == ("integer", "real") else found
    width, decimals = max(definition.length(), 0), max(definition.precision(), 0)
    return Field(definition.name(), kind, cells, width, decimals)


def _plain(value: Any) -> Any:
    if isinstance(value, QVariant):
        return None if value.isNull() else _plain(value.value())
    if isinstance(value, (QDate, QDateTime, QTime)):
        return value.toString(Qt.DateFormat.ISODateWithMs).replace(".000", "") or None
    return bytes(value) if isinstance(value, QByteArray) else value


def _definition(field: Field, own: Any, target: Format) -> Any:
    definition = QgsField(field.name, _TYPES[field.kind]) if own is None else QgsField(own)
    definition.setName(field.name)
    # These held for the input. A zone has a row for each period, so its code is no longer unique.
    definition.setConstraints(QgsFieldConstraints())
    definition.setDefaultValueDefinition(QgsDefaultValue())
    width = field.width
    if field.kind == "integer" and definition.type() == _TYPES["integer"] and target.integer_digits:
        width = target.integer_digits  # GDAL reads a shapefile's wider field as a real.
    definition.setLength(width)
    definition.setPrecision(field.decimals)
    return definition
