"""The features that test_crossed_features.py crosses, and the combinations that are refused.

A feature is one function under `@feature(axis)`, which changes a `Case`. A combination takes one
feature of each axis, and they are applied in the order in which their axes first appear here.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import chain, combinations, cycle, repeat
from random import Random

import geopandas
import numpy as np
from village import (
    CELL,
    COVARIATE,
    CRS,
    PEOPLE,
    QUICK,
    RATE,
    SIDE,
    blocks,
    raster,
    stacked,
    sums,
    wards,
)

import spatial_disaggregation as ssd

AXES, NEEDS, CLASHES, WEIGHTS = defaultdict(dict), {}, {}, {}
# A ward with a gap is in the pool, so that the two meet.
POOL, GAP, UNPEOPLED = ["ward 5", "ward 6"], "ward 5", "ward 11"


def feature(axis, needs=(), clashes=(), weight=1):
    """It comes only with one of `needs` and none of `clashes`. Give a slow one a lower `weight`."""

    def register(change):
        name = change.__name__
        assert name not in NEEDS
        AXES[axis][name], NEEDS[name], CLASHES[name] = change, set(needs), set(clashes)
        WEIGHTS[name] = weight
        return change

    return register


@dataclass
class Case:
    """`unit` multiplies all that has a unit, and `risk_unit` is what that does to the risk."""

    features: frozenset
    seed: int
    unit: float = 1
    risk_unit: float = 1
    years: tuple = (2019,)
    season: tuple = (1,)  # the rate's factor in each period, over and over
    rows: geopandas.GeoDataFrame = None  # those that the fit is given
    truth: geopandas.GeoDataFrame = None  # each ward and year once, with nothing hidden
    options: dict = field(default_factory=dict)
    rasters: dict = field(default_factory=dict)  # options that a what-if can be given again

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)
        for axis in AXES.values():
            (name,) = self.features & set(axis)
            axis[name](self)

    def has(self, *names):
        return bool(self.features & set(names))

    def latest(self, *names):
        return self.rows.name.isin(names) & (self.rows.year == self.years[-1])

    def fit(self, shuffled=False):
        rows = self.rows.sample(frac=1, random_state=self.seed) if shuffled else self.rows
        function = ssd.spacetime if len(self.years) > 1 else ssd.disaggregate
        return function(rows, **self.options, **self.rasters)


SERIES = "long", "wide", "forecast", "seasonal"
AVERAGES = "averages", "averages_with_errors"
PREVALENCES = "prevalence", "survey"


@feature("periods", weight=2)
def one_period(case):
    case.options.update(counts="cases")


@feature("periods")
def long(case):
    case.years = 2019, 2020
    case.options.update(counts="cases", period_field="year")


@feature("periods")
def wide(case):
    case.years = 2019, 2020


@feature("periods")
def forecast(case):
    case.years = 2019, 2020, 2022
    case.options.update(counts="cases", period_field="year", forecast=1)


@feature("periods", weight=0.1)
def seasonal(case):
    case.years = tuple(f"{year}-Q{quarter}" for year in (2019, 2020) for quarter in (1, 2, 3, 4))
    case.season = 0.7, 1, 1.4, 1
    case.options.update(counts="cases", period_field="year", forecast=1)


def _draw_wards(case, first, later):
    tilings = chain([first], repeat(later))
    case.rows = stacked(
        wards(case.random, *tiling, rate=factor * RATE, year=year).assign(
            rate_=factor * sums(PEOPLE * RATE, *tiling) / sums(PEOPLE, *tiling),
            income=sums(COVARIATE, *tiling) / sums(np.ones_like(COVARIATE), *tiling),
        )
        for year, tiling, factor in zip(case.years, tilings, cycle(case.season))
    )


@feature("boundaries")
def whole_cells(case):
    _draw_wards(case, (4, 4), (4, 4))


@feature("boundaries")
def cut_cells(case):
    _draw_wards(case, (5, 3), (5, 3))


@feature("boundaries", needs=["long", "forecast", "seasonal"])
def redrawn(case):
    _draw_wards(case, (4, 4), (5, 3))


@feature("likelihood")
def counts(case):
    case.risk_unit = 1 / case.unit


@feature("likelihood")
def prevalence(case):
    case.options.update(likelihood="binomial")


@feature("likelihood")
def survey(case):
    # More are tested where more are ill, and as many in each year.
    tested = np.round(4e5 * case.rows.rate_**2).astype(int) + 200
    case.rows = case.rows.assign(tested=tested, cases=case.random.binomial(tested, case.rows.rate_))
    case.options.update(likelihood="binomial", tested="tested")


@feature("likelihood")
def averages(case):
    noise = case.random.normal(0, 0.002, len(case.rows))
    case.rows["cases"], case.risk_unit = (case.rows.rate_ + noise) * case.unit, case.unit
    case.options.update(likelihood="gaussian")


@feature("likelihood")
def averages_with_errors(case):
    averages(case)
    case.rows["error"] = 0.002 * case.unit
    case.options.update(standard_error="error")


@feature("nesting")
def one_level(case):
    case.truth = case.rows.copy()


@feature("nesting", weight=0.05)
def region_among_districts(case):
    one_level(case)
    rules = dict.fromkeys(case.rows.select_dtypes("number").columns.drop("year"), "mean")
    rules.update({name: "sum" for name in ("people", "tested") if name in rules})
    rules["cases"] = "mean" if case.has(*AVERAGES) else "sum"
    region = case.rows.dissolve("year", rules, as_index=False).assign(name="the region")
    case.rows = stacked([case.rows, region])


@feature("nesting", clashes=["wide"], weight=0.3)
def totals(case):
    one_level(case)
    regions = case.rows[["year", "cases", "geometry"]].dissolve("year", "sum", as_index=False)
    case.options.update(totals=regions, totals_count_field="cases")


@feature("variant")
def calibrated(case):
    case.options.update(QUICK)
    if case.has(*AVERAGES):  # whose SDs are in their own units
        case.options.update(fixed_spatial_sd=0.015 * case.unit, fixed_error_sd=0.005 * case.unit)


@feature("variant", weight=0.4)
def estimated_hyperparameters(case):
    case.options.update(knots=9)


@feature("variant", weight=3)  # few combinations support it
def published(case):
    case.options.update(QUICK, variant="published")


@feature("located")
def unlocated(case):
    pass


@feature("located")
def located(case):
    """A third of the cases, anywhere in their wards."""
    boxes = np.repeat(case.truth.bounds.to_numpy(), np.ceil(case.truth.cases / 3).astype(int), 0)
    x, y = case.random.uniform(boxes[:, :2], boxes[:, 2:]).T
    points = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(x, y), crs=CRS)
    case.options.update(case_points=points)


@feature("pools")
def unpooled(case):
    pass


@feature("pools")
def pool_of_own_counts(case):
    # In a layer's only pool, an empty row would say that the other row has the whole count.
    pools = {**dict.fromkeys(POOL, "a"), "ward 1": "b", "ward 2": "b"}
    case.rows["pool"] = case.rows.name.map(pools)
    case.options.update(pool_field="pool")


@feature("pools")
def pool_that_repeats(case):
    pool_of_own_counts(case)
    rows, pooled = case.rows, case.rows.pool.notna()
    for name in {"cases", "tested"} & set(rows):
        rule = "mean" if case.has(*AVERAGES) else "sum"
        rows.loc[pooled, name] = rows[pooled].groupby(["year", "pool"])[name].transform(rule)


@feature("pools")
def pool_in_one_row(case):
    pool_that_repeats(case)
    case.rows["cases"] = case.rows.cases.where(case.rows.name != POOL[1])


@feature("pools")
def rows_by_sex(case):
    women, men = case.rows.copy(), case.rows.copy()
    for name in {"cases", "people", "tested"} & set(women):
        women[name] = women[name] * 0.6 if case.has(*AVERAGES) else np.round(women[name] * 0.6)
        men[name] -= women[name]
    case.rows = stacked([women, men])
    case.options.update(pool_field="name")


@feature("gaps")
def complete(case):
    pass


def _hide(case, mark):
    """In the last year: one row's count, or all those that repeat it."""
    hidden = case.latest(*(POOL if case.has("pool_that_repeats") else [GAP]))
    if case.has("rows_by_sex"):
        hidden &= hidden.cumsum() == 2
    case.rows["cases"] = case.rows.cases.astype(object)
    case.rows.loc[hidden, "cases"] = mark(case.rows.cases[hidden].iloc[0])


