"""The rasters that users get."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ..about import VERSION
from ..arrays import CACHE_SIZED, Array, blocks
from ..distributions import Marginals
from ..fitting.fit import PeriodFit, Scenario, Summaries
from ..likelihoods.vocabulary import Vocabulary
from ..progress import checkpoint
from ..provenance import describe_settings
from ..settings import MapSettings
from ..threads import in_threads
from ..wording import amount, readable_per

MAIN_RASTERS = ("risk", "lower", "upper", "exceedance")
EXTRA_RASTERS = ("relative_risk", "spatial_effect", "expected_cases", "mean_risk", "uncertainty")


@dataclass(frozen=True)
class Maps:
    """One period of a fit, as it is to be shown."""

    fit: PeriodFit
    settings: MapSettings

    @cached_property
    def words(self) -> Vocabulary:
        fit = self.fit.whole
        return self.fit.family.words.for_data(fit.provenance, fit.study.observations.outcomes)

    @property
    def _is_per_area(self) -> bool:
        return "PER_AREA" in self.fit.whole.provenance

    @property
    def scenario(self) -> Scenario | None:
        return self.fit.whole.scenario

    @property
    def overall(self) -> float:
        """In the units of the maps."""
        return self.fit.overall * self.settings.rate_per

    @property
    def threshold(self) -> float:
        """For each person."""
        if self.settings.threshold_type == "relative":
            return self.settings.threshold * self.fit.overall
        return self.settings.threshold / self.settings.rate_per

    @property
    def per(self) -> str:
        per = "" if self.settings.rate_per == 1 else f" per {self.settings.rate_per:,.10g}"
        return f"{per or ' per'} km²" if self._is_per_area else per

    @property
    def level(self) -> str:
        return f"{self.settings.level * 100:.4g}%"

    @property
    def sure(self) -> float:
        """The chance over which a place's whole interval is beyond the threshold."""
        return (1 + self.settings.level) / 2

    @property
    def is_over_expected(self) -> bool:
        return self.words == self.words.of_expected_cases()

    @property
    def threshold_text(self) -> str:
        if self.settings.threshold_type == "absolute":
            return f"{self.settings.threshold:g}{self.per}"
        times = "" if self.settings.threshold == 1 else f"{self.settings.threshold:g} times "
        return f"{times}the overall {self.words.value}"

    @property
    def summaries(self) -> Summaries:
        return self.fit.summaries

    @cached_property
    def cell_people(self) -> Array:
        return self.fit.data.pieces.cell_sums(self.fit.people)

    @property
    def is_lived_in(self) -> Array:
        return self.fit.data.pieces.grid_sums(self.cell_people) > 0

    @property
    def cells(self) -> Marginals:
        return self.summaries.cells

    @property
    def _score(self) -> float:
        return float(ndtri(self.sure))

    def bounds(self, marginals: Marginals) -> tuple[Array, Array]:
        """The credible interval, on the additive scale."""
        return marginals.at(-self._score), marginals.at(self._score)

    def exceedance(self, marginals: Marginals) -> Array:
        return ndtr(-marginals.score(self.fit.link.apply(np.array(self.threshold))))

    @cached_property
    def _cell_exceedance(self) -> Array:
        probabilities = self._in_cells(self.exceedance)
        probabilities.flags.writeable = False
        return probabilities

    def _in_cells(self, value: Callable[[Marginals], Array]) -> Array:
        cells = self.cells
        values = np.empty(len(cells.median))

        def fill(block: slice) -> None:
            values[block] = value(cells.of(block))

        in_threads(fill, blocks(len(values), elements=CACHE_SIZED))
        return values

    def readable(self) -> Maps:
        """A small rate reads better for many people than for one: 26 per 100,000."""
        per = readable_per(self.overall, self.settings.rate_per)
        is_kept = per == self.settings.rate_per or not self.fit.family.is_extensive
        return self if is_kept else self.per_people(per)

    def per_people(self, per: float) -> Maps:
        """The same maps in another unit, which share what is already worked out."""
        shown = self.settings
        factor = per / shown.rate_per if shown.threshold_type == "absolute" else 1
        shown = replace(shown, rate_per=per, threshold=shown.threshold * factor)
        other = replace(self, settings=shown)
        for name in {"cell_people", "_cell_exceedance"} & set(vars(self)):
            vars(other)[name] = vars(self)[name]
        return other

    def values(self, name: str) -> Array:
        """Of one raster, in the cells of the areas."""
        self.fit.family.check_maps(self.settings, [name])
        checkpoint()
        link, per, overall = self.fit.link, self.settings.rate_per, self.fit.overall
        of_marginals: dict[str, Callable[[Marginals], Array]] = {
            "risk": lambda cells: link.inverse(cells.median) * per,
            "lower": lambda cells: link.inverse(cells.at(-self._score)) * per,
            "upper": lambda cells: link.inverse(cells.at(self._score)) * per,
            "relative_risk": lambda cells: link.inverse(cells.median) / overall,
            "uncertainty": lambda cells: link.effect(np.subtract(*self.bounds(cells)[::-1])),
        }
        if name in of_marginals:
            return self._in_cells(of_marginals[name])
        return {
            "exceedance": lambda: self._cell_exceedance,
            "spatial_effect": lambda: link.effect(self.summaries.spatial.astype(float)),
            "expected_cases": self._expected_cases,
            "mean_risk": lambda: self._mean_values() * per,
        }[name]()

    def _mean_values(self) -> Array:
        fit = self.fit
        pieces, shares = fit.data.pieces, fit.data.shares_of_cells()
        return pieces.grid_sums(pieces.cell_sums(shares * self.summaries.piece_means))

    def _expected_cases(self) -> Array:
        """Each area's count, shared as its mean rates are. A scenario changes rates and people."""
        fit, pieces = self.fit, self.fit.data.pieces
        fitted = fit.data.population * fit.area_values
        # An area where nobody lived has no count to share: a scenario's people there take its rate.
        factor = np.divide(fit.area_counts, fitted, out=np.ones(len(fitted)), where=fitted > 0)
        cases = pieces.cell_sums(self.summaries.piece_means * fit.people * pieces.spread(factor))
        is_unknown = pieces.cell_sums(pieces.spread(1.0 * fit.data.people_unknown)) > 0
        is_blank = (pieces.grid_sums(is_unknown) > 0) & ~self.is_lived_in
        return np.where(is_blank, np.nan, pieces.grid_sums(cases))

    def image(self, name: str) -> Array:
        values, data = self.values(name), self.fit.data
        if self.settings.mask_unpopulated:
            values = np.where(self.is_lived_in, values, np.nan)
        return data.grid.paint(data.pieces.cells, values)

    def title(self, name: str) -> str:
        words = self.words
        mapped = words.mapped.capitalize() + self.per
        title = {
            "risk": mapped,
            "lower": f"{mapped}, lower {self.level} bound",
            "upper": f"{mapped}, upper {self.level} bound",
            "exceedance": f"Probability of exceeding {self.threshold_text}",
            "relative_risk": words.relative.capitalize(),
            "spatial_effect": f"Spatial effect ({words.effect})",
            "expected_cases": f"Expected {words.observation} in each cell",
            "mean_risk": f"{mapped}, mean",
            "uncertainty": f"Uncertainty (width of the {self.level} interval)",
        }[name]
        return title + (", what-if" if self.scenario else "")

    def unit(self, name: str) -> str:
        """What a raster's numbers are, for its legend."""
        words, own = self.words, self.fit.family.unit(self.per, self.fit.whole.provenance)
        if self._is_per_area:
            own = f"events{self.per}"
        elif self.is_over_expected:
            own = f"cases{self.per or ' /'} expected cases"
        return {
            "exceedance": "probability",
            "relative_risk": f"times the overall {words.value}",
            "spatial_effect": words.effect,
            "expected_cases": f"{words.observation} in each cell",
            "uncertainty": words.width,
        }.get(name, own)

    def run_settings(self) -> dict[str, str]:
        fit = self.fit
        changed = {"REPLACED": "; ".join(self.scenario.replaced)} if self.scenario else {}
        return {
            **fit.whole.provenance,
            **describe_settings(fit.settings),
            "KNOTS": str(fit.whole.design.spatial_field.size),
            **describe_settings(self.settings),
            **changed,
        }

    def numbers(self) -> dict[str, float]:
        estimates = {k.upper(): v for k, v in vars(self.fit.whole.posterior.estimates).items()}
        return {"OVERALL_RATE": self.overall, **estimates}

    def metadata(self, name: str) -> dict[str, str]:
        numbers = {key: f"{value:.10g}" for key, value in self.numbers().items()}
        software = f"Spatial Disaggregation {VERSION}"
        return {"TITLE": self.title(name), "SOFTWARE": software, **self.run_settings(), **numbers}

    def summary(self) -> str:
        shown = self.readable()
        return f"Overall {self.words.value}: {amount(shown.overall)}{shown.per}."
