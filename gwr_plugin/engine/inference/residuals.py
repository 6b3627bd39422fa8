"""Whether the residuals look like independent normal errors."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..base.arrays import Array
from ..base.products import product
from ..spatial.space import Places

NEIGHBOURS = 8
OUTLYING = 3
_EXACT_UP_TO = 500  # rows
_DRAWS, _MOST_ENTRIES = 100, 5e6


@dataclass(frozen=True)
class ResidualChecks:
    """Whether the residuals look like independent normal errors.

    Attributes
    ----------
    morans_i, morans_p : float
        Moran's I over the 8 nearest neighbours, and its one-sided p value for clustering. A local
        fit pushes I below zero, which the p value allows for (Leung, Mei and Zhang 2000). For
        the process model it does not, and so is cautious.
    skewness, excess_kurtosis, normality_p : float
        Of the standardised residuals, with Jarque and Bera's p value.
    outliers : int
        The number of standardised residuals beyond ±3.
    """

    morans_i: float
    morans_p: float
    skewness: float
    excess_kurtosis: float
    normality_p: float
    outliers: int


def nearest_others(places: Places) -> Array:
    """(n, k): each place's nearest neighbours, without itself."""
    count = min(NEIGHBOURS, len(places) - 1)
    found = places.nearest(range(1, count + 2))[1]
    itself_last = np.argsort(found == np.arange(len(places))[:, None], axis=1, kind="stable")
    return np.take_along_axis(found, itself_last[:, :count], axis=1)


def check_residuals(
    places: Places,
    residuals: Array,
    standardised: Array,
    residuals_of: Callable[[Array], Array | None],
) -> ResidualChecks:
    """`residuals_of` gives the model's residuals for other errors (n, r), if it can."""
    known = standardised[np.isfinite(standardised)]
    z = (known - known.mean()) / (known.std() or 1.0)
    skewness, kurtosis = float(np.mean(z**3)), float(np.mean(z**4) - 3)
    normality_p = math.exp(-len(z) / 12 * (skewness**2 + kurtosis**2 / 4))
    nearest = nearest_others(places)
    rows = len(places)
    morans_i = float(_morans_i(residuals[:, None], nearest)[0])
    exact = rows <= _EXACT_UP_TO
    draws = _DRAWS if rows * _DRAWS < _MOST_ENTRIES else _DRAWS // 4
    errors = np.eye(rows) if exact else np.random.default_rng(0).normal(size=(rows, draws))
    by_chance = residuals_of(errors)
    if by_chance is None:
        morans_p = _cliff_and_ord(morans_i, nearest)
    elif exact:
        morans_p = _three_moments(morans_i, by_chance - by_chance.mean(axis=0), nearest)
    else:
        drawn = _morans_i(by_chance, nearest)
        score = (morans_i - drawn.mean()) / (drawn.std(ddof=1) * math.sqrt(1 + 1 / draws) or 1.0)
        morans_p = float(special.stdtr(draws - 1, -score))
    outliers = int((abs(known) > OUTLYING).sum())
    return ResidualChecks(morans_i, morans_p, skewness, kurtosis, normality_p, outliers)


def _lagged(values: Array, nearest: Array) -> Array:
    return np.asarray(sum(values[column] for column in nearest.T) / nearest.shape[1])


def _morans_i(residuals: Array, nearest: Array) -> Array:
    """For each column, with equal weights for each place's neighbours."""
    centred = residuals - residuals.mean(axis=0)
    squares = np.square(centred).sum(axis=0).clip(min=1e-300)
    return (centred * _lagged(centred, nearest)).sum(axis=0) / squares


def _three_moments(index: float, operator: Array, nearest: Array) -> float:
    """The chance that εᵀNᵀ(W − index)Nε is positive, from a χ² with three of its moments."""
    form = product(operator.T, _lagged(operator, nearest) - index * operator)
    form = (form + form.T) / 2
    first = np.trace(form)
    second = np.sum(form**2)
    third = np.sum(product(form, form) * form)
    if abs(third) <= 1e-4 * second**1.5:
        return float(special.ndtr(first / math.sqrt(2 * second or 1.0)))
    df = second**3 / third**2
    edge = second**3 / third**2 - first * second / third
    return float((special.chdtrc if third > 0 else special.chdtr)(df, max(edge, 0.0)))


def _cliff_and_ord(index: float, nearest: Array) -> float:
    """The normal approximation, for residuals that are as good as independent."""
    n, k = nearest.shape
    own = np.arange(n)[:, None]
    mutual = sum(int((nearest[column] == own).sum()) for column in nearest.T)
    s1 = (n * k + mutual) / k**2
    s2 = np.square(1 + np.bincount(nearest.ravel(), minlength=n) / k).sum()
    variance = (n * n * s1 - n * s2 + 3 * n * n) / ((n * n - 1) * n * n) - 1 / (n - 1) ** 2
    return 0.5 * math.erfc((index + 1 / (n - 1)) / math.sqrt(2 * max(variance, 1e-300)))
