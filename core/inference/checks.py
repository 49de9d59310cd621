"""What any fit between areas must say of itself."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..errors import InputError
from ..run_log import RunLog
from .aggregation import Aggregation
from .posterior import Estimates

_LARGEST_TRUSTED_SD = 2.0
_FEW_AREAS, _FEW_CASES = 10, 30


@contextmanager
def refusing_singular() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise InputError(
            "The model cannot be computed with these settings. Clear any fixed reach or strength, "
            "or try fewer anchor points (KNOTS) or covariates."
        ) from error


def warn_of_weak_fit(method: Aggregation, estimates: Estimates, run_log: RunLog) -> None:
    if method.information.sum() < _FEW_CASES or np.count_nonzero(method.information) < _FEW_AREAS:
        run_log.warnings.append(
            f"There are fewer than {_FEW_AREAS} areas or about {_FEW_CASES} cases, so this map "
            "shows the model's assumptions more than the data. Add areas, or pool several years."
        )
    if not method.converged:
        run_log.warnings.append(
            "The fit did not converge, so do not rely on this map. Try an approximate method, "
            "fewer covariates or a fixed reach (FIXED_RANGE)."
        )
    if estimates.spatial_sd > _LARGEST_TRUSTED_SD and not method.link.is_linear:
        run_log.warnings.append(
            f"The strength of the spatial pattern is {estimates.spatial_sd:.1f}, too large to "
            "trust the detail inside areas: rates differ by orders of magnitude. Read the "
            "intervals, not the central map, and check for areas that did not report."
        )
