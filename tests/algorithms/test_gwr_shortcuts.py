"""Long work: the algorithms' PRECISION, limits and estimates of time."""

import re

import numpy as np
import pytest
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.gwr import approximate
from gwr_toolbox.gwr_plugin.engine.run import progress
from running import Log, houses, refused_before_the_fit, run, write_csv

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


def test_intervals_that_cannot_be_had_are_refused_before_the_fit(tmp_path):
    names = [f"p{k}" for k in range(66)]
    table = np.random.default_rng(0).random((500, 69)).tolist()
    rows = [dict(zip(["x", "y", "price", *names], row)) for row in table]
    source = write_csv(tmp_path / "many.csv", rows)
    refused_before_the_fit(
        "402 parameters; the limit is 400", source, PREDICTORS=names, METHOD=1, INTERVALS=True
    )


def test_a_long_fit_and_a_long_raster_say_so_once(monkeypatch, tmp_path):
    log = Log()
    monkeypatch.setattr(progress, "monotonic", lambda: 6 * log.progress())
    model = houses(log=log, MODEL=tmp_path / "m.gwr", INTERVALS=True)["MODEL"]
    (told,) = [line for line in log.lines if "will take about" in line]
    assert "a narrower bandwidth" in told
    log = Log()
    run("gwr:surfaces", {"MODEL": model}, log)
    (told,) = [line for line in log.lines if "larger cells" in line]
    assert "minutes" in told
