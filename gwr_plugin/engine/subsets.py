"""Subsets of the predictors, in order of merit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .base.messages import InputError
from .base.progress import Progress
from .base.running import running, stage
from .comparison import aicc_beside
from .model.data import checked_data
from .regression import fit
from .results.fit import Fit

MOST_CANDIDATES = 20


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
        tried.append(Subset(subset, aicc_beside(result, whole or result), result.bandwidth))
        return tried[-1]

    cure = "Try fewer predictors, or a given bandwidth."
    with running(keywords.get("threads"), progress, keywords.get("log"), advice=cure):
        whole = fit_of(list(groups)) if keywords.get("robust") else None
        chosen = score(()).predictors
        while len(chosen) < len(groups):
            steps = [score((*chosen, name)) for name in groups if name not in chosen]
            chosen = min(steps, key=lambda subset: subset.aicc).predictors
    return sorted(tried, key=lambda subset: subset.aicc)
