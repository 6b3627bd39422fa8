"""Ordinary least squares, the model that every local fit is compared with."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..base.arrays import Array, read_only
from ..model.data import Data
from .criteria import FULL_LEVERAGE, Goodness, goodness


@dataclass(frozen=True, eq=False)
class GlobalFit(Goodness):
    coefficients: Array  # (p,)
    standard_errors: Array  # (p,)

    def __post_init__(self) -> None:
        read_only(self)


def fit_ols(data: Data) -> GlobalFit:
    shift = np.concatenate([[0.0], data.terms[:, 1:].mean(axis=0)])
    weights = data.fit_weights
    roots = np.ones(len(data.response)) if weights is None else np.sqrt(weights.clip(min=1e-12))
    orthogonal, triangle = np.linalg.qr((data.terms - shift) * roots[:, None])
    inverse = solve_triangular(triangle, np.eye(len(shift)))
    projected, leverage = orthogonal.T @ (data.response * roots), np.square(orthogonal).sum(axis=1)
    fitted, excused = (data.terms - shift) @ (inverse @ projected), leverage >= FULL_LEVERAGE
    inverse[0] -= shift @ inverse
    scores = goodness(data.response, fitted, leverage, len(shift), excused, weights)
    return GlobalFit(
        coefficients=inverse @ projected,
        standard_errors=np.sqrt(scores.sigma2 * np.square(inverse).sum(axis=1)),
        **vars(scores),
    )
