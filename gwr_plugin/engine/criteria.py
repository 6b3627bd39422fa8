"""Goodness of fit, and the criteria that a bandwidth search minimises."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Array

CRITERIA = ("aicc", "cv", "gcv", "aic", "bic")
FULL_LEVERAGE = 1 - 1e-8
_EXACT_FIT = 1e-22  # an RSS this small beside the total is rounding, and every such fit ties


def criteria(response: Array, fitted: Array, leverage: Array, excused: Array) -> dict[str, Array]:
    """Each criterion for fits (..., n); infinite where it is not defined.

    CV leaves out the rows `excused`, which no bandwidth could predict from the others.
    """
    n = len(response)
    squares = np.square(response - fitted)
    floor = _EXACT_FIT * n * response.var()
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


def own_variances(residuals: Array, leverage: Array, sigma2: float) -> Array:
    """Each row's error variance, from its squared residual; σ² if the fit passes through it."""
    free = 1 - np.minimum(leverage, FULL_LEVERAGE)
    return np.where(leverage < FULL_LEVERAGE, residuals**2 / free, sigma2)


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
    response: Array, fitted: Array, leverage: Array, trace_sts: float, excused: Array
) -> Goodness:
    n, enp = len(response), float(leverage.sum())
    rss, total = float(np.square(response - fitted).sum()), n * float(response.var())
    residual_df = max(n - 2 * enp + trace_sts, 1e-300)
    return Goodness(
        n=n,
        rss=rss,
        enp=enp,
        trace_sts=trace_sts,
        residual_df=residual_df,
        sigma2=rss / residual_df,
        r2=1 - rss / total,
        adjusted_r2=1 - rss / residual_df * (n - 1) / total,
        **{k: float(v) for k, v in criteria(response, fitted, leverage, excused).items()},
    )