def _range_around(count):
    return f"{int(0.7 * count)}-{int(1.3 * count) + 2}"


@feature("gaps")
def missing(case):
    _hide(case, lambda count: None)


@feature("gaps")
def missing_code(case):
    _hide(case, lambda count: -77)
    case.options.update(missing_codes=-77)


@feature("gaps")
def suppressed(case):
    _hide(case, _range_around)


@feature("gaps", clashes=["pool_in_one_row"])  # where an empty row is no hidden count
def suppressed_by_a_word(case):
    def mark(count):
        case.options.update(suppressed_range=_range_around(count))
        return "hidden"

    _hide(case, mark)


# An absence shows only if another period has the same polygon, and no other feature covers it.
@feature("gaps", needs=["forecast", "seasonal"], clashes=["region_among_districts"])
def absent_feature(case):
    case.rows = case.rows[~case.latest(*POOL)]


def _people_unit(case):
    """Without a number tested, the people are the trials of a prevalence, and have no unit."""
    return 1 if case.has("prevalence") else case.unit


@feature("population")
def population_raster(case):
    case.rasters.update(population_raster=raster(PEOPLE * _people_unit(case)))


@feature("population")
def density(case):
    case.rasters.update(population_raster=raster(PEOPLE * _people_unit(case) * 1e6 / CELL**2))
    case.options.update(population_units="density")


