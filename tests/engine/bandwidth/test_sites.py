"""Searches that leave out whole sites, and what they mean for predictions."""

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine


def panel(seed, sites=60, rows_each=5, varying=0.0, offsets=1.0):
    rng = np.random.default_rng(seed)
    site = np.arange(sites * rows_each) % sites
    coords, x = 10 * rng.random((sites, 2))[site], rng.normal(size=(len(site), 1))
    slope = 1 + varying * np.sin(coords[:, 0] / 2)
    lasting = rng.normal(0, offsets, sites)[site]
    return coords, x, slope * x[:, 0] + lasting + rng.normal(0, 0.3, len(site)), slope


def test_the_score_is_the_error_of_fits_without_each_site():
    coords, x, y, _ = panel(0, sites=10, rows_each=9)
    fit = engine.fit(coords, x, y, degree=0, kernel="gaussian", bounds=(30, 30), by_site=True)
    terms, errors = dense.with_ones(x), []
    for site in coords[:10]:
        own = (coords == site).all(axis=1)
        operator = dense.operator(
            coords[~own], terms[~own], site, 0, bandwidth=30, kernel="gaussian"
        )
        errors += list(y[own] - terms[own] @ operator @ y[~own])
    assert fit.search.criterion == "sites"
    close(fit.search.scores, [np.sum(np.square(errors))])


SEARCHES = {
    "stabilised": (engine.fit, {"stabilised": True}),
    "stabilised, fixed": (engine.fit, {"stabilised": True, "adaptive": False}),
    "basic": (engine.fit, {"degree": 0, "by_site": True}),
    "multiscale": (engine.fit_multiscale, {"by_site": True}),
    "mixed": (engine.fit_multiscale, {"by_site": True, "scheme": "mixed", "constant": [0]}),
}


@pytest.mark.parametrize("kind", SEARCHES)
def test_a_slope_that_varies_is_still_found_and_single_sites_are_not_fitted(kind):
    estimate, keywords = SEARCHES[kind]
    *data, slope = panel(0, varying=2.0)
    fit = estimate(*data, **keywords)
    assert np.var(fit.coefficients[:, 1] - slope) < np.var(slope) / 4
    assert fit.enp < 40 < engine.fit(*data, degree=0).enp


def test_counts_are_searched_by_site_too():
    coords, x, y, _ = panel(0, sites=30, offsets=2.0)
    counts = np.random.default_rng(0).poisson(20 * np.exp(y / 4))
    by_site, usual = (
        engine.fit(coords, x, counts, family="poisson", stabilised=True, by_site=flag)
        for flag in (None, False)
    )
    assert by_site.enp < 10 < 20 < usual.enp


def test_a_few_repeats_leave_the_criterion_as_it_is():
    coords, x, y = dense.simulated(100)
    fit = engine.fit(coords[np.arange(100) % 90], x, y, stabilised=True)
    assert fit.search.criterion == "aicc"


def test_intervals_at_new_sites_hold_their_level(tmp_path):
    inside = []
    for seed in range(6):
        coords, x, y, _ = panel(seed, sites=140, varying=2.0)
        seen = np.arange(len(y)) % 140 < 40
        engine.save(engine.fit(coords[seen], x[seen], y[seen], stabilised=True), tmp_path / "m.gwr")
        new = engine.load(tmp_path / "m.gwr").predict(coords[~seen], x[~seen])
        lower, upper = new.intervals()
        inside.append((lower < y[~seen]) & (y[~seen] < upper))
        assert not any("new sites" in str(note) for note in new.warnings)
    assert 0.92 < np.mean(inside) < 0.99


def test_otherwise_new_sites_are_warned_of():
    coords, x, y, _ = panel(0)
    fit = engine.fit(coords, x, y, degree=0)
    (note,) = fit.predict([coords[0], [5, 5]], x[:2]).warnings
    assert note.rows == (1,) and "will not hold their level" in note.text
    assert any("leaves out whole sites" in str(note) for note in fit.warnings)


def test_years_that_were_fitted_separately_are_named():
    coords, x, y = dense.simulated(240)
    timed = np.column_stack([coords, np.arange(240) % 3])
    apart, together = (engine.fit(timed, x, y, scales=[1, 1, s], bandwidth=50) for s in (30, 1))
    assert any("3 times" in str(note) and "separately" in str(note) for note in apart.warnings)
    assert together.warnings == ()
