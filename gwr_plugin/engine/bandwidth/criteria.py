"""Goodness of fit, and the criteria that a bandwidth search minimises, for every family.

CV and σ² are those of Wang, Mei and Yan (2008, eqs. 9 and 19), GCV is Craven and Wahba's (1979),
and AICc is Hurvich, Simonoff and Tsai's (1998).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..model.data import Data
from ..model.families import FULL_LEVERAGE, Family
from ..solver.least_squares import Solution

_EXACT_FIT = 1e-22  # a deviance this small beside the total is rounding, and all such fits tie


def criterion(
    name: str, data: Data, family: Family, mean: Array, leverage: Array, cv_excluded: Array
) -> Array:
    """For fitted means (..., n); infinite where the criterion is not defined."""
    response, weights = data.response, data.row_weights
    floor = _EXACT_FIT * _null_deviance(data, family)
    rows = int(np.count_nonzero(weights))
    if name in ("cv", "sites"):  # with sites left out of `mean`, the leverage is zero
        losses = weights * family.deviances(response, family.left_out(response, mean, leverage))
        losses = np.where(leverage < FULL_LEVERAGE, losses, np.inf)
        return np.maximum(np.where(cv_excluded, 0.0, losses).sum(axis=-1), floor)
    deviance = np.maximum(family.deviances(response, mean) @ weights, floor)
    enp = leverage.sum(axis=-1)
    count = family.parameters(response, mean, leverage)
    with np.errstate(divide="ignore", invalid="ignore"):
        if name == "gcv":
            return np.where(enp < rows - 1, rows * deviance / np.square(rows - enp), np.inf)
        corrected = np.where(count < rows - 1, 2 * rows / (rows - 1 - count), np.inf)
    prices = {"aicc": corrected, "aic": 2, "bic": np.log(rows)}
    return np.asarray(family.misfit(response, mean, deviance, rows) + prices[name] * count)


def in_deviance_units(name: str, scores: Array, rows: int) -> Array:
    """Scores on a scale where a difference of 2 is about one parameter's worth."""
    return rows * np.log(scores) if name in ("cv", "gcv", "sites") else scores


def sample_size(name: str, data: Data) -> int:
    """Where whole sites are left out, a site's rows count as one."""
    return len(data.sites) if name == "sites" else len(data.response)


def gain(name: str, data: Data, score: float, simpler: float) -> float:
    """How much better a score is than a `simpler` model's."""
    scores = np.array([score, simpler])
    of_model, of_simpler = in_deviance_units(name, scores, sample_size(name, data)).tolist()
    return float(of_simpler - of_model)


@dataclass(frozen=True, eq=False)
class Goodness:
    """How well a model fits. `Fit` describes the fields."""

    n: int
    rss: float
    enp: float
    trace_sts: float
    residual_df: float
    sigma2: float
    r2: float
    adjusted_r2: float
    cv: float
    gcv: float
    aic: float
    aicc: float
    bic: float


def goodness(
    data: Data,
    family: Family,
    fitted: Array,
    leverage: Array,
    unit_variances: Array,
    cv_excluded: Array,
) -> Goodness:
    """`unit_variances` are those of the `fitted` linear predictors, at a dispersion of 1."""
    weights = data.row_weights
    mean = family.mean(fitted + data.offsets)
    rows = int(np.count_nonzero(weights))
    enp = float(leverage.sum())
    trace_sts = float((unit_variances * weights * family.information(mean)).sum())
    residual_df = max(rows - 2 * enp + trace_sts, 1e-300)
    deviance = float(family.deviances(data.response, mean) @ weights)
    unexplained = deviance / _null_deviance(data, family)

    def score(name: str) -> float:
        return float(criterion(name, data, family, mean, leverage, cv_excluded))

    estimated = family.estimates_dispersion
    return Goodness(
        n=len(weights),
        rss=float(np.square(data.response - mean) @ weights),
        enp=enp,
        trace_sts=trace_sts,
        residual_df=residual_df,
        sigma2=pearson_dispersion(data, family, mean, residual_df) if estimated else 1.0,
        r2=1 - unexplained,
        adjusted_r2=1 - unexplained * (rows - 1) / residual_df,
        cv=score("cv"),
        gcv=score("gcv"),
        aic=score("aic"),
        aicc=score("aicc"),
        bic=score("bic"),
    )


def goodness_of(data: Data, family: Family, solution: Solution, cv_excluded: Array) -> Goodness:
    """For a solution at the observations, without error variances."""
    fitted = solution.fitted[:, 0]
    variances = solution.fitted_variance
    return goodness(data, family, fitted, solution.leverage, variances, cv_excluded)


def _null_deviance(data: Data, family: Family) -> float:
    deviances = family.deviances(data.response, family.null_mean(data))
    return max(float(deviances @ data.row_weights), 1e-300)


def pearson_dispersion(data: Data, family: Family, mean: Array, residual_df: float) -> float:
    squares = np.square(data.response - mean) / family.variance(mean).clip(min=1e-16)
    return float(squares @ data.row_weights / residual_df)
