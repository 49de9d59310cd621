"""What if: the fitted model over other covariates or another population, with no refit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..fitting.fit import Fit
from ..inputs.covariates.distances import distance_name, read_distances
from ..inputs.covariates.scaling import log_held
from ..inputs.covariates.values import Covariate, read_covariate
from ..inputs.fields.marks import NO_MARKS, Marks
from ..inputs.place.placing import place_on_model
from ..inputs.population.people import read_people
from ..inputs.rasters.bands import band_items, population_bands
from ..inputs.rasters.placed import PlacedRaster, position_of
from ..inputs.small.people import people_in_small_areas
from ..inputs.small.replacing import OtherValues, matching_features
from ..inputs.sources import Features, Projections, Raster
from ..inputs.study import CrossSection, Study
from ..inputs.time.bands import by_period
from ..inputs.time.run_logs import merge_logs
from ..model.components.term import Term
from ..progress import advance, stage
from ..run_log import RunLog

_NOUNS = {"small": "Field", "distance": "Covariate"}


@dataclass(frozen=True)
class Replacements:
    covariates: Sequence[tuple[str, Raster]] = ()  # each with its kind
    names: Sequence[str] = ()  # of the covariates that they replace, where layer names do not say
    population: Raster | None = None
    population_units: str = "count"
    population_bands: Any = None
    marks: Marks = NO_MARKS
    small_areas: Features | None = None
    small_covariates: Sequence[str] = ()
    small_population_field: str | None = None
    distances: Sequence[Features] = ()

    @property
    def sources(self) -> list[tuple[str, str]]:
        """The kind and the name of each new covariate, in the order of `names`."""
        return [
            *((kind, raster.name) for kind, raster in self.covariates),
            *(("small", field) for field in self.small_covariates),
            *(("distance", distance_name(layer.name)) for layer in self.distances),
        ]

    @property
    def population_name(self) -> str | None:
        return self.population.name if self.population else self.small_population_field


def under_scenario(fit: Fit, given: Replacements, projections: Projections, run_log: RunLog) -> Fit:
    study, names = fit.study, _match(fit, given)
    terms = {term.name: term for term in fit.design.terms}
    sections: list[CrossSection] = []
    run_logs = [RunLog() for _ in study.sections]
    _check_population(fit, given)
    feature = None
    if given.small_areas is not None:
        feature = matching_features(given.small_areas, study, projections, run_log)
    for data, own, said in zip(study.sections, _by_period(given, study, run_log), run_logs):
        advance(0.3 * len(sections) / len(run_logs))
        replacing = [terms[name] for name in names]
        sections.append(_replaced(data, own, feature, replacing, projections, said))
    merge_logs(run_log, run_logs, study.labels)
    replaced = [f"the population by {given.population_name}"] if given.population_name else []
    replaced += [f"{name} by {new}" for name, (_, new) in zip(names, given.sources)]
    run_log.facts.append(f"What if: replaced {', '.join(replaced)}.")
    with stage(0.3, 1):
        study = replace(study, sections=tuple(sections))
        return fit.what_if(study, tuple(replaced), new_covariates=bool(names))


def _by_period(given: Replacements, study: Study, run_log: RunLog) -> list[Replacements]:
    """Forecasts take the last observed period's band, unless there are bands for them too."""
    count = len(study.sections)
    if count == 1:
        return [given]

    def bands(raster: Raster) -> list[Raster]:
        labels = study.labels if raster.bands == count else study.labels[: len(study.observed)]
        found = by_period(raster, labels, run_log)
        return found + found[-1:] * (count - len(found))

    covariates = [(kind, bands(raster)) for kind, raster in given.covariates]
    people: Sequence[Raster | None] = [given.population] * count
    if given.population is not None and not band_items(given.population_bands):
        people = bands(given.population)
    return [
        replace(given, covariates=[(kind, own[k]) for kind, own in covariates], population=raster)
        for k, raster in enumerate(people)
    ]


def _replaced(
    data: CrossSection,
    given: Replacements,
    feature: Array | None,
    terms: Sequence[Term],
    projections: Projections,
    run_log: RunLog,
) -> CrossSection:
    """`terms` has the one that each of the given covariates replaces.

    `feature` has that of the given small areas for each fitted one, or -1.
    """

    def place(raster: Raster, bands: Sequence[int] = (1,)) -> PlacedRaster:
        crs, region = place_on_model(position_of(raster, projections), data, projections, run_log)
        placed = PlacedRaster.of(raster, crs, region, run_log, given.marks, bands)
        placed.in_pixels(data.outlines, data.grid.crs)  # refuses a raster of another region
        return placed

    if given.population is not None:
        bands = population_bands(given.population, given.population_bands, run_log)
        raster, units = place(given.population, bands), given.population_units
        people = read_people(raster, units, data.grid, data.outlines, data.pieces).by_piece
        if data.small is not None:
            people = people_in_small_areas(data.small, data.pieces, people)
        data = replace(data, people=_scaled_as_fitted(data, people, run_log))
    covariates = {covariate.name: covariate for covariate in data.covariates}
    new = [read_covariate(place(raster), kind, data).values for kind, raster in given.covariates]
    if (layer := given.small_areas) and data.small is not None and feature is not None:
        small = OtherValues(layer, feature, data.small, given.marks, run_log)
        if given.small_population_field:
            data = replace(data, people=small.people(given.small_population_field, data))
        for field, term in zip(given.small_covariates, terms[len(new) :]):
            new.append(small.covariate(field, covariates[term.name]))
    new += [read_distances(source, data, projections, run_log) for source in given.distances]
    for term, values, (kind, name) in zip(terms, new, given.sources):
        covariates[term.name] = _on_the_fitted_scale(covariates[term.name], values, run_log)
        source = f"{_NOUNS.get(kind, 'Raster')} '{name}'"
        _check_range(term, covariates[term.name], source, run_log)
    return replace(data, covariates=tuple(covariates.values()))


