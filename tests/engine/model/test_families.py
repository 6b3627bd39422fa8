"""Counts and yes/no outcomes."""

import math
import pickle

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from known import cases
from scipy import special, stats

COORDS, X, Y = dense.simulated(300)
TERMS = dense.with_ones(X)
_rng = np.random.default_rng(0)
EXPOSURE = _rng.uniform(1, 9, 300)
OUTCOMES = {
    "poisson": {"y": _rng.poisson(EXPOSURE * np.exp(Y / 4)), "exposure": EXPOSURE},
    "logistic": {"y": _rng.random(300) < special.expit(Y / 2 - 0.5)},
}


@cases("poisson", "logistic")
def test_known_values(case):
    exposure = case.table[case.spec["offset"]] if "offset" in case.spec else None
    model = {"family": case.spec["method"], "exposure": exposure, "bandwidth": case.bandwidth}
    case.check(case.values_of(engine.fit(*case.arrays, **case.settings, **model)), 1e-6)


@pytest.mark.parametrize("family", OUTCOMES)
def test_an_infinite_bandwidth_is_the_ordinary_glm(family):
    fit = engine.fit(COORDS, X, **OUTCOMES[family], family=family, degree=0, bandwidth=math.inf)
    known = dense.glm(TERMS, 1, family, **OUTCOMES[family])
    theta, errors = known.theta, known.errors
    close(fit.coefficients, np.tile(theta, (300, 1)))
    close(fit.ols.standard_errors, errors)
    close(fit.p_values[0], 2 * stats.norm.sf(abs(theta / errors)), 1e-6)
    close(fit.enp, 3)


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("great_circle", [False, True])
def test_local_linear_equals_a_weighted_glm(family, great_circle):
    window = {"bandwidth": 200, "great_circle": great_circle}
    fit, unit = (
        engine.fit(COORDS, X, **OUTCOMES[family], family=family, **window),
        1e5 if great_circle else 1,
    )
    for row in (0, 150, 299):
        design = dense.local_design(COORDS, TERMS, COORDS[row], 1, great_circle)
        design[:, 3:] /= unit
        known = dense.glm(
            design, dense.weights(COORDS, COORDS[row], **window), family, **OUTCOMES[family]
        )
        close(np.append(fit.coefficients[row], unit * fit.gradients[row].T), known.theta, 1e-7)
        close(
            np.append(fit.standard_errors[row], unit * fit.gradient_standard_errors[row].T),
            known.errors,
            1e-7,
        )


def test_the_search_minimises_aicc():
    model = {**OUTCOMES["poisson"], "family": "poisson", "degree": 0}
    scores = {k: engine.fit(COORDS, X, **model, bandwidth=k).aicc for k in range(20, 130)}
    assert engine.fit(COORDS, X, **model).bandwidth == min(scores, key=scores.get)


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.slow
def test_empty_or_separated_windows_spoil_nothing_else(family):
    data = dict(OUTCOMES[family])
    data["y"] = np.where(COORDS[:, 0] < 5, 0 if family == "poisson" else X[:, 0] > 1, data["y"])
    fit = engine.fit(COORDS, X, **data, family=family, degree=0, bandwidth=50)
    western = np.array([COORDS[dense.weights(COORDS, u, 50) > 0, 0].max() < 5 for u in COORDS])
    assert western.sum() > 30
    assert fit.unbounded[western].all()
    assert (np.isnan(fit.coefficients[:, 1]) == fit.unbounded).all()
    assert any("no estimate is finite" in str(note) for note in fit.warnings)
    row = COORDS[:, 0].argmax()
    close(
        fit.coefficients[row],
        dense.glm(TERMS, dense.weights(COORDS, COORDS[row], 50), family, **data).theta,
        1e-7,
    )
    assert engine.fit(COORDS, X, **data, family=family, degree=0).aicc <= fit.aicc


