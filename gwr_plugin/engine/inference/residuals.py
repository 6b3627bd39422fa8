"""What a fit leaves: checks of its residuals, and its right and wrong classes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ..base.arrays import Array
from ..base.blas import product
from ..geometry.space import Places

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
        the process model it does not, and so is cautious. It is NaN if a backfit did not converge.
    skewness, excess_kurtosis, normality_p : float
        Of the standardised residuals, with Jarque and Bera's (1987) p value.
    outliers : int
        The number of standardised residuals beyond ±3.
    """

    morans_i: float
    morans_p: float
    skewness: float
    excess_kurtosis: float
    normality_p: float
    outliers: int


def check_residuals(
    places: Places, residuals: Array, standardised: Array, morans_p: Callable[[float, Array], float]
) -> ResidualChecks:
    """`morans_p` gives the p value of an I, over each place's nearest neighbours."""
    known = standardised[np.isfinite(standardised)]
    shape = 0.0, 0.0, 1.0  # of an exact fit's
    if known.std() > 1e-9:
        shape = stats.skew(known), stats.kurtosis(known), stats.jarque_bera(known)[1]
    nearest = nearest_others(places)
    morans_i = float(_morans_i(residuals[:, None], nearest)[0])
    return ResidualChecks(
        morans_i,
        morans_p(morans_i, nearest),
        skewness=float(shape[0]),
        excess_kurtosis=float(shape[1]),
        normality_p=float(shape[2]),
        outliers=int((abs(known) > OUTLYING).sum()),
    )


def nearest_others(places: Places) -> Array:
    """(n, k): each place's nearest neighbours, without itself."""
    count = min(NEIGHBOURS, len(places) - 1)
    nearest = places.nearest(range(1, count + 2))[1]
    itself_last = np.argsort(nearest == np.arange(len(places))[:, None], axis=1, kind="stable")
    return np.take_along_axis(nearest, itself_last[:, :count], axis=1)


def morans_p_of_fit(
    morans_i: float, nearest: Array, residuals_of: Callable[[Array], Array]
) -> float:
    """Leung, Mei and Zhang (2000). `residuals_of` gives the fit's residuals for errors (n, r)."""
    rows = len(nearest)
    if rows <= _EXACT_UP_TO:
        operator = residuals_of(np.eye(rows))
        return _three_moments(morans_i, operator - operator.mean(axis=0), nearest)
    draws = _DRAWS if rows * _DRAWS < _MOST_ENTRIES else _DRAWS // 4
    drawn = _morans_i(residuals_of(np.random.default_rng(0).normal(size=(rows, draws))), nearest)
    score = (morans_i - drawn.mean()) / (drawn.std(ddof=1) * math.sqrt(1 + 1 / draws) or 1.0)
    return float(special.stdtr(draws - 1, -score))


def morans_p_if_independent(morans_i: float, nearest: Array) -> float:
    """The normal approximation (Cliff and Ord 1981), for residuals as good as independent."""
    n, k = nearest.shape
    rows = np.arange(n)[:, None]
    mutual = sum(int((nearest[column] == rows).sum()) for column in nearest.T)
    s1 = (n * k + mutual) / k**2
    s2 = np.square(1 + np.bincount(nearest.ravel(), minlength=n) / k).sum()
    variance = (n * n * s1 - n * s2 + 3 * n * n) / ((n * n - 1) * n * n) - 1 / (n - 1) ** 2
    return 0.5 * math.erfc((morans_i + 1 / (n - 1)) / math.sqrt(2 * max(variance, 1e-300)))


def _morans_i(residuals: Array, nearest: Array) -> Array:
    """Moran (1950), for each column, with equal weights for each place's neighbours."""
    centred = residuals - residuals.mean(axis=0)
    squares = np.square(centred).sum(axis=0).clip(min=1e-300)
    return (centred * _lagged(centred, nearest)).sum(axis=0) / squares


def _lagged(values: Array, nearest: Array) -> Array:
    return np.asarray(sum(values[column] for column in nearest.T) / nearest.shape[1])


def _three_moments(morans_i: float, operator: Array, nearest: Array) -> float:
    """The chance that εᵀNᵀ(W − index)Nε is positive, by a three-moment χ² (Imhof 1961)."""
    form = product(operator.T, _lagged(operator, nearest) - morans_i * operator)
    form = (form + form.T) / 2
    first = np.trace(form)
    second = np.sum(form**2)
    third = np.sum(product(form, form) * form)
    if abs(third) <= 1e-4 * second**1.5:
        return float(special.ndtr(first / math.sqrt(2 * second or 1.0)))
    df = second**3 / third**2
    edge = df - first * second / third
    return float((special.chdtrc if third > 0 else special.chdtr)(df, max(edge, 0.0)))


class Classification(NamedTuple):
    counts: Array  # (2, 2): by outcome, and by whether the probability is above a half
    auc: float  # the chance that a yes has a higher probability than a no; ties count half


def classification(outcomes: Array, probabilities: Array) -> Classification:
    """Rows without a probability are left out. The AUC is as in Hanley and McNeil (1982)."""
    known = np.isfinite(probabilities)
    yes = outcomes[known] > 0
    chances = probabilities[known]
    counts = np.bincount(2 * yes + (chances > 0.5), minlength=4).reshape(2, 2)
    yeses, noes = int(yes.sum()), int((~yes).sum())
    wins = stats.rankdata(chances)[yes].sum() - yeses * (yeses + 1) / 2  # Mann and Whitney's U
    return Classification(counts, float(wins / (yeses * noes)) if yeses and noes else math.nan)
