"""Verdicts, standard errors under correlated errors, and the threshold for a whole map."""

import math

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.gwr import multiscale
from gwr_toolbox.gwr_plugin.engine.inference.errors import contrast_variances
from gwr_toolbox.gwr_plugin.engine.process import ordering
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist


def patterned(seed, n=150, count=4):
    """Places, the covariance of a patterned variable, and some such variables."""
    rng = np.random.default_rng(seed)
    coords = rng.random((n, 2))
    covariance = 0.8 * np.exp(-cdist(coords, coords) / 0.2) + 0.2 * np.eye(n)
    return coords, covariance, (np.linalg.cholesky(covariance) @ rng.normal(size=(n, count))).T


def test_each_kind_of_effect_gets_its_verdict():
    coords, _, (*x, errors) = patterned(0, 300, 5)
    y = 3 * np.sin(3 * coords[:, 0]) * x[0] + x[1] ** 2 + 2 * x[2] + errors / 2
    test = engine.variation_test(engine.fit(coords, np.transpose(x), y, bandwidth=100))
    assert test.p_values[1] < 0.01 < test.p_values[2:].min()
    assert test.curve_p_values[2] < 0.01 < test.curve_p_values[3:].min()
    assert (abs(test.coefficients[3:] - [2, 0]) < 3 * test.standard_errors[3:]).all()
    values, effects, _ = test.curves[2]
    close(effects, values**2 - x[1].mean() ** 2, 0.15)


@pytest.mark.slow
def test_a_placebo_is_seldom_a_finding():
    found = []
    for seed in range(30):
        coords, _, (placebo, errors) = patterned(seed, 100, 2)
        spatial, usual = (
            engine.fit(coords, placebo, errors, bandwidth=50, errors=kind)
            for kind in ("spatial", "independent")
        )
        found.append(
            [
                engine.variation_test(spatial).p_values[1] <= 0.05,
                spatial.significance(correction="map").significant[:, 1].any(),
                usual.significance().significant[:, 1].any(),
            ]
        )
    varies, somewhere, usually = np.sum(found, axis=0)
    assert max(varies, somewhere) <= stats.binom.ppf(0.995, 30, 0.05) < usually


def test_standard_errors_are_near_those_of_the_true_covariance():
    ratios = []
    for seed in range(5):
        coords, covariance, (x, errors) = patterned(seed, 200, 2)
        fit = engine.fit(coords, x, x + errors, degree=0, bandwidth=120, errors="spatial")
        operators = dense.fit(coords, x, x + errors, degree=0, bandwidth=120).operators[:, 1]
        true = np.sqrt(np.einsum("ij,jk,ik->i", operators, covariance, operators))
        usual = engine.fit(coords, x, x + errors, degree=0, bandwidth=120)
        close(fit.coefficients, usual.coefficients)
        ratios.append([np.median(own.standard_errors[:, 1] / true) for own in (fit, usual)])
    spatial, independent = np.mean(ratios, axis=0)
    assert independent < 0.6 and 0.8 < spatial < 1.25


def test_with_independent_errors_the_threshold_is_the_maps_own():
    coords, x, y = dense.simulated()
    fit, known = engine.fit(coords, x, y, bandwidth=60), dense.fit(coords, x, y, bandwidth=60)
    operators = known.operators[:, 1] / np.linalg.norm(known.operators[:, 1], axis=1, keepdims=True)
    largest = abs(operators @ np.random.default_rng(1).normal(size=(150, 5000))).max(axis=0)
    levels = [fit.significance(alpha, "map").levels[1] for alpha in (0.005, 0.05, 0.2)]
    thresholds = stats.t.isf(np.divide(levels, 2), fit.residual_df)
    chances = [np.mean(largest > threshold) for threshold in thresholds]
    assert chances == pytest.approx([0.005, 0.05, 0.2], rel=0.9) and chances[2] < 0.3


