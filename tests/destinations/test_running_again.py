"""A layer that shows an output shows the new result, whole, after another run onto it."""

import time
from unittest import mock

import numpy as np
import pytest
from dense import close
from qgis.core import (
    QgsApplication,
    QgsCategorizedSymbolRenderer,
    QgsMarkerSymbol,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProject,
    QgsRasterLayer,
    QgsRendererCategory,
)
from qgis.PyQt.QtCore import Qt, QThread
from running import (
    Log,
    column,
    edited_houses,
    heading,
    house_parameters,
    houses,
    mapped_fields,
    refused_before_the_fit,
    run,
)

pytestmark = pytest.mark.usefixtures("plugin")
SWAPPED = {"PREDICTORS": ["age", "income"]}


def load_results(**changes):
    import processing

    parameters = house_parameters(
        **{name: str(v) if name == "OUTPUT" else v for name, v in changes.items()}
    )
    with mock.patch("processing.gui.Postprocessing.iface", None, create=True):  # as in a script
        processing.runAndLoadResults("gwr:regression", parameters, feedback=Log())
    return list(QgsProject.instance().mapLayers().values())


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.csv"])
@pytest.mark.parametrize("changes", [SWAPPED, {"PREDICTORS": ["age"], "METHOD": 1}])
def test_fields_values_styles_and_legend_are_the_new_ones(name, changes, tmp_path, opened):
    (layer,) = load_results(OUTPUT=tmp_path / name)
    layer.setName("mine")
    layer.styleManager().setCurrentStyle("Gradient of income")
    assert load_results(OUTPUT=tmp_path / name, **changes) == [layer]
    expected = houses(**changes)
    close(column(layer, "b_age"), expected.numbers("b_age"), 1e-12)
    assert ("b_income" in layer.fields().names()) == (changes is SWAPPED)
    assert sorted(layer.styleManager().styles()) == sorted(expected.layer.styleManager().styles())
    assert layer.styleManager().currentStyle() == "Coefficient of age"
    assert heading(layer) == heading(expected.layer)
    assert mapped_fields(layer) == {"b_age", "p_age"}
    assert layer.attributeAlias(layer.fields().indexOf("b_age")) == "Coefficient of age"
    assert (layer.name(), layer.labelsEnabled()) == ("mine", False)


def test_every_layer_of_the_file_follows_and_keeps_what_the_user_made(tmp_path, opened):
    path = houses(OUTPUT=tmp_path / "a.gpkg")["OUTPUT"]
    plain, filtered, styled = (opened(f"{path}|layername=a") for _ in range(3))
    stale = opened(f"{path}|subset=b_income > 0", name="stale")
    filtered.setSubsetString("b_age < 0 AND fid < 50")
    for field in ("b_income", "b_age"):
        styled.styleManager().addStyleFromLayer(f"my {field}")
        styled.styleManager().setCurrentStyle(f"my {field}")
        styled.setRenderer(
            QgsCategorizedSymbolRenderer(field, [QgsRendererCategory(1, QgsMarkerSymbol(), "one")])
        )
    result = houses(PREDICTORS=["age"], OUTPUT=path)
    values = result.values("b_age")
    assert column(plain, "b_age") == column(stale, "b_age") == values
    assert column(filtered, "b_age") == [value for value in values[:49] if value < 0]
    assert set(styled.styleManager().styles()) == {*plain.styleManager().styles(), "my b_age"}
    assert heading(styled) == heading(plain)
    assert "new result: my b_income." in result.warnings and "filter of “stale”" in result.warnings
    styled.styleManager().setCurrentStyle("my b_age")
    assert styled.renderer().classAttribute() == "b_age"


def test_geometry_crs_and_time_follow_too(tmp_path, opened):
    source = edited_houses(tmp_path, year=lambda row: 2000 + int(row["id"]) % 5)
    parameters = house_parameters(source, TIME="year", TIME_SCALE=1, OUTPUT=tmp_path / "a.gpkg")
    layer = opened(run("gwr:spacetime", parameters)["OUTPUT"])
    assert layer.temporalProperties().isActive()
    for source in ("polygons.geojson", "antimeridian.geojson"):
        fresh = houses(source, OUTPUT=tmp_path / "a.gpkg").layer
        assert (layer.wkbType(), layer.crs()) == (fresh.wkbType(), fresh.crs())
        corners = [own.extent().toRectF().getCoords() for own in (layer, fresh)]
        assert corners[0] == pytest.approx(corners[1], rel=1e-6)  # a spatial index rounds
        assert not layer.temporalProperties().isActive()


def test_a_layer_that_is_being_edited_is_not_replaced(tmp_path, opened):
    layer = opened(houses(OUTPUT=tmp_path / "a.gpkg")["OUTPUT"])
    layer.startEditing()
    refused_before_the_fit("being edited as the layer “result”", OUTPUT=tmp_path / "a.gpkg")
    layer.rollBack()


def test_a_raster_shows_the_new_bands(tmp_path, opened):
    def surfaces(**changes):
        model = houses(MODEL=tmp_path / "m.gwr", **changes)["MODEL"]
        return run("gwr:surfaces", {"MODEL": model, "OUTPUT": tmp_path / "s.tif", "CELL_SIZE": 500})

    def cells(layer):
        block = layer.dataProvider().block(layer.renderer().band(), layer.extent(), 9, 9)
        return np.frombuffer(block.data().data(), np.float32)

    layer = opened(surfaces()["OUTPUT"], "gdal")
    cells(layer)
    fresh = QgsRasterLayer(surfaces(METHOD=1, **SWAPPED)["OUTPUT"])
    assert layer.bandCount() == 12
    assert layer.bandName(layer.renderer().band()).endswith("b_age")
    np.testing.assert_array_equal(cells(layer), cells(fresh))
    legends = [
        [label for label, _ in own.renderer().legendSymbologyItems()] for own in (layer, fresh)
    ]
    assert legends[0] == legends[1]
    assert len(layer.styleManager().styles()) == 12
    layer.styleManager().setCurrentStyle("Standard error of income")
    assert layer.bandName(layer.renderer().band()).endswith("se_income")


@pytest.mark.parametrize("main_thread", ["free", "busy"])
def test_from_the_dialogs_thread_the_layer_changes_on_its_own(
    main_thread, tmp_path, opened, monkeypatch
):
    layer, threads, ends = opened(houses(OUTPUT=tmp_path / "a.gpkg")["OUTPUT"]), set(), []
    algorithm = QgsApplication.processingRegistry().algorithmById("gwr:regression")
    context, log = QgsProcessingContext(), Log()
    context.setProject(QgsProject.instance())
    parameters = house_parameters(OUTPUT=str(tmp_path / "a.gpkg"), **SWAPPED)
    task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, log)
    task.executed.connect(lambda succeeded, _: ends.append(succeeded))
    layer.dataSourceChanged.connect(
        lambda: threads.add(QThread.currentThread()), Qt.ConnectionType.DirectConnection
    )
    QgsApplication.taskManager().addTask(task)
    deadline = time.monotonic() + 120
    if main_thread == "busy":
        monkeypatch.setattr(
            "gwr_toolbox.gwr_plugin.destinations.main_thread._PATIENCE_SECONDS", 0.1
        )
        while not any("Written" in line for line in log.lines) and time.monotonic() < deadline:
            time.sleep(0.01)
    while not ends and time.monotonic() < deadline:
        QgsApplication.processEvents()
        time.sleep(0.01)
    assert (ends, threads) == ([True], {QThread.currentThread()})
    close(column(layer, "b_age"), houses().numbers("b_age"))
    assert heading(layer).startswith("Coefficient of age")
