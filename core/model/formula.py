"""The model between areas. `within.prior` goes on from here, and docs/method.md has the evidence.

With g the link, and v a piece's share of its area's people, area i has in period t the level

    L_it = g(sum v g^-1(intercept + trend + covariates + field + e_i))
           + (x_it - x_i)'beta + line(t) + common(t) + field_i(t) + e_i(t)

The second row is zero for one period. x_it - x_i is what the area's covariates have changed from
their mean. Each outcome follows its family, given the level of its area in its period.
"""

from __future__ import annotations

from ..inputs.study import Study
from ..settings import ModelSettings
from .component import Component, Model
from .components.area_effect import AreaEffect
from .components.covariates import covariate_terms
from .components.intercept import Intercept
from .components.space_time import AreaTimeEffect, PeriodEffect, SpaceTimeField
from .components.spatial_field import SpatialField
from .components.time_trend import TimeTrend
from .components.trend import Trend


def build_model(study: Study, settings: ModelSettings) -> Model:
    components: list[Component] = [
        Intercept(),
        Trend.of(study),
        *covariate_terms(study, settings),
        AreaEffect.of(study),
        SpatialField.of(study, settings),
    ]
    if len(study.observed) > 1:
        components += [TimeTrend(), PeriodEffect(), SpaceTimeField(), AreaTimeEffect()]
    return Model(tuple(components))