def test_rows_that_share_a_site_count_as_few():
    rng = np.random.default_rng(0)
    site, year = np.arange(300) % 30, np.arange(300) // 30
    coords, x = np.column_stack([rng.random((30, 2))[site], year]), rng.normal(size=30)[site]
    y = rng.normal(size=30)[site] + rng.normal(0, 0.1, 300)
    fit = engine.fit(coords, x, y, degree=0, bandwidth=math.inf, errors="spatial")
    by_site = stats.linregress(x[:30], y.reshape(10, 30).mean(axis=0)).stderr
    assert fit.standard_errors[0, 1] == pytest.approx(by_site, rel=0.35)


def test_a_run_repeats_and_its_intervals_and_new_places_have_the_wider_errors():
    coords, _, (x, errors) = patterned(0, 150, 2)
    fit, again, usual = (
        engine.fit(coords, x, x + errors, bandwidth=90, errors=kind)
        for kind in ("spatial", "spatial", "independent")
    )
    close(again.standard_errors, fit.standard_errors, 1e-12)
    close(engine.variation_test(usual).p_values, engine.variation_test(fit).p_values)
    new = [model.predict([[0.5, 0.5]]).standard_errors[0, 1] for model in (fit, usual)]
    assert new[0] > 1.3 * new[1]
    lower, upper = fit.intervals()
    close((lower + upper) / 2, fit.coefficients)
    widths = (upper - lower) / (2 * 1.96 * fit.standard_errors)
    assert 1 < widths.min() <= widths.max() < 1.5


def test_standardised_errors_are_in_the_same_proportion():
    coords, x, y = dense.simulated(100)
    raw, scaled = (
        engine.fit_multiscale(coords, x, y, bandwidth=50, errors="spatial", standardise=flag)
        for flag in (False, True)
    )
    close(scaled.t_values[:, 1:], raw.t_values[:, 1:], 1e-4)


def test_a_sample_serves_when_there_are_many_rows(monkeypatch):
    coords, _, (x, errors) = patterned(0, 600, 2)
    whole = engine.fit(coords, x, x + errors, bandwidth=300, errors="spatial")
    monkeypatch.setattr(ordering, "MOST_ROWS", 300)
    sampled = engine.fit(coords, x, x + errors, bandwidth=300, errors="spatial")
    assert "a sample of 300 of the 600" in str(sampled.warnings[-1])
    assert np.median(sampled.standard_errors / whole.standard_errors) == pytest.approx(1, abs=0.3)


def test_a_sample_holds_a_rare_category(monkeypatch):
    monkeypatch.setattr(ordering, "MOST_ROWS", 200)
    rng = np.random.default_rng(0)
    coords, x, errors = rng.random((3000, 2)), *rng.normal(size=(2, 3000))
    for centre in coords[:4]:
        district = np.hypot(*(coords - centre).T) < 0.03
        predictors = np.column_stack([x, district])
        fit = engine.fit(coords, predictors, x + errors, degree=0, bandwidth=math.inf)
        assert np.isfinite(engine.variation_test(fit).coefficients[1:]).all()


def priced(seed):
    """Skewed, correlated errors that grow with the first predictor. Both slopes are 1."""
    coords, _, x = patterned(seed, 150, 2)
    covariance = (np.exp(-cdist(coords, coords) / 0.1) + np.eye(150)) / 2
    errors = np.linalg.cholesky(covariance) @ np.random.default_rng([seed, 1]).normal(size=150)
    x = np.transpose(x)
    return coords, x, x.sum(axis=1) + (np.exp(0.8 * errors) - np.exp(0.32)) * np.exp(0.6 * x[:, 0])


