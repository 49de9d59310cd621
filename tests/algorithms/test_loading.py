"""What a run leaves in the layer tree."""

import numpy as np
import pytest
from qgis.core import (
    Qgis,
    QgsApplication,
    QgsDateTimeRange,
    QgsExpressionContextUtils,
    QgsLayerTreeModel,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsRasterLayer,
    QgsRenderContext,
)
from qgis.PyQt.QtCore import QDate, QDateTime, QSize, Qt, QTime
from running import CASES, PEOPLE, POPULATION, SIDE, SQUARES, Town, read_raster, run
from shapely.affinity import translate

TEMPORARY = "TEMPORARY_OUTPUT"
NO_TIME = QgsDateTimeRange(QDateTime(), QDateTime())


@pytest.fixture(scope="module")
def model(qgis, tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("fit"))
    half_known = town.areas(cases=[30 * cases for cases in CASES[:8]] + [None] * 8)
    return town.run(INPUT=half_known, MODEL=town.path("wards.ssd"), RATE_PER=1000)["MODEL"]


@pytest.fixture
def root(qgis):
    QgsProject.instance().clear()
    yield QgsProject.instance().layerTreeRoot()
    QgsProject.instance().clear()


def load(algorithm, parameters):
    import processing

    results = processing.runAndLoadResults(algorithm, parameters)
    QgsApplication.processEvents()
    return results


def tree(root):
    return [(group.name(), [node.name() for node in group.children()]) for group in root.children()]


def test_each_run_has_a_group_of_its_own_and_outlines_stay_on_top(model, root):
    maps = {"MODEL": model, "EXCEEDANCE": TEMPORARY, "RISK": TEMPORARY}
    load("ssd:predict", maps)
    load("ssd:hotspots", {"MODEL": model, "THRESHOLD": 0.5, "OUTPUT": TEMPORARY})
    load("ssd:predict", maps)
    load("ssd:hotspots", {"MODEL": model, "THRESHOLD": 50, "OUTPUT": TEMPORARY})
    layers = ["Risk per 1,000", "Probability of exceeding the overall rate"]
    assert tree(root) == [
        ("Find hotspots 2: wards.ssd", ["Hotspots (above 50 times the overall rate): none found"]),
        ("Find hotspots: wards.ssd", ["Hotspots (above 0.5 times the overall rate)"]),
        ("Predict from a saved model 2: wards.ssd", layers),
        ("Predict from a saved model: wards.ssd", layers),
    ]
    assert len(QgsProject.instance().mapLayers()) == 6


def test_the_results_group_of_the_settings_holds_the_runs(model, root):
    from processing.core.ProcessingConfig import ProcessingConfig

    ProcessingConfig.setSettingValue("RESULTS_GROUP_NAME", "Results")
    try:
        load("ssd:predict", {"MODEL": model, "RISK": TEMPORARY})
    finally:
        ProcessingConfig.setSettingValue("RESULTS_GROUP_NAME", "")
    assert tree(root) == [("Results", ["Predict from a saved model: wards.ssd"])]


def test_legends_give_the_unit_also_in_a_saved_project(model, root, tmp_path):
    files = {name: str(tmp_path / f"{name}.tif") for name in ("RISK", "EXCEEDANCE")}
    load("ssd:predict", {"MODEL": model, **files})
    assert QgsProject.instance().write(str(tmp_path / "saved.qgs"))
    assert QgsProject.instance().read()
    legends = QgsLayerTreeModel(root)
    lines = [[line.data(0) for line in legends.layerLegendNodes(n)] for n in root.findLayers()]
    assert [legend[0] for legend in lines] == ["cases per 1,000 people", "probability"]
    assert all("up to" in legend[1] for legend in lines)


def test_polygons_give_the_unit_that_the_user_set(model, town, root):
    load("ssd:aggregate", {"MODEL": model, "ZONES": town.areas(), "OUTPUT": town.path("z.gpkg")})
    classes = root.findLayers()[0].layer().renderer().ranges()
    assert all(each.label().endswith(" per 1,000") for each in classes)


def test_legends_of_small_rates_are_for_many_people(town, root):
    people = town.raster(100 * POPULATION)
    model = town.run(POPULATION_RASTER=people, MODEL=TEMPORARY)["MODEL"]
    load("ssd:predict", {"MODEL": model, "RISK": TEMPORARY})
    (group,) = root.children()
    assert group.name().startswith("Predict from a saved model: cases in ")
    classes = group.children()[0].layer().renderer().shader().rasterShaderFunction()
    low, high = classes.colorRampItemList()[3:5]
    assert high.label == f"{low.value * 1e5:.6g} to {high.value * 1e5:.6g} per 100,000"


def test_a_zone_without_an_estimate_is_drawn_as_having_no_value(model, town, root):
    zones = town.areas([SQUARES[0], translate(SQUARES[0], -1200)])
    load("ssd:aggregate", {"MODEL": model, "ZONES": zones, "OUTPUT": TEMPORARY})
    layer, context = root.findLayers()[0].layer(), QgsRenderContext()
    context.expressionContext().appendScope(QgsExpressionContextUtils.layerScope(layer))
    renderer = layer.renderer().clone()
    renderer.startRender(context, layer.fields())
    labels = []
    for zone in layer.getFeatures():
        context.expressionContext().setFeature(zone)
        (key,) = renderer.legendKeysForFeature(zone, context)
        labels += [item.label() for item in renderer.legendSymbolItems() if item.ruleKey() == key]
    renderer.stopRender(context)
    assert [label == "no value" for label in labels] == [False, True]


