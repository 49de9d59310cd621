"""Loading a run's layers named, styled and on top."""

from __future__ import annotations

from collections import deque
from contextlib import suppress
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
)
from qgis.PyQt.QtCore import QTimer

from .styles import Named, Outlined
from .values import Values

_SEE_THROUGH = "spatial_disaggregation/see_through"


class _PostProcessor(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: Named, rank: int, loaded: dict[int, str]) -> None:
        super().__init__()
        self._style, self._rank, self._loaded = style, rank, loaded

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        self._style.apply(layer)
        if isinstance(self._style, Outlined):
            layer.setCustomProperty(_SEE_THROUGH, True)
        layer.triggerRepaint()
        self._loaded[self._rank], project = layer.id(), context.project()
        if project is not None:
            self._restack(project)
            # From 3.32 on, the layers enter the tree only after this.
            QTimer.singleShot(0, lambda: self._restack(project))

    def _restack(self, project: Any) -> None:
        """QGIS loads in any order, above the selected layer: an input could pass for the result."""
        with suppress(RuntimeError):  # The project may be gone by now.
            root = project.layerTreeRoot()
            nodes = [root.findLayer(self._loaded[rank]) for rank in sorted(self._loaded)]
            if any(node is None or node.parent() is not nodes[0].parent() for node in nodes):
                return
            group = nodes[0].parent()
            covering = (node in nodes or not _is_see_through(node) for node in group.children())
            group.insertChildNodes(list(covering).index(True), [node.clone() for node in nodes])
            for node in nodes:
                group.removeChildNode(node)


def _is_see_through(node: Any) -> bool:
    layer = node.layer() if hasattr(node, "layer") else None
    return layer is not None and bool(layer.customProperty(_SEE_THROUGH))


# QGIS keeps no Python reference to a post-processor, and would call a collected one.
_alive: deque[_PostProcessor] = deque(maxlen=5000)


def load_on_completion(values: Values, layers: dict[str, tuple[str, Named]]) -> None:
    """Those outputs that are to be loaded, from each one's layer and style. Outlines go on top."""
    loaded: dict[int, str] = {}
    ordered = sorted(layers, key=lambda name: not isinstance(layers[name][1], Outlined))
    for rank, name in enumerate(ordered):
        given, (layer, style) = values.output_definition(name), layers[name]
        if given.destinationProject is None:
            continue
        hints, target = QgsProcessingUtils.LayerHint, values.output(name)
        is_table = values.algorithm.parameterDefinition(name).type() == "sink"
        in_memory = target.startswith("memory:")
        details = QgsProcessingContext.LayerDetails(
            given.destinationName or target.removeprefix("memory:") * in_memory or style.title,
            given.destinationProject,
            name,
            hints.Vector if is_table else hints.Raster,
        )
        # A file or table that the user chose names its layer, as QGIS's settings say.
        details.forceName = in_memory or target == QgsProcessing.TEMPORARY_OUTPUT
        if hasattr(details, "layerSortKey"):
            details.layerSortKey = len(layers) - rank
        values.context.addLayerToLoadOnCompletion(layer, details)
        _alive.append(_PostProcessor(style, rank, loaded))
        values.context.layerToLoadOnCompletionDetails(layer).setPostProcessor(_alive[-1])
