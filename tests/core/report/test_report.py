"""What the report tells its reader, and the targeting curve behind it."""

import io
import re

import numpy as np
import pytest
from models import TOWN, fit, with_columns
from PIL import Image
from scipy.spatial.distance import cdist

from spatial_disaggregation.core.assessment.diagnostics import morans_i
from spatial_disaggregation.core.report import figures
from spatial_disaggregation.core.report.fit_report import fit_report
from spatial_disaggregation.core.report.palettes import EXCEEDANCE, Palette
from spatial_disaggregation.core.results.areas import area_table
from spatial_disaggregation.core.results.effects import effects
from spatial_disaggregation.core.results.maps import Maps
from spatial_disaggregation.core.results.targeting import targeting_curve
from spatial_disaggregation.core.settings import MapSettings
from spatial_disaggregation.core.wording import amount

NAMES = [f"<ward {k}>" for k in range(len(TOWN.polygons))]


@pytest.fixture(scope="module")
def maps():
    inputs = with_columns(TOWN, {"name": NAMES, "cases": TOWN.cases})
    return Maps(fit(inputs, knots=30), MapSettings(rate_per=1000))


@pytest.fixture(scope="module")
def page(maps):
    return fit_report(maps)


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB")).astype(int)


def test_the_curve_adds_up_the_rasters(maps):
    curve, people = targeting_curve(maps), maps.cell_people
    at, cases = curve.index(0.2), maps.values("mean_risk") * people
    covered = maps.values("risk") >= curve.least_risk[at]
    assert people[covered].sum() / people.sum() == pytest.approx(
        0.2, abs=people.max() / people.sum()
    )
    assert cases[covered].sum() / cases.sum() == pytest.approx(curve.cases[at], abs=0.005)
    assert curve.people[at] < curve.by_area[at] < curve.cases[at]
    assert curve.cases[[0, -1]].tolist() == [0, 1]


@pytest.mark.parametrize("size", [40, 300])
def test_morans_test_is_that_of_plain_shuffles(size):
    random = np.random.default_rng(1)
    points = np.sort(random.random((size, 2)), axis=0) + random.normal(0, 0.02, (size, 2))
    nearest = np.argsort(cdist(points, points))[:, 1:7]
    for seed in range(5):
        values = random.lognormal(size=size)
        z = np.vstack([values, random.permuted(np.tile(values, (2000, 1)), axis=1)]) - values.mean()
        plain = (z * z[:, nearest].mean(axis=2)).sum(axis=1) / (z[0] @ z[0])
        found = morans_i(values, points, seed)
        assert found.statistic == pytest.approx(plain[0])
        assert found.p_value == pytest.approx((plain >= plain[0]).mean(), abs=0.06)


def test_another_unit_keeps_the_threshold(maps):
    shown = MapSettings(rate_per=1000, threshold=maps.overall, threshold_type="absolute")
    first = Maps(maps.fit, shown)
    chances, other = first.values("exceedance"), first.per_people(10)
    np.testing.assert_allclose(Maps(maps.fit, other.settings).values("exceedance"), chances)
    np.testing.assert_allclose(other.values("upper"), first.values("upper") / 100)


def test_the_highest_areas_are_named_with_their_counts(maps, page):
    risk = area_table(maps)["risk"]
    rows = re.findall(r"<td>&lt;ward (\d+)&gt;</td>\s*<td>(.*?)</td>", page)[:10]
    assert rows == [(str(k), amount(TOWN.cases[k])) for k in np.argsort(-risk)[:10]]


def test_the_finding_counts_the_areas_that_are_surely_high(maps, page):
    assert f"<b>In {(area_table(maps)['exceedance'] > 0.95).sum()} areas, with " in page


def test_an_effect_spans_the_middle_eight_tenths_of_the_people(maps, page):
    (spread,) = effects(maps, across_usual=True)
    values, people = maps.fit.data.covariates[0].values, maps.cell_people
    shares = [people[values <= end].sum() / people.sum() for end in spread.usual]
    assert shares == pytest.approx([0.1, 0.9], abs=0.005)
    slopes = maps.fit.whole.posterior.between[maps.fit.whole.design.place(spread.term)]
    assert np.log(spread.estimate) == pytest.approx(
        np.diff(spread.term.basis(spread.usual) @ slopes)
    )
    assert f"%</td>\n<td>{amount(spread.usual[1])} against" in page


def test_the_choropleth_and_the_map_draw_the_same_values_alike(maps):
    study, palette = maps.fit.data, Palette((0.5, 1.5), ("#ff0000", "#00ff00", "#0000ff"))
    values = np.arange(len(NAMES)) % 3.0
    image = study.grid.paint(
        study.pieces.cells, study.pieces.cell_means(study.pieces.spread(values))
    )
    by_area = pixels(figures.choropleth_picture(values, palette, study))
    by_cell = pixels(figures.map_picture(image, palette, study))
    coloured = np.ptp(by_area, axis=2) == 255
    assert coloured.mean() > 0.5
    assert (by_area == by_cell).all(axis=2)[coloured].mean() > 0.9


def test_low_and_high_probabilities_differ_in_grey(maps):
    study = maps.fit.data
    low, high = (
        pixels(figures.map_picture(np.full(study.grid.shape, p), EXCEEDANCE, study)) for p in (0, 1)
    )
    assert (low.min(axis=2) == 255).mean() > (high.min(axis=2) == 255).mean() + 0.1


def test_the_scatter_is_of_predictions_that_left_the_area_out(maps, monkeypatch):
    drawn = []
    monkeypatch.setattr(figures, "left_out_picture", lambda *given, **_: drawn.append(given) or "")
    model, area = maps.fit, int(np.argsort(TOWN.cases)[-len(NAMES) // 2])
    fit_report(maps)
    hidden = np.where(np.arange(len(NAMES)) == area, None, TOWN.cases)
    refit = fit(with_columns(TOWN, {"cases": hidden}), knots=30)
    median = np.exp(refit.levels.marginals.median)
    predicted, observed = drawn[0][:2]
    np.testing.assert_allclose(observed, 1000 * TOWN.cases / model.data.population)
    assert predicted[area] == pytest.approx(1000 * median[area], rel=0.05)
