"""The estimator with one bandwidth."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..bandwidth.limits import roomy_bandwidth
from ..bandwidth.plug_in import leading_bias
from ..base.arrays import Array
from ..base.runner import Runner
from ..model.data import Data
from ..model.families import FAMILIES
from ..model.settings import Settings
from ..solver.equations import Design
from ..solver.least_squares import Detail, MakeSolver, Solution, Solver, Task, run_task
from ..solver.likelihood import LikelihoodSolver
from ..spatial.dispatch import Rows, Tiling
from ..spatial.space import Places
from ..spatial.windows import Windows


def design_of(data: Data, settings: Settings, intercept: bool = True) -> Design:
    return Design(data.terms, settings.degree, intercept, data.fit_weights, settings.ridge)


@dataclass(frozen=True)
class SingleBandwidth:
    """With a `family` other than Gaussian, fitted values are linear predictors."""

    data: Data
    design: Design
    windows: Windows
    family: str
    error_variances: Array | None = None
    tiling: Tiling = ()

    def solution(
        self, runner: Runner, detail: Detail = Detail.VARIANCES, rows: Rows = slice(None)
    ) -> Solution:
        """At the windows' targets, which are these `rows` of the observations."""
        data = self.data
        solution = self._solved(self.windows, data.terms[rows], detail, runner)
        shape = len(self.windows.bandwidths), -1
        if self.family != "gaussian":
            family = FAMILIES[self.family]
            weights = family.variance(
                family.mean(solution.fitted.reshape(shape) + data.offsets[rows])
            )
        elif data.fit_weights is not None:
            weights = data.fit_weights[rows]
        else:
            return solution
        return replace(solution, leverage=(solution.leverage.reshape(shape) * weights).ravel())

    def _solved(self, windows: Windows, terms: Array, detail: Detail, runner: Runner) -> Solution:
        task = Task(self.design, self.data.response[:, None], detail, terms, self.error_variances)
        solver: MakeSolver = Solver
        if self.family != "gaussian":
            solver = partial(LikelihoodSolver, family=self.family, offsets=self.data.offsets)
        return run_task(windows, task, runner, solver)

    def at(self, targets: Places, terms: Array, runner: Runner) -> Solution:
        return self._solved(self.windows.at(targets), terms, Detail.VARIANCES, runner)

    def exact_at(self, rows: Array, runner: Runner) -> Solution:
        return replace(self, windows=self.windows.around(rows)).solution(runner, rows=rows)

    def bias(self, runner: Runner) -> Array:
        if self.family != "gaussian":
            own, curved = self.solution(runner.part(0, 0.3)), self.quadratic(runner.part(0.3, 1))
            return np.subtract(own.parameters[:, 0, :, 0], curved.parameters[:, 0, :, 0])
        given = self.windows.weighting, self.design, float(self.windows.bandwidths[0])
        return leading_bias(*given, self.data.response[:, None], runner)[0][..., 0]

    def quadratic(self, runner: Runner) -> Solution:
        bandwidth, usual = float(self.windows.bandwidths[0]), self.windows.weighting
        is_ols = math.isinf(bandwidth) and not self.design.degree
        design = replace(self.design, degree=0 if is_ols else 2, ridge=None)
        weighting = replace(usual, fewest=design.size(usual.observations.space.axes) + 1)
        windows = Windows(weighting, [roomy_bandwidth(weighting, bandwidth, runner.part(0, 0))])
        return replace(self, design=design, windows=windows).solution(runner)
