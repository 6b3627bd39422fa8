import math

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine import hypotheses
from known import cases
from scipy import stats

COORDS, X, Y = dense.simulated(120)


@cases("leung")
def test_known_leung_tests(case):
    fit = engine.fit(*case.arrays, **case.settings, bandwidth=case.bandwidth)
    test = engine.leung_test(fit)
    found = {"rss_ols": fit.ols.rss, "delta1": fit.residual_df, "F3_df2": test.df[0, 1]}
    found["delta2"] = fit.residual_df**2 / test.df[0, 1]
    for name, f in (("F1", test.f1), ("F2", test.f2)):
        found |= {
            name: f.statistic,
            f"{name}_p": f.p_value,
            f"{name}_df1": f.df[0],
            f"{name}_df2": f.df[1],
        }
    for term, f3, p, df in zip(case.terms, test.statistics, test.p_values, test.df):
        found |= {f"F3_{term}": f3, f"F3_{term}_p": p, f"F3_{term}_df1": df[0]}
    case.check(case.values_of(fit) | found, 1e-7)


def test_local_linear_f3_equals_the_dense_formula():
    test, known = (
        engine.leung_test(engine.fit(COORDS, X, Y, bandwidth=60)),
        dense.fit(COORDS, X, Y, bandwidth=60),
    )
    spread = known.operators[:, 1] - known.operators[:, 1].mean(axis=0)
    form = spread.T @ spread
    close(test.statistics[1], Y @ form @ Y / np.trace(form) / known.sigma2)
    close(test.df[1, 0], np.trace(form) ** 2 / np.trace(form @ form))


def test_probed_leung_tests_are_close_to_exact_ones(monkeypatch):
    fit = engine.fit(*dense.simulated(700), bandwidth=200)
    exact = engine.leung_test(fit)
    monkeypatch.setattr(hypotheses, "_PROBED_ABOVE", 0)
    probed = engine.leung_test(fit)
    assert (exact.exact, probed.exact) == (True, False)
    assert probed.statistics == pytest.approx(exact.statistics, rel=0.05)
    assert probed.df == pytest.approx(exact.df, rel=0.1)


def test_the_bootstrap_equals_a_dense_one():
    fit, terms = engine.fit(COORDS, X, Y, bandwidth=60), dense.with_ones(X)

    def remainder(columns, **window):
        operators = np.array([dense.operator(COORDS, columns, u, **window) for u in COORDS])
        return np.eye(120) - dense.results(operators, columns, Y).hat

    local = remainder(terms[:, :2], bandwidth=60)
    null = local - local @ X[:, 1:] @ np.linalg.pinv(local @ X[:, 1:]) @ local
    rng, centred = (
        np.random.default_rng(np.random.SeedSequence(7).spawn(6)[5]),
        fit.residuals - fit.residuals.mean(),
    )
    errors = (
        np.column_stack([rng.choice(centred / centred.std(), 120) for _ in range(99)])
        * fit.sigma2**0.5
    )
    left = null @ np.column_stack([Y, (Y - null @ Y)[:, None] + errors])
    rungs = [{"bandwidth": math.inf}] + [
        {"bandwidth": round(k), "degree": 0} for k in np.geomspace(20, 120, 6)
    ]
    alone = X[:, 1:] - X[:, 1].mean()
    falls = [
        (left**2).sum(axis=0) / ((remainder(alone, **rung) @ left) ** 2).sum(axis=0)
        for rung in rungs
    ]
    largest = stats.zscore(falls, axis=1).max(axis=0)
    test = engine.bootstrap_test(fit, replicates=99, seed=7)
    close(test.statistics[2], largest[0], 1e-6)
    assert test.p_values[2] == (largest >= largest[0]).mean()


@pytest.fixture(scope="module")
def shapes():
    """A constant intercept, then a plane, a curve in y and a curve in x."""
    coords, x, _ = dense.simulated(400, predictors=3)
    u, v = coords.T
    y = 1 + (u + v) / 5 * x[:, 0] + np.sin(v / 2) * x[:, 1] + np.sin(u / 2) * x[:, 2]
    return coords, x, y + np.random.default_rng(0).normal(0, 0.5, 400)


@pytest.mark.parametrize(
    ("null", "rejected"),
    [("constant", [1, 2, 3]), ("plane", [2, 3]), ("no-x", [1, 3]), ("no-y", [1, 2])],
)
@pytest.mark.parametrize("heteroscedastic", [False, True])
@pytest.mark.slow
def test_the_bootstrap_is_sure_of_just_the_false_nulls(shapes, null, rejected, heteroscedastic):
    fit = engine.fit(*shapes, bandwidth=150, heteroscedastic=heteroscedastic)
    assert (
        np.flatnonzero(engine.bootstrap_test(fit, null, 499, 0).p_values < 0.003).tolist()
        == rejected
    )


def test_constancy_in_multiscale_and_mixed_models(shapes):
    fit = engine.fit_multiscale(
        *shapes, bandwidths=[200, math.inf, 100, 100], centre=False, probes=8
    )
    assert (engine.bootstrap_test(fit, replicates=199, seed=0).p_values < 0.006).tolist() == [
        0,
        1,
        1,
        1,
    ]
    mixed = engine.fit_multiscale(*shapes, scheme="mixed", constant=[0], bandwidth=150, probes=8)
    p_values = engine.bootstrap_test(mixed, replicates=99, seed=0).p_values
    np.testing.assert_equal(p_values, [np.nan, 0.01, 0.01, 0.01])


