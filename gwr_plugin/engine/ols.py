"""Ordinary least squares, the model that every local fit is compared with."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from .arrays import Array, read_only
from .criteria import FULL_LEVERAGE, Goodness, goodness
from .data import Data


@dataclass(frozen=True, eq=False)
class GlobalFit(Goodness):
    coefficients: Array  # (p,)
    standard_errors: Array  # (p,)

    def __post_init__(self) -> None:
        read_only(self)


def fit_ols(data: Data) -> GlobalFit:
    shift = np.concatenate([[0.0], data.terms[:, 1:].mean(axis=0)])
    orthogonal, triangle = np.linalg.qr(data.terms - shift)
    inverse = solve_triangular(triangle, np.eye(len(shift)))
    inverse[0] -= shift @ inverse
    projected = orthogonal.T @ data.response
    leverage = np.square(orthogonal).sum(axis=1)
    scores = goodness(
        data.response, orthogonal @ projected, leverage, len(shift), leverage >= FULL_LEVERAGE
    )
    return GlobalFit(
        coefficients=inverse @ projected,
        standard_errors=np.sqrt(scores.sigma2 * np.square(inverse).sum(axis=1)),
        **vars(scores),
    )
