"""gwr:multiscale"""

import math

import dense
import numpy as np
import pytest
from dense import close
from qgis.core import QgsProcessingException
from running import edited_houses, house_arrays, house_parameters, run

pytestmark = pytest.mark.usefixtures("plugin")


def multiscale(source="clean.csv", **changes):
    return run("gwr:multiscale", house_parameters(source, **{"BANDWIDTH": None, **changes}))


def test_the_algorithm_holds_bandwidths_and_has_the_usual_fields(plugin, tmp_path):
    result = multiscale(
        BANDWIDTHS=["intercept", 40, "income", "global"],
        CONSTANT=["age"],
        REPORT=tmp_path / "r.html",
    )
    known = dense.multiscale_fit(*house_arrays(), [40, math.inf, math.inf], [1, 1, 0])
    close(result.numbers("se_income"), known.standard_errors[:, 1], 1e-6)
    close(result.numbers("dx_income"), 1000 * known.gradients[:, 1, 0], 1e-6)
    assert (
        result.layer.fields().names()
        == run("gwr:regression", house_parameters()).layer.fields().names()
    )
    assert result["CONVERGED"] is True
    for words in ("income is a linear trend", "age is constant", "Converged after"):
        assert words in result.text()


def test_the_returned_bandwidths_repeat_the_fit(plugin):
    found = multiscale("missing.csv")
    again = multiscale("missing.csv", BANDWIDTHS=found["TERM_BANDWIDTHS"])
    assert again["AICC"] == pytest.approx(found["AICC"])


def test_the_algorithm_says_when_it_did_not_converge(plugin, tmp_path):
    result = multiscale(SCHEME=2, REPORT=tmp_path / "r.html")
    assert result["CONVERGED"] is False
    assert "did not converge" in result.warnings
    assert "did not converge" in result.text()


def test_a_category_is_held_constant_by_its_field(plugin):
    model = {"PREDICTORS": ["income", "kind"], "SCHEME": 1}
    result = multiscale("categories.csv", **model, CONSTANT=["kind"])
    assert np.ptp(result.numbers("b_kind_house")) < 1e-9 < np.ptp(result.numbers("b_income"))
    with pytest.raises(QgsProcessingException, match="“age” is not a predictor"):
        multiscale("categories.csv", **model, CONSTANT=["age"])


@pytest.mark.parametrize("name", ["transect.csv", "one-building.csv", "antimeridian.geojson"])
def test_awkward_places(plugin, name):
    result = multiscale(name)
    assert result["CONVERGED"]
    assert np.isfinite(result.numbers("se_income")).all()


def test_weights_and_robust_fitting_reach_the_fit_and_its_method(tmp_path):
    source = edited_houses(tmp_path, price=lambda row: 9999 if row["id"] == "9" else row["price"])
    held = {"BANDWIDTH": 70, "WEIGHTS": "income", "ROBUST": True, "REPORT": tmp_path / "r.html"}
    result, (coords, x, y) = multiscale(source, **held), house_arrays()
    prior, y[8] = x[:, 0] / x[:, 0].mean() * result.numbers("robust_w"), 9999
    known = dense.multiscale_fit(coords, x, y, [70] * 3, [1] * 3, prior=prior)
    assert prior[8] == 0
    close(result.numbers("b_age"), known.coefficients[:, 2], 1e-6)
    assert "multiplied by observation weights" in result.text()


def test_a_standardised_report_gives_ols_in_the_same_unit(tmp_path):
    report = multiscale(BANDWIDTH=70, STANDARDISE=True, REPORT=tmp_path / "r.html").text()
    _, x, y = house_arrays()
    slopes = np.linalg.lstsq(dense.with_ones(x / x.std(axis=0)), y / y.std(), rcond=None)[0]
    assert f"<td>{slopes[1]:.3f}" in report and "one more standard deviation" in report


def test_a_conditional_scheme_takes_neighbours_when_they_are_asked_for():
    model = {"SCHEME": 2, "DAMPING": 0.5}
    neighbours = multiscale(**model, BANDWIDTH_TYPE=0, BANDWIDTH=30)
    distance = multiscale(**model, BANDWIDTH=3000)
    assert (neighbours["BANDWIDTH_TYPE"], distance["BANDWIDTH_TYPE"]) == (0, 1)
    assert "taken as distances" in distance.warnings