def _check_population(fit: Fit, given: Replacements) -> None:
    """New people must come as the fitted ones did, or the two could not be compared."""
    small = fit.study.small
    if given.population_name and "PER_AREA" in fit.provenance:
        raise InputError("The model's rates are per km2, so it has no population to replace.")
    by_small = small is not None and small.population is not None
    if given.population and small and (by_small or "POPULATION_RASTER" not in fit.provenance):
        raise InputError(
            "The model's people are those of its small areas, so a raster cannot replace them. "
            "Give the small areas with another field of people (SMALL_POPULATION_FIELD)."
        )
    if given.small_population_field and not by_small:
        raise InputError(
            "The model was fitted with no population field of small areas, so it has none to "
            "replace. Fit again with one (SMALL_POPULATION_FIELD)."
        )


def _match(fit: Fit, replacements: Replacements) -> list[str]:
    """Which covariate each new one replaces: by name, or the only one of its kind."""
    fitted = {term.name for term in fit.design.terms}
    kinds = {c.name: c.kind for c in fit.study.covariates if c.name in fitted and c.kind != "field"}
    listing = ", ".join(f"'{name}' ({kind})" for name, kind in kinds.items()) or "none"
    given = replacements.names or [name for _, name in replacements.sources]
    if len(given) != len(replacements.sources):
        raise InputError(
            f"{len(given)} names are given for {len(replacements.sources)} replacements. "
            f"Give one for each. The model's covariates are: {listing}."
        )
    names: list[str] = []
    for wanted, (kind, source) in zip(given, replacements.sources):
        of_kind = [name for name in kinds if kinds[name] == kind]
        guess = len(of_kind) == 1 and not replacements.names and wanted not in kinds
        name = of_kind[0] if guess else wanted
        if name not in of_kind or name in names:
            raise InputError(
                f"It is not clear which {kind} covariate '{source}' replaces. The model's "
                f"covariates are: {listing}. Put it in the list of its kind, and give it "
                "the name of the one that it replaces, or list that under the replaced names."
            )
        names.append(name)
    return names


def _on_the_fitted_scale(fitted: Covariate, values: Array, run_log: RunLog) -> Covariate:
    """Where a new value is NaN, the fitted one stays."""
    scaling = fitted.scaling
    is_kept = np.isnan(values)
    if scaling is None:
        return replace(fitted, values=np.where(is_kept, fitted.values, values))
    # A cell that the fit held stays so, or the same raster would change the map.
    was_held = (fitted.values == scaling.floor) | (fitted.values == scaling.ceiling)
    if (is_free := ~was_held & ~is_kept).any():
        log_held(fitted.name, values[is_free], "cell", scaling.widened(), run_log)
    held = np.where(was_held, scaling.held(values), scaling.widened().held(values))
    return replace(fitted, values=np.where(is_kept, fitted.values, held))


def _check_range(term: Term, covariate: Covariate, source: str, run_log: RunLog) -> None:
    unseen = term.unseen(covariate.values)
    if not unseen.any():
        return
    low, high = covariate.values[unseen].min(), covariate.values[unseen].max()
    if covariate.kind == "categorical":
        raise InputError(
            f"{source} has category {low:g}, which the model never saw. Reclassify it to "
            "one of the fitted categories, or fit the model again."
        )
    held = ", and held where they are far outside" if covariate.scaling else ""
    run_log.warnings.append(
        f"{source} is outside the fitted range of '{covariate.label}' in "
        f"{unseen.mean():.1%} of the cells (taken as {low:.4g} to {high:.4g}{held}). The effect is "
        "extrapolated there, as a straight line that the data do not support."
    )


def _scaled_as_fitted(data: CrossSection, new: Array, run_log: RunLog) -> Array:
    """Scaled in each area as the fitted raster was, so that the same raster changes nothing."""
    old = data.raster_population
    scaled = (old > 0) & (data.population > 0)
    factor = np.divide(data.population, old, out=np.ones(len(old)), where=scaled)
    if not np.allclose(factor, 1):
        run_log.notes.append(
            "The fit scaled its population raster to a field. The new one is scaled by the same "
            "factor in each area."
        )
    spread_evenly = data.pieces.spread((old == 0) & (data.pieces.area_sums(new) == 0))
    people = new * data.pieces.spread(factor)
    if data.member_factor is not None:
        people *= data.member_factor
    return np.where(spread_evenly, data.people, people)
