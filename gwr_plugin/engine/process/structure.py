"""The process model's choices: its variances, and as many knots as its surfaces need."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.messages import InputError
from ..model.advice import FEWER_PREDICTORS, SAMPLE, advice
from ..model.data import Data
from ..model.settings import Settings
from ..smoothers.protocol import Selection
from ..solver.workload import Work
from .model import ProcessModel, fit_process
from .problem import KNOTS, MOST_ROWS, Problem, basis_for, estimating_work, process_work
from .smoother import ProcessSmoother, Variances
from .surfaces import Surfaces

_MORE_KNOTS = 110, 240
_WORTH_MORE = 2.0  # a gain in −2 log likelihood
_MOST_COLUMNS, _MOST_ENTRIES = 1300, 5e7  # the second bounds rows times columns


@dataclass(frozen=True)
class Process:
    """A `Structure`."""

    curves: bool
    seed: int

    def search_work(self, data: Data, settings: Settings) -> Work:
        return process_work(data).times(1.5)

    def smoothing_work(self, data: Data, settings: Settings) -> Work:
        return estimating_work(data)

    def advice(self, settings: Settings, chosen: bool = False) -> str:
        return advice(settings.options, FEWER_PREDICTORS, SAMPLE)

    def for_rows(self, rows: int, settings: Settings) -> Process:
        return self

    def select(self, data: Data, settings: Settings) -> Selection:
        problem = Problem(data, settings.great_circle, self.seed, MOST_ROWS)
        basis = basis_for(problem.data, settings.great_circle, KNOTS, self.curves)
        try:
            model = _grown(_better_start(fit_process(problem, basis)))
        except np.linalg.LinAlgError:
            raise InputError(
                "The process model did not converge. Drop or combine predictors that are strongly "
                "correlated."
            ) from None
        variances = Variances(
            model.basis,
            model.busy,
            model.posterior.deviations,
            model.covariance,
            model.spread,
            self.seed,
        )
        return Selection(ProcessSmoother(data, settings, variances), problem.notes, process=True)


def _grown(model: ProcessModel) -> ProcessModel:
    """With more knots, for as long as the likelihood gains by them."""
    whole = model.problem.whole
    for knots in _MORE_KNOTS:
        size = knots * len(whole.names)
        too_large = size > _MOST_COLUMNS or size * len(whole.response) > _MOST_ENTRIES
        if too_large or knots > len(model.problem.places.distinct):
            break
        basis = replace(model.basis, surfaces=Surfaces.over(model.problem.places, knots))
        finer = model.with_basis(basis).with_best_priors()
        if finer.posterior.deviance > model.posterior.deviance - _WORTH_MORE:
            break
        model = _better_start(finer).with_best_spread().refined()
    return model


def _better_start(model: ProcessModel) -> ProcessModel:
    """Errors that took the intercept's pattern keep it, even where a surface would be likelier."""
    other = model.with_weak_errors().with_best_priors()
    return other.refined() if other.posterior.deviance < model.posterior.deviance else model
