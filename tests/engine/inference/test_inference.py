"""Corrections, the sandwich, intervals, collinearity, residual checks and summaries."""

import math

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.inference.significance import significance
from hypothesis import given
from hypothesis import strategies as st
from known import cases
from scipy import stats

COORDS, X, Y = dense.simulated(120)
TERMS = dense.with_ones(X)


@given(st.lists(st.floats(1e-6, 0.2), min_size=1, max_size=30), st.sampled_from(["bh", "by"]))
def test_false_discovery_rates_agree_with_adjusted_p_values(p_values, correction):
    p, ranks = np.sort(p_values), np.arange(1, len(p_values) + 1)
    factor = (1 / ranks).sum() if correction == "by" else 1
    adjusted = np.minimum.accumulate((p * len(p) * factor / ranks)[::-1])[::-1]
    found = significance(
        np.append(p, np.nan)[:, None], [5], 0.0512345, correction, None
    ).significant[:, 0]
    assert found.tolist() == [*(adjusted <= 0.0512345), False]


def test_the_simple_corrections():
    fit = engine.fit(COORDS, X, Y, bandwidth=60)
    assert fit.significance(0.1, "bonferroni").levels.tolist() == [0.1 / 120] * 3
    assert fit.significance(0.1, "none").levels.tolist() == [0.1] * 3


def test_a_prediction_with_unequal_variances_has_its_windows_mean_variance():
    fit = engine.fit(COORDS, X, Y, bandwidth=60, heteroscedastic=True)
    known = dense.fit(COORDS, X, Y, bandwidth=60)
    variances = known.residuals**2 / (1 - known.leverage)
    local = np.average(variances, weights=dense.weights(COORDS, COORDS[0], 60))
    close(fit.predict(COORDS[:1], X[:1]).prediction_variance, known.hat[0] ** 2 @ variances + local)


@pytest.mark.parametrize("multiscale", [False, True])
@pytest.mark.parametrize("unit", [1, 1000])
def test_intervals_with_unequal_variances_in_any_unit(multiscale, unit):
    y, model = unit * Y, {"bandwidth": 70, "heteroscedastic": True}
    if multiscale:
        fit = engine.fit_multiscale(COORDS, X, y, **model)
        plain, curved = (dense.multiscale_fit(COORDS, X, y, [70] * 3, [d] * 3) for d in (1, 2))
    else:
        fit = engine.fit(COORDS, X, y, **model)
        plain, curved = (dense.fit(COORDS, X, y, bandwidth=70, degree=d) for d in (1, 2))
    variances = curved.operators[:, :3] ** 2 @ (plain.residuals**2 / (1 - plain.leverage))
    margin = stats.t.ppf(0.975, curved.residual_df) * np.sqrt(variances)
    close(fit.intervals(), [curved.coefficients - margin, curved.coefficients + margin], 1e-5)


@pytest.mark.parametrize("settings", [{"degree": 0}, {"degree": 1}, {"great_circle": True}])
def test_intervals_are_those_of_a_local_quadratic_fit(settings):
    fit = engine.fit(COORDS, X, Y, bandwidth=70, **settings)
    curved = dense.fit(COORDS, X, Y, bandwidth=70, **{**settings, "degree": 2})
    margin = stats.t.ppf(0.95, 120 - 2 * curved.enp + curved.trace_sts) * curved.standard_errors
    close(fit.intervals(0.9), [curved.coefficients - margin, curved.coefficients + margin], 1e-7)


def test_multiscale_intervals():
    fit = engine.fit_multiscale(COORDS, X, Y, bandwidths=[60, 90, None], constant=[2], centre=False)
    operators = dense.backfitted(COORDS, TERMS, [60, 90, math.inf], [2, 2, 0])[:, 0]
    curved = dense.results(operators, TERMS, Y)
    margin = stats.t.ppf(0.975, 120 - 2 * curved.enp + curved.trace_sts) * curved.standard_errors
    close(fit.intervals(), [curved.coefficients - margin, curved.coefficients + margin], 1e-5)


