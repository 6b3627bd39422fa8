import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.gwr import single_search

COORDS, X, Y = dense.simulated(300, axes=3)


def panel(sites=40, periods=8, seed=0):
    rng = np.random.default_rng(seed)
    places = np.repeat(rng.uniform(0, 10, (sites, 2)), periods, axis=0)
    coords = np.column_stack([places, np.tile(np.arange(periods), sites)])
    return coords, rng.normal(size=sites * periods), rng.normal(0, 0.3, sites * periods)


@pytest.mark.parametrize("scale", [0, 0.7])
def test_a_panel_on_longitude_and_latitude(scale):
    coords, x, noise = panel()
    settings = {"bandwidth": 100, "great_circle": True, "scales": [1, 1, scale * 1e5]}
    data = coords, x, np.sin(coords[:, 2]) * x + noise
    dense.assert_same(engine.fit(*data, **settings), dense.fit(*data, **settings))


def test_gaussian_distance_and_product_kernels_are_one_estimator():
    settings = {"kernel": "gaussian", "bandwidth": 20, "scales": [1, 2, 0.3]}
    dense.assert_same(
        engine.fit(COORDS, X, Y, **settings, product=True),
        engine.fit(COORDS, X, Y, **settings),
        1e-11,
    )


def test_the_unit_of_time_changes_nothing_even_in_the_search():
    years, days = (engine.fit(COORDS * [1, 1, f], X, Y, scales=[1, 1, None]) for f in (1, 365))
    assert years.bandwidth == days.bandwidth
    close(days.scales[2] * 365, years.scales[2])
    close(days.gradients[..., 2] * 365, years.gradients[..., 2])


def test_an_axis_that_does_not_matter_gets_no_scale():
    y = np.sin(COORDS[:, 0]) * X[:, 0] + np.random.default_rng(0).normal(0, 0.3, 300)
    assert engine.fit(COORDS, X, y, scales=[1, 1, None]).scales[2] == 0
    assert engine.fit(COORDS[:, :2], X, y, scales=[1, None]).scales[1] == 0


def test_searched_scales_beat_ignoring_time():
    truth = np.sin(COORDS[:, 2] / 1.5) + COORDS[:, 0] / 10
    y = truth * X[:, 0] + np.random.default_rng(0).normal(0, 0.5, 300)
    fits = engine.fit(COORDS, X, y, scales=[1, 1, None]), engine.fit(COORDS[:, :2], X, y)
    with_time, without = (np.mean((fit.coefficients[:, 1] - truth) ** 2) for fit in fits)
    assert with_time < without / 2


def test_lasting_site_effects_are_warned_of():
    coords, x, noise = panel(periods=15)
    sites = np.repeat(np.random.default_rng(1).normal(0, 3, 40), 15)
    lasting, smooth = (
        engine.fit(coords, x, y + x + noise, scales=[1, 1, None], degree=0)
        for y in (sites, coords[:, 2] / 3)
    )
    assert any("nearly interpolates" in str(note) for note in lasting.warnings)
    assert not any("nearly interpolates" in str(note) for note in smooth.warnings)


@pytest.mark.parametrize(
    "window", [{"bandwidth": 60}, {"bandwidth": 8, "adaptive": False}, {"bandwidth": np.inf}]
)
def test_the_past_only_equals_a_fit_to_the_past(window):
    fit = engine.fit(COORDS, X, Y, past_only=True, **window)
    for row in np.argsort(COORDS[:, 2])[[70, 150, 299]]:
        past = COORDS[:, 2] <= COORDS[row, 2]
        operator = dense.operator(COORDS[past], dense.with_ones(X[past]), COORDS[row], **window)
        close(fit.coefficients[row], (operator @ Y[past])[:3])
    assert np.isnan(fit.coefficients[COORDS[:, 2].argmin()]).all()
    assert "too few earlier" in str(fit.warnings[0])


@pytest.mark.parametrize(
    "settings", [{"criterion": "cv"}, {"adaptive": False}, {"scales": [1, 1, None]}]
)
def test_searches_with_the_past_only(settings):
    fit, name = (
        engine.fit(COORDS, X, Y, past_only=True, **settings),
        settings.get("criterion", "aicc"),
    )
    held = {**settings, "scales": fit.scales, "past_only": True}
    grid = (
        np.geomspace(fit.search.bandwidths[0], 30, 12)
        if "adaptive" in settings
        else range(30, 300, 25)
    )
    others = [getattr(engine.fit(COORDS, X, Y, **held, bandwidth=b), name) for b in grid]
    assert getattr(fit, name) <= min(others)
    # A fit that interpolates would predict the rows that it leaves out badly.
    left_out = abs(fit.residuals) / (1 - fit.leverage).clip(min=1e-9)
    assert np.median(left_out) < np.median(abs(Y - dense.with_ones(X) @ fit.ols.coefficients))


def test_the_scale_search_passes_on_what_is_not_about_the_bandwidth(monkeypatch):
    calls = []

    def failing(*_, **__):
        calls.append(1)
        raise engine.InputError("Something else.")

    monkeypatch.setattr(single_search, "search", failing)
    with pytest.raises(engine.InputError, match="Something else"):
        engine.fit(COORDS, X, Y, scales=[1, 1, None])
    assert len(calls) == 1


def test_the_bias_is_exact_for_quadratic_surfaces():
    truth = np.column_stack([COORDS[:, 0] ** 2, COORDS[:, 1] * COORDS[:, 2], np.ones(300)])
    fit = engine.fit(COORDS, X, (truth * dense.with_ones(X)).sum(axis=1), bandwidth=70)
    close(fit.bias(), fit.coefficients - truth, 1e-7)


@pytest.mark.parametrize("settings", [{}, {"kernel": "gaussian", "adaptive": False}])
def test_the_plug_in_is_nearly_as_good_as_the_best_bandwidth(settings):
    coords, x, y = dense.simulated(800, noise=1.0)
    truth = np.column_stack([np.sin(coords[:, 0] / 2), np.cos(coords[:, 1] / 3), np.ones(800)])

    def mse(bandwidth):
        return np.mean(
            (engine.fit(coords, x, y, **settings, bandwidth=bandwidth).coefficients - truth) ** 2
        )

    grid = np.geomspace(0.8, 8, 12) if settings else range(100, 801, 50)
    assert mse("plug-in") < 1.25 * min(map(mse, grid))
