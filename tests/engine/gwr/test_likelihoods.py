"""The negative binomial, and counts and yes/no outcomes with a bandwidth for each term."""

from functools import partial

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.inference.residuals import classification
from gwr_toolbox.gwr_plugin.engine.model.families import NegativeBinomial
from hypothesis import given, settings
from hypothesis import strategies as st
from known import table
from scipy import special, stats

COORDS, X, Y = dense.simulated(200)
_rng = np.random.default_rng(0)
EXPOSURE = _rng.lognormal(2, 0.7, 200)
MEANS = EXPOSURE * np.exp(Y / 3)
COUNTS = {"y": _rng.poisson(MEANS * _rng.gamma(5, 1 / 5, 200)), "exposure": EXPOSURE}
NEGATIVE_BINOMIAL = {**COUNTS, "family": "negative-binomial"}
OUTCOMES = {
    "poisson": {"y": _rng.poisson(MEANS), "exposure": EXPOSURE},
    "logistic": {"y": _rng.random(200) < special.expit(Y / 2 - 0.5)},
}
HELD = {
    "one bandwidth": partial(engine.fit, bandwidth=120),
    "multiscale": partial(engine.fit_multiscale, bandwidths=[70, 120, None], constant=[2]),
    "mixed": partial(engine.fit_multiscale, scheme="mixed", bandwidth=120, constant=[2]),
}


def log_likelihood(y, means, alpha):
    return stats.nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * means)).sum()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(-2, 6), st.floats(-4, 2))
def test_no_other_overdispersion_is_likelier(seed, log_mean, log_alpha):
    rng, alpha = np.random.default_rng(seed), np.exp(log_alpha)
    means = rng.lognormal(log_mean, 1.5, 80)
    y = 1.0 * rng.poisson(means * rng.gamma(1 / alpha, alpha, 80))
    found = NegativeBinomial().fitted_to(y, means).overdispersion
    best = max(log_likelihood(y, means, other) for other in np.geomspace(1e-6, 100, 300))
    assert log_likelihood(y, means, max(found, 1e-6)) > best - 1e-4


@pytest.mark.parametrize("structure", HELD)
def test_the_overdispersion_and_the_criterion_are_the_likelihoods(structure):
    fit, y = HELD[structure](COORDS, X, **NEGATIVE_BINOMIAL), COUNTS["y"]
    at = partial(log_likelihood, y, fit.fitted)
    assert at(fit.overdispersion) > max(at(f * fit.overdispersion) for f in (0.999, 1.001))
    misfit = 2 * (stats.poisson.logpmf(y, y).sum() - at(fit.overdispersion))
    close(fit.aic, misfit + 2 * (fit.enp + 1))
    new = fit.predict(COORDS, X, exposure=EXPOSURE)
    noise = new.prediction_variance - new.predicted_standard_errors**2
    close(noise, fit.fitted + fit.overdispersion * fit.fitted**2)


@pytest.mark.parametrize("structure", HELD)
def test_without_overdispersion_it_is_poissons_fit(structure):
    calm = {"y": np.round(EXPOSURE * np.exp(X[:, 0] / 4)), "exposure": EXPOSURE}
    poisson, own = (
        HELD[structure](COORDS, X, **calm, family=f) for f in ("poisson", "negative-binomial")
    )
    dense.assert_same(own, poisson, 1e-6)
    close(own.aic, poisson.aic + 2, 1e-6)


@pytest.mark.parametrize("estimate", [engine.fit, engine.fit_multiscale])
def test_overdispersion_is_not_taken_for_a_slope_that_varies(estimate):
    trap = table("traps/overdispersed.csv")
    data = np.column_stack([trap["east"], trap["north"]]), trap["x"], trap["cases"]
    model = {"exposure": trap["pop"], "stabilised": True, "errors": "spatial"}
    fit = estimate(*data, **model, family="negative-binomial")
    assert abs(fit.coefficients[:, 1] - 0.3).max() < 0.06
    assert engine.variation_test(fit).p_values[1] > 0.05 and not fit.warnings
    assert fit.variation.coefficients[1] == pytest.approx(fit.ols.coefficients[1], abs=0.01)
    poisson = estimate(*data, **model, family="poisson", bandwidth=150)
    assert "negative binomial" in poisson.warnings[-1].text
    assert np.median(poisson.standard_errors[:, 1]) > fit.ols.standard_errors[1]


