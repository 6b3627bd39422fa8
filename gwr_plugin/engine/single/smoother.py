"""The smoother with one bandwidth."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..bandwidth.limits import Limits, quadratic_bandwidth, resized
from ..bandwidth.plug_in import leading_bias
from ..bandwidth.scoring import Scorer
from ..base.arrays import Array
from ..base.messages import Note
from ..base.running import check_work
from ..inference.criteria import goodness_of
from ..inference.precision import Precision
from ..model.data import Data
from ..model.families import Family
from ..model.negative_binomial import settled_family
from ..model.settings import Settings
from ..model.working import Working, working_problem
from ..smoothers.profile import mixed_null_model
from ..smoothers.protocol import LinearMap, NullModel, Smoothed, window_variances
from ..smoothers.terms import TermTable
from ..solver.equations import Design
from ..solver.least_squares import Detail, Solution
from ..solver.local_fit import solve
from ..solver.workload import Work, dearness, exact_seconds
from ..spatial.interpolation import INTERPOLATED_ABOVE
from ..spatial.space import Places
from ..spatial.windows import Windows, interpolated_windows
from .approximate import approximate, worth_approximating
from .scoring import Scoring
from .stabilising import at_strengths, design_for

_APPROXIMATE_PASSES = 15  # of a search's kind


def work_of(windows: Windows, settings: Settings, exact: bool, targets: int) -> Work:
    weighting = windows.weighting
    seconds = exact_seconds(weighting, windows.bandwidth, targets)
    seconds *= dearness(replace(settings, stabilised=False))
    work = Work(targets / len(weighting.observations), seconds)
    if exact or not worth_approximating(windows):
        return work
    typical = Work.typical(_APPROXIMATE_PASSES, targets, weighting.parameters)
    return Work(2, min(seconds, typical.seconds))


@dataclass(frozen=True, eq=False)
class SingleSmoother:
    """A `KernelSmoother`. Unless `exact`, it may interpolate its work at the observations."""

    data: Data
    settings: Settings
    limits: Limits
    windows: Windows
    design: Design
    strength: float | None = None  # of the stabiliser
    exact: bool = True
    error_variances: Array | None = None

    @property
    def _strengths(self) -> list[float]:
        return [self.strength] if self.strength else []

    def of(self, data: Data, settings: Settings | None = None) -> SingleSmoother:
        """The same model of other values at the same places, or with another overdispersion."""
        settings = settings or self.settings
        design = at_strengths(design_for(data, settings), self._strengths)
        return replace(self, data=data, settings=settings, design=design)

    @cached_property
    def _quick_windows(self) -> Windows:
        return interpolated_windows(self.windows.weighting, self.windows.bandwidth)

    @cached_property
    def working(self) -> Working:
        if self.settings.family.least_squares:
            return Working(self.data)
        linear = self.solve(self._quick_windows, Detail.FITTED).fitted[:, 0]
        return working_problem(self.data, self.settings.family, linear)

    def with_own_overdispersion(self) -> SingleSmoother:
        def with_family(family: Family) -> SingleSmoother:
            return self.of(self.data, replace(self.settings, family=family))

        def linear_with(family: Family) -> Array:
            return with_family(family).solve(self._quick_windows, Detail.FITTED).fitted[:, 0]

        tolerance = 1e-6 if len(self.data.response) <= INTERPOLATED_ABOVE else 1e-2
        return with_family(settled_family(self.settings.family, self.data, linear_with, tolerance))

    def with_error_variances(self, variances: Array) -> SingleSmoother:
        return replace(self, error_variances=variances)

    def solve(
        self, windows: Windows, detail: Detail = Detail.VARIANCES, terms: Array | None = None
    ) -> Solution:
        solution = solve(
            windows,
            self.design,
            self.data.response[:, None],
            detail,
            target_terms=terms,
            error_variances=self.error_variances,
        )
        if self.design.degree == self.settings.degree:
            return solution
        axes = (0, windows.targets.space.axes)  # one regression's gradients are zero
        return solution._replace(
            parameters=np.pad(solution.parameters, [(0, 0), axes, (0, 0), (0, 0)]),
            variances=np.pad(solution.variances, [(0, 0), axes, (0, 0)]),
        )

    def smoothed(self) -> Smoothed:
        result = None
        if not self.exact and worth_approximating(self.windows):
            result = approximate(self.windows, self.solve, self._variance_factor, self._check)
        if result is None:
            self._check(len(self.data.response))
            result = self.solve(self.windows), Precision()
        solution, terms = result[0], len(self.data.names)
        return Smoothed(solution, np.full(terms, solution.leverage.sum() / terms), result[1])

    def work(self, targets: int | None = None) -> Work:
        exact = self.exact or targets is not None
        return work_of(self.windows, self.settings, exact, targets or len(self.data.response))

    def _check(self, rows: int) -> None:
        """Refuse the exact fitting of so many rows, if that is hopeless."""
        check_work(self.work(rows).seconds)

    def _variance_factor(self, solution: Solution) -> float:
        self.check_windows(solution.starved)
        if self.error_variances is not None:
            return 1.0
        return goodness_of(self.data, self.settings.family, solution, solution.starved).sigma2

    def at(self, targets: Places, terms: Array) -> Solution:
        return self.solve(self.windows.at(targets), terms=terms)

    def new_variances(self, targets: Places, terms: Array, sigma2: float) -> Array | float:
        return window_variances(self, targets, sigma2)

    def linear_map(self, responses: Array) -> LinearMap:
        windows, design = self._quick_windows, self.design
        if not design.family.least_squares:
            design = design.linearised(self.working.data.row_weights / self.working.variance)

        def at_rows(rows: Array, detail: Detail) -> Solution:
            return solve(windows.around(rows, windows.interpolation), design, responses, detail)

        return at_rows

    def check_windows(self, starved: Array) -> list[Note]:
        return self.limits.check_min_neighbours(self.windows.bandwidth, starved)

    def cv_excluded(self, leverage: Array, starved: Array) -> Array:
        smooth = partial(self.solve, detail=Detail.FITTED)
        return Scorer(self.data, self.settings, self.limits, smooth).cv_excluded(leverage)

    def at_other_sites(self) -> Array:
        scoring = Scoring(self.data, self.settings)
        return scoring.smooth(self._quick_windows, self._strengths).fitted[:, 0]

    def term_windows(self) -> list[tuple[Windows, int]]:
        return [(self.windows, self.design.degree)] * len(self.data.names)

    def reweighter(self) -> Callable[[Data], Solution]:
        return lambda data: self.of(data).solve(self._quick_windows, Detail.FITTED)

    def quadratic(self) -> SingleSmoother:
        is_global = math.isinf(self.windows.bandwidth) and not self.design.degree
        settings = replace(
            self.settings, degree=0 if is_global else 2, ridge=None, stabilised=False
        )
        weighting = settings.weighting(self.windows.targets, len(self.data.names), settings.degree)
        windows = Windows(weighting, [quadratic_bandwidth(weighting, self.windows.bandwidth)])
        return SingleSmoother(
            self.data, settings, Limits(weighting), windows, Design.of(self.data, settings)
        )

    def bias(self, coefficients: Array) -> Array:
        if self.settings.family.least_squares:
            responses = self.data.response[:, None]
            return leading_bias(self.windows, self.design, responses)[0][..., 0]
        curved = self.quadratic()
        return coefficients - curved.solve(curved.windows).parameters[:, 0, :, 0]

    def null_model(self, term: int, surfaces: Array) -> NullModel:
        table = TermTable(self.data, self.settings, self.windows.targets)
        everything = list(range(len(self.data.names)))
        return mixed_null_model(table, everything, self._plain_bandwidth, term, surfaces)

    @cached_property
    def _plain_bandwidth(self) -> float:
        """That at which a fit without the stabiliser has about as many parameters."""
        weighting, bandwidth = self.windows.weighting, self.windows.bandwidth
        if self.design.stabiliser is None:
            return bandwidth
        plain = replace(self, design=replace(self.design, stabiliser=None))
        windows = self._quick_windows
        more, own = (one.solve(windows, Detail.FITTED).leverage.sum() for one in (plain, self))
        return resized(weighting, bandwidth, max(more / own, 1.0))

    def stored_arrays(self) -> dict[str, Array]:
        return {}
