import math
from functools import partial

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.gwr import additive, term_search
from gwr_toolbox.gwr_plugin.engine.gwr.backfitting import Accuracy
from hypothesis import given, settings
from hypothesis import strategies as st
from known import cases

COORDS, X, Y = dense.simulated(120)
TERMS = dense.with_ones(X)


@cases("multiscale")
def test_known_multiscale_values(case):
    fit = engine.fit_multiscale(*case.arrays, **case.settings, bandwidths=case.bandwidth)
    case.check(case.values_of(fit), 1e-6)
    assert engine.fit_multiscale(*case.arrays, **case.settings).aicc < case.summary["aicc"] + 1


@cases("mixed")
def test_known_mixed_values(case):
    model = {"scheme": "mixed", "constant": case.spec["global_terms"], "bandwidth": case.bandwidth}
    case.check(case.values_of(engine.fit_multiscale(*case.arrays, **case.settings, **model)))


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("centre", [True, False])
@pytest.mark.parametrize("bandwidths", [[30, 55, 100], [40, math.inf, 60]])
def test_the_dense_backfitting_equations(degree, centre, bandwidths):
    fit = engine.fit_multiscale(COORDS, X, Y, degree=degree, centre=centre, bandwidths=bandwidths)
    dense.assert_same(
        fit, dense.multiscale_fit(COORDS, X, Y, bandwidths, [degree] * 3, centre), 1e-6
    )
    assert fit.converged
    close(fit.significance().levels, 0.05 / np.maximum(fit.term_enp, 1))


def test_a_constant_term_among_local_linear_ones():
    fit = engine.fit_multiscale(COORDS, X, Y, bandwidths=[40, 60, None], constant=["x2"])
    dense.assert_same(fit, dense.multiscale_fit(COORDS, X, Y, [40, 60, math.inf], [1, 1, 0]), 1e-6)
    assert fit.forms == ("local", "local", "constant")


@pytest.mark.parametrize("constant", [[2], [0, 2]])
def test_local_linear_mixed_equals_the_two_step_formula(constant):
    fit = engine.fit_multiscale(COORDS, X, Y, scheme="mixed", constant=constant, bandwidth=50)
    dense.assert_same(
        fit, dense.results(dense.mixed(COORDS, TERMS, constant, bandwidth=50), TERMS, Y)
    )


@pytest.mark.parametrize("weights", [None, np.arange(120) % 7 + 0.1])
@pytest.mark.slow
def test_the_mixed_search_minimises_the_true_aicc(weights):
    model = {"scheme": "mixed", "constant": [2], "degree": 0, "weights": weights}
    scores = {
        k: engine.fit_multiscale(COORDS, X, Y, **model, bandwidth=k).aicc for k in range(6, 121)
    }
    assert engine.fit_multiscale(COORDS, X, Y, **model).bandwidth == min(scores, key=scores.get)


def test_standardised_coefficients_equal_a_fit_to_standardised_data():
    def standard(values):
        return (values - values.mean(axis=0)) / values.std(axis=0)

    fit = engine.fit_multiscale(COORDS, X, Y, bandwidth=50, standardise=True)
    known = dense.multiscale_fit(COORDS, standard(X), standard(Y), [50] * 3, [1] * 3)
    for name in ("coefficients", "standard_errors", "gradients"):
        close(getattr(fit, name), getattr(known, name), 1e-6)
    close(fit.fitted, Y.mean() + Y.std() * known.fitted, 1e-6)
    ols = dense.fit(COORDS, standard(X), standard(Y), degree=0, bandwidth=math.inf)
    close(fit.ols.coefficients, ols.coefficients[0])
    close(fit.ols.standard_errors, ols.standard_errors[0])


