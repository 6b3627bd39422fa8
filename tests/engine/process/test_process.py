"""The process model as an estimator, against the same model with dense covariances."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.process import ordering, posterior, reml, vecchia
from gwr_toolbox.gwr_plugin.engine.process.ordering import plain_places
from scipy.spatial.distance import cdist


def correlated(n=150, seed=0, sites=None):
    rng = np.random.default_rng(seed)
    coords, x, y = dense.simulated(n, seed=seed)
    coords = coords if sites is None else coords[np.arange(n) % sites]
    field = np.linalg.cholesky(np.exp(-cdist(coords, coords)) + 1e-9 * np.eye(n)) @ rng.normal(
        size=n
    )
    return coords, x, x[:, 0] * np.cos(coords[:, 1] / 3) + x[:, 1] ** 2 / 2 + field / 2 + y / 9


def dense_model(fit, coords, x, covariance=None):
    """With the fit's variances: the slopes and predictions at new places, and the deviance."""
    parameters, data, new = fit.estimate.smoother.parameters, fit.data, slice(fit.n, None)
    basis, (spatial, reach, lasting, _) = parameters.basis, covariance or parameters.covariance
    places = plain_places(np.vstack([data.coords, coords]), False)
    terms = np.vstack([data.terms, dense.with_ones(x)])
    columns = basis.columns(places, terms)[:, parameters.active]
    distances = cdist(places.coords, places.coords) / np.sqrt(6 * data.coords.var(axis=0).sum())
    noise = (
        np.append(1 / data.row_weights, np.ones(len(x))) * parameters.size.at(places, terms) ** 2
    )
    errors = spatial * np.exp(-distances / reach) + lasting * (distances == 0) + np.diag(noise)
    errors /= np.exp(np.linalg.slogdet(errors[: fit.n, : fit.n])[1] / fit.n)
    inverse, seen, p = np.linalg.inv(errors[: fit.n, : fit.n]), columns[: fit.n], terms.shape[1]
    priors = np.append(np.zeros(p), parameters.deviations[p:] ** -2.0)
    information = seen.T @ inverse @ seen + np.diag(priors)
    posterior = np.linalg.inv(information)
    coefficients = posterior @ seen.T @ inverse @ data.response
    residuals = data.response - seen @ coefficients
    sigma2 = residuals @ inverse @ data.response / (fit.n - p)
    nudged = terms + np.eye(p)[1]
    slopes = basis.columns(places, nudged) - basis.columns(places, terms)
    slopes[:, basis.groups[p - 1].columns.stop :] = 0  # curves are no part of a coefficient
    slopes, kriging = slopes[new, parameters.active], errors[new, : fit.n] @ inverse
    left = columns[new] - kriging @ seen
    variance = errors[new, new] - kriging @ errors[: fit.n, new] + left @ posterior @ left.T
    return {
        "slopes": slopes @ coefficients,
        "errors": np.sqrt(sigma2 * np.diag(slopes @ posterior @ slopes.T)),
        "predicted": columns[new] @ coefficients + kriging @ residuals,
        "variance": sigma2 * np.diag(variance),
        "deviance": (fit.n - p) * np.log(sigma2) + np.linalg.slogdet(information)[1],
    }


def agrees(fit, tolerance):
    coords, x, _ = dense.simulated(20, seed=9)
    coords[:3] = fit.data.coords[:3]
    new, known = fit.predict(coords, x), dense_model(fit, coords, x)
    close(new.coefficients[:, 1], known["slopes"], tolerance)
    close(new.standard_errors[:, 1], known["errors"], tolerance)
    close(new.predicted, known["predicted"], tolerance)
    close(new.prediction_variance, known["variance"], tolerance)


@pytest.mark.parametrize(("sites", "weights"), [(None, None), (20, np.arange(40) % 3 + 1)])
def test_with_every_neighbour_it_is_the_dense_model(sites, weights, monkeypatch):
    monkeypatch.setattr(vecchia, "CONDITIONING_NEIGHBOURS", 39)
    monkeypatch.setattr(posterior, "_KRIGING_NEIGHBOURS", 40)
    agrees(engine.fit_gaussian_process(*correlated(40, sites=sites), weights=weights), 1e-7)


def test_the_approximation_is_close_and_its_errors_are_the_dense_likelihoods_best():
    coords, x, y = correlated(250)
    fit = engine.fit_gaussian_process(coords, x, y)
    agrees(fit, 0.03)
    found = fit.estimate.smoother.parameters.covariance
    best = dense_model(fit, coords[:1], x[:1])["deviance"]
    for name in ("spatial", "reach"):
        for factor in (0.5, 2):
            other = found._replace(**{name: factor * getattr(found, name)})
            assert dense_model(fit, coords[:1], x[:1], other)["deviance"] > best - 0.5


def test_leverage_is_how_a_fitted_value_follows_its_response():
    fit = engine.fit_gaussian_process(*correlated())
    nudged = replace(fit.data, response=fit.data.response + (np.arange(150) == 7))
    smoother = fit.estimate.smoother
    smoother = replace(smoother, ordered=replace(smoother.ordered, whole=nudged))
    fitted = smoother.smoothed().solution.fitted[:, 0]
    close(fitted[7] - fit.fitted[7], fit.leverage[7], 1e-7)


