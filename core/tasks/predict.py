"""ssd:predict: a saved model's maps, for other settings or for what-if rasters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from .. import limits
from ..errors import InputError
from ..inputs.fields.cells import split_list, text_of
from ..inputs.fields.marks import Codes, Marks
from ..progress import stage
from ..results.scenario import Replacements
from ..run_log import RunLog
from . import parameters as p
from .fit import KINDS, population_bands, population_units
from .fitted import read_fit
from .maps import (
    MAP_NUMBERS,
    RASTERS,
    change_parameters,
    map_parameters,
    mask_parameter,
    raster_parameters,
)
from .marks import code_parameters
from .parameters import Parameter
from .task import Job, Outcome, Task

_UNITS = {"count": "people in each cell", "density": "people per km2"}
_CODES = {"missing": "MISSING_CODES", "zero": "ZERO_CODES"}


def run(job: Job) -> Outcome:
    fit, run_log = read_fit(job), RunLog()
    fit.check_rasters(job.wanted)
    if replacements := _read_replacements(job, fit.provenance, run_log):
        fit.refuse_what_if("Replacing rasters")
        with stage(0.05, 1, "Predicting cells"):
            fit = replace(fit, results=fit.results.what_if(replacements, job.projections, run_log))
        fit.check_rasters(job.wanted)  # A what-if has fewer.
    job.log(run_log)
    numbers = fit.results.numbers()
    return Outcome(fit.images(), lambda: {name: numbers[name] for name in MAP_NUMBERS}, fit=fit)


def _read_replacements(job: Job, fitted: Mapping[str, str], run_log: RunLog) -> Replacements | None:
    """To be read with the settings that they were `fitted` with, except those given anew."""
    covariates = [(kind, raster) for kind in KINDS for raster in job[f"{kind.upper()}_COVARIATES"]]
    people = job["POPULATION_RASTER"]
    small, fields = job["SMALL_AREAS"], job["SMALL_COVARIATES"] or job["SMALL_POPULATION_FIELD"]
    if bool(small) != bool(fields):
        raise InputError(
            "To replace fields of the small areas, choose both their layer (SMALL_AREAS) and the "
            "fields (SMALL_COVARIATES, SMALL_POPULATION_FIELD)."
        )
    if not (covariates or people or small or job["DISTANCE_COVARIATES"]):
        return None
    return Replacements(
        covariates,
        job["REPLACED_NAMES"] or [],
        people,
        _units(job, fitted, run_log) if people else "count",
        _bands(job, fitted, run_log) if people else None,
        _marks(job, fitted, run_log),
        small and small.read(),
        job["SMALL_COVARIATES"],
        job["SMALL_POPULATION_FIELD"],
        [layer.read() for layer in job["DISTANCE_COVARIATES"]],
    )


def _units(job: Job, fitted: Mapping[str, str], run_log: RunLog) -> str:
    name, given = job["POPULATION_RASTER"].name, job["POPULATION_UNITS"]
    before = "density" if fitted.get("POPULATION_UNITS") == "density" else "count"
    if given and given != before and "POPULATION_RASTER" in fitted:
        run_log.notes.append(
            f"'{name}' is read as {_UNITS[given]}, as given. The fit read "
            f"'{fitted['POPULATION_RASTER']}' as {_UNITS[before]}."
        )
    elif not given and before == "density":
        run_log.notes.append(f"'{name}' is read as {_UNITS[before]}, as in the fit.")
    return given or before


def _bands(job: Job, fitted: Mapping[str, str], run_log: RunLog) -> list[str] | None:
    people, before = job["POPULATION_RASTER"], fitted.get("POPULATION_BANDS")
    if job["POPULATION_BANDS"] is not None or not before:
        return job["POPULATION_BANDS"]
    if people.bands == 1:
        run_log.notes.append(
            f"'{people.name}' has one band, which takes the place of the fit's bands ({before})."
        )
        return None
    run_log.notes.append(f"The bands of '{people.name}' are chosen as in the fit ({before}).")
    return split_list(before)


def _marks(job: Job, fitted: Mapping[str, str], run_log: RunLog) -> Marks:
    """A code that is given anew with one meaning loses the other that it had in the fit."""
    codes = {
        meaning: sorted(Codes.of(job[name]).texts - {"none"})
        for meaning, name in _CODES.items()
        if job[name] is not None
    }
    taken = Codes.of([code for given in codes.values() for code in given]).numbers
    for meaning in [meaning for meaning in _CODES if meaning not in codes]:
        # Only numbers can stand in a raster.
        numbers = Codes.of(fitted.get(_CODES[meaning])).numbers - taken
        codes[meaning] = [text_of(number) for number in sorted(numbers)]
        if numbers:
            run_log.notes.append(
                f"As in the fit, {'; '.join(codes[meaning])} in a raster means {meaning}."
            )
    return Marks.of(codes["missing"], codes["zero"])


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
            p.source(
                "SMALL_AREAS",
                "Small areas with other values",
                "The small areas that were fitted, or some of them, in any order. They are matched "
                "by their shapes, and the others keep their values.",
                p.ANY_SHAPES,
                optional=True,
                max_features=limits.MAX_SMALL_AREAS,
            ),
            p.field(
                "SMALL_COVARIATES",
                "Replacement covariates of the small areas",
                "Fields that take the place of those that were fitted, in the same units.",
                many=True,
                of="SMALL_AREAS",
            ),
            p.field(
                "SMALL_POPULATION_FIELD",
                "Replacement population of the small areas",
                "Changes the expected cases, and not the small areas' rates.",
                of="SMALL_AREAS",
            ),
            p.sources(
                "DISTANCE_COVARIATES",
                "Replacement distance covariates",
                "Layers that take the place of those that were fitted, such as with a new clinic.",
            ),
            p.texts(
                "REPLACED_NAMES",
                "Names of the replaced covariates",
                "Where the layers' names do not say: one name for each replacement, in the "
                "dialog's order, separated by semicolons.",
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
    run,
    numbers=MAP_NUMBERS,
)
