"""Goodness of fit, and the criteria that a bandwidth search minimises."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..model.data import Data
from ..solver.least_squares import Solution

CRITERIA = ("aicc", "cv", "gcv", "aic", "bic")
FULL_LEVERAGE = 1 - 1e-8
_EXACT_FIT = 1e-22  # an RSS this small beside the total is rounding, and every such fit ties


def _weighed(response: Array, fitted: Array, weights: Array | None) -> tuple[int, Array, float]:
    """The rows with any weight, the weighted squared residuals, and the total sum of squares."""
    own = np.ones(len(response)) if weights is None else weights
    total = own @ np.square(response - np.average(response, weights=own))
    return int(np.count_nonzero(own)), own * np.square(response - fitted), float(total)


def criteria(
    response: Array, fitted: Array, leverage: Array, excused: Array, weights: Array | None = None
) -> dict[str, Array]:
    """Each criterion for fits (..., n); infinite where it is not defined.

    CV leaves out the rows `excused`, which no bandwidth could predict from the others.
    """
    n, squares, total = _weighed(response, fitted, weights)
    floor = _EXACT_FIT * total
    rss, enp = np.maximum(squares.sum(axis=-1), floor), leverage.sum(axis=-1)
    misfit = n * np.log(2 * np.pi * rss / n)
    with np.errstate(divide="ignore", invalid="ignore"):
        left_out = np.where(leverage < FULL_LEVERAGE, squares / np.square(1 - leverage), np.inf)
        return {
            "aicc": np.where(enp < n - 2, misfit + n * (n + enp) / (n - 2 - enp), np.inf),
            "cv": np.maximum(np.where(excused, 0.0, left_out).sum(axis=-1), floor),
            "gcv": n * rss / np.square(n - enp),
            "aic": misfit + n + 2 * (enp + 1),
            "bic": misfit + n + np.log(n) * (enp + 1),
        }


def own_variances(data: Data, fitted: Array, leverage: Array, sigma2: float) -> Array:
    """Each row's error variance, from its squared residual; σ² if the fit passes through it."""
    free = 1 - np.minimum(leverage, FULL_LEVERAGE)
    return np.where(
        leverage < FULL_LEVERAGE,
        _weighed(data.response, fitted, data.fit_weights)[1] / free,
        sigma2,
    )


def in_deviance_units(criterion: str, scores: Array, n: int) -> Array:
    """Scores on a scale where a difference of 2 is about one parameter's worth."""
    return n * np.log(scores) if criterion in ("cv", "gcv") else scores


@dataclass(frozen=True, eq=False)
class Goodness:
    """How well a model fits. S is its hat matrix; a criterion that is not defined is infinite."""

    n: int
    rss: float
    enp: float  # tr S
    trace_sts: float  # tr SᵀS
    residual_df: float  # n - 2 tr S + tr SᵀS
    sigma2: float
    r2: float
    adjusted_r2: float
    cv: float
    gcv: float
    aic: float
    aicc: float
    bic: float


def goodness(
    response: Array,
    fitted: Array,
    leverage: Array,
    trace_sts: float,
    excused: Array,
    weights: Array | None = None,
) -> Goodness:
    n, squares, total = _weighed(response, fitted, weights)
    rss, enp = float(squares.sum()), float(leverage.sum())
    residual_df = max(n - 2 * enp + trace_sts, 1e-300)
    return Goodness(
        n=len(response),
        rss=rss,
        enp=enp,
        trace_sts=trace_sts,
        residual_df=residual_df,
        sigma2=rss / residual_df,
        r2=1 - rss / total,
        adjusted_r2=1 - rss / residual_df * (n - 1) / total,
        **{k: float(v) for k, v in criteria(response, fitted, leverage, excused, weights).items()},
    )


def goodness_of(data: Data, solution: Solution, excused: Array) -> Goodness:
    """For a least squares solution at the observations."""
    weights = data.fit_weights
    trace_sts = float((solution.fitted_variance * (1 if weights is None else weights)).sum())
    return goodness(
        data.response, solution.fitted[:, 0], solution.leverage, trace_sts, excused, weights
    )
