"""The smoother with one bandwidth."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..bandwidth.limits import Limits, quadratic_bandwidth
from ..bandwidth.plug_in import leading_bias
from ..bandwidth.scoring import Scorer
from ..base.arrays import Array
from ..base.messages import Note
from ..inference.criteria import goodness_of
from ..inference.precision import Precision
from ..model.data import Data
from ..model.settings import Settings
from ..smoothers.part import TermTable
from ..smoothers.profile import mixed_null_model
from ..smoothers.protocol import NullModel, Smoothed
from ..solver.equations import Design
from ..solver.least_squares import Detail, Solution
from ..solver.local_fit import solve
from ..solver.workload import core_seconds, expect_work
from ..spatial.space import Places
from ..spatial.windows import Windows, interpolated_windows
from .approximate import approximate, worth_approximating

_IN_PART = "That is for the places that cannot be interpolated closely enough."


def limits_for(data: Data, settings: Settings) -> Limits:
    places = settings.places(data.coords)
    return Limits(settings.weighting(places, len(data.names), settings.degree))


def scorer_for(data: Data, settings: Settings, limits: Limits) -> Scorer:
    design, responses = Design.of(data, settings), data.response[:, None]
    smooth = partial(solve, design=design, responses=responses, detail=Detail.FITTED)
    return Scorer(data, settings, limits, smooth)


@dataclass(frozen=True, eq=False)
class SingleSmoother:
    """A `Smoother`. Unless `exact`, it may interpolate its work at the observations."""

    data: Data
    settings: Settings
    limits: Limits
    windows: Windows
    exact: bool = True
    error_variances: Array | None = None

    @cached_property
    def _design(self) -> Design:
        return Design.of(self.data, self.settings)

    def with_error_variances(self, variances: Array) -> SingleSmoother:
        return replace(self, error_variances=variances)

    def solve(
        self, windows: Windows, detail: Detail = Detail.VARIANCES, terms: Array | None = None
    ) -> Solution:
        return solve(
            windows,
            self._design,
            self.data.response[:, None],
            detail,
            target_terms=terms,
            error_variances=self.error_variances,
        )

    def smoothed(self) -> Smoothed:
        large, result = worth_approximating(self.windows), None
        if large and not self.exact:
            expect = partial(self._expect, advice=_IN_PART)
            result = approximate(self.windows, self.solve, self._variance_factor, expect)
        if result is None:
            advice = "Allowing an approximate fit may be much quicker."
            self._expect(len(self.data.response), advice if large and self.exact else "")
            result = self.solve(self.windows), Precision()
        solution, terms = result[0], len(self.data.names)
        return Smoothed(solution, np.full(terms, solution.leverage.sum() / terms), result[1])

    def _expect(self, rows: int, advice: str) -> None:
        """Refuse or announce the exact fitting of so many rows."""
        if self.error_variances is not None:
            return  # the first pass has spoken for this one too
        windows, passes = self.windows, 2 if self.settings.errors.heteroscedastic else 1
        expect_work(
            core_seconds(windows.weighting, windows.bandwidth, self._design),
            passes * rows / len(self.data.response),
            windows.targets,
            lambda some: self.solve(windows.around(some)),
            advice,
        )

    def _variance_factor(self, solution: Solution) -> float:
        self.check_windows(solution.starved)
        if self.error_variances is not None:
            return 1.0
        return goodness_of(self.data, self.settings.family, solution, solution.starved).sigma2

    def at(self, targets: Places, terms: Array) -> Solution:
        return self.solve(self.windows.at(targets), terms=terms)

    def check_windows(self, starved: Array) -> list[Note]:
        return self.limits.check_min_neighbours(self.windows.bandwidth, starved)

    def cv_excluded(self, leverage: Array, starved: Array) -> Array:
        return scorer_for(self.data, self.settings, self.limits).cv_excluded(leverage)

    def reweighter(self) -> Callable[[Data], Solution]:
        windows = interpolated_windows(self.windows.weighting, self.windows.bandwidth)
        return lambda data: replace(self, data=data).solve(windows, Detail.FITTED)

    def quadratic(self) -> SingleSmoother:
        is_global = math.isinf(self.windows.bandwidth) and not self.settings.degree
        settings = replace(self.settings, degree=0 if is_global else 2, ridge=None)
        weighting = settings.weighting(self.windows.targets, len(self.data.names), settings.degree)
        windows = Windows(weighting, [quadratic_bandwidth(weighting, self.windows.bandwidth)])
        return SingleSmoother(self.data, settings, Limits(weighting), windows)

    def bias(self, coefficients: Array) -> Array:
        if self.settings.family.least_squares:
            responses = self.data.response[:, None]
            return leading_bias(self.windows, self._design, responses)[0][..., 0]
        curved = self.quadratic()
        return coefficients - curved.solve(curved.windows).parameters[:, 0, :, 0]

    def null_model(self, term: int, surfaces: Array) -> NullModel:
        table = TermTable(self.data, self.settings, self.windows.targets)
        everything = list(range(len(self.data.names)))
        return mixed_null_model(table, everything, self.windows.bandwidth, term, surfaces)

    def stored_arrays(self) -> dict[str, Array]:
        return {}
