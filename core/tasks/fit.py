"""The parameters that every task with a fit shares, and the inputs and settings that they give."""

from __future__ import annotations

from .. import limits
from ..inputs.areas.attributes import check_people, read_table
from ..inputs.place.crs import known
from ..inputs.place.layout import check_resolution
from ..inputs.preparation import check_inputs, prepare_study
from ..inputs.sources import Features, Inputs
from ..inputs.study import Study
from ..inputs.time.rows import Timing
from ..progress import stage
from ..run_log import RunLog
from ..settings import (
    CORRELATIONS,
    LIKELIHOODS,
    METHODS,
    POPULATION_UNITS,
    VARIANTS,
    ModelSettings,
)
from . import parameters as p
from .marks import mark_parameters, read_marks
from .parameters import Parameter
from .task import Job

KINDS = ("linear", "smooth", "categorical")
# Reading more rows than this would make the dialog hang before the run.
_MAX_PREVIEW_ROWS = 5_000


def data_parameters() -> list[Parameter]:
    return [
        p.source(
            "INPUT",
            "Areas",
            "Polygons with a count for each, such as districts. In QGIS, the selection, filters "
            "and unsaved edits are honoured.",
            max_features=limits.MAX_AREAS,
        ).called("areas"),
        p.field(
            "COUNT_FIELD",
            "Count (cases)",
            "Cases in each area; positives for a prevalence; the value for an average. Numbers "
            "stored as text are read. Empty values are left out of the fit. Write a suppressed "
            "count as a range, such as 1-9, or with a less-than sign.",
            optional=False,
        ).called("counts"),
        p.field(
            "NAME_FIELD",
            "Area name",
            "Names the areas in messages and the report. If empty, a field of names or codes is "
            "guessed, or else the feature's number is used.",
        ),
        p.field(
            "POPULATION_FIELD",
            "Population field",
            "The population, or expected cases, of each area. Alone, it is spread evenly over the "
            "area. With a raster or small areas, it gives the area's total.",
        ).called("population"),
        p.raster(
            "POPULATION_RASTER",
            "Population raster",
            "Where people live. Alone, it also gives each area's total. Nodata means nobody.",
        ),
        p.optional(
            p.flag(
                "PER_AREA",
                "No population: rates per km2",
                "For events that have no population, such as nests, trees or fires.",
            )
        ),
        *small_parameters(),
        p.rasters(
            "LINEAR_COVARIATES",
            "Covariate rasters",
            "Rasters of what may go with the risk, such as poverty. Their effect is linear, or "
            "levels off. Give all that may matter: those that tell nothing get no weight.",
        ).called("linear"),
        p.rasters(
            "SMOOTH_COVARIATES",
            "Smooth covariates",
            "Rasters whose effect may be any smooth curve. Each needs about 30 areas to be of use.",
        ).called("smooth"),
        p.rasters(
            "CATEGORICAL_COVARIATES",
            "Categorical covariates",
            "Rasters of class codes, such as land cover. Each class is compared with the one where "
            "most people live.",
        ).called("categorical"),
        p.field(
            "FIELD_COVARIATES",
            "Field covariates",
            "Fields of the areas: numbers are taken as linear, and text as categories. They "
            "explain differences between areas, not within them.",
            many=True,
        ),
        p.sources(
            "DISTANCE_COVARIATES",
            "Distance covariates",
            "Layers of points, lines or polygons, such as factories, roads or clinics. The "
            "distance to each layer's nearest feature is a covariate, with an effect for each "
            "doubling.",
        ),
        p.source(
            "CASE_POINTS",
            "Located cases",
            "Points for some or all of the cases that the areas count. The share that is located "
            "may differ between areas, and be zero. Within an area, every case is assumed equally "
            "likely to be located: if only its town is geocoded, the town will look too risky. No "
            "output holds the points, but a map fitted to few of them can hint at them.",
            p.POINTS,
            optional=True,
            are_cases=True,
        ),
        p.number(
            "RESOLUTION",
            "Cell size in metres",
            "In metres even for a layer in degrees or feet; in layer units where there is no CRS. "
            "If empty, the population raster's own grid is used, or else about 100,000 cells.",
        ),
    ]


def small_parameters() -> list[Parameter]:
    return [
        p.source(
            "SMALL_AREAS",
            "Small areas",
            "Polygons or points that are finer than the areas, such as census units, buildings or "
            "addresses. They give the people and the covariates, with or without rasters.",
            p.ANY_SHAPES,
            optional=True,
            max_features=limits.MAX_SMALL_AREAS,
        ),
        p.field(
            "SMALL_POPULATION_FIELD",
            "Population of the small areas",
            "The people, or expected cases, of each small area. With no other population, each "
            "feature counts as one.",
            of="SMALL_AREAS",
        ),
        p.field(
            "SMALL_COVARIATES",
            "Covariates of the small areas",
            "Fields that may explain the risk, such as deprivation: shares, rates or scores, and "
            "not head counts. Numbers are taken as linear, and text as categories.",
            many=True,
            of="SMALL_AREAS",
        ),
        p.field(
            "SMALL_COUNT_FIELD",
            "Counts of the small areas in other years",
            "Their cases in other years, or of a related outcome. They shape the detail, as far as "
            "they agree with the current counts. Gaps and ranges such as <5 are allowed.",
            of="SMALL_AREAS",
        ),
    ]


