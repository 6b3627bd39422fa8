"""Verdicts, standard errors under correlated errors, and the threshold for a whole map."""

import math

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.inference import variation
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


def test_a_run_repeats_and_its_intervals_and_predictions_have_the_wider_errors():
    coords, _, (x, errors) = patterned(0, 150, 2)
    fit, again, usual = (
        engine.fit(coords, x, x + errors, bandwidth=90, errors=kind)
        for kind in ("spatial", "spatial", "independent")
    )
    close(again.standard_errors, fit.standard_errors, 1e-12)
    close(engine.variation_test(usual).p_values, engine.variation_test(fit).p_values)
    widths = [np.subtract(*own.intervals()[::-1]).mean() for own in (fit, usual)]
    new = [own.predict([[0.5, 0.5]]).standard_errors[0, 1] for own in (fit, usual)]
    assert widths[0] > 1.3 * widths[1] and new[0] > 1.3 * new[1]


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
    monkeypatch.setattr(variation, "MOST_ROWS", 300)
    sampled = engine.fit(coords, x, x + errors, bandwidth=300, errors="spatial")
    assert "a sample of 300 of the 600" in str(sampled.warnings[-1])
    assert np.median(sampled.standard_errors / whole.standard_errors) == pytest.approx(1, abs=0.3)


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
