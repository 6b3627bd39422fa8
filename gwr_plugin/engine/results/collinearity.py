"""Which coefficients are unsteady, because their terms cannot be told apart.

The condition number would not do: it grows with a predictor's distance from zero, which is
harmless, and it does not see the gradient columns. So each coefficient's real variance is set
beside the one it would have if its predictor were independent of the others and of location.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from ..base.arrays import Array
from ..base.messages import Note, quoted
from ..model.advice import BASIC, STABILISED, WIDER, advice
from ..model.data import Data
from ..smoothers.protocol import Smoother
from ..solver.equations import Design
from ..solver.local_fit import solve

_INFLATED = 25  # times the variance, and so 5 times the standard error
_WIDESPREAD = 0.1  # of the places
_SAMPLE = 1000


def collinearity_notes(
    smoother: Smoother, variances: Array, fitted: Array, options: Collection[str]
) -> list[Note]:
    """`variances` (n, p) are the coefficients', in the data's units, at a dispersion of 1."""
    data, notes = smoother.data, []
    names = np.array(data.names[1:], dtype=object)
    overall = overall_inflation(data)
    together = overall > _INFLATED
    if together.any() and "ridge" not in options:
        notes.append(
            Note(
                f"Collinearity is strong over the whole map, in {quoted(names[together])} "
                f"(variance inflation up to {overall.max():,.0f}). Their separate coefficients are "
                "unsteady; drop or combine some of them."
            )
        )
    shares = _inflated_shares(smoother, variances, fitted)
    local = (shares > _WIDESPREAD) & ~together
    if local.any():
        notes.append(
            Note(
                f"Local collinearity is strong for {quoted(names[local])}: within a window it "
                "hardly varies, or follows location or the other predictors. At up to "
                f"{shares[local].max():.0%} of the places that makes its standard error over "
                f"{_INFLATED**0.5:g} times as large, and its map unsteady. "
                + advice(
                    options, STABILISED, BASIC, WIDER, "holding it constant in a multiscale model"
                )
            )
        )
    return notes


def overall_inflation(data: Data) -> Array:
    """(p − 1,): each predictor's variance inflation factor in one regression."""
    predictors = data.terms[:, 1:]
    scaled = (predictors - data.mean(predictors)) / data.deviation(predictors).clip(min=1e-150)
    values, vectors = np.linalg.eigh(scaled.T * data.row_weights @ scaled / data.row_weights.sum())
    return np.asarray(np.square(vectors) @ (1 / values.clip(min=1e-14)))


def _inflated_shares(smoother: Smoother, variances: Array, fitted: Array) -> Array:
    """(p − 1,): the share of the places where each predictor's variance is inflated."""
    data = smoother.data
    ones = smoother.data.terms[:, :1]
    rows = np.arange(0, len(ones), 1 + len(ones) // _SAMPLE)
    weights = data.row_weights * smoother.settings.family.information(fitted)
    spreads = np.square(data.deviation(data.terms))
    shares = np.zeros(len(data.names))
    alone: dict[object, Array] = {}  # the variance of a local mean, by the windows that it is of
    for term, (windows, degree) in enumerate(smoother.term_windows()):
        if not term or (math.isinf(windows.bandwidth) and not degree):
            continue
        if windows not in alone:
            design = Design(ones, degree, weights=weights)
            errors = smoother.error_variances
            mean = solve(windows.around(rows), design, ones, error_variances=errors)
            alone[windows] = mean.variances[:, 0, 0]
        shares[term] = np.mean(variances[rows, term] * spreads[term] > _INFLATED * alone[windows])
    return shares[1:]
