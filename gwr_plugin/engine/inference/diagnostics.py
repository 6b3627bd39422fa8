"""What each window says about the fit there: local R² and collinearity."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..base.arrays import Array, read_only
from ..base.messages import Note, quoted
from ..base.polynomials import term_pairs
from ..model.data import Data
from ..solver.collinearity import conditioning
from ..spatial.dispatch import over_targets, scatter_rows
from ..spatial.windows import Rows, Windows
from .precision import InterpolationStages

STRONG_COLLINEARITY = 30


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Local diagnostics, with the fit's weights; NaN where they are not defined.

    Attributes
    ----------
    local_r2 : (n,) ndarray
    condition_numbers : (n,) ndarray
        Of the terms, with rows scaled by the kernel and columns to length 1, as in mgwr and
        GWmodel. A term that is zero throughout a window is left out.
    variance_shares : (n, p) ndarray
        The share of each term's variance that is due to the weakest direction.
    warnings : tuple of Note
        About strong collinearity.
    """

    local_r2: Array
    condition_numbers: Array
    variance_shares: Array
    warnings: tuple[Note, ...]

    def __post_init__(self) -> None:
        read_only(self)


def diagnose(
    windows: Windows, stages: InterpolationStages, data: Data, residuals: Array
) -> Diagnostics:
    """With the `stages` of an approximate fit, the sums are interpolated as that fit's were."""
    work = partial(_in_windows, data, residuals)
    local_r2, conditions, shares = arrays = over_targets(stages[0][1] if stages else windows, work)
    for rows, closer in stages[1:]:
        scatter_rows(arrays, over_targets(closer, work), windows, rows)
    return Diagnostics(local_r2, conditions, shares, _warnings(data, conditions, shares))


def _in_windows(data: Data, residuals: Array, windows: Windows, _: Rows) -> tuple[Array, ...]:
    count, terms, weights = len(windows.targets), data.terms.shape[1], data.row_weights
    centred = data.response - np.median(data.response)
    left, right, table = term_pairs(terms)
    local_r2, conditions, shares = np.empty(count), np.empty(count), np.empty((count, terms))

    def columns(near: Array) -> tuple[Array, Array]:
        y, x, w = centred[near], np.ascontiguousarray(data.terms[near].T), weights[near]
        return w * np.array([x[0], y, y**2, residuals[near] ** 2]), (w * x)[left] * x[right]

    def store(rows: Array, weighted: Array, square_weighted: Array) -> None:
        mass, total, squares, unexplained = weighted
        spread = squares - total**2 / mass.clip(min=1e-300)
        varies = spread > np.maximum(1e-12 * squares, 1e-3 * unexplained)
        local_r2[rows] = 1 - unexplained / np.where(varies, spread, np.nan)
        conditions[rows], shares[rows] = conditioning(square_weighted.T[:, table])

    windows.reduce(columns, (4, len(left)), store)
    return local_r2, conditions, shares


def _warnings(data: Data, conditions: Array, shares: Array) -> tuple[Note, ...]:
    strong = conditions > STRONG_COLLINEARITY
    if not strong.any():
        return ()
    often = (shares[strong] > 0.5).mean(axis=0)
    involved = often >= min(0.25, np.sort(often)[-2])
    cure = "Their separate coefficients are unsteady there; drop or combine predictors"
    if involved[0] and involved.sum() == 2:
        cure = (
            "That predictor varies little beside its mean, which unsettles the intercept; "
            "subtract its mean"
        )
    return (
        Note(
            f"Local collinearity is strong at {strong.sum():,} of {len(strong):,} places "
            f"(condition number above {STRONG_COLLINEARITY}, up to {conditions[strong].max():,.0f})"
            f", mostly between {quoted(np.array(data.names)[involved])}. {cure}, or use a wider "
            "bandwidth."
        ),
    )