@pytest.mark.parametrize(
    "scheme",
    [{"bandwidths": [40, 150, 550]}, {"scheme": "mixed", "constant": [2], "bandwidth": 200}],
)
@pytest.mark.parametrize("spread_of_weights", [0, 1])
@pytest.mark.slow
def test_probes_are_seeded_and_as_accurate_as_they_say(scheme, spread_of_weights):
    coords, x, y = dense.simulated(600)
    weights = np.random.default_rng(1).lognormal(0, spread_of_weights, 600)
    x[:, 1] += x[:, 0]
    fit, exact = (
        engine.fit_multiscale(coords, x, y, **scheme, weights=weights, probes=n)
        for n in (None, 600)
    )
    errors = np.abs(fit.standard_errors / exact.standard_errors - 1)
    assert exact.probe_error is None
    stated = fit.probe_error.typical, fit.probe_error.high
    assert np.percentile(errors, [50, 95]) == pytest.approx(stated, rel=0.3)
    assert fit.probe_error.high < 0.05
    assert fit.term_enp == pytest.approx(exact.term_enp, abs=0.5)
    close(fit.leverage, exact.leverage, 0.05)
    backwards = engine.fit_multiscale(
        coords[::-1], x[::-1], y[::-1], **scheme, weights=weights[::-1]
    )
    close(backwards.standard_errors[::-1], fit.standard_errors, 1e-6)


def test_the_search_tells_constant_plane_and_local_apart():
    coords, x, _ = dense.simulated(400, predictors=3)
    u, v = coords.T
    y = 1 + 2 * x[:, 0] + (u - v) / 4 * x[:, 1] + np.sin(u) * x[:, 2]
    fit = engine.fit_multiscale(
        coords, x, y + np.random.default_rng(0).normal(0, 0.5, 400), criterion="bic"
    )
    assert fit.forms[1:] == ("constant", "plane", "local")
    low, high = fit.bandwidth_intervals[3]
    assert low < fit.bandwidths[3] < high < 200


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_ten_correlated_terms_of_either_sign_converge(seed):
    rng = np.random.default_rng(seed)
    coords = rng.random((200, 2))
    x = (rng.normal(size=(200, 1)) + 0.5 * rng.normal(size=(200, 9))) * rng.choice([-1, 1], 9) + 5
    y = x @ rng.normal(size=9) + np.sin(5 * coords[:, 0]) * x[:, 0] + rng.normal(size=200)
    bandwidths = rng.integers(60, 200, 10).tolist()
    fit = engine.fit_multiscale(coords, x, y, degree=0, bandwidths=bandwidths, probes=8)
    assert fit.converged
    close(
        fit.coefficients,
        dense.multiscale_fit(coords, x, y, bandwidths, [0] * 10).coefficients,
        1e-6,
    )


def test_a_cycle_among_bandwidths_is_ended(monkeypatch):
    choose, turns = term_search.TermSearch.choose, []

    def flip(term, *arguments, **keywords):
        turns.append(term)
        part = term._part(40 + turns.count(term) % 2)
        return choose(term, *arguments, **keywords)._replace(part=part)

    monkeypatch.setattr(term_search.TermSearch, "choose", flip)
    fit = engine.fit_multiscale(COORDS, X, Y, degree=0)
    assert (len(turns), fit.converged) == (9, True)
    assert "cycle" in str(fit.warnings[0])


def test_a_dummy_is_null_where_its_window_never_sees_it():
    east = COORDS[:, 0] > 8.5
    fit = engine.fit_multiscale(COORDS, np.column_stack([X, east]), Y, bandwidths=[50, 50, 90, 40])
    unseen = np.array([not (dense.weights(COORDS, u, 40) * east).any() for u in COORDS])
    assert (np.isnan(fit.coefficients) == unseen[:, None] * [False, False, False, True]).all()


def test_conditional_gwr_follows_the_published_iteration():
    window = {"kernel": "gaussian", "adaptive": False, "degree": 0}
    terms, bandwidths = TERMS[:, :2], [1.2, 2.0]
    alone = [
        np.array(
            [dense.operator(COORDS, terms[:, [k]], u, bandwidth=h, **window)[0] for u in COORDS]
        )
        for k, h in enumerate(bandwidths)
    ]
    old, sweeps = np.zeros((120, 2)), 0
    while True:
        new = np.column_stack([alone[k] @ (Y - old[:, 1 - k] * terms[:, 1 - k]) for k in (0, 1)])
        sweeps += 1
        if sweeps > 1 and np.abs(new / old - 1).mean() < 5e-5:
            break
        old = new
    fit = engine.fit_multiscale(COORDS, X[:, 0], Y, scheme="conditional", bandwidths=bandwidths)
    assert (fit.sweeps, fit.converged) == (sweeps, True)
    close(fit.coefficients, new)


