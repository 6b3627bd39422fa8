"""The bandwidth of a mixed model, in which some terms are constant and the rest share one."""

from __future__ import annotations

import numpy as np

from ..bandwidth.search import Bounds, Search, search, unless_starved
from ..base.arrays import Array
from ..base.runner import Runner
from ..inference.criteria import criteria
from ..single.structure import Problem
from ..smoothers.profile import Profile
from ..solver.least_squares import Detail, solve
from ..spatial.windows import Windows


def search_mixed(local: Problem, constant: Array, bounds: Bounds, runner: Runner) -> Search:
    """`local` is the problem without the `constant` (n, g) columns."""
    response, criterion = local.data.response, local.settings.criterion

    def scores(windows: Windows, runner: Runner) -> Array:
        design, count = local.design, len(windows.bandwidths)
        both = np.column_stack([response, constant])
        first = solve(windows, design, both, runner.part(0, 0.3), Detail.FITTED)
        fitted, leverage = np.empty((2, count, len(response)))
        for index, smoothed in enumerate(np.split(first.fitted, count)):
            profile = Profile(constant, smoothed[:, 1:])
            fitted[index] = response - profile.residuals(response - smoothed[:, 0])
            # The trace of M(MᵀM)⁻¹Mᵀ(I − S) is exact this way; its diagonal would need Sᵀ.
            step = runner.part(0.3, 1).step(index, count)
            again = solve(windows.only(index), design, profile.remainder, step, Detail.FITTED)
            leverage[index] = (profile.solver.T * (profile.remainder - again.fitted)).sum(axis=1)
        leverage += first.leverage.reshape(count, -1)
        found = criteria(response, fitted, leverage, local.excused(leverage))[criterion]
        return unless_starved(found, first, local.limits)

    return search(local.limits, scores, criterion, runner, bounds)
