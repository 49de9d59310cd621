"""What if: the fitted model over other covariates or another population, with no refit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..account import Account
from ..arrays import Array
from ..errors import InputError
from ..inputs.covariates.scaling import account_for_held
from ..inputs.covariates.values import Covariate, read_covariate
from ..inputs.fields.marks import NO_MARKS, Marks
from ..inputs.population.people import read_people
from ..inputs.rasters.bands import population_bands
from ..inputs.rasters.placed import PlacedRaster, position_of
from ..inputs.sources import Projections, Raster
from ..inputs.study import Study
from ..model.design import Design
from ..model.fitted import FittedModel
from ..model.terms import Term
from .placing import place_on_model
from .predictor import Predictor, predictor_of


@dataclass(frozen=True)
class Replacements:
    covariates: Sequence[tuple[str, Raster]] = ()  # each with its kind
    names: Sequence[str] = ()  # of the covariates that they replace, where layer names do not say
    population: Raster | None = None
    population_units: str = "count"
    population_bands: Any = None
    marks: Marks = NO_MARKS


@dataclass(frozen=True)
class Scenario:
    study: Study
    predictor: Predictor
    replaced: tuple[str, ...]


def build_scenario(
    model: FittedModel, replacements: Replacements, projections: Projections, account: Account
) -> Scenario | None:
    if not replacements.covariates and replacements.population is None:
        return None
    study = model.study

    def place(raster: Raster, bands: Sequence[int] = (1,)) -> PlacedRaster:
        crs, region = place_on_model(position_of(raster, projections), study, projections, account)
        placed = PlacedRaster.of(raster, crs, region, account, replacements.marks, bands)
        placed.in_pixels(study.outlines, study.grid.crs)  # refuses a raster of another region
        return placed

    replaced = []
    if replacements.population is not None:
        bands = population_bands(replacements.population, replacements.population_bands, account)
        people = _new_people(
            study, place(replacements.population, bands), replacements.population_units, account
        )
        study = replace(study, people=people)
        replaced.append(f"the population by {replacements.population.name}")
    covariates = {covariate.name: covariate for covariate in study.covariates}
    terms = {term.name: term for term in model.structure.terms}
    for name, (kind, raster) in zip(_match(model, replacements), replacements.covariates):
        values = read_covariate(place(raster), kind, study).values
        covariates[name] = _on_the_fitted_scale(covariates[name], values, account)
        _check_range(terms[name], covariates[name], raster.name, account)
        replaced.append(f"{name} by {raster.name}")
    account.facts.append(f"What if: replaced {', '.join(replaced)}.")

    design = Design(model.structure, replace(study, covariates=tuple(covariates.values())))
    predictor = predictor_of(model, design if replacements.covariates else None)
    return Scenario(design.study, predictor, tuple(replaced))


def _match(model: FittedModel, replacements: Replacements) -> list[str]:
    """Which covariate each raster replaces: by name, or the only one of its kind."""
    fitted = {term.name for term in model.structure.terms}
    kinds = {
        c.name: c.kind for c in model.study.covariates if c.name in fitted and c.kind != "field"
    }
    listing = ", ".join(f"'{name}' ({kind})" for name, kind in kinds.items()) or "none"
    given = replacements.names or [raster.name for _, raster in replacements.covariates]
    if len(given) != len(replacements.covariates):
        raise InputError(
            f"{len(given)} names are given for {len(replacements.covariates)} replacement rasters. "
            f"Give one for each. The model's raster covariates are: {listing}."
        )
    names: list[str] = []
    for wanted, (kind, raster) in zip(given, replacements.covariates):
        of_kind = [name for name in kinds if kinds[name] == kind]
        guess = len(of_kind) == 1 and not replacements.names and wanted not in kinds
        name = of_kind[0] if guess else wanted
        if name not in of_kind or name in names:
            raise InputError(
                f"It is not clear which {kind} covariate '{raster.name}' replaces. The model's "
                f"raster covariates are: {listing}. Put it in the list of its kind, and give it "
                "the name of the one that it replaces, or list that under the replaced names."
            )
        names.append(name)
    return names


def _on_the_fitted_scale(fitted: Covariate, values: Array, account: Account) -> Covariate:
    scaling = fitted.scaling
    if scaling is None:
        return replace(fitted, values=values)
    # A cell that the fit held stays so, or the same raster would change the map.
    was_held = (fitted.values == scaling.floor) | (fitted.values == scaling.ceiling)
    if not was_held.all():
        account_for_held(fitted.name, values[~was_held], "cell", scaling.widened(), account)
    held = np.where(was_held, scaling.held(values), scaling.widened().held(values))
    return replace(fitted, values=held)


def _check_range(term: Term, covariate: Covariate, layer: str, account: Account) -> None:
    unseen = term.unseen(covariate.values)
    if not unseen.any():
        return
    low, high = covariate.values[unseen].min(), covariate.values[unseen].max()
    if covariate.kind == "categorical":
        raise InputError(
            f"Raster '{layer}' has category {low:g}, which the model never saw. Reclassify it to "
            "one of the fitted categories, or fit the model again."
        )
    held = ", and held where they are far outside" if covariate.scaling else ""
    account.warnings.append(
        f"Raster '{layer}' is outside the fitted range of '{covariate.label}' in "
        f"{unseen.mean():.1%} of the cells (taken as {low:.4g} to {high:.4g}{held}). The effect is "
        "extrapolated there, as a straight line that the data do not support."
    )


def _new_people(study: Study, raster: PlacedRaster, units: str, account: Account) -> Array:
    """Scaled in each area as the fitted raster was, so that the same raster changes nothing."""
    new, old = (
        read_people(raster, units, study.grid, study.outlines, study.pieces),
        study.raster_population,
    )
    scaled = (old > 0) & (study.population > 0)
    factor = np.divide(study.population, old, out=np.ones(len(old)), where=scaled)
    if not np.allclose(factor, 1):
        account.notes.append(
            "The fit scaled its population raster to a field. The new one is scaled by the same "
            "factor in each area."
        )
    spread_evenly = study.pieces.spread((old == 0) & (new.by_area == 0))
    return np.where(spread_evenly, study.people, new.by_piece * study.pieces.spread(factor))
