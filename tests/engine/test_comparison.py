import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine

COORDS, X, Y = dense.simulated(120)
SOME = ["basic", "conditional"]


def test_the_comparison_recommends_what_made_the_data():
    noise = np.random.default_rng(0).normal(0, 0.3, 120)
    some = {"estimators": ["OLS", "expansion", "basic", "local linear"]}
    assert (
        engine.compare(COORDS, X, COORDS[:, 0] * X[:, 0] + noise, **some).recommended == "expansion"
    )
    assert engine.compare(COORDS, X, Y).recommended in ("conditional", "multiscale local linear")
    few = engine.compare(COORDS[:10], X[:10], Y[:10], **some)
    assert list(few.failures) == ["expansion", "local linear"]


def test_forward_selection_leaves_noise_out():
    x = np.column_stack([np.random.default_rng(9).normal(size=120), X])
    ranked = engine.forward_selection(COORDS, x, Y, names=["noise", "a", "b"])
    assert (len(ranked), set(ranked[0].predictors)) == (7, {"a", "b"})
    close(ranked[0].aicc, engine.fit(COORDS, X, Y).aicc)


def test_weights_reach_every_estimator():
    weights = np.arange(120) % 5 + 1.0
    fits = engine.compare(COORDS, X, Y, estimators=SOME, weights=weights, exact=False).fits
    assert fits["basic"].aicc == engine.fit(COORDS, X, Y, degree=0, weights=weights).aicc
    known = engine.fit_multiscale(COORDS, X, Y, degree=0, weights=weights)
    assert fits["conditional"].aicc == known.aicc


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"ridge": 30}, "A ridge"),
        ({"past_only": True}, "A past-only fit"),
    ],
)
def test_an_estimator_that_cannot_follow_a_keyword_fails_by_name(keywords, named):
    comparison = engine.compare(COORDS, X, abs(Y).round(), estimators=SOME, **keywords)
    assert list(comparison.fits) == ["basic"]
    assert str(comparison.failures["conditional"]).startswith(f"{named} cannot be used")


def test_an_unknown_keyword_is_named():
    with pytest.raises(engine.InputError, match="takes “bandwith”"):
        engine.compare(COORDS, X, Y, bandwith=50)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_robust_fits_are_compared_on_the_same_rows(unit):
    """Each row that a fit leaves out would move its AICc by an amount that depends on the unit."""
    hot_spot = 3 * np.exp(-0.36 * np.square(COORDS - 5).sum(axis=1))
    y = unit * (X[:, 0] + hot_spot + np.random.default_rng(0).normal(0, 0.15, 120))
    comparison = engine.compare(COORDS, X, y, estimators=["OLS", "basic"], robust=True)
    ols, basic = ((fit.robust_weights == 0).sum() for fit in comparison.fits.values())
    assert ols > basic + 3
    assert comparison.recommended == "basic"
