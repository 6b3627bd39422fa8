"""Whether the residuals look like independent normal errors."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..spatial.space import Places

NEIGHBOURS = 8
OUTLYING = 3


@dataclass(frozen=True)
class ResidualChecks:
    """Whether the residuals look like independent normal errors.

    Attributes
    ----------
    morans_i, morans_p : float
        Moran's I over the 8 nearest neighbours, and its one-sided p value for clustering. That is
        cautious, since a local fit pushes I below zero.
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


def check_residuals(places: Places, residuals: Array, standardised: Array) -> ResidualChecks:
    known = standardised[np.isfinite(standardised)]
    z = (known - known.mean()) / (known.std() or 1.0)
    skewness, kurtosis = float(np.mean(z**3)), float(np.mean(z**4) - 3)
    normality_p = math.exp(-len(z) / 12 * (skewness**2 + kurtosis**2 / 4))
    morans_i, morans_p = _morans_i(residuals - residuals.mean(), nearest_others(places))
    outliers = int((abs(known) > OUTLYING).sum())
    return ResidualChecks(morans_i, morans_p, skewness, kurtosis, normality_p, outliers)


def _morans_i(centred: Array, nearest: Array) -> tuple[float, float]:
    """With equal weights for each place's neighbours, and Cliff and Ord's normal approximation."""
    n, k = nearest.shape
    index = float(centred @ centred[nearest].mean(axis=1) / (centred @ centred or 1.0))
    own = np.arange(n)[:, None]
    mutual = sum(int((nearest[column] == own).sum()) for column in nearest.T)
    s1 = (n * k + mutual) / k**2
    s2 = np.square(1 + np.bincount(nearest.ravel(), minlength=n) / k).sum()
    variance = (n * n * s1 - n * s2 + 3 * n * n) / ((n * n - 1) * n * n) - 1 / (n - 1) ** 2
    return index, 0.5 * math.erfc((index + 1 / (n - 1)) / math.sqrt(2 * max(variance, 1e-300)))
