"""Robust fitting: take the weight from outliers, and fit again until that settles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.messages import Note
from ..model.data import Data
from ..model.errors import FULL_LEVERAGE
from .protocol import Smoother, as_kernel

FULL_UP_TO, NONE_FROM = 3.0, 5.0  # robust standard deviations
_MAD_OF_NORMAL = 0.6744897501960817
_MOST_ROUNDS, _DAMPED_FROM = 40, 8
_SETTLED = 0.01


def with_robust_weights(smoother: Smoother) -> tuple[Data, list[Note]]:
    """The smoother's data with robust weights, and what the user should know of them."""
    data = smoother.data
    refit = as_kernel(smoother).reweighter()
    settled = False
    for turn in range(_MOST_ROUNDS):
        solution = refit(data)
        smoother.check_windows(solution.starved)
        old = np.ones(len(data.response)) if data.robust_weights is None else data.robust_weights
        weights = _weights(data, solution.fitted[:, 0], solution.leverage, old)
        if turn >= _DAMPED_FROM:  # or a borderline row could go in and out for ever
            weights = np.where(abs(weights - old) > _SETTLED, (weights + old) / 2, weights)
        data = replace(data, robust_weights=weights)
        settled = abs(weights - old).max() < _SETTLED
        if settled:
            break
    dropped, notes = np.flatnonzero(weights == 0), []
    if len(dropped):
        notes.append(Note.about(f"{len(dropped):,} outliers were given no weight.", dropped))
    if not settled:
        notes.append(
            Note("The robust weights had not settled. A wider bandwidth would steady them.")
        )
    return data, notes


def _weights(data: Data, fitted: Array, leverage: Array, old: Array) -> Array:
    """From each row's leave-one-out residual, over that residual's own standard deviation."""
    free = 1 - np.minimum(leverage, FULL_LEVERAGE)
    precisions = 1.0 if data.weights is None else data.weights
    fit_variance = leverage / np.maximum(old, 1e-12) / free  # without the row, beside the error's
    if (old == 0).any():  # a row without weight shows no leverage: take the usual one
        fit_variance[old == 0] = np.median(fit_variance[old > 0])
    left_out = np.abs(data.response - fitted) / free
    sizes = left_out * np.sqrt(precisions / (1 + fit_variance.clip(min=0)))
    scale = max(float(np.median(sizes)) / _MAD_OF_NORMAL, 1e-9 * data.response.std())
    beyond = ((sizes / scale - FULL_UP_TO) / (NONE_FROM - FULL_UP_TO)).clip(0, 1)
    return np.square(1 - beyond**2)
