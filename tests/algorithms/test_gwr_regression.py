"""gwr:regression on ordinary layers: fields, values, map, report, models."""

import html
import re
import sys

import dense
import headless
import numpy as np
import pytest
import qgis.core
from dense import close
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRenderContext,
    QgsVectorLayer,
)
from running import CLEAN_RSS, GEORGIA, house_arrays, houses, run

pytestmark = pytest.mark.usefixtures("plugin")
OVERALL = [
    "fitted",
    "residual",
    "std_resid",
    "leverage",
    "cooks_d",
    "local_r2",
    "cond_num",
    "status",
]


def test_fields_and_values():
    result, known = houses(), dense.fit(*house_arrays(), bandwidth=60)
    roles, terms = ["b", "se", "t", "p", "dx", "dy", "sedx", "sedy"], ["intercept", "income", "age"]
    fields = result.layer.fields()
    assert fields.names()[6:] == [
        f"{role}_{term}" for term in terms for role in roles
    ] + OVERALL + [f"sig_{term}" for term in terms]
    assert all(field.alias() for field in list(fields)[6:])
    assert result.values("id") == [str(number) for number in range(1, 121)]
    assert result.values("status") == [None] * 120
    for j, term in enumerate(terms):
        close(result.numbers(f"b_{term}"), known.coefficients[:, j])
        close(result.numbers(f"se_{term}"), known.standard_errors[:, j])
        close(result.numbers(f"dy_{term}"), 1000 * known.gradients[:, j, 1])
        close(result.numbers(f"sedx_{term}"), 1000 * known.gradient_standard_errors[:, j, 0])
    close(result.numbers("residual"), known.residuals)
    assert result["RSS"] == pytest.approx(CLEAN_RSS)
    assert (result["BANDWIDTH_TYPE"], result["BANDWIDTH"], result["N_USED"]) == (0, 60, 120)


@pytest.mark.parametrize(
    ("index", "kernel"),
    enumerate(["bisquare", "gaussian", "tricube", "exponential", "boxcar", "square"]),
)
def test_each_kernel_with_a_fixed_bandwidth(index, kernel):
    result = houses(KERNEL=index, METHOD=1, BANDWIDTH_TYPE=1, BANDWIDTH=4000)
    known = dense.fit(*house_arrays(), kernel=kernel, degree=0, adaptive=False, bandwidth=4000)
    assert result["RSS"] == pytest.approx(known.rss)
    assert "dx_income" not in result.layer.fields().names()


@pytest.mark.parametrize(
    "first", [{"BANDWIDTH": None}, {"BANDWIDTH": None, "BANDWIDTH_TYPE": 1}, {"BANDWIDTH_TYPE": 2}]
)
def test_the_returned_bandwidth_repeats_the_fit(first):
    found = houses(**first)
    again = houses(BANDWIDTH_TYPE=found["BANDWIDTH_TYPE"], BANDWIDTH=found["BANDWIDTH"])
    assert again["AICC"] == pytest.approx(found["AICC"], rel=1e-12)


def test_selected_features_only():
    layer = QgsProject.instance().addMapLayer(QgsVectorLayer(GEORGIA["INPUT"]))
    layer.selectByIds(list(range(1, 101)))
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    selection = QgsProcessingFeatureSourceDefinition(layer.id(), True)
    result = run("gwr:regression", {**GEORGIA, "INPUT": selection}, context=context)
    assert result["N_USED"] == result.layer.featureCount() == 100
    QgsProject.instance().removeMapLayer(layer.id())


def labels_drawn(layer):
    """For each feature, the labels of the rules that draw it."""
    context, renderer = QgsRenderContext(), layer.renderer().clone()
    renderer.startRender(context, layer.fields())
    seen = (own for own in renderer.rootRule().children() if own.symbol().symbolLayer(0).enabled())
    labels = {rule.ruleKey(): rule.label() for rule in seen}
    drawn = []
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        drawn.append({labels.get(key) for key in renderer.legendKeysForFeature(feature, context)})
    renderer.stopRender(context)
    return drawn


def test_the_saved_map_classes_every_county_and_blanks_the_right_ones(tmp_path):
    result = run("gwr:regression", {**GEORGIA, "OUTPUT": tmp_path / "out.gpkg"})
    layer, level = result.layer, 0.05 * 4 / result["ENP"]
    for labels, b, p in zip(
        labels_drawn(layer), result.numbers("b_PctFB"), result.numbers("p_PctFB")
    ):
        (label,) = labels - {None}
        assert label.startswith("not significant") == (p > level)
        if p > level:
            continue
        bounds = [float(x) for x in re.findall(r"[\d.]+", label)]
        low = -np.inf if label.startswith("below") else bounds[0]
        assert low <= b < (np.inf if label.endswith("above") else bounds[-1])
    assert layer.fields().field("b_PctFB").alias() == "Coefficient of PctFB"
    north = headless.draw(layer, 200).pixelColor(50, 18)
    assert north.red() > 2 * north.blue()


def test_the_report_stands_alone_and_its_call_repeats_the_run(tmp_path):
    import processing

    result = houses(BANDWIDTH=None, REPORT=tmp_path / "report.html")
    page = result.text()
    assert page.count('src="data:image/png') == page.count("src=") >= 4
    assert "href=" not in page
    assert f"{result['BANDWIDTH']:.0f} neighbours" in page
    assert f"{result['AICC']:,.2f}" in page
    call = html.unescape(re.search("<pre>(.*)</pre>", page, re.S)[1])
    console = {"processing": processing, **vars(qgis.core)}
    assert eval(call, console)["AICC"] == result["AICC"]


@pytest.mark.parametrize("secret", ["password='top secret'", "password=secret"])
def test_the_reports_call_has_no_password(tmp_path, secret):
    page = houses(REPORT=tmp_path / "r.html", OUTPUT=f"memory:user='me' {secret} table=x").text()
    assert "secret" not in page
    assert "password=… table=x" in page


def test_without_matplotlib_only_the_plots_are_missing(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.backends.backend_agg", None)
    page = houses(REPORT=tmp_path / "report.html").text()
    assert "<img" not in page
    assert "Matplotlib" in page
    assert "Lower quartile" in page


def test_without_scipy_the_run_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy", None)
    with pytest.raises(QgsProcessingException, match="apt install python3-scipy"):
        houses()
