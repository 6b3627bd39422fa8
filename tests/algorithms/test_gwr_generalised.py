"""gwr:generalised, and the weights, robust fitting and ridge of gwr:regression."""

import json

import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from known import DATA
from osgeo import gdal
from qgis.core import QgsProcessingException
from running import LAYERS, XY, edited_houses, house_arrays, house_parameters, houses, run

pytestmark = pytest.mark.usefixtures("plugin")
TOKYO = {"INPUT": DATA / "tokyo.csv", "X_FIELD": "x", "Y_FIELD": "y", "RESPONSE": "db2564"}


def test_counts_from_a_layer_to_predictions_and_surfaces(plugin, tmp_path):
    model = {"PREDICTORS": ["OCC_TEC", "OWNH", "POP65", "UNEMP"], "EXPOSURE": "eb2564", "METHOD": 1}
    files = {"MODEL": tmp_path / "m.gwr", "REPORT": tmp_path / "r.html"}
    result = run(
        "gwr:generalised", {**TOKYO, **model, **files, "BANDWIDTH": 100, "INTERVALS": True}
    )
    assert result["DEVIANCE"] == pytest.approx(311.2453007)
    close(np.sum(result.numbers("dev_resid") ** 2), 311.2453007)
    close(result.numbers("ratio_OWNH"), np.exp(result.numbers("b_OWNH")))
    assert "Deviance explained" in result.text()
    close(
        run("gwr:predict", {**TOKYO, "MODEL": result["MODEL"]}).numbers("predicted"),
        result.numbers("fitted"),
    )
    raster = run("gwr:surfaces", {"MODEL": result["MODEL"], "CELL_SIZE": 5000})["OUTPUT"]
    assert np.nanmedian(gdal.Open(raster).ReadAsArray()[3]) < 0  # professionals die later


@pytest.mark.parametrize(
    ("labels", "event"), [(("0", "1,0"), ""), (("no", "Yes"), ""), (("cheap", "dear"), "Dear")]
)
def test_yes_and_no_however_written(plugin, labels, event, tmp_path):
    coords, x, price = house_arrays()
    source = edited_houses(tmp_path, dear=lambda row: labels[float(row["price"]) > 2100])
    result = run(
        "gwr:generalised",
        house_parameters(source, RESPONSE="dear", FAMILY=1, EVENT=event, METHOD=1, BANDWIDTH=110),
    )
    close(
        result.numbers("b_income"),
        engine.fit(
            coords, x, price > 2100, family="logistic", degree=0, bandwidth=110
        ).coefficients[:, 1],
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"RESPONSE": "odd"}, r"negative.*\(id 9\)"),
        ({"EXPOSURE": "odd"}, r"above zero.*\(id 9\)"),
        ({"RESPONSE": "odd", "FAMILY": 1}, r"it has 3.*“-1” \(1 rows\)"),
    ],
)
def test_bad_counts_name_the_feature(plugin, changes, message, tmp_path):
    source = edited_houses(
        tmp_path, odd=lambda row: -1 if row["id"] == "9" else 1 + int(row["id"]) % 2
    )
    with pytest.raises(QgsProcessingException, match=message):
        run("gwr:generalised", house_parameters(source, **changes, **XY))


def test_the_regressions_options_write_what_they_did(plugin, tmp_path):
    source = edited_houses(tmp_path, price=lambda row: 9999 if row["id"] == "9" else row["price"])
    result = houses(source, ROBUST=True, RIDGE=12, WEIGHTS="income", REPORT=tmp_path / "r.html")
    assert result.values("robust_w")[8] == 0
    assert "(id 9)" in result.warnings
    assert 0 == result.numbers("ridge").min() < result.numbers("ridge").max()
    assert "robust weighted ridge local linear GWR" in result.text()


def test_predictions_are_faded_as_the_fit_was(tmp_path):
    fit = houses(ALPHA=0.01, CORRECTION=4, MODEL=tmp_path / "m.gwr")
    places = {"INPUT": LAYERS / "clean.csv", **XY, "OUTPUT": tmp_path / "p.gpkg"}
    layer = run("gwr:predict", {**places, "MODEL": fit["MODEL"]}).layer
    themes = json.loads(layer.customProperty("gwr/look"))["themes"]
    assert {theme["level"] for theme in themes if theme["p_field"]} == {0.01}


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"PAST_ONLY": True}, "up to its own time"), ({"PLUG_IN": True}, "is a plug-in estimate")],
)
def test_the_method_names_every_choice(changes, words, tmp_path):
    model = house_parameters(PREDICTORS=["income"], TIME="age", TIME_SCALE=0.1, BANDWIDTH=None)
    report = run("gwr:spacetime", {**model, **changes, "REPORT": tmp_path / "r.html"}).text()
    assert words in report.partition(">Method<")[2]