def population_units() -> Parameter:
    return p.choice(
        "POPULATION_UNITS",
        "Population raster holds",
        "Whether a cell's value is a number of people or a density.",
        POPULATION_UNITS,
        ["People in each cell", "People per km2"],
    )


def population_bands() -> Parameter:
    return p.bands(
        "POPULATION_BANDS",
        "Population bands",
        "The bands of the population raster to add up, such as age groups, or the one to use, such "
        "as a year. If empty, band 1.",
        "POPULATION_RASTER",
    )


def model_parameters() -> list[Parameter]:
    return p.advanced(
        population_units(),
        population_bands(),
        p.choice(
            "METHOD",
            "Method",
            "Exact adds up the cells' rates. The approximate methods average their log rates, "
            "which is quicker, and steadier where rates differ by orders of magnitude.",
            METHODS,
            ["Exact", "Approximate, population-weighted", "Approximate, unweighted"],
        ),
        p.choice(
            "VARIANT",
            "Variant",
            "Keep Calibrated: its 95% intervals are made to hold the truth 95% of the time. "
            "As published repeats the "
            "paper of Rutten et al., whose intervals depend on a starting value and the cell size.",
            VARIANTS,
            ["Calibrated", "As published"],
        ),
        p.number(
            "DETAIL",
            "Detail carried into areas (0 to 1)",
            "How far the patterns between areas hold within them: 0 is flat inside each area, and "
            "1 is the paper's assumption. If empty, it is uncertain, around what real finer counts "
            "have shown, and the intervals allow for that.",
        ),
        p.field(
            "POINT_COUNT_FIELD",
            "Cases at each point",
            "How many of the located cases each point stands for. If empty, one.",
            of="CASE_POINTS",
        ),
        p.choice(
            "LIKELIHOOD",
            "Kind of data",
            "Poisson for counts of events, binomial for positives out of people tested, Gaussian "
            "for averages.",
            LIKELIHOODS,
            ["Counts (Poisson)", "Prevalence (binomial)", "Averages (Gaussian)"],
        ),
        p.field(
            "TESTED_FIELD",
            "Number tested",
            "For a prevalence: how many were tested in each area. If empty, the population.",
        ).called("tested"),
        p.field(
            "STANDARD_ERROR_FIELD",
            "Standard error",
            "For averages: the standard error of each. If empty, they are taken as exact.",
        ).called("standard_error"),
        *mark_parameters(),
        p.field(
            "POOL_FIELD",
            "Areas that report jointly",
            "Areas with the same value here share one count, which may stand in one of their rows "
            "or in all. Those with no value, or 0, report alone.",
        ),
        p.source(
            "TOTALS",
            "Totals of larger areas",
            "Polygons whose counts include those of the areas, such as regions. They improve the "
            "estimates of areas whose counts are suppressed or missing. No output gives such a "
            "count.",
            optional=True,
        ),
        p.field(
            "TOTALS_COUNT_FIELD",
            "Count of the totals",
            "Over time, the layer needs the areas' period field too, or else their count fields.",
            of="TOTALS",
        ),
        p.texts(
            "LOG_COVARIATES",
            "Take the logarithm of",
            "Names of very skewed covariates, such as travel time, density or night lights, "
            "separated by semicolons. Their effect is then for each doubling.",
        ),
        p.texts(
            "KEPT_COVARIATES",
            "Do not shrink",
            "Names of covariates whose effect you want to report, such as an exposure under study, "
            "separated by semicolons. A linear one is then a straight line. The others are drawn "
            "towards no effect as far as their evidence is weak, which gives the better map.",
        ),
        p.choice(
            "CORRELATION",
            "How likeness fades with distance",
            "The correlation function. Exponential allows a rough surface, and Matern a "
            "smoother one.",
            CORRELATIONS,
            ["Exponential", "Matern 3/2", "Spherical", "Circular"],
        ),
        p.number(
            "KNOTS",
            "Number of anchor points",
            "These points, or knots, carry the spatial pattern: more give finer detail, and take "
            "longer. If empty or 0, it follows the number of areas.",
            whole=True,
        ),
        p.source(
            "KNOT_LAYER",
            "Anchor points",
            "Your own anchor points, in place of automatic ones.",
            p.POINTS,
            optional=True,
            max_features=limits.MAX_KNOTS,
        ),
        p.number(
            "SPLINE_SIZE",
            "Flexibility of smooth covariates",
            "B-splines in each smooth effect. A penalty prevents overfitting, so the exact number "
            "matters little.",
            ModelSettings.spline_size,
            whole=True,
        ),
        p.number(
            "FIXED_RANGE",
            "Fixed reach of the spatial pattern, in metres",
            "Holds the correlation range, in the unit of the cell size. If empty, it is estimated.",
        ),
        p.number(
            "FIXED_SPATIAL_SD",
            "Fixed strength of the spatial pattern",
            "Holds the SD of the spatial field, on the log scale (log odds for a prevalence, the "
            "value's unit for averages). If empty, it is estimated.",
        ),
        p.number(
            "FIXED_ERROR_SD",
            "Fixed strength of the variation without pattern",
            "Holds the SD of the variation that has no spatial pattern, on the same scale. If "
            "empty, it is estimated.",
        ),
        p.number(
            "SEED",
            "Random seed",
            "Starts the random numbers. The same seed gives the same result.",
            ModelSettings.seed,
            whole=True,
        ),
    )


