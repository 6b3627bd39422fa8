"""GWR with one bandwidth, basic or local linear."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .bandwidth.axis_scales import search_scales
from .bandwidth.plug_in import plug_in_bandwidth
from .bandwidth.search import Bounds, Search, checked_bounds
from .base.messages import InputError, quoted
from .base.runner import Log, Progress, Runner
from .model.data import Data, checked_data, checked_positive
from .model.design_checks import check_design
from .model.families import check_exposure
from .model.settings import Settings, checked_scales
from .results.fits import Fit
from .single.glm import GeneralisedProblem, check_response
from .single.structure import Problem
from .smoothers.robust import robust_fit
from .spatial.dispatch import using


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
    family: str = "gaussian",
    exposure: Any = None,
    quasi: bool = False,
    weights: Any = None,
    robust: bool = False,
    ridge: float | None = None,
    exact: bool = True,
    threads: int | None = None,
    client: Any = None,
    progress: Progress | None = None,
    log: Log | None = None,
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
    family : {"gaussian", "poisson", "logistic"}
    exposure : (n,) array_like, optional
        What Poisson counts are out of; not its logarithm.
    quasi : bool
        Scale Poisson standard errors by the dispersion.
    weights : (n,) array_like, optional
        Inverse to each observation's error variance. Only their ratios matter.
    robust : bool
        Take the weight from outliers.
    ridge : float, optional
        Add a ridge penalty where the local condition number is above this.
    exact : bool
        False allows a final fit from interpolated sums when the windows hold more than 10⁹
        observations between them. The result's `approximation` then gives the measured error.
    threads : int, optional
        By default one for each core, up to 8.
    client : dask.distributed.Client, optional
        Do the work on its cluster, whose workers need this package.
    progress : callable, optional
        Called with the fraction done. It cancels by returning True, or by raising.
    log : callable, optional
        Called with a sentence that gives the time before a long exact fit.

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
        family,
        bool(quasi),
        None if ridge is None else float(ridge),
    )
    data = checked_data(coords, X, y, names, response_name, great_circle)
    check_design(data, settings.degree)
    rows = len(data.response)
    plug_in = isinstance(bandwidth, str) and bandwidth == "plug-in"
    gaussian_only = {
        "weights": weights is not None,
        "robust": robust,
        "ridge": ridge is not None,
        "heteroscedastic": heteroscedastic,
        "plug-in": plug_in,
    }
    _check_family(family, exposure, [name for name, used in gaussian_only.items() if used])
    check_response(data, family)
    given = checked_positive(weights, "weights", rows)
    data = replace(
        data,
        exposure=checked_positive(exposure, "exposure", rows),
        weights=None if given is None else given / given.mean(),
    )
    held = None if bandwidth is None or plug_in else settings.checked_bandwidth(bandwidth, rows)
    runner, limited = Runner(threads, progress, log), checked_bounds(bounds, settings, rows)
    free_scales = bool(settings.scales and np.isnan(settings.scales).any())
    if free_scales and plug_in:
        raise InputError("A plug-in bandwidth is for given scales. Give them, or use a search.")
    with using(client, runner):
        if free_scales:
            span = limited if held is None else (held, held)
            settings = _with_best_scales(data, settings, span, runner.part(0, 0.85))
            runner = runner.part(0.85, 1)
        problem = problem_for(data, settings, runner.part(0, 0))
        if plug_in:
            held = plug_in_bandwidth(
                problem.limits, problem.design, data.response, runner.part(0, 0.8)
            )
            held, runner = (
                min(max(held, limited[0] or 0), limited[1] or math.inf),
                runner.part(0.8, 1),
            )
        result = (robust_fit if robust else Problem.fit)(problem, held, limited, runner, exact)
        if client is not None:  # otherwise this second pass would fall to one machine
            result._diagnosed(runner.part(1, 1))
    return result


def problem_for(data: Data, settings: Settings, runner: Runner) -> Problem:
    return (Problem if settings.family == "gaussian" else GeneralisedProblem)(
        data, settings, runner
    )


def _check_family(family: str, exposure: Any, gaussian_options: list[str]) -> None:
    check_exposure(family, exposure)
    if gaussian_options and family != "gaussian":
        raise InputError(f"{quoted(gaussian_options)} cannot be used with a {family} model.")


def _with_best_scales(data: Data, settings: Settings, bounds: Bounds, runner: Runner) -> Settings:
    wanted = settings.space(data.coords.shape[1]).scales
    if bounds[0] == math.inf:  # a global model weighs everything alike
        return replace(settings, scales=tuple(np.nan_to_num(wanted).tolist()))

    def profile(scales: tuple[float, ...], near: float | None, runner: Runner) -> Search:
        problem = problem_for(data, replace(settings, scales=scales), runner.part(0, 0))
        return problem.search(bounds, runner, near)

    scales = search_scales(data, settings.great_circle, wanted, profile, runner)
    return replace(settings, scales=scales)
