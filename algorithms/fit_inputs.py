"""The inputs of a fit, which disaggregation and cross-validation share."""

from __future__ import annotations

from typing import Any

from ..core import limits
from ..core import settings as choices
from ..core.inputs.crs import known
from ..core.inputs.layout import check_resolution
from ..core.inputs.observations import read_table
from ..core.inputs.sources import Inputs
from ..core.inputs.study import Study, check_inputs, prepare_study
from ..core.progress import stage
from ..core.settings import ModelSettings
from . import parameters as p
from .base import Algorithm
from .bridge.features import LayerFeatures
from .bridge.projections import QgisProjections
from .bridge.values import Values

KINDS = ("linear", "smooth", "categorical")
# Reading more rows than this would make the dialog hang before the run.
_MOST_CHECKED_EARLY = 5_000


def data_parameters() -> list[Any]:
    return [
        p.source(
            "INPUT",
            "Areas",
            "Polygons with a count for each, such as districts. Selection, filters and unsaved "
            "edits are honoured.",
        ),
        p.field(
            "COUNT_FIELD",
            "Count (cases)",
            "Cases in each area; positives for a prevalence; the value for an average. Numbers "
            "stored as text are read. Empty values are left out of the fit. Write a suppressed "
            "count as a range, such as 1-9, or with a less-than sign.",
            optional=False,
        ),
        p.field(
            "POPULATION_FIELD",
            "Population field",
            "The population, or expected cases, of each area. Alone, it is spread evenly over the "
            "area. With a raster, it gives the area's total. Give this, the raster, or both.",
        ),
        p.raster(
            "POPULATION_RASTER",
            "Population raster",
            "Where people live. Alone, it also gives each area's total. Nodata means nobody.",
        ),
        p.rasters(
            "LINEAR_COVARIATES",
            "Linear covariates",
            "Rasters with a steady effect: each unit more multiplies the risk by the same amount.",
        ),
        p.rasters(
            "SMOOTH_COVARIATES",
            "Smooth covariates",
            "Rasters whose effect may be any smooth curve. Each needs about 30 areas to be of use.",
        ),
        p.rasters(
            "CATEGORICAL_COVARIATES",
            "Categorical covariates",
            "Rasters of class codes, such as land cover. Each class is compared with the one where "
            "most people live.",
        ),
        p.field(
            "FIELD_COVARIATES",
            "Field covariates",
            "Fields of the areas, taken as linear. They explain differences between areas, not "
            "within them.",
            many=True,
        ),
        p.number(
            "RESOLUTION",
            "Cell size in metres",
            "In metres even for a layer in degrees or feet; in layer units where there is no CRS. "
            "If empty, the population raster's own grid is used, or else about 100,000 cells.",
        ),
    ]


def population_units() -> Any:
    return p.choice(
        "POPULATION_UNITS",
        "Population raster holds",
        "Whether a cell's value is a number of people or a density.",
        ["People in each cell", "People per km2"],
    )