def read_settings(job: Job) -> ModelSettings:
    return ModelSettings(
        method=job["METHOD"],
        variant=job["VARIANT"],
        likelihood=job["LIKELIHOOD"],
        correlation=job["CORRELATION"],
        knots=job["KNOTS"] or None,
        spline_size=job["SPLINE_SIZE"],
        fixed_range=job["FIXED_RANGE"] or None,
        fixed_spatial_sd=job["FIXED_SPATIAL_SD"],
        fixed_error_sd=job["FIXED_ERROR_SD"],
        seed=job["SEED"],
        detail=job["DETAIL"],
        kept_covariates=tuple(job["KEPT_COVARIATES"] or ()),
    )


def read_inputs(job: Job, *, preview: bool = False) -> Inputs:
    """A `preview` has no shapes, and no rows but those of a small layer of areas."""

    def features(name: str) -> Features | None:
        return job[name] and (job[name].preview() if preview else job[name].read())

    areas = job["INPUT"].preview(_MAX_PREVIEW_ROWS) if preview else job["INPUT"].read()
    return Inputs(
        areas.named_by(job["NAME_FIELD"]),
        count_field=job["COUNT_FIELD"] or "",
        population_field=job["POPULATION_FIELD"],
        population_raster=job["POPULATION_RASTER"],
        population_units=job["POPULATION_UNITS"],
        population_bands=job["POPULATION_BANDS"],
        linear=job["LINEAR_COVARIATES"],
        smooth=job["SMOOTH_COVARIATES"],
        categorical=job["CATEGORICAL_COVARIATES"],
        field_covariates=job["FIELD_COVARIATES"],
        log_covariates=job["LOG_COVARIATES"] or [],
        resolution=job["RESOLUTION"] or None,
        tested_field=job["TESTED_FIELD"],
        standard_error_field=job["STANDARD_ERROR_FIELD"],
        suppressed_range=job["SUPPRESSED_RANGE"],
        marks=read_marks(job),
        pool_field=job["POOL_FIELD"],
        knots=features("KNOT_LAYER"),
        case_points=features("CASE_POINTS"),
        point_count_field=job["POINT_COUNT_FIELD"],
        small_areas=features("SMALL_AREAS"),
        small_population_field=job["SMALL_POPULATION_FIELD"],
        small_covariates=job["SMALL_COVARIATES"],
        small_count_field=job["SMALL_COUNT_FIELD"],
        distance_covariates=[] if preview else [each.read() for each in job["DISTANCE_COVARIATES"]],
        per_area=bool(job["PER_AREA"]),
        totals=features("TOTALS"),
        totals_count_field=job["TOTALS_COUNT_FIELD"],
    )


def check_fit(job: Job) -> None:
    """Those of the study's checks that a preview allows."""
    settings, inputs = read_settings(job), read_inputs(job, preview=True)
    check_inputs(inputs, settings, len(inputs.areas.ids))
    numbers = read_table(inputs, settings, RunLog())
    if not inputs.pool_field:
        check_people(inputs, settings, numbers)
    crs, corners = known(inputs.areas.crs), job["INPUT"].corners()
    if inputs.resolution and corners is not None and (crs or not inputs.rasters):
        check_resolution(corners, crs, inputs.resolution, job.projections)


def read_study(job: Job, timing: Timing | None = None) -> tuple[Inputs, Study]:
    """Takes the first tenth of the progress."""
    with stage(0, 0.1, "Reading the inputs"):
        inputs = read_inputs(job)
        study = prepare_study(inputs, read_settings(job), job.projections, timing)
    job.log(study.run_log)
    return inputs, study
