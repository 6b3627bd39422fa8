"""Weights, robust fitting and the ridge."""

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine

COORDS, X, Y = dense.simulated(300)
TERMS = dense.with_ones(X)
WEIGHTS = np.random.default_rng(0).uniform(1, 9, 300)
ESTIMATORS = [engine.fit, engine.fit_multiscale]


def truth_at(coords):
    return np.column_stack(
        [np.sin(coords[:, 0] / 2), np.cos(coords[:, 1] / 3), np.ones(len(coords))]
    )


def mse(fit, coords):
    return np.mean((fit.coefficients - truth_at(coords)) ** 2)


def test_weights_equal_a_fit_to_rescaled_rows():
    weights = WEIGHTS / WEIGHTS.mean()
    roots, fit = np.sqrt(weights), engine.fit(COORDS, X, Y, weights=WEIGHTS, bandwidth=80)
    operators = np.array(
        [dense.operator(COORDS, TERMS, u, prior=weights, bandwidth=80) for u in COORDS]
    )
    known = dense.results(operators / roots, TERMS * roots[:, None], Y * roots)
    known.fitted /= roots
    dense.assert_same(fit, known)
    close(fit.ols.coefficients, np.linalg.lstsq(TERMS * roots[:, None], Y * roots, rcond=None)[0])


@pytest.mark.parametrize("estimate", ESTIMATORS)
@pytest.mark.slow
def test_a_robust_fit_is_nearly_as_good_as_one_to_clean_data(estimate):
    errors = []
    for seed in range(3 if estimate is engine.fit else 1):  # multiscale takes ten times as long
        coords, x, y = dense.simulated(400, seed=seed)
        spoiled = y + np.random.default_rng(seed).choice([-6, 6, 12], 400) * (np.arange(400) < 20)
        fits = (
            estimate(coords, x, y),
            estimate(coords, x, spoiled, robust=True),
            estimate(coords, x, spoiled),
        )
        errors.append([mse(fit, coords) for fit in fits])
        assert np.flatnonzero(fits[1].robust_weights == 0).tolist() == list(range(20))
    clean, robust, plain = np.mean(errors, axis=0)
    assert robust < 1.5 * clean < plain / 3


@pytest.mark.parametrize("degree", [0, 1])
def test_the_ridge_acts_only_above_the_threshold(degree):
    x = np.column_stack([X[:, 0], np.where(COORDS[:, 0] < 5, X[:, 0] + X[:, 1] / 50, X[:, 1])])
    plain, fit = (
        engine.fit(COORDS, x, Y, bandwidth=60, degree=degree, ridge=r) for r in (None, 30)
    )
    used = fit.ridge_penalties > 0
    assert (used == (plain.condition_numbers > 30)).all()
    close(fit.coefficients[~used], plain.coefficients[~used])
    row = fit.ridge_penalties.argmax()
    weights, terms = dense.weights(COORDS, COORDS[row], 60), dense.with_ones(x)
    scaled = terms * weights[:, None] / np.linalg.norm(terms * weights[:, None], axis=0)
    close(np.linalg.cond(scaled.T @ scaled + fit.ridge_penalties[row] * np.eye(3)), 900)
    design = dense.local_design(COORDS, terms, COORDS[row], degree)
    normal = design.T * weights @ design
    penalty = fit.ridge_penalties[row] * np.diag(np.diag(normal) * (np.arange(len(normal)) % 3 > 0))
    operator = np.linalg.solve(normal + penalty, design.T * weights)[:3]
    close(fit.coefficients[row], operator @ Y)
    close(fit.standard_errors[row], np.sqrt(fit.sigma2) * np.linalg.norm(operator, axis=1))


def with_noisy_rows(n=600):
    """A quarter of the rows are a hundred times as noisy, and weighted for that."""
    coords, x, y = dense.simulated(n)
    noisy = np.arange(n) % 4 == 0
    return (
        coords,
        x,
        y + noisy * np.random.default_rng(1).normal(0, 30, n),
        np.where(noisy, 1e-4, 1),
    )


@pytest.mark.parametrize("keywords", [{"bandwidth": "plug-in"}, {"scheme": "multiscale"}])
@pytest.mark.slow
def test_bandwidths_are_chosen_with_the_weights(keywords):
    estimate = engine.fit_multiscale if "scheme" in keywords else engine.fit
    *data, weights = with_noisy_rows()
    clean = [array[weights == 1] for array in data]
    weighted, without = estimate(*data, weights=weights, **keywords), estimate(*clean, **keywords)
    assert mse(weighted, data[0]) < 1.5 * mse(without, clean[0])


@pytest.mark.parametrize("keywords", [{"bandwidth": "plug-in"}, {"scales": [1, None]}])
@pytest.mark.slow
def test_outliers_choose_neither_the_plug_in_nor_the_scales(keywords):
    coords, x, y = dense.simulated(400)
    spoiled = y + np.random.default_rng(0).choice([-30, 30], 400) * (np.arange(400) < 20)
    robust = engine.fit(coords, x, spoiled, robust=True, **keywords)
    assert mse(robust, coords) < 1.5 * mse(engine.fit(coords, x, y, **keywords), coords)


@pytest.mark.parametrize("standardise", [False, True])
def test_multiscale_rows_of_no_weight_might_as_well_be_left_out(standardise):
    kept = np.arange(300) % 4 > 0
    model = {"bandwidths": [4, 6, 9], "adaptive": False, "standardise": standardise}
    fit = engine.fit_multiscale(
        COORDS, X, Y + 50 * ~kept, weights=np.where(kept, 1, 1e-12), **model
    )
    without = engine.fit_multiscale(COORDS[kept], X[kept], Y[kept], **model)
    close(fit.coefficients[kept], without.coefficients, 1e-7)
    close(fit.ols.coefficients, without.ols.coefficients, 1e-7)
    close(fit.local_r2[kept], without.local_r2, 1e-7)


def test_the_ridge_and_the_condition_number_agree_under_weights():
    fit = engine.fit(COORDS, X, Y, bandwidth=40, weights=WEIGHTS**3, ridge=4)
    assert 0 < (fit.ridge_penalties > 0).sum() < 300
    assert ((fit.ridge_penalties > 0) == (fit.condition_numbers > 4)).all()
