"""The estimators side by side."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from .base.checks import check_choice, checked_count
from .base.messages import InputError, Note, quoted
from .base.progress import Progress
from .base.running import running, stage
from .driver import fit_model
from .inference.criteria import criterion
from .model.combinations import check_combination
from .model.families import Family
from .multiscale.structure import Multiscale
from .multiscale_regression import fit_multiscale
from .process_regression import fit_gaussian_process
from .regression import fit
from .results.fit import Fit
from .single.structure import OneBandwidth
from .smoothers.protocol import Recipe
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


def aicc_beside(result: Fit, reference: Fit) -> float:
    """Robust fits leave out different rows, so they can be compared only on one fit's weights."""
    if result.process:  # which AICc does not suit
        return result.ols.aicc - result.gain
    if reference.robust_weights is None:
        return result.aicc
    data = replace(result.data, robust_weights=reference.robust_weights)
    family = result.settings.family
    return float(criterion("aicc", data, family, result.fitted, result.leverage, result.starved))


def _held_out_error(result: Fit, held_out: Validation, family: Family) -> float:
    predicted = np.where(np.isnan(held_out.predicted), held_out.ols.predicted, held_out.predicted)
    known = np.isfinite(predicted)
    weights = result.data.weights
    deviances = family.deviances(result.data.response[known], predicted[known])
    return math.sqrt(np.average(deviances, weights=None if weights is None else weights[known]))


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
            scores = {name: aicc_beside(result, closest) for name, result in sound.items()}
            limit = min(scores.values()) + AS_GOOD
        good = [name for name, score in scores.items() if score <= limit]
        return min(good, key=lambda name: round(sound[name].enp, 3))


def _taken_by(function: Callable[..., Fit], keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in keywords.items() if k in inspect.signature(function).parameters}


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
    unknown = (
        keywords.keys() - _taken_by(fit, keywords) - _taken_by(fit_multiscale, keywords).keys()
    )
    if unknown:
        raise InputError(f"Neither fit nor fit_multiscale takes {quoted(sorted(unknown))}.")
    count = 0 if folds is None else checked_count("folds", folds, least=2)
    fits, validations, errors = {}, {}, {}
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
                    errors[name] = error
    if not fits:
        raise next(iter(errors.values()))
    return Comparison(fits, {name: error.note for name, error in errors.items()}, validations)


def _fitted_by(name: str, coords: Any, X: Any, y: Any, keywords: Mapping[str, Any]) -> Fit:
    function, defining = _ESTIMATORS[name]
    if function is not fit:
        _check_lacking("multiscale" if function is fit_multiscale else "process", keywords)
    return function(coords, X, y, **{**_taken_by(function, keywords), **defining})


def with_one_bandwidth(result: Fit, progress: Progress | None) -> tuple[Fit, float]:
    """The same model with one searched bandwidth, and how much higher its AICc is.

    It takes the middle one of the scales that the terms found, since that search is the dearest.
    """
    found = np.array(result.per_term.spec.scales if result.per_term else ())
    settings = replace(result.settings, spatial=False)
    if len(found):
        middle = (np.median(axis[axis > 0]) if axis.any() else 0.0 for axis in found.T)
        settings = replace(settings, scales=tuple(map(float, middle)))
    bounds = cast(Multiscale, result.recipe.structure).bounds
    recipe = Recipe(OneBandwidth(bounds=bounds, exact=False), settings, result.recipe.robust)
    with running(result.threads, progress):
        single = fit_model(recipe, replace(result.data, robust_weights=None))
    return single, aicc_beside(single, result) - result.aicc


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
