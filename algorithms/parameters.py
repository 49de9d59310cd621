"""The parameters that `core/tasks` declares, as Processing's."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBand,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)
from qgis.PyQt.QtCore import QCoreApplication

from ..core.tasks.parameters import ANY_SHAPES, POINTS, POLYGONS, TABLE, Parameter

_SOURCE = QgsProcessing.SourceType
_TYPES = {
    POLYGONS: [_SOURCE.TypeVectorPolygon],
    POINTS: [_SOURCE.TypeVectorPoint],
    ANY_SHAPES: [_SOURCE.TypeVectorPolygon, _SOURCE.TypeVectorPoint],
    TABLE: [_SOURCE.TypeVector],
}
# The dialog rounds to 6 otherwise, and a rate for each person can be 2.5e-7.
_DECIMALS = 12


def translate(text: str) -> str:
    return QCoreApplication.translate("SpatialDisaggregation", text)


def definition_of(parameter: Parameter) -> Any:
    kind, options = _output(parameter) if parameter.is_output else _input(parameter)
    made = kind(parameter.name, translate(parameter.label), optional=parameter.optional, **options)
    made.setHelp(translate(parameter.help))
    if kind is QgsProcessingParameterNumber:
        made.setMetadata({"widget_wrapper": {"decimals": _DECIMALS}})
    if parameter.kind == "field" and parameter.is_required:
        # Without this the dialog opens on the layer's first field, which is often its row number.
        made.setGuiDefaultValueOverride("cases" if parameter.name == "COUNT_FIELD" else "")
    if parameter.advanced:
        made.setFlags(made.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return made


def _input(parameter: Parameter) -> tuple[Any, dict[str, Any]]:
    default, parent = {"defaultValue": parameter.default}, parameter.parent
    of_layer = {"parentLayerParameterName": parent, "allowMultiple": parameter.kind != "field"}
    least = {} if parameter.signed or parameter.default is not None else {"minValue": 0}
    numbers, number = QgsProcessingParameterNumber.Type, {**default, **least}
    shown = [translate(option) for option in parameter.options]
    kinds: dict[str, tuple[Any, dict[str, Any]]] = {
        "source": (QgsProcessingParameterFeatureSource, {"types": _TYPES.get(parameter.holds)}),
        # Fields are of any type, as numbers often arrive as text.
        "field": (QgsProcessingParameterField, of_layer),
        "fields": (QgsProcessingParameterField, of_layer),
        "raster": (QgsProcessingParameterRasterLayer, {}),
        "rasters": (QgsProcessingParameterMultipleLayers, {"layerType": _SOURCE.TypeRaster}),
        "sources": (
            QgsProcessingParameterMultipleLayers,
            {"layerType": _SOURCE.TypeVectorAnyGeometry},
        ),
        "bands": (QgsProcessingParameterBand, of_layer),
        "number": (QgsProcessingParameterNumber, {"type": numbers.Double, **number}),
        "whole": (QgsProcessingParameterNumber, {"type": numbers.Integer, **number}),
        "choice": (QgsProcessingParameterEnum, {"options": shown, **default}),
        "flag": (QgsProcessingParameterBoolean, default),
        "text": (QgsProcessingParameterString, {}),
        "texts": (QgsProcessingParameterString, {}),
        "file": (QgsProcessingParameterFile, {"fileFilter": parameter.holds}),
    }
    return kinds[parameter.kind]


def _output(parameter: Parameter) -> tuple[Any, dict[str, Any]]:
    made = {"createByDefault": parameter.default or parameter.in_dialog}
    if parameter.kind == "vector_output":
        first, *others = _TYPES[parameter.holds]
        holds = _SOURCE.TypeVectorAnyGeometry if others else first
        return QgsProcessingParameterFeatureSink, {"type": holds, **made}
    if parameter.kind == "file_output":
        return QgsProcessingParameterFileDestination, {"fileFilter": parameter.holds, **made}
    return QgsProcessingParameterRasterDestination, made
