"""GWR with a bandwidth for each term."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from .bandwidth.search import checked_bounds
from .base.checks import check_choice, checked_count
from .base.forecast import Log
from .base.messages import InputError, quoted
from .base.progress import Progress
from .base.running import running
from .driver import fit_model
from .inference.probes import USUAL_PROBES
from .model.combinations import PUBLISHED, check_combination
from .model.data import Data, checked_data
from .model.design_checks import check_design
from .model.settings import Settings, checked_settings
from .model.term_spec import SCHEMES, TermSpec
from .multiscale.structure import structure_for
from .results.kinds import MultiscaleFit
from .smoothers.protocol import Recipe
from .spatial.dispatch import on_cluster

MOST_TERMS = 30
_PROBED_ABOVE = 500  # rows
_MOST_PROBE_ENTRIES = 3e8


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
        errors=errors,
        heteroscedastic=heteroscedastic,
        stabilised=stabilised,
        by_site=by_site,
    )
    plug_in = isinstance(bandwidth, str) and bandwidth == "plug-in"
    check_combination(
        scheme,
        *settings.options,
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
        constant=term_indices(constant, data.names),
        first_group=term_indices(first_group or (), data.names),
        centre=scheme != "mixed" and (not published if centre is None else bool(centre)),
        standardise=bool(standardise),
        probes=min(checked_count("probes", probes, least=8), rows),
        seed=checked_count("seed", seed, least=0),
    )
    _check_spec(data, settings, spec, damping)
    settings.family.check_response(data)
    limited = checked_bounds(bounds, settings, rows)
    structure = structure_for(spec, limited, rounds, damping, propose_group=first_group is None)
    with running(threads, progress, log), on_cluster(client):
        return cast(MultiscaleFit, fit_model(Recipe(structure, settings, bool(robust)), data))


def term_indices(wanted: Sequence[str | int], names: Sequence[str]) -> tuple[int, ...]:
    indices = set()
    for term in [wanted] if isinstance(wanted, (str, int)) else wanted:
        if term not in [*names, *range(len(names))]:
            raise InputError(f"There is no term “{term}”. The terms are {quoted(names)}.")
        indices.add(names.index(term) if isinstance(term, str) else int(term))
    return tuple(sorted(indices))


def _checked_bandwidths(
    bandwidths: Sequence[float | None] | None, shared: float | None, data: Data, settings: Settings
) -> tuple[float, ...]:
    each = np.array([None] * len(data.names) if bandwidths is None else bandwidths, dtype=object)
    if each.shape != (len(data.names),):
        raise InputError(
            f"bandwidths needs one entry for each of the {len(data.names)} terms, the intercept "
            f"first, with None for those to search; got {bandwidths!r}."
        )
    return tuple(
        math.nan
        if one is None
        else settings.checked_bandwidth(one, len(data.response), f"bandwidth for “{name}”")
        for name, one in zip(data.names, (shared if one is None else one for one in each))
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
