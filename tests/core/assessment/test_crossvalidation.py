"""Cross-validation where counts are ranges, and where features are pooled."""

import numpy as np
import pytest
from running import CASES, PEOPLE
from studies import areas, notes_of, study

from spatial_disaggregation.core.assessment.crossvalidation import RIVALS, cross_validate
from spatial_disaggregation.core.report.validation_report import validation_report
from spatial_disaggregation.core.settings import ModelSettings

BANDS = [f"{count // 10 * 10}-{count // 10 * 10 + 9}" for count in CASES]
POOLS = ["p", "p", None, None, "p", *[None] * 11]


def held_out(features, likelihood="poisson", **changes):
    settings = ModelSettings(likelihood=likelihood, knots=6, fixed_range=900)
    found = study(features, likelihood=likelihood, resolution=300, **changes)
    return cross_validate(found, settings, 2, "random", 0.95)


def report_of(result):
    return validation_report(result, {"COUNT_FIELD": "cases", "INPUT": "wards"})


def test_ranges_alone_have_a_log_score_and_no_deviance_or_coverage():
    result = held_out(areas(cases=BANDS))
    for scores in map(result.scores, RIVALS):
        assert scores.log_score > 0 and np.isnan([scores.deviance, scores.coverage]).all()
        assert "nan" not in str(scores)
    page = report_of(result)
    assert "do not exist" in page and "do not exist" in notes_of(result.study)
    assert not any(text in page for text in ("nan%", ">nan<", "Error", "Deviance"))


def test_the_report_says_how_many_ranges_the_deviance_leaves_out():
    result = held_out(areas(cases=[*BANDS[:5], *map(str, CASES[5:])]))
    assert result.scores("model").deviance > 0
    assert "leave out 5 areas" in report_of(result) and "Deviance" in report_of(result)
    assert "leave out" not in report_of(held_out(areas()))


def test_each_feature_of_a_pool_has_its_fold_and_a_share_of_its_counts():
    cases = [sum(CASES[k] for k in (0, 1, 4)), None, *CASES[2:4], None, *CASES[5:]]
    result = held_out(areas(cases=cases, pool=POOLS), pool_field="pool")
    table, pool = result.table(), [0, 1, 4]
    assert all(np.isfinite(column).all() for column in table.values())
    assert np.ptp(table["fold"][pool]) == np.ptp(table["log_score"][pool]) == 0
    share = np.take(PEOPLE, pool) / np.take(PEOPLE, pool).sum()
    for name in ("predicted", "pred_lo", "pred_hi"):
        whole = result.predictions["model"][name][0]
        assert table[name][pool] == pytest.approx(whole * share)
    assert table["observed"][pool] == pytest.approx(cases[0] * share)
    assert table["observed"][5:].tolist() == CASES[5:]


def test_each_feature_of_a_pool_has_its_whole_average():
    values = [3.5, None, *np.log(CASES[2:4]), None, *np.log(CASES[5:])]
    result = held_out(areas(cases=values, pool=POOLS), "gaussian", pool_field="pool")
    table = result.table()
    assert table["observed"][[0, 1, 4]].tolist() == [3.5] * 3
    assert set(table["predicted"][[0, 1, 4]]) == {result.predictions["model"]["predicted"][0]}
