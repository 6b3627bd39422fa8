"""What noise does to a fit's maps: their variances, and the largest |t| that chance gives."""

from __future__ import annotations

import math
from typing import cast

import numpy as np

from ..base.arrays import Array, index_blocks
from ..base.products import product
from ..process.noise import PARTS_EACH, Noise
from ..smoothers.protocol import LinearMap, Smoother
from ..solver.least_squares import Detail

_DRAWS, _LEAST_DRAWS, _MOST_ENTRIES = 199, 39, 4e7
_USUAL_ALPHA = 0.05


def draws_for(rows: int) -> int:
    """One less than a multiple of 20, so that 5% of them and the data is a whole number."""
    return int(np.clip(_MOST_ENTRIES // rows // 20 * 20 - 1, _LEAST_DRAWS, _DRAWS))


def independent_noise(smoother: Smoother) -> Noise:
    data, variances = smoother.working.data, smoother.error_variances
    shape = len(data.response), draws_for(len(data.response))
    errors = np.random.default_rng(0).normal(size=shape)
    if variances is not None:
        errors *= np.sqrt(variances / variances.mean())[:, None]
    return Noise(data.unwhitened(errors), 1.0, shape[1])


def in_blocks(smoother: Smoother, entries_each: int) -> list[Array]:
    """The observations' rows, in compact groups."""
    order = smoother.windows.targets.curve_order()
    return [order[block] for block in index_blocks(len(order), entries_each // 3)]


def noise_maps(smoother: Smoother, noise: Noise, reporting: Array) -> tuple[Array, Array]:
    """The variances (n, monomials, p), and each draw's largest |t| over the map (draws, p).

    `reporting` (p, p) turns slopes, and the level at the predictors' means, into coefficients.
    """
    at_rows = cast(LinearMap, smoother.linear_map(noise.responses))
    (count, terms), draws = smoother.data.terms.shape, noise.errors
    monomials = 1 + smoother.data.coords.shape[1] * smoother.settings.degree
    variances, largest = np.zeros((count, monomials, terms)), np.zeros((draws, terms))
    mixes = _mixes(noise, terms)
    for rows in in_blocks(smoother, monomials * terms * noise.responses.shape[1]):
        parameters = at_rows(rows, Detail.PARAMETERS).parameters
        _take_truth_off(parameters[..., draws:], noise, rows, reporting)
        for term, mix in enumerate(mixes):
            own = parameters[:, :, term]
            leaked = product(own[..., draws:].reshape(own[..., 0].size, len(mix)), mix)
            squares = np.square(own[..., :draws] + leaked.reshape(*own.shape[:2], draws))
            variances[rows, : own.shape[1], term] = squares.mean(axis=2)
            # Like the data, each draw is held against the spread of the others.
            others = (squares[:, 0].sum(axis=1, keepdims=True) - squares[:, 0]) / (draws - 1)
            ratios = np.nan_to_num(squares[:, 0] / others.clip(min=1e-300))
            largest[:, term] = np.maximum(largest[:, term], np.sqrt(ratios.max(axis=0)))
    return variances * noise.unit**2, largest


def _take_truth_off(parameters: Array, noise: Noise, rows: Array, reporting: Array) -> None:
    """Leave the estimator's error in each surface. A gradient's is not counted."""
    for index, (term, slopes) in enumerate(noise.leaks):
        if slopes is not None:
            own = parameters[..., index * PARTS_EACH : (index + 1) * PARTS_EACH]
            own[:, 0] -= reporting[:, term, None] * slopes[rows, None]
            own[:, 1:, [0, term]] = 0.0


def _mixes(noise: Noise, terms: int) -> Array:
    """(p, parts, draws): each draw of the errors gets one of each leak, with either sign.

    A curve truly moves its own slope and the intercept, so for those it is no leak.
    """
    rng = np.random.default_rng(0)
    draws = np.arange(noise.errors)
    mixes = np.zeros((terms, len(noise.leaks), PARTS_EACH, noise.errors))
    for index, (term, slopes) in enumerate(noise.leaks):
        mixes[:, index, draws % PARTS_EACH, draws] = rng.choice([-1.0, 1.0], noise.errors)
        if slopes is None:
            mixes[[0, term], index] = 0.0
    return mixes.reshape(terms, len(noise.leaks) * PARTS_EACH, noise.errors)


def map_thresholds(largest: Array, alpha: float) -> tuple[Array, float]:
    """Each term's |t| that chance exceeds somewhere, and a factor for the level that it gives.

    The draws are too few for a small `alpha`, so its level is scaled down from the usual one's.
    """
    measured = max(alpha, _USUAL_ALPHA)
    rank = max(math.floor(measured * (len(largest) + 1) + 1e-9), 1)
    return np.sort(largest, axis=0)[-rank], alpha / measured
