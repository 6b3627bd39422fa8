"""Approximate fits, quick ranking, and the time that is announced."""

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.bandwidth.minimise import refine_smooth
from gwr_toolbox.gwr_plugin.engine.geometry import neighbours
from gwr_toolbox.gwr_plugin.engine.gwr import approximate
from hypothesis import given
from hypothesis import strategies as st

WIDE = {"bandwidth": 2.5, "adaptive": False, "kernel": "gaussian"}


@pytest.fixture
def small_work_counts(monkeypatch):
    monkeypatch.setattr(approximate, "EXACT_UP_TO_PAIRS", 1e6)
    monkeypatch.setattr(approximate, "_LEAST_TILE", 90)


def wide_data(n=5000):
    rng = np.random.default_rng(0)
    coords, x = 10 * rng.random((n, 2)), rng.normal(size=(n, 1))
    return coords, x, np.sin(coords[:, 0] / 4) * x[:, 0] + rng.normal(size=n)


@pytest.mark.parametrize(
    "options",
    [
        WIDE,
        {"bandwidth": 4000},
        {"bandwidth": 4000, "stabilised": True},
        {**WIDE, "heteroscedastic": True, "weights": np.arange(5000) % 3 + 1},
        {**WIDE, "family": "logistic", "degree": 0},
    ],
)
def test_an_approximate_fit_is_as_close_as_it_says(small_work_counts, options):
    coords, x, y = wide_data()
    data = coords, x, 1.0 * (y > 0) if "family" in options else y
    exact, quick = (engine.fit(*data, **options, exact=flag) for flag in (True, False))
    errors = (abs(quick.coefficients - exact.coefficients) / exact.standard_errors).max(axis=1)
    assert exact.approximation is None
    assert 1e-9 < errors.max() < 0.1
    # The worst of 500 sample places should be exceeded at about one place in 500.
    assert np.mean(errors > quick.approximation.worst) < 0.005
    # The median of 500 places has a rank within 0.07 of the middle, at three standard errors.
    assert np.mean(errors > quick.approximation.typical) < 0.57
    assert quick.aicc == pytest.approx(exact.aicc, abs=0.2)
    assert quick.local_r2 == pytest.approx(exact.local_r2, abs=0.005)


def test_each_own_radius_makes_interpolation_closer(small_work_counts, monkeypatch):
    coords, x, y = wide_data(8000)
    data = coords, x, y + 3 * coords[:, 0]  # far too wide a window, so that the radius matters
    exact = engine.fit(*data, bandwidth=7000, degree=0)
    monkeypatch.setattr(approximate, "_AIM", np.inf)
    monkeypatch.setattr(approximate, "MOST_ERROR", np.inf)
    interpolation, errors = approximate.Interpolation, []
    for own in (False, True):
        held = interpolation(7000, 0.35, provisional=False, target_radii=own)
        monkeypatch.setattr(approximate, "_interpolation", lambda *_, held=held: held)
        quick = engine.fit(*data, bandwidth=7000, degree=0, exact=False)
        errors.append(np.median(abs(quick.coefficients - exact.coefficients)[:, 0]))
    assert errors[1] < errors[0] / 2


def test_a_fit_that_is_not_close_enough_is_done_exactly(small_work_counts, monkeypatch):
    monkeypatch.setattr(approximate, "MOST_ERROR", 1e-12)
    quick = engine.fit(*wide_data(), **WIDE, exact=False)
    assert quick.approximation is None
    dense.assert_same(quick, engine.fit(*wide_data(), **WIDE), 1e-12)


def test_tests_and_diagnostics_after_an_approximate_fit_are_those_of_an_exact_one(
    small_work_counts,
):
    coords, x, y = wide_data()
    regional = (coords < 2).all(axis=1)
    data, options = (coords, np.column_stack([x, regional]), y), {"adaptive": False, "degree": 0}
    exact, quick = (
        engine.fit(*data, bandwidth=5.0, **options, exact=flag) for flag in (True, False)
    )
    assert quick.approximation is not None
    assert engine.leung_test(quick).p_values == pytest.approx(
        engine.leung_test(exact).p_values, abs=0.02
    )
    close(quick.variance_inflation(), exact.variance_inflation(), gaps=True)
    assert quick.condition_numbers == pytest.approx(exact.condition_numbers, rel=0.02)