@pytest.mark.parametrize("great_circle", [False, True])
def test_gradients_are_the_derivatives_of_the_coefficients(great_circle):
    coords, x, y = correlated()
    timed = np.column_stack([coords, x[:, 0] + y])
    fit = engine.fit_gaussian_process(timed, x, y, great_circle=great_circle)
    place, metres = np.array([4.0, 6.0, 1.0]), np.radians(dense.RADIUS)
    units = [metres * np.cos(np.radians(6)), metres, 1] if great_circle else [1, 1, 1]
    for axis, step in enumerate(1e-3 * np.eye(3)):
        before, after = fit.predict([place - step, place + step]).coefficients
        close(fit.predict(place).gradients[0, :, axis], (after - before) / 2e-3 / units[axis], 1e-4)


def test_units_and_the_order_of_rows_change_nothing():
    (coords, x, y), order = correlated(), np.random.default_rng(0).permutation(150)
    fit = engine.fit_gaussian_process(coords, x, y)
    other = engine.fit_gaussian_process(
        1e3 * coords[order] + 5e6, x[order] / 1e4 + 2, 1e6 * y[order]
    )
    close(other.coefficients[:, 1:], 1e10 * fit.coefficients[order, 1:], 0.01)


def test_a_curve_is_not_taken_for_a_slope_that_varies():
    coords, x, _ = dense.simulated(200)
    patterned = np.sin(coords[:, 0] / 2) + x[:, 0] / 5
    y = patterned + patterned**2 + np.random.default_rng(1).normal(0, 0.1, 200)
    bent, straight = (
        engine.fit_gaussian_process(coords, patterned, y, curves=c) for c in (True, False)
    )
    assert bent.coefficients[:, 1].std() < 0.1 < 0.3 < straight.coefficients[:, 1].std()


def test_rough_surfaces_get_more_knots():
    coords, x, _ = dense.simulated(600)
    slope = np.sin(1.5 * coords.sum(axis=1))
    fit = engine.fit_gaussian_process(coords, x[:, 0], slope * x[:, 0] + (x[:, 1] - 1) / 5)
    assert fit.knots > 50 and np.std(fit.coefficients[:, 1] - slope) < 0.15


def test_with_many_rows_a_sample_gives_the_variances_and_all_give_the_estimates(monkeypatch):
    monkeypatch.setattr(ordering, "MOST_ROWS", 200)
    coords, x, y = correlated(500)
    fit = engine.fit_gaussian_process(coords, x, y)
    assert "a sample of 200 of the 500 rows" in str(fit.warnings[0])
    agrees(fit, 0.03)


def test_it_is_validated_and_compared():
    comparison = engine.compare(
        *correlated(), estimators=["OLS", "basic", "Gaussian process"], folds=3
    )
    assert comparison.recommended == "Gaussian process"
    assert 0.88 < comparison.validations["Gaussian process"].coverage < 0.99


def test_what_it_cannot_do_is_refused_by_name():
    coords, x, y = correlated(60)
    with pytest.raises(engine.InputError, match="at least 30 rows"):
        engine.fit_gaussian_process(coords[:29], x[:29], y[:29])
    with pytest.raises(engine.InputError, match="exact linear function"):
        engine.fit_gaussian_process(coords, x, x @ [1, 2])
    with pytest.raises(
        engine.InputError, match=r"with the process model\. Use the test of variation"
    ):
        engine.bootstrap_test(engine.fit_gaussian_process(coords, x, y))


def test_a_dome_is_found_though_it_has_no_trend():
    found = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        coords, x = rng.random((200, 2)), rng.normal(size=200)
        y = 1.2 * np.sin(np.pi * coords).prod(axis=1) * x + rng.normal(size=200)
        found.append(engine.variation_test(engine.fit(coords, x, y, bandwidth=200)).p_values[1])
    assert np.median(found) < 0.01


def test_rows_that_are_there_twice_are_named_and_count_once():
    coords, x, y = correlated(100)
    twice = np.arange(200) % 100
    once = engine.fit_gaussian_process(coords, x, y)
    fit = engine.fit_gaussian_process(coords[twice], x[twice], y[twice])
    (note,) = fit.warnings
    assert "100 rows repeat another" in note.text and note.rows == tuple(range(100, 200))
    close(fit.coefficients[100:], once.coefficients, 1e-3)
    close(fit.standard_errors[100:], once.standard_errors, 1e-3)


def test_its_verdicts_are_about_the_model_that_it_maps():
    rng = np.random.default_rng(0)
    coords, x = rng.random((900, 2)), rng.normal(size=900)
    y = np.sin(25 * coords[:, 0]) * np.sin(25 * coords[:, 1]) * x + rng.normal(0, 0.2, 900)
    fit = engine.fit_gaussian_process(coords, x, y, curves=False)
    assert fit.knots > 50 and fit.variation.p_values[1] < 0.01
    assert np.isnan(fit.variation.curve_p_values).all()
    close(fit.variation.statistics[1], fit.term_enp[1] - 1, 1e-3)
    assert np.isnan(engine.variation_test(fit, seed=1).curve_p_values).all()


def test_a_fit_that_runs_out_of_steps_says_so(monkeypatch):
    monkeypatch.setattr(reml, "_MOST_STEPS", 1)
    assert "did not converge" in str(engine.fit_gaussian_process(*correlated()).warnings[0])
