"""A time scale for each term."""

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine

N, _rng = 160, np.random.default_rng(0)
COORDS = np.column_stack([_rng.uniform(0, 10, (N, 2)), _rng.uniform(2000, 2020, N)])
X = _rng.normal(size=(N, 3))
STEADY, CHANGING = np.sin(COORDS[:, 0] / 2), np.sin((COORDS[:, 2] - 2000) / 4)
Y = STEADY * X[:, 0] + CHANGING * X[:, 1] + X[:, 2] + _rng.normal(0, 0.2, N)
SEARCHED = {"scales": [1, 1, None]}


def dense_fit(fit):
    """Each term by itself, in its own space; then all the backfitting equations at once."""
    terms, alone = dense.with_ones(X - X.mean(axis=0)), np.zeros((4, N, 4, N))
    for k, (form, bandwidth, scales) in enumerate(zip(fit.forms, fit.bandwidths, fit.term_scales)):
        axes, degree = 3 if scales[2] else 2, fit.settings.degree * (form != "constant")
        window = {"bandwidth": bandwidth, "scales": scales[:axes]}
        for row, u in enumerate(COORDS[:, :axes]):
            operator = dense.operator(COORDS[:, :axes], terms[:, [k]], u, degree, **window)
            alone[k, row, : len(operator)] = operator
    smoothers = terms.T[:, :, None] * alone[:, :, 0]
    system = np.block([[np.eye(N) if j == k else smoothers[k] for j in range(4)] for k in range(4)])
    shares = np.linalg.solve(system, np.vstack(smoothers)).reshape(4, N, N)
    operators = np.stack([alone[k] @ (np.eye(N) - shares.sum(0) + shares[k]) for k in range(4)], 2)
    operators[:, :, 0] -= np.einsum("k,imkj->imj", X.mean(axis=0), operators[:, :, 1:])
    return dense.results(operators, dense.with_ones(X), Y)


@pytest.mark.parametrize("model", [{"degree": 0}, {}, {"bandwidth": 60, "constant": [0, 3]}])
def test_a_steady_term_is_told_from_one_that_changes(model, tmp_path):
    fit = engine.fit_multiscale(COORDS, X, Y, **SEARCHED, **model)
    assert fit.term_scales[1, 2] == 0 < fit.term_scales[2, 2]
    known = dense_fit(fit)
    dense.assert_same(fit, known, 1e-7)
    engine.save(fit, tmp_path / "m.gwr")
    loaded = engine.load(tmp_path / "m.gwr")
    close(loaded.term_scales, fit.term_scales)
    close(loaded.predict(COORDS, X).standard_errors, known.standard_errors, 1e-7)
    then, later = loaded.predict([[3, 5, 2006], [3, 5, 2018]]).coefficients
    assert later[1] == pytest.approx(then[1]) and then[2] - later[2] > 1.2
    lower, upper = fit.intervals()
    assert np.mean((lower[:, 1] < STEADY) & (upper[:, 1] > STEADY)) > 0.8


def test_a_mixed_models_varying_terms_share_their_scale():
    fit = engine.fit_multiscale(COORDS, X, Y, **SEARCHED, scheme="mixed", constant=[0, 3])
    assert fit.term_scales[1, 2] == fit.term_scales[2, 2] > 0 == fit.term_scales[3, 2]
    close(fit.predict(COORDS, X).predicted, fit.fitted)
    assert engine.bootstrap_test(fit, replicates=19, seed=0).p_values[1] == 0.05


def test_counts_on_a_globe_with_spatial_errors_and_validation():
    counts = _rng.poisson(20 * np.exp(Y / 3))
    model = {"family": "negative-binomial", "great_circle": True, "errors": "spatial", "rounds": 2}
    fit = engine.fit_multiscale(COORDS, X, counts, **SEARCHED, **model, stabilised=True)
    assert fit.term_scales[1, 2] == 0 < fit.term_scales[2, 2]
    assert (fit.gradients[:, 1, 2] == 0).all() and fit.errors == "spatial"
    close(fit.predict(COORDS, X).standard_errors, fit.standard_errors, 1e-6)
    held_out = engine.validate(fit, folds=2)
    assert held_out.deviance < held_out.ols.deviance