@settings(max_examples=5, deadline=None)
@given(st.integers(0, 100), st.floats(0, 2 * math.pi), st.floats(0.1, 1000), st.booleans())
def test_findings_do_not_follow_the_axes_or_the_order(seed, angle, scale, mirrored):
    (coords, x, y), rows = priced(seed), np.random.default_rng(seed).permutation(150)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    moved = scale * coords @ (turn[::-1] if mirrored else turn) + 1000
    fit = engine.fit(coords, x, y, degree=0, bandwidth=80, errors="spatial")
    other = engine.fit(
        moved[rows], x[rows, ::-1], y[rows], degree=0, bandwidth=80, errors="spatial"
    )
    first, second, terms = fit.variation, other.variation, [2, 1]
    moves = abs(second.coefficients[terms] - first.coefficients[1:]) / first.standard_errors[1:]
    assert moves.max() < 0.25
    assert second.p_values[terms] == pytest.approx(first.p_values[1:], abs=0.02)
    shares = [f.significance(correction="map").significant.mean(axis=0) for f in (fit, other)]
    assert shares[1][terms] == pytest.approx(shares[0][1:], abs=0.1)


@pytest.mark.slow
def test_the_one_slope_holds_with_errors_like_those_of_prices():
    tests = [engine.variation_test(engine.fit(*priced(seed), bandwidth=150)) for seed in range(30)]
    covered = sum(abs(test.coefficients[1] - 1) < 1.98 * test.standard_errors[1] for test in tests)
    assert covered >= stats.binom.ppf(0.01, 30, 0.8)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_prediction_at_zero_is_the_intercept_with_its_standard_error(family):
    coords, _, (x, errors) = patterned(0, 200, 2)
    y = x + errors if family == "gaussian" else np.round(np.exp(1 + (x + errors) / 2))
    fit, usual = (
        engine.fit(coords, x, y, bandwidth=120, family=family, errors=kind).predict(
            [[0.5, 0.5], [0.2, 0.7]], [[0.0], [0.0]]
        )
        for kind in ("spatial", "independent")
    )
    slopes = 1 if family == "gaussian" else fit.predicted
    close(fit.predicted_standard_errors, slopes * fit.standard_errors[:, 0], 1e-6)
    assert (fit.predicted_standard_errors > 1.2 * usual.predicted_standard_errors).all()


def test_predictions_and_differences_have_the_errors_of_the_true_covariance():
    ratios = []
    for seed in range(5):
        coords, covariance, (x, errors) = patterned(seed, 200, 2)
        fit = engine.fit(coords, x + 50, x + errors, degree=0, bandwidth=120, errors="spatial")
        known = dense.fit(coords, x + 50, x + errors, degree=0, bandwidth=120)
        predicted = fit.predict(coords, x[:, None] + 50).predicted_standard_errors
        of_fitted = np.einsum("ij,jk,ik->i", known.hat, covariance, known.hat)
        ends = np.argsort(coords[:, 0])[[0, -1]]
        contrast = np.multiply.outer([[1, -1]], [[0, 1]])
        difference = known.operators[ends[0], 1] - known.operators[ends[1], 1]
        of_difference = contrast_variances(fit.inference, ends, contrast)[0]
        true = difference @ covariance @ difference
        ratios.append([np.median(predicted**2 / of_fitted), of_difference / true])
    assert np.sqrt(np.mean(ratios, axis=0)) == pytest.approx(1, abs=0.35)


def test_intervals_for_new_observations_follow_the_size_of_the_errors():
    rng = np.random.default_rng(0)
    coords, x = rng.random((3000, 2)), rng.normal(size=(3000, 1))
    sizes = np.exp(coords[:, 0] + x[:, 0].clip(-2, 2) / 3)
    y, seen = x[:, 0] + sizes * rng.normal(size=3000), slice(600)
    fit = engine.fit(coords[seen], x[seen], y[seen], bandwidth=400, errors="spatial")
    lower, upper = fit.predict(coords[600:], x[600:]).intervals()
    inside = ((lower < y[600:]) & (y[600:] < upper))[np.argsort(sizes[600:])]
    assert inside.reshape(3, -1).mean(axis=1) == pytest.approx(0.95, abs=0.03)
    validation = engine.validate(fit, folds=3)
    assert np.corrcoef(validation.upper - validation.lower, sizes[seen])[0, 1] > 0.8


