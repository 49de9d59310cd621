"""Short ways to declare parameters, each with its help."""

from __future__ import annotations

from collections.abc import Sequence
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

POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
POINTS = QgsProcessing.SourceType.TypeVectorPoint
TABLE = QgsProcessing.SourceType.TypeVector
MODEL_FILTER = "Spatial Disaggregation models (*.ssd)"
# The dialog rounds to 6 otherwise, and a rate for each person can be 2.5e-7.
_DECIMALS = 12


def translate(text: str) -> str:
    return QCoreApplication.translate("SpatialDisaggregation", text)


def _make(kind: Any, name: str, label: str, help_: str, **options: Any) -> Any:
    parameter = kind(name, translate(label), **options)
    parameter.setHelp(translate(help_))
    return parameter


def advanced(*parameters: Any) -> list[Any]:
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return list(parameters)


def source(
    name: str, label: str, help_: str, kind: Any = POLYGONS, *, optional: bool = False
) -> Any:
    return _make(
        QgsProcessingParameterFeatureSource, name, label, help_, types=[kind], optional=optional
    )


def field(
    name: str,
    label: str,
    help_: str,
    *,
    optional: bool = True,
    many: bool = False,
    of: str = "INPUT",
) -> Any:
    # Of any type, as numbers often arrive as text.
    options = {"parentLayerParameterName": of, "optional": optional, "allowMultiple": many}
    return _make(QgsProcessingParameterField, name, label, help_, **options)


def raster(name: str, label: str, help_: str) -> Any:
    return _make(QgsProcessingParameterRasterLayer, name, label, help_, optional=True)


def bands(name: str, label: str, help_: str, parent: str) -> Any:
    options = {"parentLayerParameterName": parent, "optional": True, "allowMultiple": True}
    return _make(QgsProcessingParameterBand, name, label, help_, **options)


def rasters(name: str, label: str, help_: str) -> Any:
    kind = QgsProcessing.SourceType.TypeRaster
    return _make(
        QgsProcessingParameterMultipleLayers, name, label, help_, layerType=kind, optional=True
    )


def number(
    name: str,
    label: str,
    help_: str,
    default: float | None = None,
    *,
    whole: bool = False,
    signed: bool = False,
) -> Any:
    """Optional where it has no default. The core checks the limits, with better messages."""
    kinds = QgsProcessingParameterNumber.Type
    options: dict[str, Any] = {"defaultValue": default, "optional": default is None}
    if not signed and default is None:
        options["minValue"] = 0
    options["type"] = kinds.Integer if whole else kinds.Double
    parameter = _make(QgsProcessingParameterNumber, name, label, help_, **options)
    parameter.setMetadata({"widget_wrapper": {"decimals": _DECIMALS}})
    return parameter


def choice(
    name: str, label: str, help_: str, options: Sequence[str], default: int | None = 0
) -> Any:
    shown = [translate(option) for option in options]
    return _make(
        QgsProcessingParameterEnum,
        name,
        label,
        help_,
        options=shown,
        defaultValue=default,
        optional=default is None,
    )


def flag(name: str, label: str, help_: str) -> Any:
    return _make(QgsProcessingParameterBoolean, name, label, help_, defaultValue=False)


def text(name: str, label: str, help_: str) -> Any:
    return _make(QgsProcessingParameterString, name, label, help_, optional=True)


def saved_model() -> Any:
    help_ = "A .ssd file that 'Disaggregate counts' saved. It needs none of the original layers."
    return _make(QgsProcessingParameterFile, "MODEL", "Saved model", help_, fileFilter=MODEL_FILTER)


def raster_output(name: str, label: str, help_: str, *, by_default: bool = True) -> Any:
    return _make(
        QgsProcessingParameterRasterDestination,
        name,
        label,
        help_,
        optional=True,
        createByDefault=by_default,
    )


def vector_output(
    name: str, label: str, help_: str, kind: Any = POLYGONS, *, by_default: bool = True
) -> Any:
    return _make(
        QgsProcessingParameterFeatureSink,
        name,
        label,
        help_,
        type=kind,
        optional=not by_default,
        createByDefault=by_default,
    )


def file_output(
    name: str, label: str, help_: str, file_filter: str, *, by_default: bool = True
) -> Any:
    options = {"fileFilter": file_filter, "optional": True, "createByDefault": by_default}
    return _make(QgsProcessingParameterFileDestination, name, label, help_, **options)


def report_output(help_: str) -> Any:
    return file_output("REPORT", "Report", help_, "HTML files (*.html)")
