"""GWR with one bandwidth, basic or local linear."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .bandwidth.search import checked_bounds
from .base.forecast import Log
from .base.progress import Progress
from .base.running import running
from .driver import fit_model
from .model.combinations import check_combination
from .model.data import checked_data
from .model.design_checks import check_design
from .model.settings import checked_settings
from .results.fit import Fit
from .single.structure import OneBandwidth
from .smoothers.protocol import Recipe
from .spatial.dispatch import on_cluster


def fit(
    coords: Any,
    X: Any,
    y: Any,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    degree: int = 1,
    stabilised: bool = False,
    kernel: str = "bisquare",
    adaptive: bool = True,
    bandwidth: float | str | None = None,
    bounds: Sequence[float | None] | None = None,
    criterion: str = "aicc",
    by_site: bool | None = None,
    great_circle: bool = False,
    scales: Sequence[float | None] | None = None,
    product: bool = False,
    past_only: bool = False,
    errors: str = "independent",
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
    """Fit a geographically weighted regression, with one bandwidth for all terms.

    On real data, pass ``stabilised=True, errors="spatial"``, as the dialog does. The default is
    plain local linear. For the numbers of mgwr, GWmodel and ArcGIS, pass ``degree=0``.

    Parameters
    ----------
    coords : (n, d) array_like
        The locations.
    X : (n, p - 1) array_like
        The predictors, without a column of ones. Leave out rows with missing values first.
    y : (n,) array_like
        The response.
    names, response_name : optional
        Names for the predictors and the response. Those of pandas objects are used by default.
    degree : {1, 0}
        1 is local linear, which also gives each coefficient's gradient; 0 is basic GWR.
    stabilised : bool
        Shrink the gradients, and each slope's departure from the whole map's, by an amount that is
        searched with the bandwidth. If one regression does as well, that is the result.
    kernel : {"bisquare", "gaussian", "tricube", "exponential", "boxcar", "square"}
        How weight falls with distance. "gaussian" and "exponential" reach beyond the bandwidth;
        the others end there.
    adaptive : bool
        Whether the bandwidth counts neighbours (the location itself among them) or is a distance.
    bandwidth : float or "plug-in", optional
        None searches for the best; ``math.inf`` is a linear trend, or at degree 0 one regression;
        "plug-in" estimates the best from the bias and the variance.
    bounds : (lower, upper), optional
        Limits for the search; either may be None. An upper bound rules out infinity.
    criterion : {"aicc", "cv", "gcv", "aic", "bic"}
        What the search minimises.
    by_site : bool, optional
        If a fifth of the rows or more repeat a location, the search leaves out whole sites instead
        of using `criterion`. By default a stabilised fit does so, and others do not.
    great_circle : bool
        The first two columns of `coords` are longitude and latitude in degrees. Distances are
        then in metres, and gradients per metre east and north.
    scales : (d,) array_like, optional
        Distance is then sqrt(Σ(scale·Δ)²). A None is searched together with the bandwidth.
    product : bool
        Multiply one kernel for each axis, instead of applying one to the distance.
    past_only : bool
        The last axis is time, and no estimate uses observations later than its own.
    errors : {"independent", "spatial"}
        "spatial", which is advised, gives standard errors that allow for errors that are correlated
        and of unequal size, and for what the other terms leak into a slope. The estimates stay.
    heteroscedastic : bool
        Sandwich (HC2) standard errors, which allow the error variance to differ between rows.
    family : {"gaussian", "negative-binomial", "poisson", "logistic"}
        For numbers, counts, counts that are not overdispersed, or outcomes of 0 and 1.
        `heteroscedastic`, `weights`, `robust`, `ridge` and the plug-in are for the first alone.
    exposure : (n,) array_like, optional
        What counts are out of; not its logarithm.
    quasi : bool
        Give a Poisson model a dispersion, in the search, the criteria and the standard errors.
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
        Called with a sentence that gives the time of a long run, and a way to shorten it.

    Returns
    -------
    Fit
        For counts and yes/no outcomes, a `GeneralisedFit`. Read its `warnings`.

    Raises
    ------
    InputError
        If the data or the settings cannot be used.
    Cancelled
        If `progress` returns True.

    See Also
    --------
    fit_multiscale : A bandwidth for each term.
    validate : The error at places that were left out.
    variation_test : Whether a coefficient varies at all.

    Notes
    -----
    At each location u₀ the estimates are (DᵀWD)⁻¹DᵀWy. W has the kernel's weights. D has a column
    for each term x and, at degree 1, a column x·(u − u₀) for each axis. Counts and yes/no outcomes
    maximise the likelihood with those weights instead. The stabilised estimates are
    (DᵀWD + P)⁻¹(DᵀWy + Pb), with a penalty P and the whole map's slopes b.

    References
    ----------
    Brunsdon, Fotheringham and Charlton (1996), Geographically weighted regression: a method
    for exploring spatial nonstationarity. Wang, Mei and Yan (2008), Local linear estimation of
    spatially varying coefficient models.

    Examples
    --------
    The first predictor's slope rises from 0 in the west to 4 in the east; the second's is 1.

    >>> import numpy as np
    >>> from gwr_toolbox import engine
    >>> rng = np.random.default_rng(0)
    >>> coords, X = rng.random((200, 2)), rng.normal(size=(200, 2))
    >>> y = 1 + 4 * coords[:, 0] * X[:, 0] + X[:, 1] + rng.normal(0, 0.1, 200)
    >>> result = engine.fit(coords, X, y)
    >>> result.coefficients.shape
    (200, 3)
    >>> print(result.gradients[:, 1, 0].mean().round())
    4.0
    """
    settings = checked_settings(
        degree=degree,
        kernel=kernel,
        adaptive=adaptive,
        criterion=criterion,
        great_circle=great_circle,
        scales=scales,
        product=product,
        past_only=past_only,
        family=family,
        quasi=quasi,
        errors=errors,
        heteroscedastic=heteroscedastic,
        ridge=ridge,
        stabilised=stabilised,
        by_site=by_site,
    )
    plug_in = isinstance(bandwidth, str) and bandwidth == "plug-in"
    check_combination(
        *settings.options,
        exposure=exposure is not None,
        weights=weights is not None,
        robust=robust,
        plug_in=plug_in,
    )
    data = checked_data(
        coords,
        X,
        y,
        names=names,
        response_name=response_name,
        great_circle=great_circle,
        exposure=exposure,
        weights=weights,
    )
    check_design(data, settings.degree)
    settings.family.check_response(data)
    rows = len(data.response)
    held = None if bandwidth is None or plug_in else settings.checked_bandwidth(bandwidth, rows)
    structure = OneBandwidth(held, plug_in, checked_bounds(bounds, settings, rows), exact)
    with running(threads, progress, log), on_cluster(client):
        result = fit_model(Recipe(structure, settings, bool(robust)), data)
        if client is not None:  # otherwise this second pass would fall to one machine
            result.diagnostics()
    return result
