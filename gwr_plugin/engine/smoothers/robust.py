"""Robust fitting: take the weight from outliers, and fit again until that settles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..bandwidth.search import Bounds
from ..base.arrays import Array
from ..base.messages import Note
from ..base.runner import Runner
from ..inference.criteria import FULL_LEVERAGE
from ..results.fits import Fit
from ..single.structure import Problem
from ..solver.least_squares import Detail
from ..spatial.windows import quick_windows

FULL_UP_TO, NONE_FROM = 3.0, 5.0  # robust standard deviations
_MAD_OF_NORMAL = 0.6744897501960817
_MOST_ROUNDS = 40
_SETTLED = 0.01
_SEARCHES = 2


def robust_fit(
    problem: Problem, bandwidth: float | None, bounds: Bounds, runner: Runner, exact: bool
) -> Fit:
    """Outliers widen a searched bandwidth, so it is searched again once they are known."""
    turns, settled = _SEARCHES if bandwidth is None else 1, False
    for turn in range(turns):
        step = runner.step(turn, turns + 1)
        trial = problem.search(bounds, step.part(0, 0.7)).best if bandwidth is None else bandwidth
        problem, settled = _reweighted(problem, trial, step.part(0.7, 1))
    fit = problem.fit(bandwidth, bounds, runner.step(turns, turns + 1), exact)
    dropped = np.flatnonzero(problem.data.robust_weights == 0)
    notes = [Note.about(f"{len(dropped):,} outliers were given no weight.", dropped)] * bool(
        len(dropped)
    )
    if not settled:
        notes.append(
            Note("The robust weights had not settled. A wider bandwidth would steady them.")
        )
    return replace(fit, warnings=(*fit.warnings, *notes))


def _reweighted(problem: Problem, bandwidth: float, runner: Runner) -> tuple[Problem, bool]:
    windows = quick_windows(problem.weighting, bandwidth)
    for turn in range(_MOST_ROUNDS):
        data = problem.data
        solution = problem.estimator(windows).solution(runner.open_step(turn, 6), Detail.FITTED)
        problem.limits.check_fed(bandwidth, solution.starved)
        old: Array = (
            np.ones(len(data.response)) if data.robust_weights is None else data.robust_weights
        )
        weights = _weights(problem, solution.fitted[:, 0], solution.leverage, old)
        # Halfway steps, later on, keep a borderline row from going in and out for ever.
        weights = (
            weights
            if turn < 8
            else np.where(abs(weights - old) > _SETTLED, (weights + old) / 2, weights)
        )
        problem = problem.with_data(replace(data, robust_weights=weights))
        if np.abs(weights - old).max() < _SETTLED:
            return problem, True
    return problem, False


def _weights(problem: Problem, fitted: Array, leverage: Array, old: Array) -> Array:
    """From each row's residual as if it had been left out, over that residual's own spread."""
    data = problem.data
    free = 1 - np.minimum(leverage, FULL_LEVERAGE)
    unit = 1.0 if data.weights is None else data.weights
    dropped_out = leverage / np.maximum(old, 1e-12) / free
    if (old == 0).any():  # a row without weight shows no leverage: take the usual one
        dropped_out[old == 0] = np.median(dropped_out[old > 0])
    sizes = np.abs(data.response - fitted) / free * np.sqrt(unit / (1 + dropped_out.clip(min=0)))
    scale = max(float(np.median(sizes)) / _MAD_OF_NORMAL, 1e-9 * data.response.std())
    beyond = ((sizes / scale - FULL_UP_TO) / (NONE_FROM - FULL_UP_TO)).clip(0, 1)
    return np.square(1 - beyond**2)
