"""The estimator with one bandwidth."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .arrays import Array
from .data import Data
from .equations import Design
from .families import FAMILIES
from .likelihood import LikelihoodSolver
from .limits import roomy_bandwidth
from .plug_in import leading_bias
from .runner import Runner
from .settings import Settings
from .solver import Detail, Solution, Task, run_task, solve
from .space import Places
from .windows import Windows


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

    def solution(
        self, runner: Runner, detail: Detail = Detail.VARIANCES, terms: Array | None = None
    ) -> Solution:
        """At the windows' targets, whose `terms` must be given unless they are the observations."""
        data, responses = self.data, self.data.response[:, None]
        if self.family == "gaussian":
            variances = self.error_variances
            solution = solve(
                self.windows,
                self.design,
                responses,
                runner,
                detail,
                target_terms=terms,
                error_variances=variances,
            )
            own_weights = data.fit_weights
        else:
            family, offsets = FAMILIES[self.family], data.offsets
            task = Task(
                self.design, responses, detail, data.terms if terms is None else terms, None
            )
            solution = run_task(
                self.windows,
                task,
                runner,
                partial(LikelihoodSolver, family=family, offsets=offsets),
            )
            own_weights = None
            if terms is None:
                own_weights = family.variance(
                    family.mean(solution.fitted.reshape(-1, len(offsets)) + offsets)
                )
        if own_weights is None or terms is not None:
            return solution
        leverage = solution.leverage.reshape(-1, len(responses)) * own_weights
        return replace(solution, leverage=leverage.ravel())

    def at(self, targets: Places, terms: Array, runner: Runner) -> Solution:
        return replace(self, windows=self.windows.at(targets)).solution(runner, terms=terms)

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
