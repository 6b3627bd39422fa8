"""The estimators side by side, and subsets of the predictors in order of merit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .base.messages import InputError, Note
from .base.runner import Progress, Runner
from .model.data import checked_data
from .model.settings import check_choice
from .multiscale_regression import fit_multiscale
from .regression import fit
from .results.fits import Fit

_ESTIMATORS: dict[str, tuple[Any, dict[str, Any]]] = {
    "OLS": (fit, {"degree": 0, "bandwidth": math.inf}),
    "expansion": (fit, {"degree": 1, "bandwidth": math.inf}),
    "basic": (fit, {"degree": 0}),
    "local linear": (fit, {"degree": 1}),
    "conditional": (fit_multiscale, {"degree": 0}),
    "multiscale local linear": (fit_multiscale, {"degree": 1}),
}
ESTIMATORS = tuple(_ESTIMATORS)
MOST_CANDIDATES = 20
AS_GOOD = 2  # in AICc


@dataclass(frozen=True)
class Comparison:
    fits: Mapping[str, Fit]
    failures: Mapping[str, Note]  # the estimators that these data cannot support

    @property
    def recommended(self) -> str:
        """The one with the fewest parameters, of those within 2 of the best AICc."""
        sound = {name: f for name, f in self.fits.items() if getattr(f, "converged", True)}
        sound = sound or dict(self.fits)
        best = min(found.aicc for found in sound.values())
        good = [name for name, found in sound.items() if found.aicc <= best + AS_GOOD]
        return min(good, key=lambda name: round(sound[name].enp, 3))


def compare(
    coords: Any,
    X: Any,
    y: Any,
    *,
    estimators: Sequence[str] = ESTIMATORS,
    progress: Progress | None = None,
    **keywords: Any,
) -> Comparison:
    """Fit each estimator with its own search. The `keywords` are those of `fit`."""
    if not estimators:
        raise InputError("Choose at least one estimator to compare.")
    runner, fits, errors = Runner(progress=progress), {}, {}
    for name in estimators:
        check_choice("An estimator", name, ESTIMATORS)
    for index, name in enumerate(estimators):
        estimate, own = _ESTIMATORS[name]
        try:
            report = runner.step(index, len(estimators)).report
            fits[name] = estimate(coords, X, y, **{**keywords, **own}, progress=report)
        except InputError as error:
            errors[name] = error
    if not fits:
        raise next(iter(errors.values()))
    return Comparison(fits, {name: error.note for name, error in errors.items()})


@dataclass(frozen=True)
class Subset:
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
    """Add the predictor that lowers AICc most, until all are in. Returns all tried, best first.

    `groups` names sets of columns that go in together, such as a category's dummies.
    """
    data = checked_data(coords, X, y, names, None, great_circle=False)
    groups = groups or {name: [name] for name in data.names[1:]}
    if len(groups) > MOST_CANDIDATES:
        raise InputError(
            f"Forward selection takes {MOST_CANDIDATES} predictors at most. Drop some."
        )
    runner, total = Runner(progress=progress), 1 + len(groups) * (len(groups) + 1) // 2
    tried: list[Subset] = []

    def score(subset: tuple[str, ...]) -> Subset:
        terms = [term for name in subset for term in groups[name]]
        columns = data.terms[:, np.array([data.names.index(term) for term in terms], dtype=int)]
        report = runner.step(len(tried), total).report
        found = fit(data.coords, columns, data.response, names=terms, progress=report, **keywords)
        tried.append(Subset(subset, found.aicc, found.bandwidth))
        return tried[-1]

    chosen = score(()).predictors
    while len(chosen) < len(groups):
        steps = [score((*chosen, name)) for name in groups if name not in chosen]
        chosen = min(steps, key=lambda subset: subset.aicc).predictors
    return sorted(tried, key=lambda subset: subset.aicc)
