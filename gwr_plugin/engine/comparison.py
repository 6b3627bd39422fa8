"""Estimators, and sets of predictors, side by side."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .base.messages import InputError, Note, check_choice, checked_count, quoted
from .driver import GwrRecipe
from .gwr.single_search import OneBandwidth
from .model.combinations import check_combination
from .model.data import checked_data
from .model.families import Family
from .regression import fit, fit_gaussian_process, fit_multiscale
from .results.fit import Fit
from .results.kinds import MultiscaleFit
from .run.progress import Progress
from .run.running import running, stage
from .validation import Validation, validate

_ESTIMATORS: dict[str, tuple[Callable[..., Fit], dict[str, Any]]] = {
    "OLS": (fit, {"degree": 0, "bandwidth": math.inf}),
    "expansion": (fit, {"degree": 1, "bandwidth": math.inf}),
    "basic": (fit, {"degree": 0}),
    "local linear": (fit, {"degree": 1}),
    "conditional": (fit_multiscale, {"degree": 0}),
    "multiscale local linear": (fit_multiscale, {"degree": 1}),
    "stabilised local linear": (fit, {"degree": 1, "stabilised": True}),
    "Gaussian process": (fit_gaussian_process, {}),
}
ESTIMATORS = tuple(_ESTIMATORS)
_RELATIVE_WORK = dict(zip(ESTIMATORS, (0.1, 0.2, 1, 2, 5, 6, 3, 15)))
_FEWER = "Try fewer estimators, folds or predictors."

AS_GOOD = 2  # in AICc
AS_ACCURATE = 0.01  # of the held-out error
MOST_CANDIDATES = 20


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns.

    Attributes
    ----------
    fits : mapping of str to Fit
    failures : mapping of str to Note
        The estimators that these data or options cannot support, and why.
    validations : mapping of str to Validation
        Empty without `folds`.
    held_out_errors : mapping of str to float
        The root of the mean held-out deviance, which for numbers is the RMSE. Where an estimator
        has no prediction, one regression's stands in, so that all are scored on the same rows.
    recommended : str
        The estimator with the fewest parameters, of those within 1% of the least held-out error
        or, without `folds`, within 2 of the best AICc. For AICc, robust fits are all scored with
        the robust weights of the closest fit, and the process model by its leave-one-out error.
    """

    fits: Mapping[str, Fit]
    failures: Mapping[str, Note]
    validations: Mapping[str, Validation] = field(default_factory=dict)

    @property
    def held_out_errors(self) -> dict[str, float]:
        family = min(self.fits.values(), key=lambda f: f.aicc).settings.family  # one α for all
        return {
            name: _held_out_error(self.fits[name], v, family)
            for name, v in self.validations.items()
        }

    @property
    def recommended(self) -> str:
        sound = {name: f for name, f in self.fits.items() if f.converged} or self.fits
        scores = {name: error for name, error in self.held_out_errors.items() if name in sound}
        if scores:
            limit = min(scores.values()) * (1 + AS_ACCURATE)
        else:
            closest = min(sound.values(), key=lambda result: result.sigma2)
            scores = {name: result.aicc_beside(closest) for name, result in sound.items()}
            limit = min(scores.values()) + AS_GOOD
        good = [name for name, score in scores.items() if score <= limit]
        return min(good, key=lambda name: round(sound[name].enp, 3))


def compare(
    coords: Any,
    X: Any,
    y: Any,
    *,
    estimators: Sequence[str] = ESTIMATORS[:6],
    folds: int | None = None,
    progress: Progress | None = None,
    **keywords: Any,
) -> Comparison:
    """Fit several estimators, each with its own search.

    Parameters
    ----------
    coords, X, y, progress
        As in `fit`.
    estimators : sequence of str
        From "OLS", "expansion" (each coefficient a plane), "basic", "local linear", "conditional"
        (multiscale basic), "multiscale local linear", "stabilised local linear" and "Gaussian
        process". By default the first six.
    folds : int, optional
        Also `validate` each with so many folds, and recommend by held-out error. The folds are by
        site if locations repeat, and otherwise random. It takes about as many times as long.
    **keywords
        Those of `fit` and `fit_multiscale`. An estimator that cannot follow one, as a multiscale
        model cannot `ridge`, is listed among the failures.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> engine.compare(coords, X, y, estimators=["OLS", "expansion", "basic"]).recommended
    'expansion'
    """
    if not estimators:
        raise InputError("Choose at least one estimator to compare.")
    for name in estimators:
        check_choice("An estimator", name, ESTIMATORS)
    unknown = set(keywords).difference(*(_taken_by(f, keywords) for f in (fit, fit_multiscale)))
    if unknown:
        raise InputError(f"Neither fit nor fit_multiscale takes {quoted(sorted(unknown))}.")
    count = 0 if folds is None else checked_count("folds", folds, least=2)
    fits, validations, failures = {}, {}, {}
    works = [_RELATIVE_WORK[name] for name in estimators]
    with running(keywords.get("threads"), progress, keywords.get("log"), advice=_FEWER):
        for index, name in enumerate(estimators):
            with stage(works[index] / sum(works[index:]), 1):
                try:
                    with stage(1 / (1 + count), 1):
                        result = _fitted_by(name, coords, X, y, keywords)
                    if count:
                        scheme = "sites" if result.data.sites.repeated else "random"
                        validations[name] = validate(result, count, scheme)
                    fits[name] = result
                except InputError as error:
                    failures[name] = error
    if not fits:
        raise next(iter(failures.values()))
    return Comparison(fits, {name: error.note for name, error in failures.items()}, validations)


