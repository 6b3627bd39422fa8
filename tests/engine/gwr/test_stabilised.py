"""Stabilised local linear GWR."""

import math

import dense
import dense_stabilised
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from hypothesis import given, settings
from hypothesis import strategies as st

COORDS, X, Y = dense.simulated(120, noise=1.0)
TIMED = np.column_stack([COORDS, np.arange(120) % 7])


def stabilised(*data, **keywords):
    return engine.fit(*(data or (COORDS, X, Y)), stabilised=True, **keywords)


@pytest.mark.parametrize(
    ("coords", "window"),
    [
        *((COORDS, {"bandwidth": 40, "kernel": kernel}) for kernel in dense.KERNELS),
        (COORDS, {"bandwidth": 5.0, "adaptive": False}),
        (COORDS, {"bandwidth": math.inf}),
        (COORDS * 3 + 30, {"bandwidth": 50, "great_circle": True}),
        (TIMED, {"bandwidth": 60, "scales": [1, 1, 0.7], "product": True}),
        (TIMED, {"bandwidth": 60, "scales": [1, 2, 0]}),
        (COORDS[np.arange(120) % 100], {"bandwidth": 50}),
    ],
)
def test_it_equals_the_dense_formulas(coords, window):
    y = Y + X[:, 0] * COORDS[:, 1] * math.isinf(window["bandwidth"])  # or one regression would win
    fit = stabilised(coords, X, y, **window)
    operators = dense_stabilised.operators(coords, X, y, fit.shrinkage.strength, **window)
    dense.assert_same(fit, dense.results(operators, dense.with_ones(X), y), 1e-7)


def test_leverage_is_how_a_fitted_value_follows_its_response():
    fit = stabilised(bandwidth=40)
    for row in (3, 50):
        nudged = stabilised(COORDS, X, Y + 1e-4 * (np.arange(120) == row), bandwidth=40)
        close((nudged.fitted[row] - fit.fitted[row]) / 1e-4, fit.leverage[row], 1e-6)


def test_the_strength_has_the_least_aicc_and_the_bandwidth_repeats_the_fit():
    fit, terms = stabilised(), dense.with_ones(X)
    for strength in (0.003, 0.05, 0.25, 1, 4, 16):
        operators = dense_stabilised.operators(COORDS, X, Y, strength, bandwidth=fit.bandwidth)
        assert fit.aicc <= dense.results(operators, terms, Y).aicc + 1e-6
    dense.assert_same(stabilised(bandwidth=fit.bandwidth), fit, 1e-12)
    assert fit.aicc < min(stabilised(bandwidth=k).aicc for k in range(12, 120, 6)) + 2


@settings(max_examples=8)
@given(st.integers(0, 99), st.floats(-5, 5), st.floats(0, 6))
def test_units_origins_bearings_and_the_order_of_rows_change_nothing(seed, power, angle):
    order, unit = np.random.default_rng(seed).permutation(120), 10**power
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    moved = (COORDS @ turn + 900) * unit, (X + 2000) / unit, 3 * Y + 7
    fit, other = stabilised(bandwidth=40), stabilised(*(a[order] for a in moved), bandwidth=40)
    close(other.coefficients[:, 1:], 3 * unit * fit.coefficients[order, 1:], 1e-6)
    close(other.leverage, fit.leverage[order], 1e-6)


def test_one_regression_wins_where_nothing_varies(tmp_path):
    draws = [X @ [1, 2] + np.random.default_rng(seed).normal(size=120) for seed in range(10)]
    fits = [stabilised(COORDS, X, y) for y in draws]
    won = [fit for fit in fits if math.isinf(fit.shrinkage.strength)]
    assert len(won) >= 8
    fit, y = won[0], won[0].data.response
    close(
        fit.coefficients, np.tile(np.linalg.lstsq(dense.with_ones(X), y, rcond=None)[0], (120, 1))
    )
    assert (fit.bandwidth, fit.search.best, fit.gradients.any()) == (math.inf, math.inf, False)
    dense.assert_same(stabilised(COORDS, X, y, bandwidth=math.inf), fit)
    engine.save(fit, tmp_path / "m.gwr")
    dense_again = engine.load(tmp_path / "m.gwr").predict(COORDS, X)
    close(dense_again.predicted, fit.fitted)
    assert dense_again.gradients.shape == (120, 3, 2)
    lower, upper = fit.intervals()
    close((lower + upper) / 2, fit.coefficients)


def test_an_upper_bound_rules_out_one_regression():
    y = X @ [1, 2] + np.random.default_rng(0).normal(size=120)
    assert stabilised(COORDS, X, y, bounds=(None, 60)).bandwidth <= 60


def test_more_noise_gets_more_shrinkage():
    quiet, noisy = (stabilised(*dense.simulated(300, noise=s), bandwidth=60) for s in (0.05, 2))
    assert quiet.shrinkage.departures < 0.02 < 0.1 < noisy.shrinkage.departures < 1
    assert quiet.shrinkage.gradients < noisy.shrinkage.gradients <= 1


def test_a_dummy_that_a_window_lacks_gets_the_whole_maps_effect():
    coords, x, y = dense.simulated(300)
    east = coords[:, 0] > 7
    fit = stabilised(coords, np.column_stack([x, east]), y + 2 * east, bandwidth=40)
    far = coords[:, 0] < 2
    assert np.isfinite(fit.coefficients).all() and np.ptp(fit.coefficients[far, 3]) < 1e-9
    assert np.isnan(fit.gradients[far, 3]).all()  # which is not known to be zero


def test_on_a_line_the_gradient_across_it_stays_unknown():
    fit = stabilised(COORDS * [1, 0], X, Y, bandwidth=40)
    assert np.isfinite(fit.gradients[..., 0]).all() and np.isnan(fit.gradients[..., 1]).all()


def test_with_the_past_only_no_later_response_counts():
    model, last = {"bandwidth": 60, "past_only": True}, TIMED[:, 2] == 6
    fit, nudged = (stabilised(TIMED, X, Y + step * last, **model) for step in (0, 1e-3))
    close(nudged.coefficients[~last], fit.coefficients[~last], gaps=True)


@pytest.mark.parametrize(
    "keywords", [{"bandwidth": "plug-in"}, {"ridge": 3}, {"criterion": "cv"}, {"scales": [1, None]}]
)
def test_it_works_with_the_other_options(keywords):
    fit = stabilised(**keywords)
    assert fit.cv < fit.ols.cv and np.isfinite([*fit.intervals(), fit.bias()]).all()


def test_it_works_without_predictors():
    fit = stabilised(COORDS, None, np.sin(COORDS[:, 0]) + Y / 9)
    assert fit.r2 > 0.7 and fit.diagnostics().warnings == ()


def test_the_tests_of_variation_take_it():
    coords, x, y = dense.simulated(150)
    fit = stabilised(coords, x, y)
    for outcome in (
        engine.bootstrap_test(fit, replicates=39, seed=0),
        engine.monte_carlo_test(fit, replicates=39, seed=0),
        engine.leung_test(fit),
    ):
        assert outcome.p_values[1] < 0.05 < outcome.p_values[2]
