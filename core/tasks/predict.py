"""What ssd:predict takes and gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..account import Account
from ..inputs.fields.cells import split_list, text_of
from ..inputs.fields.marks import Codes, Marks
from ..inputs.sources import Raster
from ..prediction.scenario import Replacements
from ..settings import POPULATION_UNITS
from . import parameters as p
from .fit import code_parameters, population_bands, population_units
from .maps import (
    MAP_NUMBERS,
    RASTERS,
    change_parameters,
    map_parameters,
    mask_parameter,
    raster_parameters,
)
from .parameters import Parameter, Task
from .reading import KINDS, Given

_UNITS = {"count": "people in each cell", "density": "people per km2"}


def _as_in_the_fit(parameter: Parameter, help_: str = "") -> Parameter:
    help_ = f"{help_ or parameter.help} If not given, as in the fit."
    return replace(parameter, help=help_, default=None, optional=True)


TASK = Task(
    "predict",
    "Predict from a saved model",
    (
        "Makes maps from a saved model with no refit: for another threshold or level, or for "
        "what-if covariates or population.",
        "A replacement raster takes the place of the covariate of the same name, or of the only "
        "one of its kind. It is read as the fit read its rasters, unless you say otherwise. A "
        "what-if map assumes that the fitted association is a cause.",
    ),
    [
        p.saved_model(),
        *map_parameters(saved=True),
        *(
            p.rasters(
                f"{kind.upper()}_COVARIATES",
                f"Replacement {kind} covariates",
                f"Rasters that take the place of the model's {kind} covariates, in the same units.",
            ).called(kind)
            for kind in KINDS
        ),
        p.raster(
            "POPULATION_RASTER",
            "Replacement population raster",
            "Changes the expected cases and the mask, not the rates.",
        ),
        *p.advanced(
            p.text(
                "REPLACED_NAMES",
                "Names of the replaced covariates",
                "Where the layers' names do not say: one name for each replacement raster, in "
                "order, separated by semicolons.",
            ),
            _as_in_the_fit(population_units()),
            _as_in_the_fit(
                population_bands(),
                "The bands of the population raster to add up, or the one to use.",
            ),
            *(
                _as_in_the_fit(codes, f"{codes.help} The word none gives no codes.")
                for codes in code_parameters()
            ),
            _as_in_the_fit(
                mask_parameter(), f"{mask_parameter().help} In QGIS, the box overrules the fit."
            ),
        ),
        *raster_parameters(RASTERS),
        *change_parameters(saved=True),
    ],
    MAP_NUMBERS,
)


def read_replacements(given: Given) -> Replacements:
    return Replacements(
        [
            (kind, raster)
            for kind in KINDS
            for raster in given.rasters(f"{kind.upper()}_COVARIATES")
        ],
        split_list(given.text("REPLACED_NAMES")),
        given.raster("POPULATION_RASTER"),
    )


def as_fitted(
    rasters: Replacements, given: Given, fit: Mapping[str, str], account: Account
) -> Replacements:
    """To be read with the settings of the `fit`, except those that are given anew."""
    if people := rasters.population:
        rasters = replace(
            rasters,
            population_units=_units(people, given, fit, account),
            population_bands=_bands(people, given, fit, account),
        )
    if rasters.population or rasters.covariates:
        rasters = replace(rasters, marks=_marks(given, fit, account))
    return rasters


def _units(people: Raster, given: Given, fit: Mapping[str, str], account: Account) -> str:
    fitted = "density" if fit.get("POPULATION_UNITS") == "density" else "count"
    is_given = given.is_given("POPULATION_UNITS")
    units = given.choice("POPULATION_UNITS", POPULATION_UNITS) if is_given else fitted
    if units != fitted and "POPULATION_RASTER" in fit:
        account.notes.append(
            f"'{people.name}' is read as {_UNITS[units]}, as given. The fit read "
            f"'{fit['POPULATION_RASTER']}' as {_UNITS[fitted]}."
        )
    elif units == "density" and not is_given:
        account.notes.append(f"'{people.name}' is read as {_UNITS[units]}, as in the fit.")
    return units


def _bands(people: Raster, given: Given, fit: Mapping[str, str], account: Account) -> Any:
    fitted = fit.get("POPULATION_BANDS")
    chosen = given.raw("POPULATION_BANDS")
    # -1 is QGIS's number for no band.
    if (given.is_given("POPULATION_BANDS") and chosen not in (-1, [-1])) or not fitted:
        return chosen
    if people.bands == 1:
        account.notes.append(
            f"'{people.name}' has one band, which takes the place of the fit's bands ({fitted})."
        )
        return None
    account.notes.append(f"The bands of '{people.name}' are chosen as in the fit ({fitted}).")
    return fitted


def _marks(given: Given, fit: Mapping[str, str], account: Account) -> Marks:
    """A code that is given anew with one meaning loses the other that it had in the fit."""
    names = {"missing": "MISSING_CODES", "zero": "ZERO_CODES"}
    codes = {
        meaning: sorted(Codes.of(given.raw(name)).texts - {"none"})
        for meaning, name in names.items()
        if given.is_given(name)
    }
    taken = Codes.of([code for own in codes.values() for code in own]).numbers
    for meaning in [meaning for meaning in names if meaning not in codes]:
        # Only numbers can stand in a raster.
        numbers = Codes.of(fit.get(names[meaning])).numbers - taken
        codes[meaning] = [text_of(number) for number in sorted(numbers)]
        if codes[meaning]:
            account.notes.append(
                f"As in the fit, {'; '.join(codes[meaning])} in a raster means {meaning}."
            )
    return Marks.of(codes["missing"], codes["zero"])
