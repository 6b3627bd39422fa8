"""Counts and yes/no outcomes, each with its canonical link."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..base.arrays import Array
from ..base.messages import InputError

_LARGEST_ETA = 200.0


@dataclass(frozen=True)
class Family:
    mean: Callable[[Array], Array]  # from the linear predictor
    variance: Callable[[Array], Array]  # from the mean
    cumulant: Callable[[Array, Array], Array]  # from both; the log likelihood is y·η less this
    level: Callable[[Array, Array], Array]  # η from a total and its exposure, kept finite
    deviances: Callable[[Array, Array], Array]  # from the responses and the means


def check_exposure(family: str, exposure: object) -> None:
    if exposure is not None and family != "poisson":
        raise InputError("Only a Poisson model takes an exposure. Leave it out.")


def _exp(eta: Array) -> Array:
    return np.exp(eta.clip(-_LARGEST_ETA, _LARGEST_ETA))


def _expit(eta: Array) -> Array:
    odds = _exp(eta)
    return odds / (1 + odds)


FAMILIES = {
    "poisson": Family(
        mean=_exp,
        variance=lambda mean: mean,
        cumulant=lambda eta, mean: mean,
        level=lambda total, exposure: np.log(np.maximum(total, 0.5) / exposure),
        deviances=lambda y, mean: 2 * special.kl_div(y, mean).clip(min=0),
    ),
    "logistic": Family(
        mean=_expit,
        variance=lambda mean: mean * (1 - mean),
        cumulant=lambda eta, mean: np.maximum(eta, 0) - np.log(np.maximum(mean, 1 - mean)),
        level=lambda total, exposure: special.logit((total + 0.5) / (exposure + 1)),
        deviances=lambda y, mean: -2 * np.log(np.where(y > 0, mean, 1 - mean).clip(min=1e-16)),
    ),
}
