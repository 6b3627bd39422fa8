"""What a map draws, held against its legend."""

from collections import Counter
from datetime import datetime

import numpy as np
import pytest
from gwr_toolbox.gwr_plugin.periods import period_at, periods_of
from gwr_toolbox.gwr_plugin.schema import Axis
from qgis.core import (
    QgsDateTimeRange,
    QgsExpressionContextUtils,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutSize,
    QgsMapSettings,
    QgsPrintLayout,
    QgsProcessingException,
    QgsProject,
    QgsRenderContext,
)
from qgis.PyQt.QtCore import QDateTime
from running import edited_houses, house_layer, houses, legend_labels, run, years_of_houses

pytestmark = pytest.mark.usefixtures("plugin")


def draws(rule):
    return rule.symbol().symbolLayer(0).enabled() and "rise" not in rule.label()


def drawn(layer, view=None):
    """For each feature, the labels of the rules that draw it."""
    context, renderer = QgsRenderContext(), layer.renderer().clone()
    variables = context.expressionContext()
    variables.appendScope(QgsExpressionContextUtils.mapSettingsScope(view or QgsMapSettings()))
    variables.setFields(layer.fields())
    rules = {own.ruleKey(): own for own in renderer.rootRule().children() if draws(own)}
    renderer.startRender(context, layer.fields())
    found = []
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        keys = renderer.legendKeysForFeature(feature, context)
        found.append([rules[key].label() for key in keys if key in rules])
    renderer.stopRender(context)
    return found, [rule.label() for rule in rules.values()]


@pytest.mark.parametrize("gaps", [False, True])
def test_each_feature_is_drawn_once_and_no_entry_is_unused(tmp_path, gaps):
    source = edited_houses(
        tmp_path, age=lambda row: "" if gaps and row["id"] == "2" else row["age"]
    )
    layer = houses(source, BANDWIDTH=35).layer
    for name in layer.styleManager().styles():
        layer.styleManager().setCurrentStyle(name)
        found, entries = drawn(layer)
        assert {len(labels) for labels in found} == {1}, name
        assert {labels[0] for labels in found} == set(entries), name
        assert ("no estimate" in entries) == gaps


@pytest.mark.parametrize("style", ["Coefficient of age", "Gradient of age"])
def test_only_significant_places_have_a_class_and_only_they_set_the_breaks(style):
    result = houses(BANDWIDTH=35)
    layer, significant = result.layer, result.numbers("sig_age") != 0
    layer.styleManager().setCurrentStyle(style)
    labels = np.array(drawn(layer)[0]).ravel()
    assert 0 < significant.mean() < 1
    assert (np.char.startswith(labels, "not significant") == ~significant).all()
    assert len(set(labels[significant])) > 2
    assert max(Counter(labels[significant]).values()) < 0.7 * significant.sum()


def test_an_outlier_has_its_own_class_and_the_largest_symbol(tmp_path):
    source = edited_houses(
        tmp_path, price=lambda row: float(row["price"]) + 300 * (row["id"] == "9")
    )
    result = houses(source)
    layer = result.layer
    layer.styleManager().setCurrentStyle("Standardised residual")
    labels = np.array(drawn(layer)[0]).ravel()
    assert (np.char.endswith(labels, "outlier") == (np.abs(result.numbers("std_resid")) >= 3)).all()
    sizes = {
        r.label(): r.symbol().size() for r in layer.renderer().rootRule().children() if r.symbol()
    }
    assert sizes["3 and above: outlier"] > 1.3 * sizes["−1 to 1"]


@pytest.mark.parametrize("style", ["Coefficient of income", "Gradient of income"])
def test_a_layouts_legend_keeps_the_title_when_it_keeps_to_its_map(opened, style):
    layer = QgsProject.instance().addMapLayer(houses(house_layer()).layer)
    layer.styleManager().setCurrentStyle(style)
    layout = QgsPrintLayout(QgsProject.instance())
    layout.initializeDefaults()
    view, legend = QgsLayoutItemMap(layout), QgsLayoutItemLegend(layout)
    view.attemptResize(QgsLayoutSize(100, 100))
    view.setCrs(layer.crs())
    view.setExtent(layer.extent())
    view.setLayers([layer])
    layout.addLayoutItem(view)
    layout.addLayoutItem(legend)
    legend.setLinkedMap(view)
    legend.setLegendFilterByMapEnabled(True)
    expected = [rule.label() for rule in layer.renderer().rootRule().children()]
    assert legend_labels(legend) == expected and expected[0] == "Coefficient of income"


def test_a_space_time_map_shows_one_named_time(tmp_path):
    result = years_of_houses(tmp_path, REPORT=tmp_path / "r.html")
    layer, years = result.layer, result.numbers("time_years")

    def shown(view=None):
        return set(years[[bool(labels) for labels in drawn(layer, view)[0]]])

    assert shown() == {2020}
    assert any(
        rule.label().startswith("2020, unless") for rule in layer.renderer().rootRule().children()
    )
    playing = QgsMapSettings()
    playing.setIsTemporal(True)
    playing.setTemporalRange(
        QgsDateTimeRange(*(QDateTime(datetime(y, 1, 1)) for y in (2000, 2001)))
    )
    assert shown(playing) == set(years)  # the controller does its own filtering
    run("gwr:style", {"INPUT": layer, "FIELD": "b_income", "TIME": "2010"})
    assert shown() == {2010}
    with pytest.raises(
        QgsProcessingException, match=r"No feature has the time.*2000, 2010 and 2020"
    ):
        run("gwr:style", {"INPUT": layer, "FIELD": "b_income", "TIME": "2011"})
    assert [result.text().count(f"<figcaption>{year}<") for year in (2000, 2010, 2020)] == [4] * 3


def test_times_that_do_not_repeat_are_mapped_in_spans():
    rng, axis = np.random.default_rng(0), Axis("t", "sold", "date")
    coords = np.column_stack(
        [rng.random((200, 2)), 1970 + rng.integers(18262, 19000, 200) / 365.25]
    )
    periods = periods_of(axis, coords)
    assert (sum(period.has(coords[:, 2]) for period in periods) == 1).all()
    assert len(periods) == 4 and periods[0].label.startswith("2020-01-")
    year = period_at(axis, 2021.0, coords[:, 2], periods)
    assert (year.has(coords[:, 2]) == (coords[:, 2] // 1 == 2021)).all()