def test_tokyos_deaths_fit_no_worse_with_a_bandwidth_for_each_term():
    tokyo = table("tokyo.csv")
    x = np.column_stack([tokyo[name] for name in ("OCC_TEC", "OWNH", "POP65", "UNEMP")])
    data = np.column_stack([tokyo["x"], tokyo["y"]]), x, tokyo["db2564"]
    model = {"family": "poisson", "exposure": tokyo["eb2564"], "degree": 0}
    fit = engine.fit_multiscale(*data, **model)
    assert fit.converged and fit.aicc <= min(engine.fit(*data, **model).aicc, 362.36)


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("scheme", ["multiscale", "mixed"])
def test_windows_of_zeros_are_flagged_and_spoil_nothing_else(family, scheme):
    data = {**OUTCOMES[family], "y": OUTCOMES[family]["y"] * (COORDS[:, 0] > 4)}
    model = {"family": family, "degree": 0, "scheme": scheme, "constant": [2]}
    fit = engine.fit_multiscale(COORDS, X, **data, **model, bandwidth=30)
    empty = np.array([dense.weights(COORDS, u, 30) @ data["y"] == 0 for u in COORDS])
    assert fit.converged and empty.sum() > 20 and fit.unbounded[empty].all()
    assert (np.isnan(fit.coefficients[:, 1]) == fit.unbounded).all()
    assert not fit.unbounded[COORDS[:, 0] > 6].any()
    assert any("no estimate is finite" in note.text for note in fit.warnings)
    assert np.isnan(fit.predict([[0.5, 5]], [[1, 1]]).predicted).all()


def test_a_predictor_that_separates_a_region_or_the_map():
    above = X[:, 0] > X[:, 0].mean()
    y = np.where(COORDS[:, 0] < 5, above, OUTCOMES["logistic"]["y"])
    model = {"family": "logistic", "degree": 0, "bandwidths": [200, 30, 200]}
    fit = engine.fit_multiscale(COORDS, X, y, **model)
    western = np.array([COORDS[dense.weights(COORDS, u, 30) > 0, 0].max() < 5 for u in COORDS])
    assert fit.unbounded[western].all() and not fit.unbounded[COORDS[:, 0] > 7].any()
    # Away from the mean, it takes the intercept and the slope together to run off.
    y = np.where(COORDS[:, 0] < 5, X[:, 0] > 1.6, y)
    fit = engine.fit_multiscale(COORDS, X, y, **{**model, "bandwidths": [30, 30, 200]})
    assert fit.converged and fit.unbounded[western].all()
    with pytest.raises(engine.InputError, match="“x1” separates"):
        engine.fit_multiscale(COORDS, X, above, **model)


def test_standardising_leaves_the_counts_as_they_are():
    scaled = (X - X.mean(axis=0)) / X.std(axis=0)
    asked = HELD["multiscale"](COORDS, X, **NEGATIVE_BINOMIAL, standardise=True)
    given = HELD["multiscale"](COORDS, scaled, **NEGATIVE_BINOMIAL)
    dense.assert_same(asked, given, 1e-6)
    close(asked.ols.coefficients, given.ols.coefficients, 1e-6)


@pytest.mark.parametrize("scheme", ["multiscale", "mixed"])
@pytest.mark.slow
def test_a_search_finds_the_slope_that_varies_and_can_be_validated(scheme, tmp_path):
    model = {"scheme": scheme, "constant": [2], "stabilised": True, "errors": "spatial"}
    fit = engine.fit_multiscale(COORDS, X, **NEGATIVE_BINOMIAL, **model)
    assert np.corrcoef(fit.coefficients[:, 1], np.cos(COORDS[:, 1] / 3))[0, 1] > 0.9
    assert 0.1 < fit.overdispersion < 0.35
    varies = engine.variation_test(fit).p_values <= 0.05
    assert varies[1] and not varies[2]
    lower, upper = fit.intervals()
    assert np.mean((lower[:, 2] < 1 / 3) & (upper[:, 2] > 1 / 3)) == 1
    engine.save(fit, tmp_path / "m.gwr")
    held_out = engine.validate(engine.load(tmp_path / "m.gwr"), folds=3)
    assert held_out.deviance < 0.9 * held_out.ols.deviance and held_out.auc is None


def test_the_rounds_are_logged_and_can_be_limited():
    lines = []
    fit = engine.fit_multiscale(COORDS, X, Y, rounds=1, log=lines.append)
    assert len(lines) == 1 and f"Round 1 of the search: intercept {fit.bandwidths[0]};" in lines[0]
    assert fit.converged and "limit on rounds" in fit.warnings[0].text
    with pytest.raises(engine.InputError, match="rounds must be a whole number from 1"):
        engine.fit_multiscale(COORDS, X, Y, rounds=0)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_auc_is_the_share_of_pairs_in_order(seed):
    rng = np.random.default_rng(seed)
    chances, y = rng.integers(0, 11, 30) / 10, np.append([0, 1], rng.integers(0, 2, 28))
    found = classification(y, chances)
    assert found.auc == pytest.approx(
        np.mean(np.sign(chances[y == 1, None] - chances[y == 0]) + 1) / 2
    )
    assert found.counts[1, 0] == np.sum((y == 1) & (chances <= 0.5)) and found.counts.sum() == 30


def test_neither_standardising_nor_spatial_errors_move_the_flags():
    model = {**OUTCOMES["logistic"], "family": "logistic", "bandwidth": 70}
    plain = engine.fit_multiscale(COORDS, 100 * X, **model)
    other = engine.fit_multiscale(COORDS, 100 * X, **model, standardise=True, errors="spatial")
    assert 0 < plain.nearly_separated.mean() < 0.5
    assert (other.nearly_separated == plain.nearly_separated).all()