@feature("population")
def population_in_bands(case):
    ages = np.multiply.outer([0.3, 0.7], PEOPLE * _people_unit(case))
    case.rasters.update(population_raster=raster(ages), population_bands="all")


@feature("population", needs=SERIES)
def population_by_period(case):
    growth = np.linspace(1, 1.04, len(case.years)) * _people_unit(case)
    case.rasters.update(population_raster=raster(np.multiply.outer(growth, PEOPLE)))


@feature("population")
def population_field(case):
    case.rows = case.rows.assign(people=case.rows.people * _people_unit(case))
    case.options.update(population_field="people", resolution=CELL)


@feature("population")
def field_and_raster(case):
    population_field(case)
    case.rasters.update(population_raster=raster(PEOPLE * np.linspace(0.85, 0.95, SIDE)))


@feature("population", needs=["counts"])
def expected_cases(case):
    case.rows = case.rows.assign(people=case.rows.people * RATE.mean())
    field_and_raster(case)


@feature("population", weight=2)
def small_areas(case):
    """They straddle cells, and the borders of all but the whole cells' wards."""
    census = blocks(12, 12).assign(residents=sums(PEOPLE, 12, 12) * _people_unit(case))
    case.options.update(small_areas=census, small_population_field="residents", resolution=CELL)


@feature("population gaps")
def peopled(case):
    pass


@feature("population gaps", needs=["population_field", "field_and_raster", "expected_cases"])
def empty_population(case):
    case.rows.loc[case.latest(UNPEOPLED), ["people", "cases"]] = None


@feature("covariate")
def no_covariate(case):
    pass


@feature("covariate")
def linear(case):
    case.rasters.update(linear=raster((COVARIATE + 5) * case.unit, "green"))


@feature("covariate")
def smooth(case):
    case.rasters.update(smooth=raster((COVARIATE + 5) * case.unit, "green"))


@feature("covariate")
def logarithm(case):
    case.rasters.update(linear=raster(np.exp(COVARIATE) * case.unit, "green"))
    case.options.update(log_covariates="green")


@feature("covariate")
def categorical(case):
    case.rasters.update(categorical=raster(np.digitize(COVARIATE, [-0.5, 0.5]), "land"))


@feature("covariate")
def covariate_with_holes(case):
    holes = case.random.random(COVARIATE.shape) < 0.1
    case.rasters.update(linear=raster(np.where(holes, -77, (COVARIATE + 5) * case.unit), "green"))
    case.options.update(missing_codes=-77)


