"""Prediction."""

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from known import cases, table

COORDS, X, Y = dense.simulated(100)


@cases("predict")
def test_known_predictions(case):
    fit, targets = (
        engine.fit(*case.arrays, **case.settings, bandwidth=case.bandwidth),
        table(case.spec["predict_at"]),
    )
    coords, x = (
        np.column_stack([targets[name] for name in names]) for names in ("xy", case.terms[1:])
    )
    new = fit.predict(coords, x)
    found = {"prediction": new.predicted, "prediction_variance": new.prediction_variance}
    case.check(case.values_of(fit) | found | case.by_term(coef=new.coefficients))


@pytest.mark.parametrize("degree", [0, 1])
def test_multiscale_prediction_equals_the_dense_formulas(degree):
    bandwidths, terms = [30, 50, 80], dense.with_ones(X)
    fit = engine.fit_multiscale(COORDS, X, Y, bandwidths=bandwidths, degree=degree, centre=False)
    shares = dense.backfitted(COORDS, terms, bandwidths, [degree] * 3)[:, 0] * terms[..., None]
    place, x = np.array([4.2, 5.1]), np.array([1, 0.3, 2.0])
    rows = np.array(
        [
            dense.operator(COORDS, terms[:, [k]], place, degree, bandwidth=bandwidth)[0]
            @ (np.eye(100) - shares.sum(axis=1) + shares[:, k])
            for k, bandwidth in enumerate(bandwidths)
        ]
    )
    new = fit.predict(place, x[1:])
    close(new.coefficients[0], rows @ Y, 1e-6)
    close(new.standard_errors[0], np.sqrt(fit.sigma2) * np.linalg.norm(rows, axis=1), 1e-6)
    close(new.prediction_variance, fit.sigma2 * (1 + np.sum((x @ rows) ** 2)), 1e-6)


def test_extrapolation_gaps_and_places_out_of_reach():
    fit = engine.fit(COORDS, X, Y, adaptive=False, bandwidth=5)
    new = fit.predict(
        [[5, 5], [5, 5], [5, 5], [10.5, 5], [50, 5]], [[1, 1], [1, 99], [np.nan, 1], [1, 1], [1, 1]]
    )
    assert new.extrapolated.tolist() == [False, True, False, True, True]
    assert np.isnan(new.predicted).tolist() == [False, False, True, False, True]
    assert np.isnan(new.coefficients[:, 1]).tolist() == [False] * 4 + [True]
    assert fit.predict([[50, 5]]).predicted is None


@pytest.mark.parametrize("estimate", [engine.fit, engine.fit_multiscale])
def test_a_dummy_unseen_nearby_predicts_only_its_absence(estimate):
    fit = estimate(COORDS, np.column_stack([X, COORDS[:, 0] > 8]), Y, bandwidth=35, degree=0)
    new = fit.predict([[1, 5], [1, 5]], [[1, 1, 0], [1, 1, 1]])
    assert np.isnan(new.predicted).tolist() == [False, True]


def test_the_hull_on_a_sphere_and_on_a_line():
    across = engine.fit(
        np.add(COORDS, [355, 140]) % 360 - [180, 90], X, Y, great_circle=True, bandwidth=50
    )
    assert across.predict([[180, 55], [0, 55], [170, 55]]).extrapolated.tolist() == [
        False,
        True,
        True,
    ]
    line = engine.fit(COORDS[:, [0, 0]], X, Y, bandwidth=50)
    new = line.predict([[5, 5], [5, 6], [11, 11]])
    assert new.extrapolated.tolist() == [False, True, True]
    assert np.isnan(new.coefficients[:, 1]).tolist() == [False, True, False]


def frame(values, *columns):
    class Frame(list):
        pass

    made = Frame(np.asarray(values).tolist())
    made.columns = columns
    return made


def test_a_tables_columns_go_by_name(tmp_path):
    named = engine.fit(COORDS, frame(X, "age", "area"), Y, bandwidth=50)
    engine.save(
        engine.fit(COORDS, frame(X, "age", "area"), Y, names=["Age", "Size"], bandwidth=50),
        tmp_path / "m.gwr",
    )
    renamed, unnamed = engine.load(tmp_path / "m.gwr"), engine.fit(COORDS, X, Y, bandwidth=50)
    for fit, columns in [
        (named, frame(X[:, ::-1], "area", "age")),
        (named, frame(X, 0, 1)),
        (renamed, frame(X[:, ::-1], "Size", "Age")),
        (renamed, frame(X[:, ::-1], "area", "age")),
        (unnamed, frame(X, "age", "area")),
    ]:
        close(fit.predict(COORDS, columns).predicted, named.fitted)
    for columns in (("area", "Age"), ("foo", "area")):
        with pytest.raises(engine.InputError, match="X lacks “age”"):
            named.predict(COORDS, frame(X, *columns))
