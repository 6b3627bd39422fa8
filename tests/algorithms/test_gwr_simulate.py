"""gwr:simulate"""

import math

import numpy as np
import pytest
from dense import close
from gwr_toolbox.gwr_plugin.engine import simulation
from qgis.core import QgsProcessingException
from running import Log, run

pytestmark = pytest.mark.usefixtures("plugin")
CASE_ONE = {"INTERCEPT": 1, "SLOPES": [2]}


def simulate(**parameters):
    return run("gwr:simulate", parameters)


def coords(result):
    return np.array([tuple(f.geometry().asPoint()) for f in result.layer.getFeatures()])


def kilometres(result):
    return (coords(result) - (500_000, 0)).T / 1000


def test_the_defaults_are_wangs_second_case():
    result = simulate()
    u, v = kilometres(result)
    assert result.layer.crs().authid() == "EPSG:32631"
    assert result.layer.fields().names() == [
        "response",
        "x1",
        "true_intercept",
        "true_x1",
    ]
    assert {(round(a, 9), round(b, 9)) for a, b in zip(u, v)} == {
        (i % 25 / 2, i // 25 / 2) for i in range(625)
    }
    intercept, slope, x = (result.numbers(name) for name in ("true_intercept", "true_x1", "x1"))
    close(intercept, 4 * np.sin(np.pi * u / 12))
    close(slope, (36 - (6 - u) ** 2) * (36 - (6 - v) ** 2) / 324)
    assert 0 <= x.min() < 0.05 and 1.95 < x.max() <= 2
    errors = result.numbers("response") - intercept - slope * x
    assert errors.std() == pytest.approx(0.5, abs=3 * 0.5 / math.sqrt(2 * 625))


def test_the_planes_are_wangs_first_case():
    result = simulate(**CASE_ONE, POINTS=49)
    u, v = kilometres(result)
    close(result.numbers("true_intercept"), (u + v) / 6)
    close(result.numbers("true_x1"), u / 3)


def test_every_surface_is_offered_in_order_and_lies_between_0_and_4():
    count = len(simulation.SURFACES)
    result = simulate(SLOPES=list(range(count)), POINTS=100, NOISE=0)
    slopes, x = (
        np.column_stack([result.numbers(f"{prefix}x{k + 1}") for k in range(count)])
        for prefix in ("true_", "")
    )
    close(slopes, simulation.surfaces_at(simulation.grid(10), list(simulation.SURFACES)))
    assert slopes.min() >= 0 and slopes.max() <= 4
    assert np.count_nonzero(result.numbers("true_x9")) == 18  # Leong and Yue's share of hot spots
    close(result.numbers("response"), result.numbers("true_intercept") + (slopes * x).sum(axis=1))


@pytest.mark.parametrize("layout", range(3))
def test_the_seed_decides_the_data(layout):
    first, again, other = (simulate(LAYOUT=layout, POINTS=64, SEED=seed) for seed in (5, 5, 6))
    assert first.values("response") == again.values("response") != other.values("response")
    assert np.array_equal(coords(first), coords(again))
    assert np.array_equal(coords(first), coords(other)) == (layout == 0)


def test_clustered_points_crowd_together_inside_the_square():
    random, clustered = (kilometres(simulate(LAYOUT=layout, POINTS=500)) for layout in (1, 2))
    assert clustered.shape == (2, 500) and clustered.min() > 0 and clustered.max() < 12
    crowding = [np.histogram2d(*places, bins=6)[0].std() for places in (random, clustered)]
    assert crowding[1] > 2 * crowding[0]


def test_a_grid_takes_the_nearest_square_and_says_so():
    result = simulate(POINTS=200)
    assert result.layer.featureCount() == 196
    assert "The nearest square grid has 196 points." in result.log.lines


def fitted(layer, **parameters):
    model = {"INPUT": layer, "RESPONSE": "response", "PREDICTORS": ["x1"]}
    return run("gwr:regression", {**model, **parameters})


def test_a_regression_recovers_noiseless_planes_and_their_gradients():
    fit = fitted(simulate(**CASE_ONE, LAYOUT=2, POINTS=150, NOISE=0).layer, BANDWIDTH=40)
    close(fit.numbers("b_intercept"), fit.numbers("true_intercept"), 1e-6)
    close(fit.numbers("b_x1"), fit.numbers("true_x1"), 1e-6)
    close(fit.numbers("dx_x1"), np.full(150, 1 / 3), 1e-6)


def test_a_regression_recovers_the_default_surfaces():
    fit = fitted(simulate().layer)
    assert not fit.warnings
    for term in ("intercept", "x1"):
        truth = fit.numbers(f"true_{term}")
        assert np.mean((fit.numbers(f"b_{term}") - truth) ** 2) < 0.1 * truth.var()


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "csv"])
def test_files_hold_the_same_data(suffix, tmp_path):
    written = simulate(POINTS=16, OUTPUT=tmp_path / f"made.{suffix}")
    in_memory = simulate(POINTS=16)
    close(coords(written), coords(in_memory))
    for name in ("response", "x1", "true_x1"):
        close(written.numbers(name), in_memory.numbers(name))


def test_the_extent_gives_the_place_and_the_crs():
    result = simulate(POINTS=25, EXTENT="10,12,50,51 [EPSG:4326]")
    assert result.layer.crs().authid() == "EPSG:4326"
    close(coords(result)[[0, -1]], [[10, 50], [12, 51]])
    assert result.values("response") == simulate(POINTS=25).values("response")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"POINTS": 3}, "POINTS"),
        ({"POINTS": 10**7}, "POINTS"),
        ({"NOISE": -1}, "NOISE"),
        ({"NOISE": math.nan}, "noise must be a finite number"),
        ({"SLOPES": []}, "SLOPES"),
        ({"INTERCEPT": 99}, "INTERCEPT"),
        ({"EXTENT": "5,5,0,1 [EPSG:32631]"}, "extent has no area"),
        ({"EXTENT": "0,5000,0,5000 [EPSG:4326]"}, "not in degrees"),
    ],
)
def test_bad_input_is_explained_and_nothing_is_written(parameters, message, tmp_path):
    with pytest.raises(QgsProcessingException, match=message):
        simulate(**parameters, OUTPUT=tmp_path / "made.gpkg")
    assert not list(tmp_path.iterdir())


def test_a_cancelled_run_writes_nothing(tmp_path):
    log = Log()
    log.cancel()
    run("gwr:simulate", {"OUTPUT": tmp_path / "made.gpkg"}, log)
    assert not list(tmp_path.iterdir())