def drawn(layers, time=None):
    """Red, green and blue of each cell."""
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setExtent(layers[0].extent())
    settings.setOutputSize(QSize(SIDE, SIDE))
    if time:
        settings.setIsTemporal(True)
        settings.setTemporalRange(time)
    context = settings.expressionContext()
    context.appendScope(QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    return np.array([image.pixelColor(x, y).getRgb()[:3] for y, x in np.ndindex(SIDE, SIDE)])


def test_colour_fades_where_the_interval_is_wide(model, root):
    found = load("ssd:predict", {"MODEL": model, "RISK": TEMPORARY, "UNCERTAINTY": TEMPORARY})
    bounds, widths = run("ssd:predict", {"MODEL": model}), read_raster(found["UNCERTAINTY"])
    np.testing.assert_allclose(widths, bounds.raster("UPPER") / bounds.raster("LOWER"), rtol=1e-5)
    layers = [node.layer() for node in root.findLayers()]
    colour_left = np.ptp(drawn(layers), axis=1) / np.ptp(drawn(layers[1:]), axis=1)
    by_width = colour_left[np.argsort(widths.ravel())]
    assert np.diff(by_width).max() < 0.05
    assert by_width[-1] < by_width[0] - 0.15


@pytest.fixture
def users_style(model, tmp_path, monkeypatch):
    """Sets a style for an output, as "Edit Rendering Styles for Outputs" does."""
    from processing.gui.RenderingStyles import RenderingStyles

    layer = QgsRasterLayer(run("ssd:predict", {"MODEL": model})["RISK"])
    layer.setOpacity(0.4)
    layer.saveNamedStyle(str(tmp_path / "grey.qml"))

    def choose(algorithm, **files):
        styles = {name: file and str(tmp_path / file) for name, file in files.items()}
        monkeypatch.setitem(RenderingStyles.styles, algorithm, styles)

    return choose


def renderers(root):
    return [node.layer().renderer().type() for node in root.findLayers()]


def test_the_users_style_for_an_output_wins_if_its_file_is_there(model, root, users_style):
    users_style("ssd:predict", RISK="grey.qml", LOWER="", UPPER="gone.qml")
    load("ssd:predict", {"MODEL": model, **dict.fromkeys(["RISK", "LOWER", "UPPER"], TEMPORARY)})
    assert renderers(root) == ["singlebandgray", *["singlebandpseudocolor"] * 2]
    assert root.findLayers()[0].layer().opacity() == pytest.approx(0.4)
    assert len(root.children()) == 1


def test_the_users_style_for_a_models_output_wins(town, root, users_style):
    model = QgsApplication.processingRegistry().algorithmById("ssdmodels:From areas to hotspots")
    outputs = {p.description(): p.name() for p in model.destinationParameterDefinitions()}
    users_style(model.id(), **{outputs["Risk"]: "grey.qml"})
    given = {"areas": town.areas(), "count": "cases", "population": town.raster(POPULATION)}
    load(model, {**given, outputs["Risk"]: TEMPORARY, outputs["Hotspots"]: TEMPORARY})
    assert renderers(root) == ["categorizedSymbol", "singlebandgray"]


@pytest.fixture(scope="module")
def series(qgis, tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("series"))
    cases = [factor * count for factor in (1, 2, 4) for count in CASES]
    years = np.repeat([1968, 1969, 1988], 16)
    areas = town.areas(SQUARES * 3, cases=cases, people=PEOPLE * 3, year=years)
    given = town.parameters(INPUT=areas, PERIOD_FIELD="year", MODEL=town.path("years.ssd"))
    return run("ssd:spacetime", given)["MODEL"]


def during(year):
    ends = (QDateTime(QDate(y, 1, 1), QTime(0, 0), Qt.TimeSpec.UTC) for y in (year, year + 1))
    return QgsDateTimeRange(*ends, True, False)


def test_no_raster_shows_one_periods_map_at_the_time_of_another(series, root):
    load("ssd:predict", {"MODEL": series, "RISK": TEMPORARY})
    layers = [node.layer() for node in root.findLayers()]
    latest = drawn(layers)
    assert np.array_equal(drawn(layers, during(1988)), latest)
    assert not np.array_equal(drawn(layers, during(1968)), latest)
    assert all((drawn(layers, during(year)) == 255).all() for year in (1987, 1989))


@pytest.mark.skipif(Qgis.QGIS_VERSION_INT >= 33800, reason="QGIS itself then chooses the band")
@pytest.mark.parametrize("style", ["", "grey.qml"])
def test_the_band_follows_the_time_also_in_a_saved_project(
    series, root, tmp_path, users_style, style
):
    from spatial_disaggregation.algorithms.bridge.bands_in_time import follow, show_band

    users_style("ssd:predict", RISK=style)
    load("ssd:predict", {"MODEL": series, "RISK": str(tmp_path / "risk.tif")})
    (at_rest,) = root.findLayers()[0].layer().renderer().usesBands()
    follow(during(1969))
    assert QgsProject.instance().write(str(tmp_path / "saved.qgs"))
    assert QgsProject.instance().read()
    layer = root.findLayers()[0].layer()
    for band, year in enumerate((1968, 1969, 1988), 1):
        follow(during(year))
        assert layer.renderer().usesBands() == [band]
        assert np.array_equal(drawn([layer], during(year)), drawn([layer]))
    follow(during(1975))
    assert (drawn([layer], during(1975)) == 255).all()
    follow(NO_TIME)
    assert layer.renderer().usesBands() == [at_rest]
    show_band(layer, 2)
    follow(NO_TIME)
    assert layer.renderer().usesBands() == [2]
