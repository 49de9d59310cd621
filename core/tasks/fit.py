"""The parameters that every algorithm with a fit shares."""

from __future__ import annotations

from ..settings import (
    CORRELATIONS,
    DECIMAL_MARKS,
    LIKELIHOODS,
    METHODS,
    POPULATION_UNITS,
    VARIANTS,
    ModelSettings,
)
from . import parameters as p
from .parameters import Parameter


def data_parameters() -> list[Parameter]:
    return [
        p.source(
            "INPUT",
            "Areas",
            "Polygons with a count for each, such as districts. In QGIS, the selection, filters "
            "and unsaved edits are honoured.",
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
            "area. With a raster, it gives the area's total. Give this, the raster, or both.",
        ).called("population"),
        p.raster(
            "POPULATION_RASTER",
            "Population raster",
            "Where people live. Alone, it also gives each area's total. Nodata means nobody.",
        ),
        p.rasters(
            "LINEAR_COVARIATES",
            "Linear covariates",
            "Rasters with a steady effect: each unit more multiplies the risk by the same amount.",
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
        p.source(
            "CASE_POINTS",
            "Located cases",
            "Points for some or all of the cases that the areas count. The share that is located "
            "may differ between areas, and be zero. Within an area, every case is assumed equally "
            "likely to be located: if only its town is geocoded, the town will look too risky. No "
            "output holds the points, but a map fitted to few of them can hint at them.",
            p.POINTS,
            optional=True,
        ),
        p.number(
            "RESOLUTION",
            "Cell size in metres",
            "In metres even for a layer in degrees or feet; in layer units where there is no CRS. "
            "If empty, the population raster's own grid is used, or else about 100,000 cells.",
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


def code_parameters() -> list[Parameter]:
    return [
        p.text(
            "MISSING_CODES",
            "Codes for missing",
            "Marks or numbers in any field or raster that mean 'no value', separated by "
            "semicolons, such as -99; x. The usual ones, such as NA, need no mention.",
        ),
        p.text(
            "ZERO_CODES",
            "Codes for zero",
            "Marks or numbers that mean zero, separated by semicolons, such as a dash. NULL stands "
            "for an empty cell.",
        ),
    ]


def mark_parameters() -> list[Parameter]:
    decimal = p.choice(
        "DECIMAL_MARK",
        "Decimal mark",
        "Of numbers stored as text. Needed only where a column does not show whether 1,234 has "
        "thousands or decimals.",
        DECIMAL_MARKS,
        ["Judged from the column", "Point", "Comma"],
    )
    return [
        p.text(
            "SUPPRESSED_RANGE",
            "A hidden count stands for",
            "A range such as 1-4, where the table hides small counts by an empty cell, a star, a "
            "word, a letter or a negative code. If empty, empty cells and stars are missing.",
        ),
        *code_parameters(),
        p.optional(decimal),
    ]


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
            "Calibrated gives intervals that hold their stated level. As published repeats the "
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
            "Kind of data (likelihood)",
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
        p.text(
            "LOG_COVARIATES",
            "Take the logarithm of",
            "Names of very skewed covariates, such as travel time, density or night lights, "
            "separated by semicolons. Their effect is then for each doubling.",
        ),
        p.choice(
            "CORRELATION",
            "Correlation function",
            "How likeness fades with distance. Exponential allows a rough surface, and Matern a "
            "smoother one.",
            CORRELATIONS,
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
            ModelSettings.spline_size,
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
            ModelSettings.seed,
            whole=True,
        ),
    )
