"""Above 1,500 rows: kept weights, single precision and refinement, beside the plain way."""

import math

import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.bandwidth.minimise import descend, refine_thriftily
from gwr_toolbox.gwr_plugin.engine.geometry import patches, stored_weights


def towns(n=1600):
    """Far from the origin, with a heavy tail and a predictor that follows the map."""
    rng = np.random.default_rng(0)
    unit = rng.random((12, 2))[rng.integers(12, size=n)] + rng.normal(0, 0.05, (n, 2))
    x = np.column_stack([rng.lognormal(0, 1, n), 3 * unit[:, 0] + rng.normal(0, 0.5, n)])
    y = 1e6 + np.sin(7 * unit[:, 1]) + np.sin(3 * unit[:, 0]) * x[:, 0] + x[:, 1]
    return 5e6 + 1e5 * unit, x, y + rng.normal(0, 0.5, n)


DATA = towns()


@pytest.mark.parametrize(
    "model",
    [
        {"bandwidths": [60, 700, math.inf]},
        {"bandwidths": [30, 300, 1000], "degree": 0, "kernel": "gaussian"},
        {"scheme": "mixed", "constant": [2], "bandwidth": 700},
    ],
)
def test_they_change_no_coefficient_and_hardly_a_standard_error(monkeypatch, model):
    quick = engine.fit_multiscale(*DATA, **model, probes=32)
    monkeypatch.setattr(patches, "INTERPOLATED_ABOVE", math.inf)
    plain = engine.fit_multiscale(*DATA, **model, probes=32)
    assert quick.converged
    assert np.abs((quick.coefficients - plain.coefficients) / plain.standard_errors).max() < 1e-3
    errors = np.abs(quick.standard_errors / plain.standard_errors - 1)
    assert np.median(errors) < 0.005 and np.quantile(errors, 0.99) < 0.05
    assert quick.enp == pytest.approx(plain.enp, abs=0.5)


def test_without_room_for_weights_the_fit_is_the_same(monkeypatch):
    model = {"bandwidths": [60, 700, 300], "degree": 0, "probes": 8}
    usual = engine.fit_multiscale(*DATA, **model)
    monkeypatch.setattr(stored_weights, "MOST_STORED_BYTES", 1e6)
    cramped = engine.fit_multiscale(*DATA, **model)
    close(cramped.coefficients, usual.coefficients, 1e-6)
    close(cramped.standard_errors, usual.standard_errors, 1e-3)


@pytest.mark.slow
def test_no_term_would_gain_by_another_bandwidth():
    fit = engine.fit_multiscale(*DATA, degree=0, probes=16)
    for term, factor in [(0, 0.7), (0, 1.4), (1, 0.7), (1, 1.4)]:
        others = [round(b * factor) if k == term else b for k, b in enumerate(fit.bandwidths)]
        moved = engine.fit_multiscale(*DATA, degree=0, probes=16, bandwidths=others)
        assert moved.aicc > fit.aicc - 2


@pytest.mark.parametrize("start", [12, 300, 5000, math.inf])
def test_a_descent_and_a_few_vertices_find_a_curves_dip(start):
    def score(values):
        return np.where(values < 20, np.inf, 1e5 / values + values**2 / 1280)  # least at 400

    seen = {}
    descend(seen, score, start, (10, 5000), whole=True)
    refine_thriftily(seen, score, negligible=0.1)
    assert min(seen.values()) < 375 + 1 and len(seen) < 14
