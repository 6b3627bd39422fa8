"""The least squares problem that a likelihood is, near some linear predictor."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from .data import Data
from .families import Family

_LEAST_WEIGHT = 1e-6  # of the mean one
_LONGEST_STEP = 2.0


class Working(NamedTuple):
    """For a numeric response, the data themselves."""

    data: Data  # with the working response and weights, and no exposure
    variance: float = 1.0  # of a row of weight 1, at a dispersion of 1
    slopes: Array | float = 1.0  # the mean's change for a unit of the working response


def working_problem(data: Data, family: Family, linear: Array) -> Working:
    """`linear` is the linear predictor, without the offsets."""
    mean = family.mean(linear + data.offsets)
    information = family.information(mean)
    # With this floor the response stays finite, while weight times residual stays the score.
    weights = information.clip(min=_LEAST_WEIGHT * information.mean() + 1e-150)
    slopes = weights / family.score_factor(mean)
    typical = float(weights.mean())
    response = linear + (data.response - mean) / slopes
    return Working(
        replace(data, response=response, weights=weights / typical, exposure=None),
        1 / typical,
        slopes,
    )


def step_towards(linear: Array, target: Array) -> Array:
    """Where the outcomes are alike, the working response would throw a full step far off."""
    return np.asarray((target - linear).clip(-_LONGEST_STEP, _LONGEST_STEP))


def step_size(working: Working, step: Array) -> float:
    """Rows whose mean is all but zero or certain drift on without end, and do not count."""
    weights = working.data.row_weights
    return float(np.sqrt(np.mean(np.where(weights > 2 * _LEAST_WEIGHT, weights, 0.0) * step**2)))
