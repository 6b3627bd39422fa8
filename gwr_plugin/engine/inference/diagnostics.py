"""What each window says about the fit there: local R² and collinearity."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..base.arrays import Array, read_only
from ..base.messages import Note
from ..base.polynomials import term_pairs
from ..model.data import Data
from ..solver.collinearity import conditioning
from ..spatial.dispatch import over_targets, scatter_rows
from ..spatial.windows import Rows, Windows
from .precision import InterpolationStages

_WORTH_TELLING = 0.02  # of the places; real data nearly always have a few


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
        About strong collinearity, and negative local R². Collinearity is judged by how much it
        inflates each coefficient's variance, and not by the condition numbers.
    """

    local_r2: Array
    condition_numbers: Array
    variance_shares: Array
    warnings: tuple[Note, ...]

    def __post_init__(self) -> None:
        read_only(self)


def diagnose(
    windows: Windows, stages: InterpolationStages, data: Data, residuals: Array, notes: list[Note]
) -> Diagnostics:
    """With the `stages` of an approximate fit, the sums are interpolated as that fit's were."""
    work = partial(_in_windows, data, residuals)
    local_r2, conditions, shares = arrays = over_targets(stages[0][1] if stages else windows, work)
    for rows, closer in stages[1:]:
        scatter_rows(arrays, over_targets(closer, work), windows, rows)
    return Diagnostics(local_r2, conditions, shares, (*notes, *_negative_r2_notes(local_r2)))


def _in_windows(data: Data, residuals: Array, windows: Windows, _: Rows) -> tuple[Array, ...]:
    count = len(windows.targets)
    terms = data.terms.shape[1]
    weights = data.row_weights
    centred = data.response - np.median(data.response)
    left, right, table = term_pairs(terms)
    local_r2, conditions, shares = np.empty(count), np.empty(count), np.empty((count, terms))

    def columns(near: Array) -> tuple[Array, Array]:
        y = centred[near]
        x = np.ascontiguousarray(data.terms[near].T)
        w = weights[near]
        return w * np.array([x[0], y, y**2, residuals[near] ** 2]), (w * x)[left] * x[right]

    def store(rows: Array, weighted: Array, square_weighted: Array) -> None:
        mass, total, squares, unexplained = weighted
        spread = squares - total**2 / mass.clip(min=1e-300)
        varies = spread > np.maximum(1e-12 * squares, 1e-3 * unexplained)
        local_r2[rows] = 1 - unexplained / np.where(varies, spread, np.nan)
        conditions[rows], shares[rows] = conditioning(square_weighted.T[:, table])

    windows.reduce(columns, (4, len(left)), store)
    return local_r2, conditions, shares


def _negative_r2_notes(local_r2: Array) -> list[Note]:
    negative = local_r2 < -1e-6
    text = (
        f"Local R² is negative at {negative.sum():,} of {len(negative):,} places. There the fitted "
        "values miss by more than the window's own mean would: as a rule the response hardly "
        "varies there, and the fit is swayed by places where it does."
    )
    return [Note(text)] if negative.mean() > _WORTH_TELLING else []
