"""The public functions that fit a model. They check their arguments, and call the driver."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .bandwidth.search import checked_bounds
from .base.messages import InputError, check_choice, checked_count, quoted
from .cluster import on_cluster
from .driver import GwrRecipe, MultiscaleRecipe, ProcessRecipe
from .gwr.probes import USUAL_PROBES
from .gwr.schemes import estimator_for
from .gwr.single_search import OneBandwidth
from .inference.spatial_errors import error_model
from .model.combinations import PUBLISHED, check_combination
from .model.data import Data, check_design, checked_data
from .model.settings import SCHEMES, Settings, TermSpec, checked_settings
from .results.fit import Fit
from .results.kinds import MultiscaleFit, ProcessFit
from .run.progress import Log, Progress
from .run.running import running

MOST_TERMS = 30
_PROBED_ABOVE = 500  # rows
_MOST_PROBE_ENTRIES = 3e8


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
        and of unequal size, for what the other terms leak into a slope, and for the bias of
        smoothing. They reach predictions too. The estimates stay.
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
        ridge=ridge,
        stabilised=stabilised,
        by_site=by_site,
    )
    assumed = error_model(errors, heteroscedastic)
    plug_in = isinstance(bandwidth, str) and bandwidth == "plug-in"
    check_combination(
        *settings.options,
        *assumed.options,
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
    estimator = OneBandwidth(held, plug_in, checked_bounds(bounds, settings, rows), exact)
    with running(threads, progress, log), on_cluster(client):
        result = GwrRecipe(estimator, settings, assumed, bool(robust)).fit(data)
        if client is not None:  # otherwise this second pass would fall to one machine
            result.diagnostics()
    return result


def fit_multiscale(
    coords: Any,
    X: Any,
    y: Any,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    scheme: str = "multiscale",
    degree: int | None = None,
    kernel: str | None = None,
    adaptive: bool | None = None,
    criterion: str | None = None,
    stabilised: bool = False,
    by_site: bool | None = None,
    centre: bool | None = None,
    standardise: bool = False,
    bandwidth: float | None = None,
    bandwidths: Sequence[float | None] | None = None,
    bounds: Sequence[float | None] | None = None,
    constant: Sequence[str | int] = (),
    first_group: Sequence[str | int] | None = None,
    rounds: int | None = None,
    damping: float = 0.0,
    probes: int | None = None,
    seed: int = 0,
    family: str = "gaussian",
    exposure: Any = None,
    quasi: bool = False,
    great_circle: bool = False,
    scales: Sequence[float | None] | None = None,
    product: bool = False,
    errors: str = "independent",
    heteroscedastic: bool = False,
    weights: Any = None,
    robust: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    log: Log | None = None,
    client: Any = None,
) -> MultiscaleFit:
    """Fit a GWR in which each term has its own bandwidth.

    Parameters
    ----------
    coords, X, y, names, response_name : array_like
        As in `fit`.
    scheme : {"multiscale", "mixed", "conditional", "two-stage", "double"}
        "multiscale" is accelerated backfitting. In "mixed" the `constant` terms are global and
        the rest share a bandwidth. The others are Leong and Yue's Jacobi iterations.
    degree, kernel, adaptive, criterion, centre : optional
        By default 1, "bisquare", True, "aicc" and True. For Leong and Yue's schemes they are as
        published: 0, "gaussian", False, "cv" and False. `centre` fits the predictors less their
        means, and gives the results for the predictors as they were; a mixed model ignores it.
    stabilised : bool
        Shrink each term's gradient, by an amount that is searched with its bandwidth.
    standardise : bool
        Give coefficients for variables with (weighted) mean 0 and standard deviation 1. Counts
        and yes/no outcomes stay as they are.
    bandwidth, bandwidths : float and (p,) sequence, optional
        `bandwidths` has one for each term, the intercept first; None searches, unless `bandwidth`
        stands for it. ``math.inf`` is a plane at degree 1, and a constant at degree 0.
    constant, first_group : names or indices of terms
        The terms that do not vary; the group that "two-stage" fits first, or that "double" sets
        apart. By default the correlations of a single-bandwidth fit propose that group.
    rounds : int, optional
        The most rounds of the search, in each of which every term has a turn. By default 25.
    damping : float
        The share of the old estimate that a Jacobi sweep keeps, from 0 to below 1.
    probes, seed : int, optional
        Above 500 rows, standard errors and traces come from 128 seeded Hutchinson probes.
        More probes are more accurate; n or more are exact.
    scales : (d,) array_like, optional
        As in `fit`, but a None is searched for each term. A term whose scale for time, or another
        further axis, comes out as zero is steady along it.
    family, exposure, quasi, weights, robust, by_site : optional
        As in `fit`. Like searched scales, they are not for Leong and Yue's schemes.
    bounds, great_circle, product, errors, heteroscedastic, threads, progress : optional
        As in `fit`.
    log : callable, optional
        As in `fit`. It also gets a line for each round of the search.
    client : dask.distributed.Client, optional
        Share the exact sweeps and the probes out to its cluster. The search stays here.

    Returns
    -------
    MultiscaleFit
        For counts and yes/no outcomes it is a `GeneralisedFit` too.

    Raises
    ------
    InputError, Cancelled
        As `fit` does.

    Notes
    -----
    With S_k the local fit of term k alone, the terms' components solve the backfitting equations
    f_k = S_k(y − Σ_{j≠k} f_j). For counts and yes/no outcomes y is the working response, and S_k
    has the working weights, of the fit itself.

    References
    ----------
    Fotheringham, Yang and Kang (2017), Multiscale geographically weighted regression. Leong and
    Yue (2017), A modification to geographically weighted regression.

    Examples
    --------
    >>> result = engine.fit_multiscale(coords, X, y, constant=["intercept", "x2"])
    >>> result.forms[0], result.forms[2]
    ('constant', 'constant')
    >>> print(result.coefficients[0, 2].round(1))
    1.0
    """
    check_choice("scheme", scheme, SCHEMES)
    published = scheme in PUBLISHED
    settings = checked_settings(
        degree=(0 if published else 1) if degree is None else degree,
        kernel=kernel or ("gaussian" if published else "bisquare"),
        adaptive=not published if adaptive is None else adaptive,
        criterion=criterion or ("cv" if published else "aicc"),
        great_circle=great_circle,
        scales=scales,
        product=product,
        family=family,
        quasi=quasi,
        stabilised=stabilised,
        by_site=by_site,
    )
    assumed = error_model(errors, heteroscedastic)
    plug_in = isinstance(bandwidth, str) and bandwidth == "plug-in"
    check_combination(
        scheme,
        *settings.options,
        *assumed.options,
        exposure=exposure is not None,
        weights=weights is not None,
        robust=robust,
        plug_in=plug_in,
        rounds=rounds is not None,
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
    rows = len(data.response)
    if probes is None:
        probes = USUAL_PROBES if rows > _PROBED_ABOVE else rows
    spec = TermSpec(
        scheme=scheme,
        bandwidths=_checked_bandwidths(bandwidths, bandwidth, data, settings),
        constant=_term_indices(constant, data.names),
        first_group=_term_indices(first_group or (), data.names),
        centre=scheme != "mixed" and (not published if centre is None else bool(centre)),
        standardise=bool(standardise),
        probes=min(checked_count("probes", probes, least=8), rows),
        seed=checked_count("seed", seed, least=0),
    )
    _check_spec(data, settings, spec, damping)
    settings.family.check_response(data)
    limited = checked_bounds(bounds, settings, rows)
    estimator = estimator_for(spec, limited, rounds, damping, propose_group=first_group is None)
    with running(threads, progress, log), on_cluster(client):
        return MultiscaleRecipe(estimator, settings, assumed, bool(robust)).fit(data)


def fit_gaussian_process(
    coords: Any,
    X: Any,
    y: Any,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    curves: bool = True,
    great_circle: bool = False,
    weights: Any = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> ProcessFit:
    """Fit a model in which each coefficient is a smooth random surface, and errors are correlated.

    There is no bandwidth to choose: a surface or curve that is not needed shrinks away.

    Parameters
    ----------
    coords, X, y, names, response_name : array_like
        As in `fit`. Axes beyond the first two, such as time, need no scale.
    curves : bool
        Let each predictor's effect bend. Its coefficient is then its slope at a place on average
        over the predictor's values, and the curve is a departure from that which is the same
        everywhere. Without curves, a bend can pass for a slope that varies.
    seed : int
        Of the knots, the order that the approximation takes the rows in, and the tests.
    great_circle, weights, threads, progress : optional
        As in `fit`.

    Returns
    -------
    ProcessFit

    Raises
    ------
    InputError, Cancelled
        As `fit` does. It needs 30 rows, and 5 for each term.

    Notes
    -----
    The model is y = Σ x_j·(b_j + f_j(u)) + Σ g_j(x_j) + e. The surfaces f, the curves g and the
    errors e have variances that are estimated by REML. The time is linear in the rows.

    Examples
    --------
    >>> result = engine.fit_gaussian_process(coords, X, y)
    >>> print(result.gradients[:, 1, 0].mean().round(), result.coefficients[:, 2].std() < 0.02)
    4.0 True
    """
    settings = checked_settings(great_circle=great_circle)
    data = checked_data(
        coords,
        X,
        y,
        names=names,
        response_name=response_name,
        great_circle=great_circle,
        weights=weights,
    )
    check_design(data, degree=0)
    recipe = ProcessRecipe(settings, bool(curves), checked_count("seed", seed, least=0))
    with running(threads, progress):
        return recipe.fit(data)


def _term_indices(wanted: Sequence[str | int], names: Sequence[str]) -> tuple[int, ...]:
    indices = set()
    for term in [wanted] if isinstance(wanted, (str, int)) else wanted:
        if term not in [*names, *range(len(names))]:
            raise InputError(f"There is no term “{term}”. The terms are {quoted(names)}.")
        indices.add(names.index(term) if isinstance(term, str) else int(term))
    return tuple(sorted(indices))


def _checked_bandwidths(
    bandwidths: Sequence[float | None] | None, shared: float | None, data: Data, settings: Settings
) -> tuple[float, ...]:
    given = np.array([None] * len(data.names) if bandwidths is None else bandwidths, dtype=object)
    if given.shape != (len(data.names),):
        raise InputError(
            f"bandwidths needs one entry for each of the {len(data.names)} terms, the intercept "
            f"first, with None for those to search; got {bandwidths!r}."
        )
    rows, filled = len(data.response), (shared if b is None else b for b in given)
    return tuple(
        math.nan if b is None else settings.checked_bandwidth(b, rows, f"bandwidth for “{name}”")
        for name, b in zip(data.names, filled)
    )


def _check_spec(data: Data, settings: Settings, spec: TermSpec, damping: float) -> None:
    rows, terms = data.terms.shape
    if terms > MOST_TERMS:
        raise InputError(
            f"There are {terms} terms; the limit with a bandwidth for each is {MOST_TERMS}. Use "
            "fewer predictors or categories, or one bandwidth."
        )
    check_design(data, settings.degree)
    if rows * terms * spec.probes > _MOST_PROBE_ENTRIES:
        raise InputError(
            f"{spec.probes:,} probes of {rows:,} rows and {terms} terms would need too much "
            f"memory. Use at most {int(_MOST_PROBE_ENTRIES / rows / terms)} probes, or fewer rows."
        )
    if not 0 <= damping < 1:
        raise InputError(f"The damping must be at least 0 and below 1; got {damping}.")
    if spec.first_group and spec.scheme not in ("two-stage", "double"):
        raise InputError("Only the two-stage and double schemes have groups. Leave the group out.")
    if len(spec.first_group) == terms:
        raise InputError("The first group has every term. Leave some for the second.")
    held = [
        data.names[term]
        for term in spec.first_group
        if term in spec.constant or not math.isnan(spec.bandwidths[term])
    ]
    if held and spec.scheme == "two-stage":
        raise InputError(
            f"The first stage searches one bandwidth for its group, so {quoted(held)} cannot be "
            "held. Move it to the second group."
        )