def model_parameters() -> list[Any]:
    return p.advanced(
        population_units(),
        p.choice(
            "METHOD",
            "Method",
            "Exact adds up the cells' rates. The approximate methods average their log rates, "
            "which is quicker, and steadier where rates differ by orders of magnitude.",
            ["Exact", "Approximate, population-weighted", "Approximate, unweighted"],
        ),
        p.choice(
            "VARIANT",
            "Variant",
            "Calibrated gives intervals that hold their stated level. As published repeats the "
            "paper of Rutten et al., whose intervals depend on a starting value and the cell size.",
            ["Calibrated", "As published"],
        ),
        p.choice(
            "LIKELIHOOD",
            "Kind of data (likelihood)",
            "Poisson for counts of events, binomial for positives out of people tested, Gaussian "
            "for averages.",
            ["Counts (Poisson)", "Prevalence (binomial)", "Averages (Gaussian)"],
        ),
        p.field(
            "TESTED_FIELD",
            "Number tested",
            "For a prevalence: how many were tested in each area. If empty, the population.",
        ),
        p.field(
            "STANDARD_ERROR_FIELD",
            "Standard error",
            "For averages: the standard error of each. If empty, they are taken as exact.",
        ),
        p.text(
            "SUPPRESSED_RANGE",
            "An empty count or * stands for",
            "A range such as 1-4, where the table hides small counts that way. If empty, such "
            "counts are missing.",
        ),
        p.choice(
            "CORRELATION",
            "Correlation function",
            "How likeness fades with distance. Exponential allows a rough surface, and Matern a "
            "smoother one.",
            ["Exponential", "Matern 3/2", "Spherical", "Circular"],
        ),
        p.number(
            "KNOTS",
            "Number of knots",
            "Knots carry the spatial pattern: more give finer detail, and take longer. If empty or "
            "0, it follows the number of areas.",
            whole=True,
        ),
        p.source(
            "KNOT_LAYER",
            "Knot points",
            "Your own knots, in place of automatic ones.",
            p.POINTS,
            optional=True,
        ),
        p.number(
            "SPLINE_SIZE",
            "Spline size",
            "B-splines in each smooth effect. A penalty prevents overfitting, so the exact number "
            "matters little.",
            10,
            whole=True,
        ),
        p.number(
            "FIXED_RANGE",
            "Fixed range in metres",
            "Holds the correlation range, in the unit of the cell size. If empty, it is estimated.",
        ),
        p.number(
            "FIXED_SPATIAL_SD",
            "Fixed spatial SD",
            "Holds the SD of the spatial field, on the log scale (log odds for a prevalence, the "
            "value's unit for averages). If empty, it is estimated.",
        ),
        p.number(
            "FIXED_ERROR_SD",
            "Fixed error SD",
            "Holds the SD of the variation that has no spatial pattern, on the same scale. If "
            "empty, it is estimated.",
        ),
        p.number(
            "SEED",
            "Random seed",
            "Places the knots, and draws from the posterior. The same seed gives the same result.",
            1,
            whole=True,
        ),
    )


def read_settings(values: Values) -> ModelSettings:
    return ModelSettings(
        method=values.choice("METHOD", choices.METHODS),
        variant=values.choice("VARIANT", choices.VARIANTS),
        likelihood=values.choice("LIKELIHOOD", choices.LIKELIHOODS),
        correlation=values.choice("CORRELATION", choices.CORRELATIONS),
        knots=values.whole("KNOTS") or None,
        spline_size=values.whole("SPLINE_SIZE"),
        fixed_range=values.optional_number("FIXED_RANGE") or None,
        fixed_spatial_sd=values.optional_number("FIXED_SPATIAL_SD"),
        fixed_error_sd=values.optional_number("FIXED_ERROR_SD"),
        seed=values.whole("SEED"),
    )


class PendingInputs:
    """Taken from the layers in the main thread; the features are read later, in any thread."""

    def __init__(self, values: Values) -> None:
        self.areas = LayerFeatures(values, "INPUT", limits.MAX_AREAS)
        self.projections = QgisProjections(values.context.transformContext())
        self._knots = (
            LayerFeatures(values, "KNOT_LAYER", limits.MAX_KNOTS)
            if values.is_set("KNOT_LAYER")
            else None
        )
        self._rest: dict[str, Any] = {
            "count_field": values.text("COUNT_FIELD"),
            "population_field": values.text("POPULATION_FIELD"),
            "population_raster": values.raster("POPULATION_RASTER"),
            "population_units": values.choice("POPULATION_UNITS", choices.POPULATION_UNITS),
            **{kind: values.rasters(f"{kind.upper()}_COVARIATES") for kind in KINDS},
            "field_covariates": values.fields("FIELD_COVARIATES"),
            "resolution": values.optional_number("RESOLUTION") or None,
            "tested_field": values.text("TESTED_FIELD"),
            "standard_error_field": values.text("STANDARD_ERROR_FIELD"),
            "suppressed_range": values.text("SUPPRESSED_RANGE"),
        }

    def read(self) -> Inputs:
        return Inputs(
            self.areas.read(), knots=self._knots.read() if self._knots else None, **self._rest
        )

    def check(self, settings: ModelSettings) -> None:
        areas = self.areas
        table = areas.read(
            geometry=False, most=_MOST_CHECKED_EARLY * (areas.count <= _MOST_CHECKED_EARLY)
        )
        inputs = Inputs(table, **self._rest)
        check_inputs(inputs, settings)
        read_table(inputs, settings)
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
