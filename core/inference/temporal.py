"""The temporal components as the solver's columns, effects and variances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ranks_within
from ..inputs.time.axis import TimeAxis
from ..likelihoods.likelihood import Likelihood
from ..model.component import Context, Interaction, Space, Temporal, Variance
from ..model.field_patterns import FieldPatterns
from ..model.processes import Processes
from .aggregation import method_shares
from .blocks import BlockModel, Layout

# The solver needs a variance for an area's effect in every mode, even in that of a covariate.
_NEXT_TO_NONE = 1e-8


@dataclass(frozen=True)
class Placed:
    """An interaction in the solver."""

    term: Interaction
    coefficients: slice
    variance: Variance
    mode: Array  # this and the next, of each coefficient of a field: among the process's modes
    pattern: Array


@dataclass(frozen=True)
class TemporalDesign:
    """After the design's coefficients come those of the fields, and then the common ones.

    A field has coefficients for its leading terms. The variance of the others joins the areas' own
    effects in that mode. Processes with the same modes share their coefficients and effects.
    """

    time: TimeAxis
    field: FieldPatterns
    placed: tuple[Placed, ...]
    jacobian: Array  # (areas, columns), with room for the time-invariant ones first
    layout: Layout

    @classmethod
    def of(cls, context: Context, samples: Array) -> TemporalDesign | None:
        """None where no component changes with time."""
        design = context.design
        if not (components := design.components(Temporal)):
            return None
        processes = Processes(TimeAxis.of(design.study.periods))
        terms = [term for each in components for term in each.interactions(processes)]
        return _Assembly(context, FieldPatterns.of(context, samples), processes, terms).finished()

    @property
    def variances(self) -> list[tuple[slice, Variance]]:
        return [(each.coefficients, each.variance) for each in self.placed]

    def linear_model(self, likelihood: Likelihood) -> BlockModel:
        return BlockModel(likelihood, self.jacobian, layout=self.layout)


class _Assembly:
    def __init__(
        self, context: Context, field: FieldPatterns, processes: Processes, terms: list[Interaction]
    ) -> None:
        self._processes, self._terms, self._field = processes, terms, field
        self._shape = areas, periods = len(context.information), len(processes.persistence)
        self._width = width = context.design.width
        # The columns of J, each with its mode and its coefficient.
        self._columns = [(np.zeros((areas, width)), np.zeros(width, int), np.arange(width))]
        self._modes = [np.ones(self._shape)]
        self._first_mode: dict[int, int] = {}
        for term in terms:
            modes = term.process.modes
            is_chain = term.process is processes.noise or term.process is processes.local_anomaly
            if (
                term.space is not Space.COMMON
                and not is_chain
                and id(modes) not in self._first_mode
            ):
                self._first_mode[id(modes)] = len(self._modes)
                self._modes += [np.broadcast_to(mode, (areas, periods)) for mode in modes.T]
        for coefficient, change in _changing_covariates(context):
            self._columns.append((np.ones((areas, 1)), np.r_[len(self._modes)], np.r_[coefficient]))
            self._modes.append(change)
        self._common: dict[int, tuple[slice, Array]] = {}

    def finished(self) -> TemporalDesign:
        steps = {
            Space.FIELD: self._as_field,
            Space.OWN: self._as_own,
            Space.COMMON: self._as_common,
        }
        placed = [step(t) for space, step in steps.items() for t in self._terms if t.space is space]
        jacobian, mode, coefficient = (np.concatenate(each, -1) for each in zip(*self._columns))
        order, time = np.argsort(mode, kind="stable"), self._processes.time
        common = np.hstack([modes for _, modes in self._common.values()])
        common -= common[: time.observed].mean(axis=0)
        persistence = self._processes.persistence
        layout = Layout(np.array(self._modes), persistence, mode[order], coefficient[order], common)
        return TemporalDesign(time, self._field, tuple(placed), jacobian.take(order, 1), layout)

    def _next(self, count: int) -> slice:
        self._width += count
        return slice(self._width - count, self._width)

    def _effects(self, start: int, variances: Array) -> Array:
        effects = np.zeros((self._shape[0], len(self._modes) + 2 * self._shape[1]))
        effects[:, start : start + variances.shape[-1]] = variances
        return effects

    def _as_field(self, term: Interaction) -> Placed:
        field, process = self._field, term.process
        kept, first = field.kept(process), self._first_mode[id(process.modes)]
        mode, pattern = np.repeat(np.arange(len(kept)), kept), ranks_within(kept)
        place = self._next(len(mode))
        self._columns.append((field.patterns[:, pattern], first + mode, np.r_[place]))
        effects = self._effects(first, field.beyond(kept) * process.variances)
        variance = Variance(term.sd, process.variances[mode], effects, process)
        return Placed(term, place, variance, mode, pattern)

    def _as_own(self, term: Interaction) -> Placed:
        process, modes, periods = term.process, len(self._modes), self._shape[1]
        if process is self._processes.local_anomaly:
            effects = self._effects(modes, 1 - self._processes.persistence**2)
        elif process is self._processes.noise:
            effects = self._effects(modes + periods, np.ones(periods))
            effects[:, :modes] = _NEXT_TO_NONE
        else:
            effects = self._effects(self._first_mode[id(process.modes)], process.variances)
        variance = Variance(term.sd, 0.0, effects, process)
        return Placed(term, self._next(0), variance, np.empty(0), np.empty(0))

    def _as_common(self, term: Interaction) -> Placed:
        process = term.process
        if id(process.modes) not in self._common:
            self._common[id(process.modes)] = self._next(len(process.variances)), process.modes
        variance = Variance(term.sd, process.variances, 0.0, process)
        return Placed(term, self._common[id(process.modes)][0], variance, np.empty(0), np.empty(0))


def _changing_covariates(context: Context) -> list[tuple[int, Array]]:
    """Each of their coefficients, with its area means in every period less the time-invariant."""
    design, study, method = context.design, context.design.study, context.settings.method
    if not (terms := [term for term in design.terms if term.name in study.changing]):
        return []
    means = design.average_columns(design.pieces.matrix(method_shares(study, method)))
    shares = [method_shares(study, method, own) for own in study.people_by_period]
    found: list[tuple[int, Array]] = []
    for term in terms:
        place = design.place(term)
        by_period = [design.average_term(term, own, period) for period, own in enumerate(shares)]
        found += zip(np.r_[place], (np.dstack(by_period) - means[:, place, None]).swapaxes(0, 1))
    return found
