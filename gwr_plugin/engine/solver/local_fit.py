"""The solver's entrance: it picks least squares or likelihood, and shares out the targets."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..base.arrays import Array
from ..spatial.dispatch import over_targets, scatter_rows
from ..spatial.windows import Rows, Windows
from .equations import Design
from .least_squares import Detail, Solution, Solver, Task
from .likelihood import LikelihoodSolver

_MOST_REDONE = 48


def solve(
    windows: Windows,
    design: Design,
    responses: Array,
    detail: Detail = Detail.VARIANCES,
    *,
    target_terms: Array | None = None,
    error_variances: Array | None = None,
) -> Solution:
    """Fit the (n, r) `responses` around each of the windows' targets.

    `target_terms` (m, p) are the terms at the targets, which other places than observations need.
    `error_variances` (n,) turns the variances into the sandwich diag(C V Cᵀ).
    """
    at_targets = design.terms[windows.rows] if target_terms is None else target_terms
    work = partial(_solved, Task(design, responses, detail, at_targets, error_variances))
    solution = Solution(*over_targets(windows, work))
    rows = least_steady(windows, solution)
    if len(rows):
        scatter_rows(solution, work(windows.around(rows), rows), windows, rows)
    return solution


def _solved(task: Task, windows: Windows, rows: Rows) -> Solution:
    solver = Solver if task.design.family.least_squares else LikelihoodSolver
    return solver(windows, task._replace(target_terms=task.target_terms[rows])).run()


def least_steady(windows: Windows, solution: Solution) -> Array:
    """The targets where an error of interpolation would count most: those that extrapolate."""
    if not windows.interpolated:
        return np.arange(0)
    leverage = solution.leverage.reshape(*windows.squared_radii.shape, -1)[..., 0]  # least shrunk
    excess = (np.abs(leverage) / np.abs(leverage).mean(axis=1, keepdims=True)).max(axis=0)
    rows = np.argpartition(excess, -_MOST_REDONE)[-_MOST_REDONE:]
    return rows[excess[rows] > 10]
