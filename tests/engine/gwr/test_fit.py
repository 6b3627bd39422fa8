"""engine.fit against known values, dense formulas and properties that must hold."""

import dataclasses
import math

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.geometry import neighbours, patches, tiles, windows
from gwr_toolbox.gwr_plugin.engine.solver import least_squares
from hypothesis import given
from hypothesis import strategies as st
from known import cases
from scipy import stats

seeds = st.integers(0, 2**32 - 1)
kernels = st.sampled_from(sorted(dense.KERNELS))


@cases("basic", "local-linear")
def test_known_values(case):
    case.check(case.values_of(engine.fit(*case.arrays, **case.settings, bandwidth=case.bandwidth)))


@pytest.mark.parametrize("kernel", dense.KERNELS)
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(("adaptive", "bandwidth"), [(True, 60), (False, 3.5), (True, math.inf)])
def test_dense_formulas_over_several_tiles(kernel, degree, adaptive, bandwidth):
    data = dense.simulated(300)
    settings = {"kernel": kernel, "degree": degree, "adaptive": adaptive, "bandwidth": bandwidth}
    dense.assert_same(engine.fit(*data, **settings), dense.fit(*data, **settings))


@pytest.mark.parametrize("axes", [1, 3, 4])
@pytest.mark.parametrize("product", [False, True])
def test_other_dimensions_and_scales(axes, product):
    data = dense.simulated(260, axes=axes)
    settings = {"bandwidth": 110, "scales": [1, 0.5, 2, 0.1][:axes], "product": product}
    dense.assert_same(engine.fit(*data, **settings), dense.fit(*data, **settings))


@pytest.mark.parametrize("kernel", ["bisquare", "exponential", "square"])
@pytest.mark.parametrize(
    ("corner", "size"),
    [
        ((175, 55), (1, 1)),
        ((-180, 87), (36, 0.3)),
        ((-180, -80), (36, 16)),
        ((9, 50), (1e-4, 1e-4)),
    ],
    ids=["antimeridian", "pole", "world", "one street"],
)
def test_great_circles(kernel, corner, size):
    coords, x, y = dense.simulated(260)
    coords = corner + coords * size
    coords[:, 0] = (coords[:, 0] + 180) % 360 - 180
    settings = {"bandwidth": 70, "great_circle": True, "kernel": kernel}
    dense.assert_same(engine.fit(coords, x, y, **settings), dense.fit(coords, x, y, **settings))


def test_clusters_of_very_different_density_and_a_heavy_tailed_predictor():
    coords, x, y = dense.simulated(400)
    coords[:150] = coords[:150] * 1e-4 + 3
    coords[150:250] = coords[150:250] * 1e-2 + 7
    x[250:, 1] *= 1e6
    actual, expected = engine.fit(coords, x, y, bandwidth=40), dense.fit(coords, x, y, bandwidth=40)
    assert (
        np.abs((actual.coefficients - expected.coefficients) / expected.standard_errors)[:250].max()
        < 1e-7
    )
    close(actual.fitted, expected.fitted, 1e-7)


def test_derived_statistics():
    coords, x, y = dense.simulated()
    fit, known = engine.fit(coords, x, y, bandwidth=60), dense.fit(coords, x, y, bandwidth=60)
    n, df = len(y), len(y) - 2 * known.enp + known.trace_sts
    standardised = known.residuals / np.sqrt(known.sigma2 * (1 - known.leverage))
    likelihood = stats.norm.logpdf(known.residuals, scale=np.sqrt(known.rss / n)).sum()
    close(fit.standardised_residuals, standardised)
    close(fit.cooks_distance, standardised**2 * known.leverage / (1 - known.leverage) / known.enp)
    close(fit.p_values, 2 * stats.t.sf(np.abs(known.coefficients / known.standard_errors), df))
    close(fit.aic, -2 * likelihood + 2 * (known.enp + 1))
    close(fit.bic, -2 * likelihood + np.log(n) * (known.enp + 1))
    close(fit.gcv, n * known.rss / (n - known.enp) ** 2)
    close(fit.adjusted_r2, 1 - known.sigma2 / y.var(ddof=1))
    close(fit.significance().levels, [0.05 * 3 / known.enp] * 3)
    for row in (0, 77):
        weighted = dense.with_ones(x) * dense.weights(coords, coords[row], 60)[:, None]
        close(
            fit.condition_numbers[row], np.linalg.cond(weighted / np.linalg.norm(weighted, axis=0))
        )


