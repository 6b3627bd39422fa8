"""gwr:test, gwr:compare, gwr:summary and gwr:weights, and the inference options of every fit."""

import html
import json

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from qgis.core import QgsProcessingException
from running import LAYERS, XY, house_arrays, house_parameters, houses, run

pytestmark = pytest.mark.usefixtures("plugin")


def test_inference_options_reach_the_fields_map_and_report(tmp_path):
    result = houses(
        HETEROSCEDASTIC=True,
        INTERVALS=True,
        VIF=True,
        CORRECTION=3,
        ALPHA=0.12,
        REPORT=tmp_path / "r.html",
    )
    fit = engine.fit(*house_arrays(), bandwidth=60, heteroscedastic=True)
    close(result.numbers("se_age"), fit.standard_errors[:, 2])
    close(result.numbers("hi_age"), fit.intervals(0.88)[1][:, 2])
    close(result.numbers("vif_age"), fit.variance_inflation()[:, 1])
    assert (
        '"p_income" > 0.001,'
        in result.layer.renderer().rootRule().children()[-1].filterExpression()
    )
    for words in ("Bonferroni", "sandwich", "Moran", "Q-Q", "Jarque-Bera"):
        assert words in result.text()


@pytest.mark.parametrize(
    ("index", "test"),
    enumerate(
        [
            *(
                lambda f, null=null: engine.bootstrap_test(f, null, 19, 4)
                for null in ("constant", "plane", "no-x", "no-y")
            ),
            engine.leung_test,
            *(
                lambda f, what=what: engine.monte_carlo_test(f, what, 19, 4)
                for what in ("spread", "bandwidth")
            ),
        ]
    ),
)
def test_each_test_of_a_model_file(index, test, tmp_path):
    path = houses(MODEL=tmp_path / "m.gwr")["MODEL"]
    result = run(
        "gwr:test",
        {"MODEL": path, "TEST": index, "REPLICATES": 19, "SEED": 4, "REPORT": tmp_path / "r.html"},
    )
    expected = test(engine.load(path))
    assert json.loads(result["P_VALUES"]) == pytest.approx(
        dict(zip(expected.names, expected.p_values))
    )
    assert result.log.lines[0] in html.unescape(result.text())


def test_a_test_that_does_not_apply(tmp_path):
    path = houses(METHOD=1, MODEL=tmp_path / "m.gwr")["MODEL"]
    with pytest.raises(QgsProcessingException, match="Use the test of variation"):
        run("gwr:test", {"MODEL": path, "TEST": 1})


def test_compare(tmp_path):
    model = house_parameters("categories.csv", PREDICTORS=["income", "age", "kind"], SELECT=True)
    result = run("gwr:compare", {**model, "REPORT": tmp_path / "r.html"})
    page, local = (
        result.text(),
        houses("categories.csv", PREDICTORS=model["PREDICTORS"], BANDWIDTH=None),
    )
    assert f"Recommended: {result['RECOMMENDED']}." in page
    assert f"local linear</th><td>{local['AICC']:,.1f}" in page
    assert result["AICC"] <= local["AICC"] + 2
    assert page.count("<img") >= 24
    assert "Of the 7 sets" in page
    assert np.sum(result.numbers("residual") ** 2) == pytest.approx(result["RSS"])


def test_summary():
    result = run(
        "gwr:summary",
        {"INPUT": LAYERS / "clean.csv", **XY, "FIELDS": ["income", "age"], "BANDWIDTH": 40},
    )
    coords, x, _ = house_arrays()
    weights = dense.weights(coords, coords[0], 40)
    covariance = np.cov(x.T, aweights=weights, ddof=0)
    close(result.numbers("mean_age")[0], np.average(x[:, 1], weights=weights))
    close(
        result.numbers("corr_income_age")[0],
        covariance[0, 1] / np.sqrt(covariance.diagonal().prod()),
    )
    assert result.layer.renderer().rootRule().children()[0].label() == "Local mean of income"


def test_weights_at_a_point_in_another_crs():
    point = "9,50.6 [EPSG:4326]"  # on the zone's central meridian
    result = run(
        "gwr:weights", {"INPUT": LAYERS / "clean.csv", **XY, "POINT": point, "BANDWIDTH": 30}
    )
    close(
        result.numbers("weight"),
        dense.weights(house_arrays()[0], np.array([500000, 5605343.8]), 30),
        1e-3,
    )
    assert np.count_nonzero(result.numbers("weight") > 1e-9) == 29
