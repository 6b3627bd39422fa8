"""GWR with one bandwidth, basic or local linear."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .arrays import Array
from .axis_scales import panel_notes, search_scales
from .criteria import FULL_LEVERAGE, criteria, goodness, own_variances
from .data import Data, checked_data
from .design_checks import check_design
from .doubts import doubts
from .equations import Design
from .estimates import estimates
from .limits import Limits, check_work, core_seconds, roomy_bandwidth
from .messages import InputError, Note
from .plug_in import leading_bias, plug_in_bandwidth
from .results import Fit
from .runner import Progress, Runner
from .search import Bounds, Search, bound_notes, checked_bounds, search, unless_starved
from .settings import Settings, checked_scales
from .solver import Detail, Solution, solve
from .space import Places
from .windows import Windows


def fit(
    coords: Any,
    X: Any,
    y: Any,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    degree: int = 1,
    kernel: str = "bisquare",
    adaptive: bool = True,
    bandwidth: float | str | None = None,
    bounds: Sequence[float | None] | None = None,
    criterion: str = "aicc",
    great_circle: bool = False,
    scales: Sequence[float | None] | None = None,
    product: bool = False,
    past_only: bool = False,
    heteroscedastic: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit a geographically weighted regression.

    Parameters
    ----------
    coords : (n, d) array_like
        The locations.
    X : (n, p - 1) array_like
        The predictors, without a column of ones.
    y : (n,) array_like
        The response.
    names, response_name : optional
        Names for the predictors and the response. Those of pandas objects are used by default.
    degree : {1, 0}
        1 is local linear, which also gives each coefficient's gradient; 0 is basic GWR.
    kernel : {"bisquare", "gaussian", "tricube", "exponential", "boxcar", "square"}
    adaptive : bool
        Whether the bandwidth counts neighbours (the location itself among them) or is a distance.
    bandwidth : float, optional
        None searches for the best; ``math.inf`` is the global model; "plug-in" estimates the best
        from the bias and the variance.
    bounds : (lower, upper), optional
        Limits for the search; either may be None. An upper bound rules out infinity.
    criterion : {"aicc", "cv", "gcv", "aic", "bic"}
        What the search minimises.
    great_circle : bool
        The first two columns of `coords` are longitude and latitude in degrees. Distances are
        then in metres, and gradients per metre east and north.
    scales : (d,) array_like, optional
        Distance is then sqrt(Σ(scale·Δ)²). A None is searched together with the bandwidth.
    product : bool
        Multiply one kernel for each axis, instead of applying one to the distance.
    past_only : bool
        The last axis is time, and no estimate uses observations later than its own.
    heteroscedastic : bool
        Standard errors that allow the error variance to differ between observations.
    threads : int, optional
        By default one for each core, up to 8.
    progress : callable, optional
        Called with the fraction done. It cancels by returning True, or by raising.

    Raises
    ------
    InputError
        If the data or the settings cannot be used.
    Cancelled
        If `progress` returns True.

    References
    ----------
    Brunsdon, Fotheringham and Charlton (1996), Geographically weighted regression: a method
    for exploring spatial nonstationarity. Wang, Mei and Yan (2008), Local linear estimation of
    spatially varying coefficient models.
    """
    settings = Settings(
        degree,
        kernel,
        bool(adaptive),
        criterion,
        great_circle,
        checked_scales(scales, searchable=True),
        product,
        bool(heteroscedastic),
        bool(past_only),
    )
    data = checked_data(coords, X, y, names, response_name, great_circle)
    check_design(data, settings.degree)
    rows = len(data.response)
    plug_in = isinstance(bandwidth, str) and bandwidth == "plug-in"
    held = None if bandwidth is None or plug_in else settings.checked_bandwidth(bandwidth, rows)
    runner, limited = Runner(threads, progress), checked_bounds(bounds, settings, rows)
    if settings.scales and np.isnan(settings.scales).any():
        if plug_in:
            raise InputError("A plug-in bandwidth is for given scales. Give them, or use a search.")
        settings = _with_best_scales(
            data, settings, limited if held is None else (held, held), runner.part(0, 0.85)
        )
        runner = runner.part(0.85, 1)
    problem = Problem(data, settings, runner.part(0, 0))
    if plug_in:
        held = plug_in_bandwidth(problem.limits, problem.design, data.response, runner.part(0, 0.8))
        held, runner = min(max(held, limited[0] or 0), limited[1] or math.inf), runner.part(0.8, 1)
    return problem.fit(held, limited, runner)


def _with_best_scales(data: Data, settings: Settings, bounds: Bounds, runner: Runner) -> Settings:
    wanted = settings.space(data.coords.shape[1]).scales
    if bounds[0] == math.inf:  # a global model weighs everything alike
        return replace(settings, scales=tuple(np.nan_to_num(wanted).tolist()))

    def profile(scales: tuple[float, ...], near: float | None, runner: Runner) -> Search:
        problem = Problem(data, replace(settings, scales=scales), runner.part(0, 0))
        return problem.search(bounds, runner, near)

    scales = search_scales(data, settings.great_circle, wanted, profile, runner)
    return replace(settings, scales=scales)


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


