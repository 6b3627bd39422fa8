"""Held-out error."""

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine

COORDS, X, Y = dense.simulated(120)
FOLDS = np.arange(120) % 3
EXPOSURE = np.random.default_rng(0).uniform(1, 9, 120)
COUNTS = np.random.default_rng(1).poisson(EXPOSURE * np.exp(Y / 4))
MODELS = {
    "stabilised": (engine.fit, {"stabilised": True}),
    "bounded and robust": (engine.fit, {"degree": 0, "bounds": (40, 60), "robust": True}),
    "held": (engine.fit, {"bandwidth": 70}),
    "searched scales": (engine.fit, {"degree": 0, "scales": [1, None], "bounds": (20, 24)}),
    "multiscale": (engine.fit_multiscale, {"bandwidths": [50, None, None], "degree": 0}),
    "mixed": (engine.fit_multiscale, {"scheme": "mixed", "constant": [2]}),
}


@pytest.mark.parametrize("kind", MODELS)
def test_a_saved_model_is_searched_again_in_each_fold(kind, tmp_path):
    estimate, keywords = MODELS[kind]
    engine.save(estimate(COORDS, X, Y, **keywords), tmp_path / "m.gwr")
    held_out, own = engine.validate(engine.load(tmp_path / "m.gwr"), FOLDS), FOLDS == 1
    new = estimate(COORDS[~own], X[~own], Y[~own], **keywords).predict(COORDS[own], X[own])
    close(held_out.predicted[own], new.predicted)
    close(held_out.upper[own], new.intervals()[1])
    close(held_out.rmse, np.sqrt(np.mean((Y - held_out.predicted) ** 2)))
    close(held_out.mae, np.mean(abs(Y - held_out.predicted)))
    assert held_out.coverage == np.mean((held_out.lower <= Y) & (held_out.upper >= Y))


def test_leaving_out_each_row_gives_the_cv_of_ols():
    fit = engine.fit(COORDS[:30], X[:30], Y[:30], degree=0, bandwidth=30)
    close(engine.validate(fit, 30).ols.rmse, np.sqrt(fit.ols.cv / 30))


def test_counts_are_scored_by_deviance():
    fit = engine.fit(COORDS, X, COUNTS, family="poisson", exposure=EXPOSURE, bandwidth=80, degree=0)
    held_out, own, terms = engine.validate(fit, FOLDS), FOLDS == 0, dense.with_ones(X)
    theta = dense.glm(terms[~own], 1, "poisson", COUNTS[~own], EXPOSURE[~own]).theta
    close(held_out.ols.predicted[own], EXPOSURE[own] * np.exp(terms[own] @ theta))
    means = held_out.predicted
    deviances = 2 * (COUNTS * np.log(COUNTS.clip(min=1) / means) - COUNTS + means)
    close(held_out.deviance, deviances.mean())
    assert held_out.coverage is None


def test_intervals_allow_for_each_rows_weight():
    coords, x, y = dense.simulated(600)
    weights = np.where(np.arange(600) % 2, 1, 0.01)
    y = y + np.random.default_rng(1).normal(0, 2.985, 600) * (weights < 1)
    held_out = engine.validate(engine.fit(coords, x, y, weights=weights))
    inside = (held_out.lower < y) & (y < held_out.upper)
    assert 0.9 < inside[::2].mean() < 0.99 and 0.9 < inside[1::2].mean() < 0.99


def test_the_schemes_keep_sites_and_areas_together():
    coords = COORDS[np.arange(120) % 60]
    fit = engine.fit(coords, X, Y, bandwidth=100)
    random, sites, blocks = (engine.validate(fit, 3, s) for s in ("random", "sites", "blocks"))
    assert np.bincount(random.folds).tolist() == [40] * 3
    assert "use folds by site" in str(random.warnings[0]) and sites.warnings == ()
    distances = np.linalg.norm(coords[:60, None] - coords[:60], axis=2)
    nearest = np.argsort(distances, axis=1)[:, 1]
    for held_out in (sites, blocks):
        assert (held_out.folds[:60] == held_out.folds[60:]).all()
    alike = [np.mean(own.folds[nearest] == own.folds[:60]) for own in (sites, blocks)]
    assert alike[0] < 0.5 < 0.7 < alike[1]
    assert (engine.validate(fit, 3, seed=1).folds != random.folds).any()


def test_the_only_member_of_a_category_is_named_and_not_scored():
    fit = engine.fit(COORDS, np.column_stack([X, np.arange(120) == 7]), Y, stabilised=True)
    held_out = engine.validate(fit, FOLDS)
    assert held_out.warnings[0].rows == (7,) and np.isfinite(held_out.rmse)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"folds": 1}, "folds must be a whole number from 2"),
        ({"folds": 121}, "121 folds, but 120 rows"),
        ({"folds": FOLDS[1:]}, "folds has 119 rows"),
        ({"folds": np.arange(120) < 5}, "without fold 1.* 5 usable rows"),
        ({"scheme": "rings"}, "scheme must be one of"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(engine.InputError, match=message):
        engine.validate(engine.fit(COORDS, X, Y, bandwidth=70), **keywords)


def test_the_comparison_goes_by_held_out_error():
    """By AICc, local linear GWR wins these data. But it runs wild at the islands."""
    coords = np.where(np.arange(120)[:, None] < 2, [[300, 5], [5, -200]] * 60, COORDS)
    names = ["OLS", "basic", "local linear"]
    plain, held_out = (engine.compare(coords, X, Y, estimators=names, folds=k) for k in (None, 3))
    assert (plain.recommended, held_out.recommended) == ("local linear", "basic")
    close(held_out.held_out_errors["basic"], engine.validate(plain.fits["basic"], 3).rmse)
