"""One named group in the layer tree for each run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import count, takewhile
from pathlib import Path
from typing import Any
from uuid import uuid4

from qgis.core import QgsLayerTree, QgsProcessingUtils, QgsSettings

from .styles import OPAQUE, Named
from .values import Values

_RUN = "spatial_disaggregation/run"
_SEE_THROUGH = "spatial_disaggregation/see_through"
_RESULTS_GROUP = "RESULTS_GROUP_NAME"


@dataclass(frozen=True)
class GroupName:
    title: str
    subject: str = ""
    of_model: bool = False  # the steps of a graphical model share one group

    @classmethod
    def of(cls, values: Values) -> GroupName:
        """In the main thread, as it looks up a layer."""
        if model := values.context.expressionContext().variable("model_name"):
            return cls(str(model), of_model=True)
        algorithm, subject = values.algorithm, ""
        if algorithm.parameterDefinition("INPUT") is not None:
            field = values.raw("COUNT_FIELD")
            subject = f"{field} in " * bool(field) + values.layer_name("INPUT")
        elif algorithm.parameterDefinition("MODEL") is not None:
            path = Path(values.file("MODEL"))
            subject = "" if path.is_relative_to(QgsProcessingUtils.tempFolder()) else path.name
        return cls(algorithm.displayName(), subject)

    def about(self, subject: str) -> GroupName:
        """A temporary model has no name of its own."""
        return self if self.subject or self.of_model else replace(self, subject=subject)

    def unused_in(self, root: Any) -> str:
        """The number comes before the subject, which a narrow panel cuts off."""
        subject = f": {self.subject}" * bool(self.subject)
        names = (self.title + f" {n}" * (n > 1) + subject for n in count(1))
        return next(name for name in names if root.findGroup(name) is None)


@dataclass(frozen=True)
class _Member:
    id: str
    style: Named
    rank: int
    chosen: str  # a group that a graphical model named for it
    is_ours: bool  # whether it has our style, and not the user's own


class Group:
    """QGIS loads in any order, above the selected layer: an input could pass for the result."""

    def __init__(self, name: GroupName) -> None:
        self.name, self._key = name, uuid4().hex
        self.hides = False  # whether any of its layers is more than outlines
        self._layers: list[_Member] = []

    def add(self, layer: Any, style: Named, rank: int, chosen: str, is_ours: bool) -> None:
        if style.depth <= 0:
            layer.setCustomProperty(_SEE_THROUGH, True)
        self._layers.append(_Member(layer.id(), style, rank, chosen, is_ours))

    def arrange(self, root: Any) -> None:
        """Gather the layers that have arrived, and open the legends of those that can be seen."""
        ordered = sorted(self._layers, key=lambda layer: (layer.style.depth, layer.rank))
        hidden = [layer.id for layer in ordered if layer.style.depth == OPAQUE][1:]
        for layer in reversed(ordered):
            if (node := root.findLayer(layer.id)) is not None:
                group, copy = node.parent() if layer.chosen else self._node(root), node.clone()
                if layer.is_ours:
                    layer.style.label_legend(copy)
                group.insertChildNode(0, copy)
                copy.setExpanded(layer.id not in hidden)
                node.parent().removeChildNode(node)
        if (group := self._find(root)) is None:
            return
        # The desktop's panel shows a group of one layer shut, until its state changes.
        group.setExpanded(False)
        group.setExpanded(True)
        if self.hides:
            _sink(group)

    def _find(self, root: Any) -> Any:
        groups = _parent(root).children()
        return next((node for node in groups if node.customProperty(_RUN) == self._key), None)

    def _node(self, root: Any) -> Any:
        if (group := self._find(root)) is None:
            group = _parent(root).insertGroup(0, self.name.unused_in(root))
            group.setCustomProperty(_RUN, self._key)
        return group


def _parent(root: Any) -> Any:
    results = QgsSettings().value(f"Processing/Configuration/{_RESULTS_GROUP}", "")
    group = root.findGroup(results) if results else None
    return root if group is None else group


def _sink(group: Any) -> None:
    """Under the outlines of earlier runs, which it would hide."""
    parent = group.parent()
    below = parent.children().index(group) + 1
    if outlines := list(takewhile(_is_see_through, parent.children()[below:])):
        parent.insertChildNode(below + len(outlines), group.clone())
        parent.removeChildNode(group)


def _is_see_through(node: Any) -> bool:
    layers = [n.layer() for n in (node.findLayers() if QgsLayerTree.isGroup(node) else [node])]
    return bool(layers) and all(
        layer is not None and layer.customProperty(_SEE_THROUGH) for layer in layers
    )
