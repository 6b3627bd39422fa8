"""What each window says about the fit there: local R² and collinearity."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..base.arrays import Array, read_only
from ..base.messages import Note, quoted
from ..base.runner import Runner
from ..model.data import Data
from ..solver.collinearity import conditioning
from ..solver.equations import term_pairs
from ..spatial.dispatch import Rows, Tiling, over_targets, put
from ..spatial.windows import Windows

STRONG_COLLINEARITY = 30


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Local diagnostics, NaN where they are not defined.

    The condition number is that of the terms with rows scaled by the weights and columns
    to length 1, as in mgwr and GWmodel. A term that is zero throughout a window is left out.
    """

    local_r2: Array  # (n,)
    condition_numbers: Array  # (n,)
    variance_shares: Array  # (n, p): each term's variance due to the weakest direction
    warnings: tuple[Note, ...]

    def __post_init__(self) -> None:
        read_only(self)


def diagnose(
    windows: Windows, tiling: Tiling, data: Data, residuals: Array, runner: Runner
) -> Diagnostics:
    """With the `tiling` of an approximate fit, the sums are interpolated as that fit's were."""
    work = partial(_in_windows, data, residuals)
    found: dict[str, Array] = {}
    stages = tiling or ((np.arange(len(residuals)), windows),)
    for index, (rows, own) in enumerate(stages):
        put(found, over_targets(own, work, runner.step(index, len(stages))), windows, rows)
    notes = _warnings(data, found["condition_numbers"], found["variance_shares"])
    return Diagnostics(**found, warnings=notes)


def _in_windows(
    data: Data, residuals: Array, windows: Windows, _: Rows, runner: Runner
) -> dict[str, Array]:
    count, terms = len(windows.targets), data.terms.shape[1]
    centred = data.response - np.median(data.response)
    left, right, table = term_pairs(terms)
    local_r2, conditions, shares = np.empty(count), np.empty(count), np.empty((count, terms))

    def columns(near: Array) -> tuple[Array, Array]:
        values, own = centred[near], np.ascontiguousarray(data.terms[near].T)
        return np.array([own[0], values, values**2, residuals[near] ** 2]), own[left] * own[right]

    def store(rows: Array, weighted: Array, square_weighted: Array) -> None:
        mass, total, squares, unexplained = weighted
        spread = squares - total**2 / mass
        varies = spread > np.maximum(1e-12 * squares, 1e-3 * unexplained)
        local_r2[rows] = 1 - unexplained / np.where(varies, spread, np.nan)
        conditions[rows], shares[rows] = conditioning(square_weighted.T[:, table])

    windows.reduce(columns, (4, len(left)), store, runner)
    return {"local_r2": local_r2, "condition_numbers": conditions, "variance_shares": shares}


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