def test_an_infinite_bandwidth_is_ordinary_least_squares():
    coords, x, y = dense.simulated(predictors=1)
    fit, line = engine.fit(coords, x, y, degree=0, bandwidth=math.inf), stats.linregress(x[:, 0], y)
    for found in (fit, fit.ols):
        close(
            found.coefficients,
            np.broadcast_to([line.intercept, line.slope], found.coefficients.shape),
        )
        close(
            found.standard_errors.reshape(-1, 2)[0],
            line.stderr * np.array([np.sqrt(np.mean(x**2)), 1]),
        )
        close(found.r2, line.rvalue**2)
    assert fit.p_values[0, 1] == pytest.approx(line.pvalue, rel=1e-7)
    assert fit.gradients is None


@given(seeds, kernels, st.integers(1, 3), st.one_of(st.integers(25, 120), st.just(math.inf)))
def test_planes_are_recovered_exactly_at_any_bandwidth(seed, kernel, axes, bandwidth):
    """The theorem of Wang, Mei and Yan."""
    coords, x, _ = dense.simulated(120, axes=axes, seed=seed)
    planes = np.random.default_rng(seed).normal(size=(1 + axes, 3))
    truth = dense.with_ones(coords) @ planes
    y = (truth * dense.with_ones(x)).sum(axis=1)
    fit = engine.fit(coords, x, y, kernel=kernel, bandwidth=bandwidth)
    close(fit.coefficients, truth)
    close(fit.gradients, np.broadcast_to(planes[1:].T, fit.gradients.shape))


@given(seeds, kernels, st.booleans())
def test_row_order_changes_nothing(seed, kernel, on_lattice):
    coords, x, y = dense.simulated(289, seed=seed)
    if on_lattice:  # ties at every window's edge
        coords = np.mgrid[:17, :17].reshape(2, -1).T * 0.1
    order = np.random.default_rng(seed).permutation(len(y))
    fit = engine.fit(coords, x, y, kernel=kernel, bandwidth=50)
    shuffled = engine.fit(coords[order], x[order], y[order], kernel=kernel, bandwidth=50)
    close(shuffled.coefficients, fit.coefficients[order], 1e-9)
    close(shuffled.gradient_standard_errors, fit.gradient_standard_errors[order], 1e-9)


@given(seeds, kernels)
def test_a_far_origin_changes_nothing(seed, kernel):
    coords, x, y = dense.simulated(seed=seed)
    coords = (coords * 2**20).round() / 2**20  # so that the shift itself is exact
    settings = {"kernel": kernel, "bandwidth": 50}
    dense.assert_same(
        engine.fit(coords + 1e7, x, y, **settings), engine.fit(coords, x, y, **settings), 1e-10
    )


@given(seeds, st.lists(st.integers(-9, 9), min_size=4, max_size=4), st.sampled_from([0, 1e5]))
def test_units_change_nothing(seed, powers, offset):
    coords, x, y = dense.simulated(seed=seed)
    length, first, second, response = 10.0 ** np.array(powers)
    fit = engine.fit(coords, x, y, bandwidth=50)
    scaled = engine.fit(coords * length, (x + offset) * [first, second], y * response, bandwidth=50)
    factors = response / np.array([first, second])
    close(scaled.coefficients[:, 1:] / factors, fit.coefficients[:, 1:])
    close(scaled.gradients[:, 1:] * length / factors[:, None], fit.gradients[:, 1:])
    close(scaled.t_values[:, 1:], fit.t_values[:, 1:])


def test_threads_and_chunk_sizes_change_nothing(monkeypatch):
    data = dense.simulated(700)
    usual = engine.fit(*data, bandwidth=300, threads=1)
    for module in (tiles, windows):
        monkeypatch.setattr(module, "TILE_SIZE", 30)
    monkeypatch.setattr(neighbours, "BLOCK", 500)
    monkeypatch.setattr(patches, "_BLOCK", 500)
    monkeypatch.setattr(least_squares, "_BATCH_ENTRIES", 1)
    dense.assert_same(engine.fit(*data, bandwidth=300, threads=3), usual, 1e-10)


def test_the_result_is_immutable_and_owns_its_data():
    coords, x, y = dense.simulated()
    fit = engine.fit(coords, x, y, bandwidth=60)
    expected = y - fit.fitted
    y[:] = 0
    close(fit.residuals, expected, 0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.rss = 0
    for array in (fit.coefficients, fit.gradients, fit.residuals, fit.local_r2, fit.p_values):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_lists_and_labelled_tables_are_accepted():
    class Frame(list):
        columns = ("rain", "sun")

    coords, x, y = dense.simulated()
    fit = engine.fit(coords.tolist(), Frame(x.tolist()), y[:, None], bandwidth=60.0)
    assert fit.names == ("intercept", "rain", "sun")
    close(fit.coefficients, engine.fit(coords, x, y, bandwidth=60).coefficients, 0)