def test_where_nothing_can_be_interpolated_the_fit_is_exact(small_work_counts):
    coords, x, y = wide_data()
    data = coords, np.column_stack([x, coords[:, 0] < 1]), y
    options = {"kernel": "gaussian", "bandwidth": 12, "degree": 0}
    quick = engine.fit(*data, **options, exact=False)
    dense.assert_same(quick, engine.fit(*data, **options), 1e-12, gaps=True)
    assert quick.approximation is None


def test_refining_ends_when_only_rounding_is_left(small_work_counts):
    coords, x, _ = wide_data(1600)
    data = coords[np.arange(1600) % 8], x, 1 + 2 * x[:, 0]
    fit = engine.fit(*data, adaptive=False, bandwidth=20.0, degree=0, exact=False)
    close(fit.coefficients, np.tile([1, 2], (1600, 1)))


def test_a_window_that_just_reaches_a_far_cluster_is_scored_as_that():
    coords, x, y = wide_data(4000)
    far = np.arange(4000) % 2
    data = coords + 1000 * far[:, None], x, y + 2 * far * x[:, 0]
    fit = engine.fit(*data, kernel="gaussian", degree=0, bounds=(2001, None))
    assert fit.search.scores.min() == pytest.approx(fit.aicc, abs=2)


def test_a_dip_before_a_steep_end_is_found():
    def curve(k):
        return 30 * np.log(k / 1680) ** 2 + 120 * (k / 2000) ** 60

    seen = {k: curve(k) for k in (185.0, 340.0, 620.0, 1139.0, 2000.0)}
    refine_smooth(seen, curve, True, 0.1)
    assert min(seen.values()) < 0.5


def test_a_panels_steps_are_searched():
    coords, x, _ = wide_data(1600)
    sites = coords[np.arange(1600) % 60]
    data = (
        sites,
        x,
        np.sin(sites[:, 0] / 4) * x[:, 0] + 0.05 * np.random.default_rng(1).normal(size=1600),
    )
    found = engine.fit(*data, degree=0)
    assert (
        found.aicc
        < min(engine.fit(*data, degree=0, bandwidth=k).aicc for k in range(30, 150, 9)) + 2
    )


def test_little_work_is_exact_anyway():
    assert engine.fit(*wide_data(), **WIDE, exact=False).approximation is None


@given(st.integers(0, 99), st.integers(30, 400), st.booleans(), st.booleans())
def test_ranking_by_rings_finds_the_same_windows(seed, k, great_circle, on_lattice):
    rng = np.random.default_rng(seed)
    coords = 60 * rng.random((400, 2)) ** 3
    data = coords.round() if on_lattice else coords, rng.normal(size=400), rng.normal(size=400)
    options = {"bandwidth": k, "degree": 0, "great_circle": great_circle, "kernel": "gaussian"}
    usual = engine.fit(*data, **options)
    with pytest.MonkeyPatch.context() as patch:
        for name in ("_RING_FROM", "_RING_ROWS", "_RING_ENTRIES"):
            patch.setattr(neighbours, name, 0)
        close(engine.fit(*data, **options).coefficients, usual.coefficients, 1e-12)


def test_the_neighbour_on_a_windows_edge_tells_nothing():
    """Rounding must not leave it a trace of weight, from which a rare dummy could be estimated."""
    coords, x, y = dense.simulated(600)
    rare = np.arange(600) % 60 == 0
    fit = engine.fit(coords, np.column_stack([x, rare]), y, bandwidth=30, degree=0)
    distances = np.linalg.norm(coords[:, None] - coords, axis=2)
    seen = (distances < np.sort(distances)[:, 29:30])[:, rare].any(axis=1)
    assert (np.isfinite(fit.coefficients[:, -1]) == seen).all()


@pytest.mark.parametrize("waves", [0.3, 1.5])
@pytest.mark.parametrize("options", [{}, {"degree": 0, "kernel": "gaussian", "adaptive": False}])
@pytest.mark.slow
def test_a_quick_search_ends_within_2_of_a_dense_exact_scan(waves, options):
    coords, x, y = wide_data(1700)
    coords[:600] = coords[:600] / 6 + 2
    y = y + np.sin(waves * coords[:, 1])
    found = engine.fit(coords, x, y, **options)
    grid = np.geomspace(0.3, 8, 40) if options else np.geomspace(60, 1700, 40).round()
    assert found.aicc < min(engine.fit(coords, x, y, **options, bandwidth=b).aicc for b in grid) + 2
