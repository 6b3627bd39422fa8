"""Named styles, arrows, map tips and gwr:style."""

import html
import re
import shutil

import numpy as np
import pytest
from gwr_toolbox.gwr_plugin.maps.classes import classify_ratios
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsExpression,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingException,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize
from running import GEORGIA, LAYERS, edited_houses, heading, houses, run, saved_styles, write_csv
from scipy import ndimage

pytestmark = pytest.mark.usefixtures("plugin")
KINDS = "Coefficient", "Gradient", "Standard error"
STYLES = {f"{kind} of {term}" for kind in KINDS for term in ("intercept", "income", "age")}
STYLES |= {"Residual", "Standardised residual", "Local R²", "Local condition number"}


def labels(layer):
    return [rule.label() for rule in layer.renderer().rootRule().descendants()]


def tip(layer, feature):
    context = QgsExpressionContext(QgsExpressionContextUtils.globalProjectLayerScopes(layer))
    context.setFeature(feature)
    return QgsExpression.replaceExpressionText(layer.mapTipTemplate(), context)


@pytest.mark.parametrize("output", ["memory:", "out.gpkg", "out.shp", "out.geojson"])
def test_every_style_is_in_the_menu_also_after_reopening(output, tmp_path, opened):
    result = houses(OUTPUT=output if output == "memory:" else tmp_path / output)
    layer = result.layer if output == "memory:" else opened(result["OUTPUT"])
    styles = layer.styleManager()
    assert (set(styles.styles()), styles.currentStyle()) == (STYLES, "Coefficient of income")
    assert labels(layer)[:2] == ["Coefficient of income", "change in price per unit of income"]
    for name in STYLES:
        styles.setCurrentStyle(name)
        assert heading(layer).startswith(name.replace("Gradient", "Coefficient"))
        assert layer.labelsEnabled() == name.startswith("Gradient")
        assert re.search(r"<b>-?[\d,.]+", tip(layer, next(layer.getFeatures())))
    if output == "out.gpkg":
        assert saved_styles(result["OUTPUT"]).keys() == STYLES


def test_a_project_keeps_the_styles_as_the_user_left_them(tmp_path, opened):
    styles = opened(houses(OUTPUT=tmp_path / "out.gpkg")["OUTPUT"]).styleManager()
    styles.setCurrentStyle("Residual")
    for name in STYLES - {"Residual"}:
        styles.removeStyle(name)
    project = QgsProject.instance()
    assert project.write(str(tmp_path / "p.qgs")) and project.read(str(tmp_path / "p.qgs"))
    assert project.mapLayersByName("result")[0].styleManager().styles() == ["Residual"]


def test_a_tip_gives_the_estimate_and_its_error_and_keeps_names_as_text(tmp_path):
    name = "<i>a%]b [% 1 %] & 'c"
    source = edited_houses(tmp_path, **{name: lambda row: row["age"] * (int(row["id"]) != 2)})
    result = houses(source, PREDICTORS=[name])
    features = list(result.layer.getFeatures())
    gap = next(f for f, why in zip(features, result.values("status")) if why)
    shown, missing = tip(result.layer, features[5]), tip(result.layer, gap)
    estimate, error = map(float, re.search(r"<b>(\S+) ± (\S+)</b>", shown).groups())
    assert error == pytest.approx(features[5][f"se_{name}"], rel=0.06)
    assert estimate == pytest.approx(features[5][f"b_{name}"], abs=error / 15)
    assert "significant" in shown and "no estimate" in missing
    assert "<i>" not in shown + missing
    assert (html.unescape(shown).count(name), html.unescape(missing).count(name)) == (1, 2)


def sloping(folder, count, crs, origin, size):
    """Points whose coefficient rises to the north-east, twice as fast to the east."""
    rng = np.random.default_rng(0)
    (u, v), x = rng.random((2, count)), rng.normal(size=count)
    y = (2 * u + v) * x + rng.normal(0, 1e-3, count)
    table = np.column_stack([origin[0] + size[0] * u, origin[1] + size[1] * v, x, y])
    source = write_csv(folder / "slope.csv", [dict(zip("uvxy", row)) for row in table.tolist()])
    located = {"X_FIELD": "u", "Y_FIELD": "v", "CRS": crs, "BANDWIDTH": 100}
    layer = run(
        "gwr:regression", {"INPUT": source, "RESPONSE": "y", "PREDICTORS": "x", **located}
    ).layer
    layer.styleManager().setCurrentStyle("Gradient of x")
    return layer


