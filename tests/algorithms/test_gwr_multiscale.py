"""gwr:multiscale"""

import math

import dense
import numpy as np
import pytest
from dense import close
from qgis.core import QgsProcessingException
from running import house_arrays, house_parameters, run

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
    for words in ("income is a plane", "age is constant", "Converged after"):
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
