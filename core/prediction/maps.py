"""The rasters that users get."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ..about import VERSION
from ..arrays import Array, blocks
from ..errors import InputError
from ..model.distributions import Marginals
from ..model.fitted import FittedModel
from ..progress import checkpoint
from ..provenance import describe_settings
from ..settings import MapSettings
from ..vocabulary import WORDS, Vocabulary
from ..wording import amount
from .predictor import Predictor, predictor_of
from .scenario import Scenario

MAIN_RASTERS = ("risk", "lower", "upper", "exceedance")
EXTRA_RASTERS = ("relative_risk", "spatial_effect", "expected_cases", "mean_risk", "uncertainty")


def check_meaning(likelihood: str, settings: MapSettings, rasters: Iterable[str] = ()) -> None:
    """Refuse what has no meaning under the likelihood."""
    absolute = settings.threshold_type == "absolute"
    if likelihood == "gaussian":
        for name in set(rasters) & {"relative_risk", "expected_cases"}:
            raise InputError(
                f"An average has no {name.replace('_', ' ')}: it may be negative, and it counts "
                "nothing. Skip that output."
            )
        if settings.rate_per != 1:
            raise InputError("An average is not a rate per people. Leave 'rate per' at 1.")
        if not absolute and settings.threshold != 1:
            raise InputError(
                "A multiple of an average depends on where its zero lies. Give the threshold as "
                "a value, or leave it at 1 for the overall mean."
            )
    elif settings.threshold <= 0:
        raise InputError(
            f"Every rate is above {settings.threshold:g}. Give a threshold above zero."
        )
    elif likelihood == "binomial" and absolute and settings.threshold >= settings.rate_per:
        raise InputError(
            f"No prevalence is above {settings.threshold:g} per {settings.rate_per:g}. Give a "
            "lower threshold, or set 'rate per' to 100 for a percentage."
        )


@dataclass(frozen=True)
class Maps:
    """A fitted model as it is to be shown."""

    model: FittedModel
    settings: MapSettings
    scenario: Scenario | None = None

    def __post_init__(self) -> None:
        check_meaning(self.model.settings.likelihood, self.settings)

    @property
    def words(self) -> Vocabulary:
        return WORDS[self.model.settings.likelihood]

    @property
    def overall(self) -> float:
        """In the units of the maps."""
        return self.model.overall * self.settings.rate_per

    @property
    def threshold(self) -> float:
        """For each person."""
        if self.settings.threshold_type == "relative":
            return self.settings.threshold * self.model.overall
        return self.settings.threshold / self.settings.rate_per

    @property
    def per(self) -> str:
        return "" if self.settings.rate_per == 1 else f" per {self.settings.rate_per:,.10g}"

    @property
    def level(self) -> str:
        return f"{self.settings.level * 100:.4g}%"

    @property
    def threshold_text(self) -> str:
        if self.settings.threshold_type == "absolute":
            return f"{self.settings.threshold:g}{self.per}"
        times = "" if self.settings.threshold == 1 else f"{self.settings.threshold:g} times "
        return f"{times}the overall {self.words.value}"

    @cached_property
    def predictor(self) -> Predictor:
        return self.scenario.predictor if self.scenario else predictor_of(self.model)

    @cached_property
    def cell_people(self) -> Array:
        study = (self.scenario or self.model).study
        return study.pieces.cell_sums(study.people)

    @property
    def cells(self) -> Marginals:
        return self.predictor.cells

    @property
    def _reach(self) -> float:
        return float(ndtri((1 + self.settings.level) / 2))

    def bounds(self, marginals: Marginals) -> tuple[Array, Array]:
        """The credible interval, on the additive scale."""
        return marginals.at(-self._reach), marginals.at(self._reach)

    def exceedance(self, marginals: Marginals) -> Array:
        return ndtr(-marginals.score(self.model.link.apply(np.array(self.threshold))))

    @cached_property
    def _cell_exceedance(self) -> Array:
        chances = np.empty(len(self.cells.median))
        for block in blocks(len(chances), elements=1 << 15):
            chances[block] = self.exceedance(self.cells.of(block))
        chances.flags.writeable = False
        return chances

    def per_people(self, per: float) -> Maps:
        """The same maps in another unit, which share what is already worked out."""
        shown = self.settings
        factor = per / shown.rate_per if shown.threshold_type == "absolute" else 1
        shown = replace(shown, rate_per=per, threshold=shown.threshold * factor)
        other = replace(self, settings=shown)
        for name in {"predictor", "cell_people", "_cell_exceedance"} & set(vars(self)):
            vars(other)[name] = vars(self)[name]
        return other

    def values(self, name: str) -> Array:
        """Of one raster, in the cells of the areas."""
        check_meaning(self.model.settings.likelihood, self.settings, [name])
        checkpoint()
        link, cells, per = self.model.link, self.cells, self.settings.rate_per
        return {
            "risk": lambda: link.inverse(cells.median) * per,
            "lower": lambda: link.inverse(cells.at(-self._reach)) * per,
            "upper": lambda: link.inverse(cells.at(self._reach)) * per,
            "exceedance": lambda: self._cell_exceedance,
            "relative_risk": lambda: link.inverse(cells.median) / self.model.overall,
            "spatial_effect": lambda: link.effect(self.predictor.spatial.astype(float)),
            "expected_cases": self._expected_cases,
            "mean_risk": lambda: self._mean_values() * per,
            "uncertainty": lambda: link.effect(np.subtract(*self.bounds(cells)[::-1])),
        }[name]()

    def _mean_values(self) -> Array:
        model = self.model
        return model.study.pieces.cell_sums(model.shares_of_cells() * self.predictor.piece_means)

    def _expected_cases(self) -> Array:
        """Each area's count, shared as its mean rates are. A scenario changes rates and people."""
        model, pieces = self.model, self.model.study.pieces
        fitted = model.study.population * model.area_values
        # An area where nobody lived has no count to share: a scenario's people there take its rate.
        factor = np.divide(model.area_counts, fitted, out=np.ones(len(fitted)), where=fitted > 0)
        people = (self.scenario or model).study.people
        return pieces.cell_sums(self.predictor.piece_means * people * pieces.spread(factor))

    def image(self, name: str) -> Array:
        values, study = self.values(name), self.model.study
        if self.settings.mask_unpopulated:
            values = np.where(self.cell_people > 0, values, np.nan)
        return study.grid.paint(study.pieces.cells, values)

    def title(self, name: str) -> str:
        words = self.words
        mapped = words.mapped.capitalize() + self.per
        title = {
            "risk": mapped,
            "lower": f"{mapped}, lower {self.level} bound",
            "upper": f"{mapped}, upper {self.level} bound",
            "exceedance": f"Exceedance probability (above {self.threshold_text})",
            "relative_risk": words.relative.capitalize(),
            "spatial_effect": f"Spatial effect ({words.effect})",
            "expected_cases": f"Expected {words.observation} in each cell",
            "mean_risk": f"{mapped}, posterior mean",
            "uncertainty": f"Uncertainty (width of the {self.level} interval)",
        }[name]
        return title + (", what-if" if self.scenario else "")

    def unit(self, name: str) -> str:
        """What a raster's numbers are, for its legend."""
        words, likelihood = self.words, self.model.settings.likelihood
        # A population may be people or expected cases, and only people come in thousands.
        population = self.model.provenance.get("POPULATION_FIELD") or "population"
        of_values = {
            "poisson": f"cases{self.per} people" if self.per else f"cases / {population}",
            "binomial": f"positives{self.per} tested" if self.per else "positives / tested",
            "gaussian": f"as {self.model.provenance.get('COUNT_FIELD', 'the values')}",
        }
        of_widths = {
            "poisson": "upper bound / lower bound",
            "binomial": "upper bound / lower bound, as odds",
            "gaussian": "upper bound - lower bound",
        }
        return {
            "exceedance": "probability",
            "relative_risk": f"times the overall {words.value}",
            "spatial_effect": words.effect,
            "expected_cases": f"{words.observation} in each cell",
            "uncertainty": of_widths[likelihood],
        }.get(name, of_values[likelihood])

    def run_settings(self) -> dict[str, str]:
        model = self.model
        changed = {"REPLACED": "; ".join(self.scenario.replaced)} if self.scenario else {}
        return {
            **model.provenance,
            **describe_settings(model.settings),
            "KNOTS": str(len(model.structure.knots)),
            **describe_settings(self.settings),
            **changed,
        }

    def numbers(self) -> dict[str, float]:
        estimates = {k.upper(): v for k, v in vars(self.model.posterior.hyperparameters).items()}
        return {"OVERALL_RATE": self.overall, **estimates}

    def metadata(self, name: str) -> dict[str, str]:
        numbers = {key: f"{value:.10g}" for key, value in self.numbers().items()}
        software = f"Spatial Disaggregation {VERSION}"
        return {"TITLE": self.title(name), "SOFTWARE": software, **self.run_settings(), **numbers}

    def summary(self) -> str:
        estimates = self.model.posterior.hyperparameters
        unit = " m" if self.model.study.grid.crs else ""
        return (
            f"Overall {self.words.value}: {amount(self.overall)}{self.per}. "
            f"Range {amount(estimates.range)}{unit}, spatial SD {amount(estimates.spatial_sd)}, "
            f"error SD {amount(estimates.error_sd)}."
        )