@pytest.mark.slow
def test_jacobi_diverges_and_says_so_while_damping_and_groups_cure_it():
    x, model = X + 1, {"bandwidths": [2, 3, 4], "probes": 8}
    plain = engine.fit_multiscale(COORDS, x, Y, scheme="conditional", **model)
    assert not plain.converged
    assert "did not converge" in str(plain.warnings[0])
    limit = dense.multiscale_fit(
        COORDS, x, Y, [2, 3, 4], [0] * 3, False, kernel="gaussian", adaptive=False
    )
    for cure in (
        {"scheme": "conditional", "damping": 0.5},
        {"scheme": "double", "first_group": [2]},
    ):
        cured = engine.fit_multiscale(COORDS, x, Y, **cure, **model)
        assert cured.converged
        close(cured.coefficients, limit.coefficients, 0.01)


def test_two_stages_with_a_proposed_group():
    trend = COORDS[:, 0] / 5
    y = trend + trend * X[:, 0] - trend * X[:, 1] + np.random.default_rng(0).normal(0, 0.2, 120)
    fit = engine.fit_multiscale(COORDS, X, y, scheme="two-stage")
    window = {"kernel": "gaussian", "adaptive": False}
    first = dense.fit(COORDS, X, y, degree=0, bandwidth=fit.bandwidths[2], **window)
    left = np.eye(120) - X[:, [1]] * first.operators[:, 2]
    second = (
        dense.backfitted(COORDS, TERMS[:, :2], fit.bandwidths[:2], [0, 0], **window)[:, 0] @ left
    )
    assert fit.first_group == ("x2",)
    close(fit.correlations, np.corrcoef(first.coefficients.T))
    dense.assert_same(
        fit, dense.results(np.hstack([second, first.operators[:, 2:]]), TERMS, y), 2e-3
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bandwidths": [50, 50]}, "one entry for each of the 3 terms"),
        ({"bandwidths": [None, 3, None]}, "for “x1” is too small.* works is 5"),
        ({"constant": ["x9"]}, "no term “x9”"),
        ({"scheme": "mixed"}, "some terms that are constant"),
        ({"scheme": "mixed", "constant": [2], "bandwidths": [40, 50, None]}, "share one bandwidth"),
        ({"scheme": "mixed", "constant": [2], "bandwidth": 4}, "too small"),
        ({"first_group": [1]}, "Only the two-stage"),
        ({"damping": 1}, "damping"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(engine.InputError, match=message):
        engine.fit_multiscale(COORDS, X, Y, **keywords)


def test_cv_does_not_let_one_term_interpolate():
    coords = np.mgrid[:10, :10].reshape(2, -1).T
    y = np.sin(coords[:, 0]) + np.cos(coords[:, 1]) + 0.1 * X[:100, 0]
    fit = engine.fit_multiscale(
        coords, X[:100, 0], y, kernel="gaussian", adaptive=False, criterion="cv"
    )
    assert 40 < fit.term_enp[0] < 51


def test_intervals_and_tests_that_do_not_converge_say_so(monkeypatch):
    fit = engine.fit_multiscale(COORDS, X, Y, bandwidth=60)
    monkeypatch.setattr(additive, "Accuracy", partial(Accuracy, most_sweeps=2))
    monkeypatch.setattr(additive, "_NULL_ACCURACY", Accuracy(1e-9, False, most_sweeps=2))
    for extra in (fit.intervals, fit.bias):
        with pytest.raises(engine.InputError, match="quadratic fit, which did not converge"):
            extra()
    outcome = engine.bootstrap_test(fit, replicates=19)
    assert np.isnan(outcome.p_values).all()
    assert "“x1” and “x2” could not be tested" in str(outcome.warnings[0])
