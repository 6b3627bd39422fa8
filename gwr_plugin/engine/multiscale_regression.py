"""GWR with a bandwidth for each term."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .bandwidth.limits import Limits
from .bandwidth.search import bound_notes, checked_bounds
from .base.messages import InputError, Note, quoted
from .base.runner import Log, Progress, Runner
from .inference.criteria import FULL_LEVERAGE, goodness_of, own_variances
from .inference.estimates import estimates
from .inference.fit_warnings import doubts
from .inference.probes import EXACT_UP_TO, USUAL_PROBES
from .model.data import Data, checked_data
from .model.design_checks import check_design
from .model.settings import Settings, check_choice, checked_count, checked_scales
from .multiscale.parts import Model, Structure
from .multiscale.schemes import PUBLISHED, SCHEMES, Request, Solved, solve_request
from .multiscale.smoother import Additive, Measured, with_variances
from .multiscale.term_search import bandwidth_interval
from .results.fits import MultiscaleFit, ProbeError
from .solver.least_squares import Solution
from .spatial.space import Places

MOST_TERMS = 30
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
    centre: bool | None = None,
    standardise: bool = False,
    bandwidth: float | None = None,
    bandwidths: Sequence[float | None] | None = None,
    bounds: Sequence[float | None] | None = None,
    constant: Sequence[str | int] = (),
    first_group: Sequence[str | int] | None = None,
    damping: float = 0.0,
    probes: int | None = None,
    seed: int = 0,
    family: str = "gaussian",
    great_circle: bool = False,
    scales: Sequence[float] | None = None,
    product: bool = False,
    heteroscedastic: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    log: Log | None = None,
) -> MultiscaleFit:
    """Fit a GWR in which each term has its own bandwidth. See `fit` for the shared keywords.

    Parameters
    ----------
    scheme : {"multiscale", "mixed", "conditional", "two-stage", "double"}
        "multiscale" is accelerated backfitting. In "mixed" the `constant` terms are global and
        the rest share a bandwidth. The others are Leong and Yue's Jacobi iterations.
    degree, kernel, adaptive, criterion, centre : optional
        By default 1, "bisquare", True, "aicc" and True. For Leong and Yue's schemes they are as
        published: 0, "gaussian", False, "cv" and False. `centre` fits the predictors less their
        means, and gives the results for the predictors as they were; a mixed model ignores it.
    standardise : bool
        Give coefficients for variables with mean 0 and standard deviation 1.
    bandwidths : (p,) sequence, optional
        One for each term, the intercept first; None searches. ``math.inf`` is a plane at
        degree 1, and a constant at degree 0. `bandwidth` stands for each None.
    constant, first_group : names or indices of terms
        The terms that do not vary; the group that "two-stage" fits first, or that "double" sets
        apart. By default the correlations of a single-bandwidth fit propose that group.
    damping : float
        The share of the old estimate that a Jacobi sweep keeps, from 0 to below 1.
    probes, seed : int, optional
        Above 500 rows, standard errors and traces come from 128 seeded random probes.
        More probes are more accurate; n or more are exact.

    References
    ----------
    Leong and Yue (2017), A modification to geographically weighted regression.
    """
    check_choice("scheme", scheme, SCHEMES)
    check_choice("With a bandwidth for each term, family", family, ["gaussian"])
    published = scheme in PUBLISHED
    settings = Settings(
        int(not published) if degree is None else degree,
        kernel or ("gaussian" if published else "bisquare"),
        not published if adaptive is None else bool(adaptive),
        criterion or ("cv" if published else "aicc"),
        great_circle,
        checked_scales(scales),
        product,
        bool(heteroscedastic),
    )
    data = checked_data(coords, X, y, names, response_name, great_circle)
    rows = len(data.response)
    if probes is None:
        probes = rows if rows <= EXACT_UP_TO else USUAL_PROBES
    structure = Structure(
        scheme=scheme,
        bandwidths=_checked_bandwidths(bandwidths, bandwidth, data, settings),
        constant=term_indices(constant, data.names),
        first_group=term_indices(first_group or (), data.names),
        centre=scheme != "mixed" and (not published if centre is None else bool(centre)),
        standardise=bool(standardise),
        probes=min(checked_count("probes", probes, least=8), rows),
        seed=checked_count("seed", seed, least=0),
    )
    _check_request(data, settings, structure, damping)
    places = Places(settings.space(data.coords.shape[1]), data.coords)
    limited = checked_bounds(bounds, settings, rows)
    request = Request(data, settings, places, structure, limited, damping, first_group is None)
    runner = Runner(threads, progress, log)
    return _result(request, solve_request(request, runner.part(0, 0.7)), runner.part(0.7, 1))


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
        if own is None
        else settings.checked_bandwidth(own, len(data.response), f"bandwidth for “{name}”")
        for name, own in zip(data.names, (shared if own is None else own for own in each))
    )


def _check_request(data: Data, settings: Settings, structure: Structure, damping: float) -> None:
    rows, terms = data.terms.shape
    if terms > MOST_TERMS:
        raise InputError(
            f"There are {terms} terms; the limit with a bandwidth for each is {MOST_TERMS}. Use "
            "fewer predictors or categories, or one bandwidth."
        )
    check_design(data, settings.degree)
    if rows * terms * structure.probes > _MOST_PROBE_ENTRIES:
        raise InputError(
            f"{structure.probes:,} probes of {rows:,} rows and {terms} terms would need too much "
            f"memory. Use at most {int(_MOST_PROBE_ENTRIES / rows / terms)} probes, or fewer rows."
        )
    if not 0 <= damping < 1:
        raise InputError(f"The damping must be at least 0 and below 1; got {damping}.")
    if structure.first_group and structure.scheme not in ("two-stage", "double"):
        raise InputError("Only the two-stage and double schemes have groups. Leave the group out.")
    if len(structure.first_group) == terms:
        raise InputError("The first group has every term. Leave some for the second.")
    held = [
        data.names[term]
        for term in structure.first_group
        if term in structure.constant or not math.isnan(structure.bandwidths[term])
    ]
    if held and structure.scheme == "two-stage":
        raise InputError(
            f"The first stage searches one bandwidth for its group, so {quoted(held)} cannot be "
            "held. Move it to the second group."
        )


def _result(request: Request, solved: Solved, runner: Runner) -> MultiscaleFit:
    data, model, split = request.data, solved.model, solved.split
    estimator = Additive(model, split.partials)
    windows = [part.windows for part in model.parts]
    solution = estimator.values(windows, data.terms, runner.part(0, 0.05))
    reach_notes = _reach_notes(model, solution, runner.part(0, 0))
    measured = estimator.measure(windows, data.terms, runner.part(0.05, 0.6))
    solution = with_variances(solution, measured)
    fitted, leverage = solution.fitted[:, 0], solution.leverage
    scores = goodness_of(data, solution, solution.starved | (leverage >= FULL_LEVERAGE))
    if request.settings.heteroscedastic:
        variances = own_variances(data, fitted, leverage, scores.sigma2)
        estimator = Additive(model, split.partials, variances)
        solution = with_variances(
            solution, estimator.measure(windows, data.terms, runner.part(0.6, 1))
        )
    local = estimates(data.names, solution, request.settings.variance_factor(scores.sigma2))
    converged = split.converged and estimator.probes_converged
    notes = [
        *solved.notes,
        *_bandwidth_notes(request, solved),
        *reach_notes,
        *doubts(local, scores, estimator.windows),
    ]
    if not converged:
        notes.insert(0, _unconverged_note(model.structure.scheme, len(split.changes)))
    bandwidths = model.structure.bandwidths
    intervals = [bandwidth_interval(*pair, scores.n) for pair in zip(solved.searches, bandwidths)]
    return MultiscaleFit(
        **vars(local),
        **vars(scores),
        data=data,
        settings=request.settings,
        bandwidth=request.settings.checked_bandwidth(estimator.windows.bandwidths[0], scores.n),
        fitted=fitted,
        leverage=leverage,
        term_enp=measured.term_leverage.mean(axis=0).sum(axis=0),
        ridge_penalties=None,
        search=None,
        approximation=None,
        warnings=tuple(notes),
        _estimator=estimator,
        _threads=runner.threads,
        **model.description(),
        bandwidth_intervals=np.array(intervals),
        correlations=solved.correlations,
        converged=converged,
        changes=split.changes,
        probe_error=_probe_error(measured, model.structure.probes),
    )


def _bandwidth_notes(request: Request, solved: Solved) -> list[Note]:
    notes = []
    for part in solved.model.parts:
        found, name = solved.searches[part.kept[0]], request.data.names[part.kept[0]]
        if found is not None and found.best == part.bandwidth and part.form == "local":
            notes += bound_notes(found, solved.bounds, f" for “{name}”")
    return notes


def _reach_notes(model: Model, solution: Solution, runner: Runner) -> list[Note]:
    if not solution.starved.any():
        return []
    part = min(model.parts, key=lambda part: part.bandwidth)
    what = f" for “{model.data.names[part.kept[0]]}”"
    return Limits(part.weighting, runner).check_fed(part.bandwidth, solution.starved, what)


def _unconverged_note(scheme: str, sweeps: int) -> Note:
    cure = "Try a damping of 0.5, or the multiscale scheme."
    if scheme not in PUBLISHED:
        cure = "Drop or combine predictors that are strongly correlated, or hold some constant."
    return Note(
        f"The fit did not converge in {sweeps} sweeps, so its coefficients and standard errors "
        f"cannot be trusted. {cure}"
    )


def _probe_error(measured: Measured, probes: int) -> ProbeError | None:
    """Half the gap between two independent estimates is as large as the error of their mean."""
    if len(measured.variances) == 1:
        return None
    first, second = np.sqrt(measured.variances[:, :, 0])
    gaps = np.abs(first - second) / (first + second).clip(min=1e-300)
    typical, high = np.nanpercentile(gaps, [50, 95])
    traces = measured.term_leverage.sum(axis=1)
    return ProbeError(
        probes, float(typical), float(high), float(np.linalg.norm(traces[0] - traces[1]) / 2)
    )
