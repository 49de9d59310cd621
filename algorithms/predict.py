"""ssd:predict"""

from __future__ import annotations

from typing import Any

from ..core.files.model_file import read_model
from ..core.inputs.account import Account
from ..core.prediction.maps import Maps, check_meaning
from ..core.prediction.scenario import Replacements, build_scenario
from ..core.progress import stage
from ..core.settings import POPULATION_UNITS
from . import map_outputs
from . import parameters as p
from .base import Algorithm
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.projections import QgisProjections
from .bridge.values import Values
from .fit_inputs import KINDS, read_marks
from .fit_parameters import code_parameters, population_bands, population_units


class Predict(Algorithm):
    ID = "predict"
    TITLE = "Predict from a saved model"
    ICON = "predict"
    HELP = (
        "Makes maps from a saved model with no refit: for another threshold or level, or for "
        "what-if covariates or population.",
        "A replacement raster takes the place of the covariate of the same name, or of the only "
        "one of its kind. A what-if map assumes that the fitted association is a cause.",
    )
    NUMBERS = map_outputs.NUMBERS

    def parameters(self) -> list[Any]:
        return [
            p.saved_model(),
            *map_outputs.map_parameters(saved=True),
            *(
                p.rasters(
                    f"{kind.upper()}_COVARIATES",
                    f"Replacement {kind} covariates",
                    f"Rasters that take the place of the model's {kind} covariates, in the same "
                    "units.",
                )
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
                population_units(),
                population_bands(),
                *code_parameters(),
                map_outputs.mask_parameter(),
            ),
            *map_outputs.raster_parameters(map_outputs.RASTERS),
        ]

    def prepare_inputs(self, values: Values) -> None:
        names = (values.text("REPLACED_NAMES") or "").split(";")
        self._replacements = Replacements(
            [
                (kind, raster)
                for kind in KINDS
                for raster in values.rasters(f"{kind.upper()}_COVARIATES")
            ],
            [name.strip() for name in names if name.strip()],
            values.raster("POPULATION_RASTER"),
            values.choice("POPULATION_UNITS", POPULATION_UNITS),
            values.raw("POPULATION_BANDS"),
            read_marks(values),
        )

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        with stage(0, 0.1, "Reading the model"):
            model, saved = read_model(values.file("MODEL"))
        shown, account = (
            map_outputs.read_map_settings(values, saved),
            Account.after(model.study.account),
        )
        check_meaning(model.settings.likelihood, shown, map_outputs.wanted_rasters(values))
        with stage(0.1, 0.7, "Predicting cells"):
            projections = QgisProjections(values.context.transformContext())
            maps = Maps(
                model, shown, build_scenario(model, self._replacements, projections, account)
            )
        AccountLog(feedback).show(account)
        with stage(0.7, 1, "Writing the rasters"):
            map_outputs.write_rasters(maps, outputs)
        return maps.numbers()