@feature("covariate", needs=SERIES)
def covariate_by_period(case):
    bands = np.multiply.outer(1 + 0.1 * np.arange(len(case.years)), COVARIATE)
    case.rasters.update(linear=raster(bands * case.unit, "green"))


@feature("covariate", needs=["small_areas"], weight=8)
def small_covariate(case):
    case.options["small_areas"]["green"] = sums(COVARIATE, 12, 12) * case.unit
    case.options.update(small_covariates="green")


@feature("covariate", needs=["small_areas"], weight=8)
def earlier_counts(case):
    case.options["small_areas"]["before"] = case.random.poisson(3 * sums(PEOPLE * RATE, 12, 12))
    case.options.update(small_count_field="before")


@feature("covariate")
def distance(case):
    case.options.update(distance_covariates=blocks(8, 8).iloc[[9, 45]])


@feature("covariate")
def kept_beside_idle_ones(case):
    idle = [raster(case.random.random(COVARIATE.shape), f"idle {k}") for k in range(3)]
    case.rasters.update(linear=[raster((COVARIATE + 5) * case.unit, "green"), *idle])
    case.options.update(kept_covariates="green")


@feature("covariate")
def field_covariate(case):
    case.rows = case.rows.assign(income=case.rows.income * case.unit)
    case.options.update(field_covariates="income")


@feature("covariate")
def field_of_categories(case):
    case.rows = case.rows.assign(kind=np.where(case.rows.income > 0, "town", "country"))
    case.options.update(field_covariates="kind")


@feature("layer")
def projected(case):
    if case.has("wide"):
        by_year = {str(y): rows.cases.to_numpy() for y, rows in case.rows.groupby("year")}
        case.rows = case.rows[case.rows.year == case.years[-1]].assign(**by_year)
        case.options.update(count_fields=list(by_year))


@feature("layer")
def in_degrees(case):
    projected(case)
    case.rows = case.rows.to_crs("EPSG:4326")


# What is not supported: a feature of each of two sets, and what the refusal must name.
REFUSED = [
    (["earlier_counts"], AVERAGES, "Counts of small areas belong to counts"),
    (["published"], ["small_areas"], "published variant has no small areas"),
    (["published"], SERIES, "published variant has no periods"),
    (["published"], PREVALENCES + AVERAGES, r"published variant has no \w+ likelihood"),
    (["published"], ["suppressed", "suppressed_by_a_word"], "published variant has no suppressed"),
    (["located"], ["published", *PREVALENCES, *AVERAGES], "Located cases belong to counts"),
    (["totals"], ["published", *AVERAGES], "Totals belong to counts"),
    (["located"], ["redrawn"], "Located cases need the same boundaries"),
    (AVERAGES, ["suppressed", "suppressed_by_a_word"], "only counts can be suppressed"),
    (AVERAGES, ["pool_of_own_counts", "rows_by_sex"], "are one pool by"),
]


def refusals(features):
    return [words for one, other, words in REFUSED if features & {*one} and features & {*other}]


def _draw_one(random):
    while True:
        features = frozenset(
            random.choices([*a], [WEIGHTS[f] for f in a])[0] for a in AXES.values()
        )
        if all(
            (features & NEEDS[f] or not NEEDS[f]) and not features & CLASHES[f] for f in features
        ):
            return features


def supported(count, seed):
    """Each is the one of 20 with the most new features, and then the most new pairs of them."""
    random, crossed, drawn = Random(seed), set(), []
    for _ in range(count):
        candidates = []
        while len(candidates) < 20:
            features = _draw_one(random)
            candidates += [features] * (not refusals(features))
        pairs = {features: set(combinations(sorted(features), 2)) for features in candidates}
        seen = set().union(*drawn)
        drawn.append(max(candidates, key=lambda f: (len(f - seen), len(pairs[f] - crossed))))
        crossed |= pairs[drawn[-1]]
    return drawn


def unsupported(repeats, seed):
    """For each refusal, combinations that have no other."""
    random, drawn = Random(seed), []
    for _, _, words in REFUSED * repeats:
        while refusals(features := _draw_one(random)) != [words]:
            pass
        drawn.append(features)
    return drawn
