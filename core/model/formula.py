"""The model between areas. `within.prior` goes on from here, and docs/method.md has the evidence.

With g the link, and v a piece's share of its area's people, averaged over the periods, area i has
in period t the level

    L_it = g(sum v g^-1(intercept + trend + covariates + field + e_i))
           + (sum v_t B(x_t) - sum v B(x))'beta
           + trend(t) + common(t) + field_i(t) + e_i(t) + season_i(t)

The last two rows are zero for one period. The second is what the columns B of the area's covariates
have changed from their mean; a forecast holds them at the last period's. The season needs two years
of periods that divide the year. Redrawn areas share their e_i: see `components.area_effect`. Each
outcome follows its family, given the level of its area in its period.
"""

from __future__ import annotations

from ..inputs.covariates.messages import said_once
from ..inputs.study import Study
from ..inputs.time.axis import TimeAxis
from ..settings import ModelSettings
from .component import Component, Model
from .components.area_effect import AreaEffect
from .components.covariates import covariate_terms
from .components.intercept import Intercept
from .components.season import Season
from .components.space_time import AreaTimeEffect, PeriodEffect, SpaceTimeField
from .components.spatial_field import SpatialField
from .components.time_trend import TimeTrend
from .components.trend import Trend


def build_model(study: Study, settings: ModelSettings) -> Model:
    with said_once(study.run_log):
        terms = covariate_terms(study, settings)
    components: list[Component] = [
        Intercept(),
        Trend.of(study),
        *terms,
        AreaEffect.of(study),
        SpatialField.of(study, settings),
    ]
    if len(study.observed) > 1:
        components += [TimeTrend(), PeriodEffect(), SpaceTimeField(), AreaTimeEffect()]
        components += [Season()] * TimeAxis.of(study.periods).shows_season
    return Model(tuple(components))