def test_overdispersion_is_warned_of_and_quasi_errors_allow_for_it():
    model = {"family": "poisson", "exposure": EXPOSURE, "bandwidth": 150}
    y = OUTCOMES["poisson"]["y"]
    single, plain, quasi = (
        engine.fit(COORDS, X, k * y, **model, quasi=q)
        for k, q in ((1, False), (4, False), (4, True))
    )
    assert [len(fit.warnings) for fit in (single, plain, quasi)] == [0, 1, 0]
    close(plain.dispersion, np.sum((4 * y - plain.fitted) ** 2 / plain.fitted) / plain.residual_df)
    close(quasi.standard_errors, single.standard_errors * np.sqrt(single.dispersion))


@pytest.mark.slow
def test_with_quasi_the_counts_unit_does_not_move_the_bandwidth():
    model = {"family": "poisson", "exposure": EXPOSURE, "degree": 0, "quasi": True}
    fours, forties = (engine.fit(COORDS, X, k * OUTCOMES["poisson"]["y"], **model) for k in (4, 40))
    single = engine.fit(COORDS, X, OUTCOMES["poisson"]["y"], **model)
    assert forties.bandwidth == fours.bandwidth >= 0.8 * single.bandwidth


def test_the_quasi_criterion_is_as_the_manual_gives_it():
    y = 4 * OUTCOMES["poisson"]["y"]
    fit = engine.fit(COORDS, X, y, family="poisson", exposure=EXPOSURE, quasi=True, bandwidth=90)
    deviances = 2 * (special.xlogy(y, y / fit.fitted) - y + fit.fitted)
    dispersions = deviances / (1 - fit.leverage)
    count = max(fit.leverage @ dispersions / dispersions.mean(), fit.enp) + 1
    close(fit.aicc, 300 * (1 + np.log(deviances.mean())) + 2 * count * 300 / (299 - count))


@pytest.mark.slow
def test_with_quasi_overdispersion_does_not_pass_for_a_slope_that_varies():
    gains = {False: [], True: []}
    for seed in range(6):
        rng = np.random.default_rng(seed)
        y = rng.poisson(50 * np.exp(0.3 * X[:200, 0]) * rng.gamma(4, 1 / 4, 200))
        for quasi, own in gains.items():
            fit = engine.fit(COORDS[:200], X[:200, 0], y, family="poisson", degree=0, quasi=quasi)
            own.append(fit.ols.aicc - fit.aicc)
    assert np.median(gains[True]) < 3 < 100 < min(gains[False])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"family": "poisson", "y": np.arange(300) - 1}, "negative.*row 0"),
        (
            {"family": "poisson", "y": np.arange(300), "exposure": np.arange(300)},
            "exposure must be above zero.*row 0",
        ),
        ({"family": "logistic", "y": np.arange(300) % 299 // 298 * 2}, "0 or 1.*row 298"),
        ({"family": "logistic", "y": Y > 1, "robust": True}, "A robust fit cannot be used"),
        ({"y": Y, "weights": -EXPOSURE}, "weights must be above zero"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(engine.InputError, match=message):
        engine.fit(COORDS, X, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {**OUTCOMES["poisson"], "family": "poisson", "quasi": True},
        {**OUTCOMES["logistic"], "family": "logistic"},
        {
            "y": Y + 9 * (np.arange(300) < 9),
            "weights": EXPOSURE,
            "robust": True,
            "ridge": 3,
            "heteroscedastic": True,
        },
    ],
)
def test_saved_models_predict_their_fit_and_have_a_test(keywords, tmp_path):
    fit = engine.fit(COORDS, X, **keywords, bandwidth=200)
    engine.save(fit, tmp_path / "m.gwr")
    loaded = engine.load(tmp_path / "m.gwr")
    new = loaded.predict(COORDS, X, exposure=keywords.get("exposure"))
    close(pickle.loads(pickle.dumps(new)).predicted, fit.fitted)
    close(new.standard_errors, fit.standard_errors)
    lower, upper = new.intervals()
    assert ((lower < new.predicted) & (new.predicted < upper)).all()
    with pytest.raises(engine.InputError, match="Use the test of variation"):
        engine.bootstrap_test(loaded)
    close(engine.monte_carlo_test(loaded, replicates=19).statistics, fit.coefficients.std(axis=0))
