"""The algorithms' PRECISION."""

import re

import numpy as np
import pytest
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.single import approximate
from running import run, write_csv

pytestmark = pytest.mark.usefixtures("plugin")


@pytest.fixture
def small_work_counts(monkeypatch):
    monkeypatch.setattr(approximate, "EXACT_UP_TO_PAIRS", 1e6)
    monkeypatch.setattr(approximate, "_LEAST_TILE", 90)


def wide_data(n=5000):
    rng = np.random.default_rng(0)
    coords, x = 10 * rng.random((n, 2)), rng.normal(size=(n, 1))
    return coords, x, np.sin(coords[:, 0] / 4) * x[:, 0] + rng.normal(size=n)


def test_the_log_report_and_model_give_the_error(plugin, small_work_counts, tmp_path):
    rows = [dict(zip("uvxy", row)) for row in np.column_stack(wide_data()).tolist()]
    parameters = {
        "INPUT": write_csv(tmp_path / "wide.csv", rows),
        **{"X_FIELD": "u", "Y_FIELD": "v", "CRS": "EPSG:32632", "RESPONSE": "y", "PREDICTORS": "x"},
        **{"KERNEL": 1, "BANDWIDTH_TYPE": 1, "BANDWIDTH": 2.5, "MODEL": tmp_path / "m.gwr"},
    }
    result = run("gwr:regression", {**parameters, "PRECISION": 1, "REPORT": tmp_path / "r.html"})
    error = engine.load(result["MODEL"]).approximation
    (line,) = [line for line in result.log.lines if "approximate" in line]
    assert float(re.search(r"among them is (\S+)\.$", line)[1]) == pytest.approx(
        error.worst, rel=0.06
    )
    assert f"{error.locations} sample locations" in result.text()
    assert engine.load(run("gwr:regression", parameters)["MODEL"]).approximation is None
