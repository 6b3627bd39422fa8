import math

import dense
import numpy as np
import pytest
from gwr_toolbox import engine
from known import cases


@cases("bandwidth-basic", "bandwidth-local-linear")
@pytest.mark.parametrize("criterion", ["cv", "aicc"])
def test_the_best_known_score_is_reached(case, criterion):
    fit = engine.fit(*case.arrays, **case.settings, criterion=criterion)
    score, bandwidth = (case.summary[f"{criterion}_best_{key}"] for key in ("score", "bandwidth"))
    assert getattr(fit, criterion) <= score * (1 + 1e-8)
    if math.isfinite(fit.bandwidth):  # the scans left infinity out
        assert fit.bandwidth == pytest.approx(bandwidth, rel=1e-3)
    assert fit.search.scores.min() == pytest.approx(getattr(fit, criterion), rel=1e-10)


@pytest.mark.parametrize(
    ("kernel", "criterion"), [("bisquare", "aicc"), ("boxcar", "gcv"), ("tricube", "bic")]
)
@pytest.mark.slow
def test_the_search_finds_what_trying_every_k_finds(kernel, criterion):
    data = dense.simulated(450, noise=1.0)
    settings = {"kernel": kernel, "criterion": criterion, "degree": 0}
    fit = engine.fit(*data, **settings)
    scores = {
        k: getattr(engine.fit(*data, **settings, bandwidth=k), criterion) for k in range(8, 451)
    }
    assert len(fit.search.bandwidths) < 300
    assert fit.bandwidth == min(scores, key=scores.get)


@pytest.mark.parametrize("settings", [{}, {"kernel": "gaussian", "adaptive": False}])
@pytest.mark.slow
def test_interpolated_scores_are_close_to_exact_ones(settings):
    coords, x, y = dense.simulated(3000, noise=4.0)
    coords[:1000] = coords[:1000] / 8 + 2
    fit = engine.fit(coords, x, y, **settings)
    tried = list(zip(fit.search.bandwidths, fit.search.scores))[-16::2]
    exact = [engine.fit(coords, x, y, **settings, bandwidth=b).aicc for b, _ in tried]
    assert fit.search.interpolated
    assert [score for _, score in tried] == pytest.approx(exact, abs=2)
    assert fit.aicc < min(exact) + 1


def test_planes_choose_infinity_and_say_so():
    coords, x, _ = dense.simulated()
    fit = engine.fit(coords, x, coords[:, 0] * x[:, 0] + coords[:, 1])
    assert (fit.bandwidth, fit.search.on_bound) == (math.inf, "upper")
    assert "infinite" in str(fit.warnings[0])


@pytest.mark.parametrize(
    ("bounds", "best", "side"), [((120, None), 120, "lower"), ((None, 25), 25, "upper")]
)
def test_a_best_on_a_given_bound_is_reported(bounds, best, side):
    fit = engine.fit(*dense.simulated(), bounds=bounds)
    assert (fit.bandwidth, fit.search.on_bound) == (best, side)
    assert f"{side} bound that was set" in str(fit.warnings[0])


def test_an_inner_best_has_no_warning():
    fit = engine.fit(*dense.simulated())
    assert (fit.search.on_bound, fit.warnings) == (None, ())


@pytest.mark.parametrize("criterion", ["aicc", "cv"])
def test_a_category_with_one_member_does_not_stop_the_search(criterion):
    coords, x, y = dense.simulated()
    with_dummy = np.column_stack([x, np.arange(len(y)) == 3])
    fit = engine.fit(coords, with_dummy, y, criterion=criterion, degree=0)
    without = engine.fit(coords, x, y, criterion=criterion, degree=0)
    assert fit.bandwidth == pytest.approx(without.bandwidth, rel=0.3)