def _fitted_by(name: str, coords: Any, X: Any, y: Any, keywords: Mapping[str, Any]) -> Fit:
    function, defining = _ESTIMATORS[name]
    if function is not fit:
        _check_lacking("multiscale" if function is fit_multiscale else "process", keywords)
    return function(coords, X, y, **{**_taken_by(function, keywords), **defining})


def _taken_by(function: Callable[..., Fit], keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in keywords.items() if k in inspect.signature(function).parameters}


def _check_lacking(kind: str, keywords: Mapping[str, Any]) -> None:
    """Refuse the keywords that it lacks and that would make another model of the data."""
    check_combination(
        kind,
        keywords.get("family", "gaussian"),
        ridge=keywords.get("ridge") is not None,
        exposure=keywords.get("exposure") is not None,
        past_only=keywords.get("past_only", False),
        robust=keywords.get("robust", False),
        quasi=keywords.get("quasi", False),
    )


def _held_out_error(result: Fit, held_out: Validation, family: Family) -> float:
    predicted = np.where(np.isnan(held_out.predicted), held_out.ols.predicted, held_out.predicted)
    known = np.isfinite(predicted)
    weights = result.data.weights
    deviances = family.deviances(result.data.response[known], predicted[known])
    return math.sqrt(np.average(deviances, weights=None if weights is None else weights[known]))


def with_one_bandwidth(result: MultiscaleFit, progress: Progress | None) -> tuple[Fit, float]:
    """The same model with one searched bandwidth, and how much higher its AICc is.

    It takes the middle one of the scales that the terms found, since that search takes longest.
    """
    settings, recipe = result.settings, result.recipe
    if result.terms[0].scales:
        by_axis = np.transpose([term.scales for term in result.terms])
        middle = (np.median(axis[axis > 0]) if axis.any() else 0.0 for axis in by_axis)
        settings = replace(settings, scales=tuple(map(float, middle)))
    estimator = OneBandwidth(bounds=result.estimate.tuning.bounds, exact=False)
    rival = GwrRecipe(estimator, settings, recipe.errors.independent, recipe.robust)
    with running(result.threads, progress):
        single = rival.fit(replace(result.data, robust_weights=None))
    return single, single.aicc_beside(result) - result.aicc


@dataclass(frozen=True)
class Subset:
    """One set of predictors that `forward_selection` tried.

    Attributes
    ----------
    predictors : tuple of str
    aicc : float
        For robust fits, with the robust weights of the fit of all the predictors.
    bandwidth : float
    """

    predictors: tuple[str, ...]
    aicc: float
    bandwidth: float


def forward_selection(
    coords: Any,
    X: Any,
    y: Any,
    *,
    names: Sequence[str] | None = None,
    groups: Mapping[str, Sequence[str]] | None = None,
    progress: Progress | None = None,
    **keywords: Any,
) -> list[Subset]:
    """Add the predictor that lowers AICc most, until all are in.

    Parameters
    ----------
    coords, X, y, names, progress, **keywords
        As in `fit`. Each set has its own bandwidth search.
    groups : mapping of str to sequence of str, optional
        Names for sets of columns that go in together, such as a category's dummies.

    Returns
    -------
    list of Subset
        All the sets tried, the best first.

    Examples
    --------
    >>> engine.forward_selection(coords, X, y, degree=0)[0].predictors
    ('x1', 'x2')
    """
    data = checked_data(coords, X, y, names=names)
    groups = groups or {name: [name] for name in data.names[1:]}
    if len(groups) > MOST_CANDIDATES:
        raise InputError(
            f"Forward selection takes {MOST_CANDIDATES} predictors at most. Drop some."
        )
    sizes = [0, *(size for size in range(1, len(groups) + 1) for _ in range(size, len(groups) + 1))]
    works = [4 + (1 + size) ** 2 / 4 for size in sizes]
    tried: list[Subset] = []

    def fit_of(subset: Sequence[str]) -> Fit:
        terms = [term for name in subset for term in groups[name]]
        columns = data.terms[:, np.array([data.names.index(term) for term in terms], dtype=int)]
        with stage(works[len(tried)] / sum(works[len(tried) :]), 1):
            return fit(data.coords, columns, data.response, names=terms, **keywords)

    def score(subset: tuple[str, ...]) -> Subset:
        result = fit_of(subset)
        tried.append(Subset(subset, result.aicc_beside(full_model or result), result.bandwidth))
        return tried[-1]

    cure = "Try fewer predictors, or a given bandwidth."
    with running(keywords.get("threads"), progress, keywords.get("log"), advice=cure):
        full_model = fit_of(list(groups)) if keywords.get("robust") else None
        chosen = score(()).predictors
        while len(chosen) < len(groups):
            steps = [score((*chosen, name)) for name in groups if name not in chosen]
            chosen = min(steps, key=lambda subset: subset.aicc).predictors
    return sorted(tried, key=lambda subset: subset.aicc)