def test_intervals_of_an_oversized_model_are_refused():
    fit = engine.fit(*dense.simulated(predictors=70), degree=0, bandwidth=150)
    with pytest.raises(engine.InputError, match="the limit is 400"):
        fit.intervals()


def test_intervals_exist_where_the_window_is_too_small_for_a_quadratic():
    assert np.isfinite(engine.fit(COORDS, X, Y, degree=0, bandwidth=10).intervals()).all()


@cases("collinearity")
def test_known_collinearity(case):
    fit = engine.fit(*case.arrays, **case.settings, bandwidth=case.bandwidth)
    found = case.by_term(vdp=fit.diagnostics().variance_shares)
    found |= {f"vif_{name}": vif for name, vif in zip(fit.names[1:], fit.variance_inflation().T)}
    found |= correlations(
        engine.summarise(*case.arrays[:2], names=fit.names[1:], bandwidth=case.bandwidth)
    )
    del case.spec["rows"]["condition_number_sqrt_w"]  # another convention, which is not offered
    case.check(found | {"condition_number": fit.condition_numbers})


def correlations(summary):
    names = list(enumerate(summary.names))
    return {f"corr_{a}_{b}": summary.correlations[:, j, k] for j, a in names for k, b in names}


@cases("summary-statistics")
def test_known_summary_statistics(case):
    names = [case.spec["response"], *case.terms[1:]]
    summary = engine.summarise(case.arrays[0], case.columns(names), names=names)
    assert summary.bandwidth == case.bandwidth
    found = correlations(summary)
    for prefix, values in {
        "mean": summary.means,
        "sd": summary.standard_deviations,
        "skewness": summary.skewness,
    }.items():
        found |= {f"{prefix}_{name}": column for name, column in zip(names, values.T)}
    case.check(found)


def neighbour_matrix(coords):
    ranks = np.linalg.norm(coords[:, None] - coords, axis=2).argsort(axis=1).argsort(axis=1)
    return ((ranks > 0) & (ranks <= 8)) / 8


@pytest.mark.parametrize("bandwidth", [41, math.inf])
def test_quartiles_and_autocorrelation_in_a_boxcar(bandwidth):
    coords, _, y = dense.simulated(301)
    summary, lag = (
        engine.summarise(coords, y + 1e6, kernel="boxcar", bandwidth=bandwidth),
        neighbour_matrix(coords) @ y,
    )
    for row in (0, 150, 300):
        inside = dense.weights(coords, coords[row], bandwidth, "boxcar") > 0
        close(summary.medians[row] - 1e6, np.median(y[inside]))
        close(summary.interquartile_ranges[row], stats.iqr(y[inside]))
        close(summary.skewness[row], stats.skew(y[inside]), 1e-7)
        close(summary.autocorrelations[row], stats.linregress(y[inside], lag[inside]).slope)


def test_residual_checks():
    fit = engine.fit(COORDS, X, Y, bandwidth=math.inf, degree=0)
    e, w, checks = fit.residuals, neighbour_matrix(COORDS), fit.residual_checks()
    close(checks.morans_i, e @ w @ e / (e @ e))
    close(checks.normality_p, stats.jarque_bera(fit.standardised_residuals).pvalue)
    noise = engine.fit(
        COORDS, X, np.random.default_rng(0).normal(size=120), bandwidth=math.inf, degree=0
    )
    draws = np.random.default_rng(1).normal(size=(20000, 120))
    terms = dense.with_ones(X)
    draws -= draws @ terms @ np.linalg.pinv(terms)
    null = np.einsum("ri,ri->r", draws @ w.T, draws) / (draws**2).sum(axis=1)
    checks = noise.residual_checks()
    assert checks.morans_p == pytest.approx(np.mean(null >= checks.morans_i), abs=0.01)
