"""Loading a run's layers named, styled and grouped."""

from __future__ import annotations

from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingModelAlgorithm,
    QgsProcessingUtils,
)
from qgis.PyQt.QtCore import QTimer

from .groups import Group, GroupName
from .projections import forget_cached_crs
from .styles import Named
from .values import Values


@dataclass(frozen=True)
class _Output:
    """As "Edit Rendering Styles for Outputs" knows it: of an algorithm, or else of a model."""

    algorithm: str
    name: str
    model: str
    name_in_model: str

    def load_users_style(self, layer: Any) -> bool:
        try:
            from processing.gui.RenderingStyles import RenderingStyles
        except ImportError:  # A script may run without the Processing plugin.
            return False
        keys = [*self._in_models(), (self.algorithm, self.name)]
        files = filter(None, (RenderingStyles.getStyle(*key) for key in keys))
        return any(layer.loadNamedStyle(file)[1] for file in files)

    def _in_models(self) -> list[tuple[str, str]]:
        known = QgsApplication.processingRegistry().algorithms() if self.model else []
        return [
            (model.id(), output.name())
            for model in known
            if isinstance(model, QgsProcessingModelAlgorithm) and model.name() == self.model
            for output in model.outputDefinitions()
            if output.description() == self.name_in_model
        ]


class _PostProcessor(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, layer: str, output: _Output, style: Named, rank: int, group: Group) -> None:
        super().__init__()
        self._output = output
        self._layer, self._style, self._rank, self.group = layer, style, rank, group

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        is_ours = not self._output.load_users_style(layer)
        if is_ours:
            self._style.apply(layer)
        self._style.set_time(layer)
        layer.triggerRepaint()
        details = context.layerToLoadOnCompletionDetails(self._layer)
        project, chosen = details.project, getattr(details, "groupName", "")
        self.group.add(layer, self._style, self._rank, chosen, is_ours)

        def arrange() -> None:
            with suppress(RuntimeError):  # The project may be gone by now.
                self.group.arrange(project.layerTreeRoot())

        arrange()
        # In some releases from 3.32 on, the layers enter the tree only after this.
        QTimer.singleShot(0, arrange)


# QGIS keeps no Python reference to a post-processor, and would call a collected one.
_alive: deque[_PostProcessor] = deque(maxlen=5000)


def load_on_completion(
    values: Values, layers: dict[str, tuple[str, Named]], group_name: GroupName
) -> None:
    """Those outputs that are to be loaded, from each one's layer and style."""
    forget_cached_crs()  # Else the outputs lose their CRS when this thread ends.
    model = group_name.title if group_name.of_model else ""
    earlier = [d.postProcessor() for d in values.context.layersToLoadOnCompletion().values()]
    groups = (step.group for step in earlier if isinstance(step, _PostProcessor))
    group = next((g for g in groups if g.name == group_name and g.name.of_model), Group(group_name))
    for rank, (name, (layer, style)) in enumerate(layers.items(), len(earlier)):
        given = values.output_definition(name)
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
        values.context.addLayerToLoadOnCompletion(layer, details)
        group.hides |= style.depth > 0
        output = _Output(values.algorithm.id(), name, model, given.destinationName)
        _alive.append(_PostProcessor(layer, output, style, rank, group))
        values.context.layerToLoadOnCompletionDetails(layer).setPostProcessor(_alive[-1])
