"""Reading the inputs of a fit, for every algorithm that makes one."""

from __future__ import annotations

from dataclasses import replace

from ..core import limits
from ..core.account import Account
from ..core.inputs.areas.observations import check_people, read_table
from ..core.inputs.place.crs import known
from ..core.inputs.place.layout import check_resolution
from ..core.inputs.sources import Inputs
from ..core.inputs.study import Study, check_inputs, prepare_study
from ..core.progress import stage
from ..core.settings import ModelSettings
from ..core.tasks.reading import read_inputs, read_settings
from .base import Algorithm
from .bridge.features import CasePoints, LayerFeatures
from .bridge.projections import QgisProjections
from .bridge.values import Values

# Reading more rows than this would make the dialog hang before the run.
_MOST_CHECKED_EARLY = 5_000


class PendingInputs:
    """Taken from the layers in the main thread; the features are read later, in any thread."""

    def __init__(self, values: Values, most: int = limits.MAX_AREAS) -> None:
        self.areas = LayerFeatures(values, "INPUT", most)
        self.projections = QgisProjections(values.context.transformContext())
        self._knots = (
            LayerFeatures(values, "KNOT_LAYER", limits.MAX_KNOTS)
            if values.is_set("KNOT_LAYER")
            else None
        )
        self._points = (
            CasePoints(values, "CASE_POINTS", "POINT_COUNT_FIELD")
            if values.is_set("CASE_POINTS")
            else None
        )
        self._inputs = read_inputs(values)
        self._name_field = values.text("NAME_FIELD")

    def read(self) -> Inputs:
        return replace(
            self._inputs,
            areas=self.areas.read().named_by(self._name_field),
            knots=self._knots.read() if self._knots else None,
            case_points=self._points.read() if self._points else None,
        )

    def glance(self) -> Inputs:
        """With no shapes, and with no rows where they are many."""
        areas = self.areas
        table = areas.read(
            geometry=False, most=_MOST_CHECKED_EARLY * (areas.count <= _MOST_CHECKED_EARLY)
        )
        points = self._points.read(most=0) if self._points else None
        return replace(self._inputs, areas=table.named_by(self._name_field), case_points=points)

    def check(self, settings: ModelSettings) -> None:
        areas, inputs = self.areas, self.glance()
        check_inputs(inputs, settings)
        numbers = read_table(inputs, settings, Account())
        if not inputs.pool_field:
            check_people(inputs, settings, numbers)
        crs, corners = known(areas.crs), areas.corners()
        if inputs.resolution and corners is not None and (crs or not inputs.rasters):
            check_resolution(corners, crs, inputs.resolution, self.projections)


class FitAlgorithm(Algorithm):
    def check(self, values: Values) -> None:
        PendingInputs(values).check(read_settings(values))

    def prepare_inputs(self, values: Values) -> None:
        self.pending = PendingInputs(values)

    def read_study(self, settings: ModelSettings, share: float) -> tuple[Inputs, Study]:
        with stage(0, share, "Reading the inputs"):
            inputs = self.pending.read()
            return inputs, prepare_study(inputs, settings, self.pending.projections)
