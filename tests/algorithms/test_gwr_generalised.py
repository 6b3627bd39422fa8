"""gwr:generalised, and the weights, robust fitting and ridge of gwr:regression."""

import json
import re

import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.for_plugin import classification
from gwr_toolbox.gwr_plugin.resources import SAMPLES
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


SIDS = {
    "INPUT": SAMPLES / "north_carolina.gpkg",
    "RESPONSE": "deaths",
    "PREDICTORS": ["nonwhite"],
    "EXPOSURE": "births",
}


@pytest.mark.parametrize("algorithm", ["generalised", "multiscale"])
def test_the_negative_binomial_from_a_layer_to_a_test_and_a_raster(algorithm, tmp_path):
    files = {"MODEL": tmp_path / "m.gwr", "REPORT": tmp_path / "r.html"}
    advised = {"FAMILY": 2, "METHOD": 2, "ERRORS": 1, "CORRECTION": 5, "BANDWIDTH": 80}
    result = run(f"gwr:{algorithm}", {**SIDS, **advised, **files})
    assert 0 < result["OVERDISPERSION"] == engine.load(result["MODEL"]).overdispersion
    assert (
        "The overdispersion α is" in result.text() and "in the log rate per unit" in result.text()
    )
    assert result.numbers("sig_nonwhite").max() == 1
    model = {"MODEL": result["MODEL"]}
    assert json.loads(run("gwr:test", {**model, "TEST": 7})["P_VALUES"])["nonwhite"] > 0.05
    again = run("gwr:predict", {**model, "INPUT": SIDS["INPUT"]})
    close(again.numbers("predicted"), result.numbers("fitted"))
    raster = run("gwr:surfaces", {**model, "CELL_SIZE": 40_000})["OUTPUT"]
    band = gdal.Open(raster).ReadAsArray()[7]
    assert np.nanmedian(band) == pytest.approx(np.median(result.numbers("b_nonwhite")), rel=0.2)


def test_the_dialogs_open_with_the_advised_family(qgis_app):
    generalised, multiscale = (
        qgis_app.processingRegistry().algorithmById(f"gwr:{name}").parameterDefinition("FAMILY")
        for name in ("generalised", "multiscale")
    )
    assert (generalised.defaultValue(), generalised.defaultValueForGui()) == (0, 2)
    assert multiscale.defaultValueForGui() is None
    with pytest.raises(QgsProcessingException, match="exposure cannot be used with a Gaussian"):
        run("gwr:multiscale", SIDS)


def test_each_term_gets_its_time_scale_and_the_report_says_what_is_steady(tmp_path):
    model = {"FAMILY": 0, "TIME": "year", "METHOD": 2, "BY_SITE": False, "ROUNDS": 2}
    files = {"MODEL": tmp_path / "m.gwr", "REPORT": tmp_path / "r.html"}
    result = run("gwr:multiscale", {**SIDS, **model, **files, "CONSTANT": ["nonwhite"]})
    log = "\n".join(result.log.lines)
    assert result["TERM_TIME_SCALES"] == "intercept,0.0,nonwhite,0.0"
    assert "Round 2 of the search" in log and "Round 3" not in log
    slope, error = (result.numbers(f"{role}_nonwhite")[0] for role in ("b", "se"))
    for text in (log, result.text()):
        assert "differs between regions but is steady over the years" in text
        assert "GWR with one bandwidth for all terms" in text and "% of the features)" in text
        assert f"constant, at {slope:.4f} ± {error:.2g}" in text
    assert (result.numbers("dt_intercept") == 0).all()
    later = run("gwr:predict", {"MODEL": result["MODEL"], "INPUT": SIDS["INPUT"], "TIME": "1985"})
    close(later.numbers("b_intercept"), result.numbers("b_intercept"))
    with pytest.raises(QgsProcessingException, match="needs a time field"):
        run("gwr:multiscale", {**SIDS, "TIME_SCALE": 3})


def test_yes_no_reports_have_held_out_classes(tmp_path):
    price = house_arrays()[2]
    y = price + np.random.default_rng(0).normal(0, 150, 120) > 2100
    source = edited_houses(tmp_path, dear=lambda row: int(y[int(row["id"]) - 1]))
    model = house_parameters(source, RESPONSE="dear", FAMILY=1, METHOD=1, BANDWIDTH_TYPE=2)
    result = run(
        "gwr:generalised", {**model, "MODEL": tmp_path / "m.gwr", "REPORT": tmp_path / "r.html"}
    )
    exact = engine.validate(engine.load(result["MODEL"]), folds=120)
    told = float(re.search(r"The AUC is ([\d.]+):", result.text())[1])
    assert told == pytest.approx(exact.auc, abs=0.003)
    assert told < classification(y, result.numbers("fitted")).auc - 0.003
    held_out = run("gwr:validate", {"MODEL": result["MODEL"], "REPORT": tmp_path / "v.html"})
    assert "Right and wrong classes" in held_out.text() and "Its AUC is" in held_out.text()
