"""Terms: how a covariate becomes columns whose coefficients have independent priors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline

from ..account import Account
from ..arrays import Array
from ..inputs.covariates.values import Covariate
from ..limits import MIN_SPLINE_SIZE

_MOST_SAMPLED = 200_000
_CURVE_POINTS = 50


@dataclass(frozen=True)
class Term(ABC):
    name: str

    @property
    @abstractmethod
    def roles(self) -> list[str]:
        """For each column, which prior it takes: slope, category or wiggle."""

    @abstractmethod
    def columns(self, values: Array) -> Array: ...

    @abstractmethod
    def contrasts(self) -> tuple[Array, Array]:
        """Where the effect is reported, and the columns there less the reference's."""

    @abstractmethod
    def unseen(self, values: Array) -> Array:
        """Which values lie outside what the model was fitted on."""


@dataclass(frozen=True)
class Linear(Term):
    centre: float
    scale: float
    lowest: float
    highest: float

    @classmethod
    def of(cls, name: str, values: Array) -> Linear:
        summary = values.mean(), values.std() or 1.0, values.min(), values.max()
        return cls(name, *map(float, summary))

    @property
    def roles(self) -> list[str]:
        return ["slope"]

    def columns(self, values: Array) -> Array:
        return ((values - self.centre) / self.scale)[:, None]

    def contrasts(self) -> tuple[Array, Array]:
        return np.ones(1), np.array([[1 / self.scale]])

    def unseen(self, values: Array) -> Array:
        slack = 1e-6 * self.scale
        return (values < self.lowest - slack) | (values > self.highest + slack)


@dataclass(frozen=True)
class Smooth(Term):
    """A P-spline as a straight line plus wiggles, on which the penalty D'D is the identity."""

    line: Linear
    wiggles: Array  # B-spline coefficients of each wiggle, which is centred and has no slope
    wiggle_size: float  # the wiggles' root mean square over the cells, with unit coefficients
    reference: float

    @classmethod
    def of(cls, name: str, values: Array, size: int) -> Smooth:
        line, sample = Linear.of(name, values), _sample(values)
        raw = cls(name, line, np.eye(size), 1.0, float(np.median(sample)))
        basis = raw.columns(sample)[:, 1:]
        wiggles = np.linalg.pinv(np.diff(np.eye(size), 2, axis=0))
        straight = np.column_stack([np.ones(size), np.arange(size)])
        wiggles -= straight @ np.linalg.lstsq(basis @ straight, basis @ wiggles, rcond=None)[0]
        spread = np.sqrt(((basis @ wiggles) ** 2).sum(axis=1).mean())
        return replace(raw, wiggles=wiggles, wiggle_size=float(max(spread, 1e-3)))

    @property
    def roles(self) -> list[str]:
        return ["slope"] + ["wiggle"] * self.wiggles.shape[1]

    def columns(self, values: Array) -> Array:
        intervals = len(self.wiggles) - 3
        place = (values - self.line.lowest) / (self.line.highest - self.line.lowest)
        spline = BSpline(np.arange(-3.0, intervals + 4), self.wiggles, 3)
        return np.hstack([self.line.columns(values), spline(np.clip(place, 0, 1) * intervals)])

    def contrasts(self) -> tuple[Array, Array]:
        values = np.linspace(self.line.lowest, self.line.highest, _CURVE_POINTS)
        values = np.union1d(values, [self.reference])
        return values, self.columns(values) - self.columns(np.array([self.reference]))

    def unseen(self, values: Array) -> Array:
        return self.line.unseen(values)


@dataclass(frozen=True)
class Categorical(Term):
    """Each category against the one where most people live."""

    codes: Array
    reference: float

    @classmethod
    def of(cls, name: str, values: Array, people: Array) -> Categorical:
        codes = np.unique(values)
        most = np.bincount(np.searchsorted(codes, values), people).argmax()
        return cls(name, codes, float(codes[most]))

    @property
    def roles(self) -> list[str]:
        return ["category"] * (len(self.codes) - 1)

    def columns(self, values: Array) -> Array:
        return (values[:, None] == self.codes[self.codes != self.reference]).astype(float)

    def contrasts(self) -> tuple[Array, Array]:
        return self.codes, self.columns(self.codes)

    def unseen(self, values: Array) -> Array:
        return ~np.isin(values, self.codes)


def build_terms(
    covariates: tuple[Covariate, ...], cell_people: Array, spline_size: int, account: Account
) -> tuple[Term, ...]:
    """A term for each covariate, less those that are constant or that others already explain."""
    terms: dict[str, Term] = {}
    earlier: dict[bool, list[tuple[str, Array]]] = {True: [], False: []}
    # A smooth term holds its own straight line, so it is the one to keep.
    for covariate in sorted(covariates, key=lambda covariate: covariate.kind != "smooth"):
        name, values = covariate.name, covariate.values
        if np.ptp(values) <= 1e-10 * np.abs(values).max():
            account.warnings.append(
                f"Covariate '{name}' is constant where people live, and is left out."
            )
            continue
        term = _term_for(covariate, cell_people, spline_size, account)
        columns = term.columns(_sample(values))[:, np.array(term.roles) != "wiggle"]
        columns -= columns.mean(axis=0)
        others = earlier[covariate.kind == "field"]
        unexplained = _unexplained(columns, [block for _, block in others])
        names = ", ".join(f"'{other}'" for other, _ in others)
        if unexplained < 1e-8:
            account.warnings.append(
                f"Covariate '{name}' repeats or is collinear with {names}, and is left out."
            )
            continue
        if unexplained < 0.02:
            account.warnings.append(
                f"Covariate '{name}' is nearly collinear with {names}. Their separate effects "
                "cannot be told apart; the map is little affected."
            )
        others.append((name, columns))
        terms[name] = term
    return tuple(terms[covariate.name] for covariate in covariates if covariate.name in terms)


def _term_for(covariate: Covariate, cell_people: Array, spline_size: int, account: Account) -> Term:
    name, values = covariate.name, covariate.values
    if covariate.kind == "smooth":
        if len(np.unique(_sample(values))) >= MIN_SPLINE_SIZE:
            return Smooth.of(name, values, spline_size)
        account.warnings.append(
            f"Covariate '{name}' has too few different values for a curve, and is taken as "
            "linear. If they are classes, give it as categorical."
        )
    if covariate.categories:
        return Categorical(name, np.unique(values), float(values.min()))  # the most populous
    if covariate.kind != "categorical":
        return Linear.of(name, values)
    term = Categorical.of(name, values, cell_people)
    empty = np.setdiff1d(term.codes, values[cell_people > 0])
    if len(empty):
        account.warnings.append(
            f"Nobody lives in category {', '.join(f'{code:g}' for code in empty)} of '{name}', "
            "so the data say nothing about the risk there."
        )
    return term


def _unexplained(columns: Array, others: list[Array]) -> float:
    if not others or not columns.any():
        return 1.0
    design = np.hstack(others)
    residual = columns - design @ np.linalg.lstsq(design, columns, rcond=None)[0]
    return float((residual**2).sum() / (columns**2).sum())


def _sample(values: Array) -> Array:
    return values[:: max(1, len(values) // _MOST_SAMPLED)]
