"""Smooth departures of a predictor's effect from a straight line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array

WAVES = 7
_LEAST_VALUES = 4  # distinct ones; with fewer, a predictor is as good as a category
_QUANTILES = np.linspace(0, 1, 21)


@dataclass(frozen=True, eq=False)
class Curve:
    """A parabola and `WAVES` cosines, less their straight lines. Beyond the data it stays level.

    The cosines run half over the values and half over their ranks, which suits skewed predictors.
    """

    quantiles: Array
    mix: Array  # (3 + waves, 1 + waves)

    @classmethod
    def over(cls, values: Array) -> Curve | None:
        if len(np.unique(values)) < _LEAST_VALUES:
            return None
        quantiles = np.quantile(values, _QUANTILES)
        line, bends = np.split(_shapes(values, quantiles), [2], axis=1)
        mix = np.vstack([-np.linalg.lstsq(line, bends, rcond=None)[0], np.eye(1 + WAVES)])
        mix[:, 0] /= np.std(bends[:, 0] + line @ mix[:2, 0]).clip(min=1e-6)
        return cls(quantiles, mix)

    def at(self, values: Array) -> Array:
        return _shapes(values, self.quantiles) @ self.mix


def _shapes(values: Array, quantiles: Array) -> Array:
    shares = ((values - quantiles[0]) / (quantiles[-1] - quantiles[0])).clip(0, 1)
    distinct, which = np.unique(quantiles, return_inverse=True)
    ranks = np.interp(values, distinct, np.bincount(which, _QUANTILES) / np.bincount(which))
    waves = np.cos(np.pi * np.outer((shares + ranks) / 2, np.arange(1, WAVES + 1)))
    return np.column_stack([np.ones(len(values)), shares, shares**2, waves])