def test_monte_carlo_equals_refitting_shuffled_data():
    fit, rng = engine.fit(COORDS, X, Y, degree=0, bandwidth=50), np.random.default_rng(5)
    orders = [rng.permutation(120) for _ in range(19)]
    spreads = np.array(
        [
            dense.fit(COORDS, X[o], Y[o], degree=0, bandwidth=50).coefficients.std(axis=0)
            for o in orders
        ]
    )
    test = engine.monte_carlo_test(fit, replicates=19, seed=5)
    close(test.statistics, fit.coefficients.std(axis=0))
    close(test.p_values, (1 + (spreads >= test.statistics).sum(axis=0)) / 20)
    bandwidth = engine.monte_carlo_test(fit, "bandwidth", 19, seed=5)
    assert (bandwidth.statistics[0], bandwidth.p_values[0]) == (
        engine.fit(COORDS, X, Y, degree=0).bandwidth,
        0.05,
    )


def test_an_ols_fit_has_no_spread_but_can_still_be_shown_to_vary():
    ols = engine.fit(COORDS, X, Y, degree=0, bandwidth=math.inf)
    assert engine.monte_carlo_test(ols, replicates=19).p_values.tolist() == [1, 1, 1]
    assert engine.bootstrap_test(ols, replicates=99, seed=0).p_values[1] == 0.01


def test_a_seed_repeats_and_progress_cancels():
    fit = engine.fit(COORDS, X, Y, bandwidth=60)
    first, again, other = (engine.bootstrap_test(fit, seed=seed).p_values[2] for seed in (1, 1, 2))
    assert first == again != other
    with pytest.raises(engine.Cancelled):
        engine.bootstrap_test(fit, progress=lambda done: done > 0.5)


@pytest.mark.parametrize(
    "test",
    [engine.leung_test, engine.monte_carlo_test, lambda f: engine.bootstrap_test(f, "plane")],
)
def test_a_test_that_does_not_apply_names_one_that_does(test):
    with pytest.raises(engine.InputError, match="Use the test of variation"):
        test(engine.fit_multiscale(COORDS, X, Y, bandwidth=60))


def under_the_null(seed, kind):
    """The first predictor's coefficient is constant, and for the bootstrap the second's varies."""
    rng = np.random.default_rng(seed)
    coords, x, weights = rng.random((80, 2)), rng.normal(size=(80, 2)), rng.lognormal(0, 1, 80)
    eta, errors = 1 + x[:, 0] / 2, rng.normal(size=80)
    keywords = {
        "plain": {"y": eta + errors},
        "weighted": {"y": eta + errors / np.sqrt(weights), "weights": weights},
        "robust": {"y": eta + errors + 15 * (np.arange(80) < 3), "robust": True},
        "heteroscedastic": {"y": eta + errors * 2 * coords[:, 0], "heteroscedastic": True},
        "ridge": {"y": eta + errors, "ridge": 1.2},
        "poisson": {"y": rng.poisson(np.exp(eta)), "family": "poisson"},
        "logistic": {"y": rng.logistic(size=80) < eta - 1, "family": "logistic"},
    }[kind]
    return {"coords": coords, "X": x, "degree": 0, "bandwidth": 50, "threads": 1, **keywords}


def assert_level_is_kept(p_values):
    """With 19 replicates, a true null's p value is uniform on 0.05, 0.1, …, 1."""
    for level in (0.1, 0.5):
        low, high = stats.binom.interval(0.999, len(p_values), level)
        assert low <= np.sum(np.array(p_values) <= level) <= high


@pytest.mark.parametrize("kind", ["plain", "weighted", "robust", "heteroscedastic"])
@pytest.mark.slow
def test_the_bootstrap_keeps_its_level(kind):
    p_values = []
    for seed in range(60):
        data = under_the_null(seed, kind)
        data["y"] = data["y"] + data["coords"][:, 1] * data["X"][:, 1]
        p_values += list(
            engine.bootstrap_test(engine.fit(**data), "constant", 19, seed).p_values[:2]
        )
    assert_level_is_kept(p_values)


@pytest.mark.parametrize("kind", ["weighted", "robust", "ridge", "poisson", "logistic"])
def test_monte_carlo_p_values_equal_those_of_refitting(kind):
    data, rng = under_the_null(0, kind), np.random.default_rng(5)
    fit = engine.fit(**data)
    if data.pop("robust", False):  # each row takes its robust weight along
        data["weights"] = fit.robust_weights + 1e-14
    spreads = []
    for order in (rng.permutation(80) for _ in range(19)):
        moved = {key: data[key][order] for key in ("X", "y", "weights") if key in data}
        spreads.append(engine.fit(**{**data, **moved}).coefficients.std(axis=0))
    expected = (1 + (spreads >= fit.coefficients.std(axis=0)).sum(axis=0)) / 20
    close(engine.monte_carlo_test(fit, replicates=19, seed=5).p_values, expected)


def test_leungs_tests_say_that_they_assume_equal_variances():
    plain, unequal = (
        engine.leung_test(engine.fit(COORDS, X, Y, bandwidth=60, heteroscedastic=flag))
        for flag in (False, True)
    )
    assert plain.warnings == ()
    assert "assume equal error variances" in str(unequal.warnings[0])