def drawn_arrows(layer, crs, zoom=1.0, rotation=0):
    """How many arrows there are, and which way their ink points, clockwise from up."""
    layer.setOpacity(0)
    view, crs = QgsMapSettings(), QgsCoordinateReferenceSystem(crs)
    view.setLayers([layer])
    view.setDestinationCrs(crs)
    extent = QgsCoordinateTransform(layer.crs(), crs, QgsProject.instance()).transform(
        layer.extent()
    )
    extent.scale(1 / zoom)
    view.setExtent(extent)
    view.setRotation(rotation)
    view.setOutputSize(QSize(600, 600))
    variables = QgsExpressionContext()
    variables.appendScope(QgsExpressionContextUtils.mapSettingsScope(view))
    view.setExpressionContext(variables)
    job = QgsMapRendererSequentialJob(view)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    dark = (
        np.frombuffer(image.bits().asstring(600 * 600 * 4), np.uint8).reshape(600, 600, 4)[..., 1]
        < 128
    )
    blobs, count = ndimage.label(dark)
    sizes = np.bincount(blobs.ravel())[1:]
    ink = np.argwhere(blobs == 1 + np.argsort(sizes)[count // 2]) * [-1.0, 1.0]
    ink -= ink.mean(axis=0)
    axis = np.linalg.eigh(ink.T @ ink)[1][:, -1]
    along, across = ink @ axis, ink @ [-axis[1], axis[0]]
    up, right = axis * np.sign(along @ across**2)  # the head is the wider end
    return count, np.degrees(np.arctan2(right, up)) % 360


@pytest.mark.parametrize(
    ("crs", "origin", "size", "on_map", "rotation", "turn"),
    [
        ("EPSG:32632", (5e5, 5e6), (1e4, 1e4), "EPSG:32632", 0, 0),
        ("EPSG:32632", (5e5, 5e6), (1e4, 1e4), "EPSG:32632", 90, 90),
        ("EPSG:4326", (10, 60), (0.2, 0.1), "EPSG:3857", 0, 0),
        ("EPSG:4326", (45, 75), (0.386, 0.1), "EPSG:3995", 0, -45),
    ],
)
def test_arrows_point_uphill_on_any_map(tmp_path, crs, origin, size, on_map, rotation, turn):
    layer = sloping(tmp_path, 300, crs, origin, size)
    bearing = drawn_arrows(layer, on_map, rotation=rotation)[1]
    assert bearing == pytest.approx(np.degrees(np.arctan2(2, 1)) + turn, abs=6)


def test_arrows_are_thinned_at_every_zoom(tmp_path):
    layer = sloping(tmp_path, 12_000, "EPSG:32632", (5e5, 5e6), (1e4, 1e4))
    assert all(120 < drawn_arrows(layer, "EPSG:32632", zoom)[0] < 400 for zoom in (1, 3))


@pytest.mark.parametrize(
    ("low", "high", "label"), [(0.6, 1.7, "0.8 to 1.0"), (0.05, 900, "0.20 to 1.0")]
)
def test_ratios_diverge_at_one_and_fill_their_classes(low, high, label):
    ratios = np.geomspace(low, high, 200)
    classes = classify_ratios(ratios)
    below = classes.breaks.index(1.0)
    blue = [int(colour[5:], 16) > int(colour[1:3], 16) for colour in classes.colours]
    assert blue == [index <= below for index in range(len(blue))]
    assert classes.labels[below] == label
    assert np.bincount(np.digitize(ratios, classes.breaks)).max() < 70


def test_styles_come_back_when_the_default_is_loaded_later_as_in_the_desktop(
    tmp_path, qgis_app, opened
):
    path = houses(OUTPUT=tmp_path / "out.gpkg")["OUTPUT"]
    layer = QgsVectorLayer(path, "late", "ogr", QgsVectorLayer.LayerOptions(False))
    QgsProject.instance().addMapLayer(layer)
    layer.loadDefaultStyle()
    qgis_app.processEvents()
    assert set(layer.styleManager().styles()) == STYLES


def test_style_keeps_edits_and_tells_two_fits_apart():
    layer = houses(houses().layer, BANDWIDTH=90).layer
    layer.renderer().rootRule().children()[0].setLabel("mine")
    assert run("gwr:style", {"INPUT": layer, "FIELD": "b_income"})["STYLE"].endswith("[b_income]")
    run("gwr:style", {"INPUT": layer, "FIELD": "b_income_2"})
    assert heading(layer) == "mine"
    run("gwr:style", {"INPUT": layer, "FIELD": "b_income_2", "LEVEL": 1e-20})
    assert "not significant (p > 1.0e−20)" in labels(layer)


def test_cut_names_are_matched_and_arrows_without_errors_claim_nothing(tmp_path):
    copy = run(
        "native:savefeatures", {"INPUT": houses().layer, "OUTPUT": tmp_path / "cut.shp"}
    ).layer
    run("gwr:style", {"INPUT": copy, "FIELD": "dx_income"})
    assert "sedx_incom" in copy.labeling().rootRule().children()[0].filterExpression()
    bare = run("native:deletecolumn", {"INPUT": houses().layer, "COLUMN": ["sedx_age"]}).layer
    run("gwr:style", {"INPUT": bare, "FIELD": "dx_age"})
    assert labels(bare)[-1].endswith("error unknown")


@pytest.mark.parametrize(
    ("field", "style"),
    [
        ("b_age", "Coefficient of age"),
        ("dy_age", "Gradient of age"),
        ("cooks_d", "Cook's distance"),
    ],
)
def test_style_shows_any_map_of_an_earlier_result(tmp_path, opened, field, style):
    path = houses(OUTPUT=tmp_path / "out.gpkg", ALPHA=0.01, CORRECTION=4)["OUTPUT"]
    layer = opened(path)
    result = run("gwr:style", {"INPUT": layer, "FIELD": field})
    assert result["STYLE"] == layer.styleManager().currentStyle() == style
    assert set(layer.styleManager().styles()) == STYLES | {style}
    assert ("not significant (p > 0.010)" in labels(layer)) == (field != "cooks_d")
    assert saved_styles(path)["Coefficient of income"] and not result.warnings
    run("gwr:style", {"INPUT": layer, "FIELD": field, "SAVE": True})
    assert saved_styles(path) == {name: name == style for name in STYLES | {style}}
    assert opened(path).styleManager().currentStyle() == style


def test_style_recognises_a_result_that_lost_its_styles(tmp_path, opened):
    fitted = houses(OUTPUT=tmp_path / "out.geojson")
    expected = labels(fitted.layer)[2:]
    layer = opened(shutil.copy(fitted["OUTPUT"], tmp_path / "copy.geojson"))
    own = layer.styleManager().currentStyle()
    assert "uncorrected" in run("gwr:style", {"INPUT": layer.clone(), "FIELD": "b_age"}).warnings
    level = 0.05 * 3 / fitted["ENP"]
    result = run("gwr:style", {"INPUT": layer, "FIELD": "b_income", "SAVE": True, "LEVEL": level})
    assert not result.warnings
    assert labels(layer)[1:] == expected
    assert set(layer.styleManager().styles()) == STYLES | {own}
    assert labels(opened(tmp_path / "copy.geojson"))[1:] == expected
    layer.styleManager().setCurrentStyle(own)
    assert layer.renderer().type() == "singleSymbol"


def test_style_refuses_what_it_cannot_do(tmp_path):
    layer = houses().layer
    for parameters, message in [
        ({"FIELD": "b_incom"}, "Did you mean “b_income”"),
        ({"FIELD": "status"}, "“status” has no numbers"),
        ({"FIELD": "b_age", "SAVE": True}, "no file"),
        ({"INPUT": LAYERS / "clean.csv", "FIELD": "age"}, "geometry|INPUT"),
    ]:
        with pytest.raises(QgsProcessingException, match=message):
            run("gwr:style", {"INPUT": layer, **parameters})
    assert layer.styleManager().currentStyle() == "Coefficient of income"


@pytest.mark.parametrize("damaged", ["{", "[]", '{"version": 1, "themes": [{}]}', '{"version": 3}'])
def test_a_damaged_description_is_ignored(damaged):
    layer = run("gwr:regression", {**GEORGIA, "BANDWIDTH": 99}).layer
    layer.setCustomProperty("gwr/look", damaged)
    assert run("gwr:style", {"INPUT": layer, "FIELD": "dx_PctFB"})["STYLE"] == "Gradient of PctFB"


def test_a_version_1_result_opens_with_its_styles(tmp_path, opened):
    layer = opened(shutil.copy(LAYERS.parent / "models" / "styled_v1.gpkg", tmp_path))
    assert len(layer.styleManager().styles()) == 9
    layer.styleManager().setCurrentStyle("Gradient of income")
    assert layer.labelsEnabled() and " ± " in tip(layer, next(layer.getFeatures()))
