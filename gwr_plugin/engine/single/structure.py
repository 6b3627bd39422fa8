"""Checked data and settings, ready to be fitted at any one bandwidth."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..bandwidth.axis_scales import panel_notes
from ..bandwidth.limits import Limits
from ..bandwidth.search import Bounds, Search, bound_notes, search, unless_starved
from ..base.arrays import Array
from ..base.messages import Note
from ..base.runner import Runner
from ..inference.criteria import FULL_LEVERAGE, Goodness, criteria, goodness_of, own_variances
from ..inference.estimates import estimates
from ..inference.fit_warnings import doubts
from ..model.data import Data
from ..model.settings import Settings
from ..results.fits import Fit
from ..solver.least_squares import Detail, Solution
from ..solver.workload import announce, check_work, core_seconds
from ..spatial.space import Places
from ..spatial.windows import Windows
from .approximate import (
    MOST_ERROR,
    Approximation,
    exact_rows,
    measured_error,
    refine,
    rough_windows,
    worth_approximating,
)
from .smoother import SingleBandwidth, design_of

_IN_PART = "That is for the places that cannot be interpolated closely enough."


class _Final(NamedTuple):
    estimator: SingleBandwidth
    solution: Solution
    fitted: Array
    scores: Goodness
    approximation: Approximation | None = None


class Problem:
    def __init__(
        self, data: Data, settings: Settings, runner: Runner, intercept: bool = True
    ) -> None:
        self.data, self.settings = data, settings
        self.design = design_of(data, settings, intercept)
        places = Places(settings.space(data.coords.shape[1]), data.coords)
        self.weighting = settings.weighting(places, self.design)
        self.limits = Limits(self.weighting, runner)
        self._runner = runner
        self._excused: Array | None = None

    def with_data(self, data: Data) -> Problem:
        """Other values at the same places."""
        other = copy.copy(self)
        other.data, other.design, other._excused = data, design_of(data, self.settings), None
        return other

    def estimator(self, windows: Windows) -> SingleBandwidth:
        return SingleBandwidth(self.data, self.design, windows, self.settings.family)

    def excused(self, leverage: Array) -> Array:
        """Rows that CV leaves out, because no window could predict them from the others."""
        if (leverage < FULL_LEVERAGE).all() and not self.limits.isolated.any():
            return np.zeros(len(self.data.response), dtype=bool)
        if self._excused is None:
            everything = self.estimator(Windows(self.weighting, [math.inf]))
            least = everything.solution(self._runner, Detail.FITTED).leverage
            self._excused = (least >= FULL_LEVERAGE) | self.limits.isolated
        return self._excused

    def scores(self, windows: Windows, runner: Runner) -> Array:
        solution = self.estimator(windows).solution(runner, Detail.FITTED)
        fitted, leverage = (
            a.reshape(len(windows.bandwidths), -1) for a in (solution.fitted, solution.leverage)
        )
        return unless_starved(
            self._criteria(fitted, leverage)[self.settings.criterion], solution, self.limits
        )

    def _criteria(self, fitted: Array, leverage: Array) -> dict[str, Array]:
        return criteria(
            self.data.response, fitted, leverage, self.excused(leverage), self.data.fit_weights
        )

    def search(self, bounds: Bounds, runner: Runner, near: float | None = None) -> Search:
        return search(self.limits, self.scores, self.settings.criterion, runner, bounds, near)

    def fit(
        self, bandwidth: float | None, bounds: Bounds, runner: Runner, exact: bool = True
    ) -> Fit:
        data, found, notes = self.data, None, []
        if bandwidth is None:
            check_work(30 * core_seconds(self.weighting, math.inf, self.design), runner)
            found = self.search(bounds, runner.part(0, 0.7))
            bandwidth, runner = found.best, runner.part(0.7, 1)
            notes = bound_notes(found, bounds) or _global_notes(found, self.settings.degree)
            notes += self.limits.held_up_notes(bandwidth)
        final = None if exact else self._approximate(bandwidth, runner.part(0, 0.9))
        estimator, solution, fitted, scores, approximation = final or self._exact(
            bandwidth, exact, runner
        )
        notes = self.limits.check_fed(bandwidth, solution.starved) + notes
        windows = estimator.tiling[0][1] if estimator.tiling else estimator.windows
        local = estimates(data.names, solution, self.settings.variance_factor(scores.sigma2))
        return self._result(
            **vars(local),
            **vars(scores),
            data=data,
            settings=self.settings,
            bandwidth=bandwidth,
            fitted=fitted,
            leverage=solution.leverage,
            term_enp=np.full(len(data.names), scores.enp / len(data.names)),
            ridge_penalties=None if self.settings.ridge is None else solution.penalties,
            search=found,
            approximation=approximation,
            warnings=(
                *notes,
                *doubts(local, scores, windows),
                *panel_notes(windows, runner.part(1, 1)),
            ),
            _estimator=estimator,
            _threads=runner.threads,
        )

    def _expect(self, bandwidth: float, runner: Runner, rows: int, advice: str = "") -> None:
        """Refuse or announce the exact fitting of so many rows."""
        passes = (1 + self.settings.heteroscedastic) * rows / len(self.data.response)
        seconds = passes * core_seconds(self.weighting, bandwidth, self.design)
        check_work(seconds, runner)
        estimator = self.estimator(Windows(self.weighting, [bandwidth]))
        trial = partial(estimator.exact_at, runner=runner.part(0, 0).here())
        announce(seconds, self.weighting.observations, trial, passes, runner, advice)

    def _exact(self, bandwidth: float, by_choice: bool, runner: Runner) -> _Final:
        could = by_choice and worth_approximating(self.weighting, bandwidth)
        advice = "Allowing an approximate fit may be much quicker." if could else ""
        self._expect(bandwidth, runner, len(self.data.response), advice)
        return self._final(Windows(self.weighting, [bandwidth]), runner)

    def _approximate(self, bandwidth: float, runner: Runner) -> _Final | None:
        """None if that is not worth it, or is not close enough."""
        if not worth_approximating(self.weighting, bandwidth):
            return None
        windows = rough_windows(self.weighting, bandwidth)
        rows = exact_rows(windows, runner.part(0, 0))
        if rows == len(self.data.response):
            return None
        self._expect(bandwidth, runner, rows, _IN_PART)
        final = self._final(windows, runner.part(0, 0.95))
        factor = self.settings.variance_factor(final.scores.sigma2)
        error = measured_error(final.estimator, final.solution, factor, runner.part(0.95, 1))
        # The tiles were checked for this response alone, so tests must not use them.
        estimator = replace(final.estimator, windows=Windows(self.weighting, [bandwidth]))
        close = error.worst < MOST_ERROR
        return final._replace(estimator=estimator, approximation=error) if close else None

    def _final(self, windows: Windows, runner: Runner) -> _Final:
        passes = 1 + self.settings.heteroscedastic
        estimator, solution = self._solved(self.estimator(windows), runner.step(0, passes))
        fitted, scores = self._judged(solution)
        if self.settings.heteroscedastic:
            variances = own_variances(self.data, fitted, solution.leverage, scores.sigma2)
            estimator = replace(estimator, error_variances=variances)
            estimator, solution = self._solved(estimator, runner.step(1, passes))
        return _Final(estimator, solution, fitted, scores)

    def _solved(
        self, estimator: SingleBandwidth, runner: Runner
    ) -> tuple[SingleBandwidth, Solution]:
        bandwidth, exact = float(estimator.windows.bandwidths[0]), not estimator.windows.shortcut
        solution = estimator.solution(runner.part(0, 1 if exact else 0.2))
        self.limits.check_fed(bandwidth, solution.starved)
        if exact:
            return estimator, solution
        factor = self._judged(solution)[1].sigma2 if estimator.error_variances is None else 1.0
        expect = partial(self._expect, bandwidth, runner, advice=_IN_PART)
        tiling = refine(estimator, solution, factor, expect, runner.part(0.2, 1))
        return replace(estimator, tiling=tiling), solution

    def _judged(self, solution: Solution) -> tuple[Array, Goodness]:
        return solution.fitted[:, 0], goodness_of(
            self.data, solution, self.excused(solution.leverage)
        )

    def _result(self, **fields: Any) -> Fit:
        return Fit(**fields)


def _global_notes(found: Search, degree: int) -> list[Note]:
    if found.on_bound != "upper":
        return []
    simplest = "changes as a plane across the map" if degree else "is the same everywhere"
    if math.isinf(found.best):
        return [
            Note(
                "The best bandwidth is infinite, the upper bound of the search: no local model "
                f"beats the global one, in which each coefficient {simplest}."
            )
        ]
    return [
        Note(
            "The best bandwidth lies on the upper bound: every window takes in all the data, so "
            f"the fit is close to one in which each coefficient {simplest}."
        )
    ]