def test_a_constant_term_has_one_standard_error_and_intervals_that_allow_for_its_pattern():
    rng = np.random.default_rng(0)
    coords, x = rng.random((300, 2)), rng.normal(size=300)
    y = coords[:, 0] * x + rng.normal(0, 0.3, 300)
    fit = engine.fit_multiscale(coords, x, y, constant=[1], bandwidth=100, errors="spatial")
    assert np.ptp(fit.standard_errors[:, 1]) < 1e-6 * fit.standard_errors[0, 1]
    assert fit.significance(correction="map").significant[:, 1].all()
    close(fit.predict([[0.3, 0.3], [2, 2]]).standard_errors[:, 1], fit.standard_errors[:2, 1], 1e-6)
    lower, upper = (bounds[:, 1] for bounds in fit.intervals())
    assert np.mean((lower < coords[:, 0]) & (coords[:, 0] < upper)) > 0.9 and np.ptp(upper) < 1e-5


def test_a_shrunk_gradient_has_its_bias_in_its_error():
    coords, _, (x, errors) = patterned(0, 300, 2)
    y = np.sin(5 * coords[:, 0]) * x + errors / 2
    fit = engine.fit(coords, x, y, bandwidth=40, stabilised=True, errors="spatial")
    misses = abs(fit.gradients[:, 1, 0] - 5 * np.cos(5 * coords[:, 0]))
    assert np.mean(misses < 1.96 * fit.gradient_standard_errors[:, 1, 0]) > 0.8


@pytest.mark.parametrize("errors", ["spatial", "independent"])
def test_the_maps_correction_is_never_laxer_than_none(errors):
    coords, x, y = dense.simulated(150)
    y[7] *= 1000
    fit = engine.fit(coords, x, y, degree=0, bandwidth=math.inf, errors=errors)
    for alpha in (0.01, 0.05, 0.2):
        assert (fit.significance(alpha, "map").levels <= alpha).all()


def test_draws_that_do_not_converge_are_never_used_in_silence(monkeypatch):
    coords, x, y = dense.simulated(100)
    backfitted = multiscale.backfitted
    usual = engine.fit_multiscale(coords, x, y, bandwidth=50)
    monkeypatch.setattr(multiscale, "backfitted", lambda *a: (backfitted(*a)[0], False))
    fit = engine.fit_multiscale(coords, x, y, bandwidth=50, errors="spatial")
    assert "did not converge" in str(fit.warnings[-1])
    assert math.isnan(usual.residual_checks().morans_p)
    with pytest.raises(engine.InputError, match="did not converge"):
        usual.significance(correction="map")


def test_without_the_process_model_the_fit_says_what_it_used():
    coords, x, y = dense.simulated(25)
    fit, usual = (engine.fit(coords, x, y, degree=0, errors=e) for e in ("spatial", "independent"))
    close(fit.standard_errors, usual.standard_errors)
    assert fit.errors == "independent" and "assume independent errors" in str(fit.warnings[-1])
    test = engine.variation_test(fit)
    assert np.isnan(test.p_values).all() and "at least 30 rows" in str(test.warnings[0])
    assert fit.significance(correction="map").levels.shape == (3,)


@pytest.mark.parametrize("n", [120, 600])
def test_morans_i_is_held_against_what_the_fit_leaves_of_independent_errors(n):
    coords, x, _ = dense.simulated(n)
    rng = np.random.default_rng(1)
    y = x[:, 0] + rng.normal(size=n)
    hat = dense.fit(coords, x, y, degree=0, bandwidth=40).hat
    residuals = (np.eye(n) - hat) @ rng.normal(size=(n, 3000))
    residuals -= residuals.mean(axis=0)
    nearest = np.argsort(cdist(coords, coords), axis=1)[:, 1:9]
    by_chance = (residuals * residuals[nearest].mean(axis=1)).sum(axis=0) / (residuals**2).sum(
        axis=0
    )
    checks = engine.fit(coords, x, y, degree=0, bandwidth=40).residual_checks()
    tolerance = 0.03 if n <= 500 else 0.12  # the larger has 100 draws of its own
    assert checks.morans_p == pytest.approx(np.mean(by_chance > checks.morans_i), abs=tolerance)