@dataclass(frozen=True)
class SingleBandwidth:
    """The estimator, at a settled bandwidth."""

    design: Design
    windows: Windows
    response: Array
    error_variances: Array | None = None

    def solution(self, windows: Windows, terms: Array | None, runner: Runner) -> Solution:
        return solve(
            windows,
            self.design,
            self.response[:, None],
            runner,
            target_terms=terms,
            error_variances=self.error_variances,
        )

    def at(self, targets: Places, terms: Array, runner: Runner) -> Solution:
        return self.solution(self.windows.at(targets), terms, runner)

    def bias(self, runner: Runner) -> Array:
        given = self.windows.weighting, self.design, float(self.windows.bandwidths[0])
        return leading_bias(*given, self.response[:, None], runner)[0][..., 0]

    def quadratic(self, runner: Runner) -> Solution:
        bandwidth, usual = float(self.windows.bandwidths[0]), self.windows.weighting
        is_ols = math.isinf(bandwidth) and not self.design.degree
        design = replace(self.design, degree=0 if is_ols else 2)
        weighting = replace(usual, fewest=design.size(usual.observations.space.axes) + 1)
        windows = Windows(weighting, [roomy_bandwidth(weighting, bandwidth, runner.part(0, 0))])
        return replace(self, design=design).solution(windows, None, runner)


class Problem:
    """Checked data and settings, ready to be fitted at any bandwidth."""

    def __init__(
        self, data: Data, settings: Settings, runner: Runner, intercept: bool = True
    ) -> None:
        self.data, self.settings = data, settings
        self.design = Design(data.terms, settings.degree, intercept)
        places = Places(settings.space(data.coords.shape[1]), data.coords)
        self.weighting = settings.weighting(places, self.design)
        self.limits = Limits(self.weighting, runner)
        self._runner = runner
        self._excused: Array | None = None

    def excused(self, leverage: Array) -> Array:
        """Rows that CV leaves out, because no window could predict them from the others."""
        if (leverage < FULL_LEVERAGE).all() and not self.limits.isolated.any():
            return np.zeros(len(self.data.response), dtype=bool)
        if self._excused is None:
            everything = Windows(self.weighting, [math.inf])
            responses = self.data.response[:, None]
            least = solve(everything, self.design, responses, self._runner, Detail.FITTED).leverage
            self._excused = (least >= FULL_LEVERAGE) | self.limits.isolated
        return self._excused

    def scores(self, windows: Windows, runner: Runner) -> Array:
        response = self.data.response
        solution = solve(windows, self.design, response[:, None], runner, Detail.FITTED)
        fitted, leverage = (
            a.reshape(-1, len(response)) for a in (solution.fitted, solution.leverage)
        )
        found = criteria(response, fitted, leverage, self.excused(leverage))
        return unless_starved(found[self.settings.criterion], solution, self.limits)

    def search(self, bounds: Bounds, runner: Runner, near: float | None = None) -> Search:
        return search(self.limits, self.scores, self.settings.criterion, runner, bounds, near)

    def fit(self, bandwidth: float | None, bounds: Bounds, runner: Runner) -> Fit:
        data, found, notes = self.data, None, []
        if bandwidth is None:
            check_work(30 * core_seconds(self.weighting, math.inf, self.design))
            found = self.search(bounds, runner.part(0, 0.8))
            bandwidth, runner = found.best, runner.part(0.8, 1)
            notes = bound_notes(found, bounds) or _global_notes(found, self.settings.degree)
        check_work(core_seconds(self.weighting, bandwidth, self.design))
        windows = Windows(self.weighting, [bandwidth])
        estimator = SingleBandwidth(self.design, windows, data.response)
        passes = 1 + self.settings.heteroscedastic
        solution = estimator.solution(windows, None, runner.step(0, passes))
        notes += self.limits.check_fed(bandwidth, solution.starved)
        if found is not None:
            notes += self.limits.held_up_notes(bandwidth)
        fitted, leverage = solution.fitted[:, 0], solution.leverage
        trace_sts = float(solution.fitted_variance.sum())
        scores = goodness(data.response, fitted, leverage, trace_sts, self.excused(leverage))
        if self.settings.heteroscedastic:
            variances = own_variances(data.response - fitted, leverage, scores.sigma2)
            estimator = replace(estimator, error_variances=variances)
            solution = estimator.solution(windows, None, runner.step(1, passes))
        local = estimates(data.names, solution, self.settings.variance_factor(scores.sigma2))
        return Fit(
            **vars(local),
            **vars(scores),
            data=data,
            settings=self.settings,
            bandwidth=bandwidth,
            fitted=fitted,
            leverage=leverage,
            term_enp=np.full(len(data.names), scores.enp / len(data.names)),
            search=found,
            warnings=(
                *notes,
                *doubts(local, scores, windows),
                *panel_notes(windows, runner.part(1, 1)),
            ),
            _estimator=estimator,
            _threads=runner.threads,
        )
