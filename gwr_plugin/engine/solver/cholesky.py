"""Many small symmetric systems at once, singular ones included.

The systems lie along the last axis, where NumPy vectorises. That is several times quicker
than LAPACK on one small matrix after another, and lets each system drop its own columns.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.blas import stacked_products

_LEAST_PIVOT = 1e-10
_ESTIMABLE = 1e-4
_WORTH_BLAS = 14


class Cholesky:
    """Factors of `matrices` (q, q, m), leaving out columns that the earlier ones explain.

    `sizes` (q, m) is the magnitude of each diagonal entry before any cancellation.
    Solving then gives a generalised inverse (Healy 1968): no ridge is added.
    """

    def __init__(self, matrices: Array, sizes: Array) -> None:
        self._matrices, self._sizes = matrices, sizes
        self._upper = upper = np.empty_like(matrices)
        self._inverse_pivots = np.empty(sizes.shape)
        least = _LEAST_PIVOT * sizes
        for j in range(len(matrices)):
            row = matrices[j, j:] - np.einsum("km,kim->im", upper[:j, j], upper[:j, j:])
            self._inverse_pivots[j] = 1 / np.sqrt(np.where(row[0] > least[j], row[0], np.inf))
            np.multiply(row, self._inverse_pivots[j], out=upper[j, j:])

    def forward(self, right: Array) -> Array:
        """L⁻¹·right, for right-hand sides (q, r, m)."""
        out = np.empty(right.shape)
        for j in range(len(out)):
            np.subtract(right[j], np.einsum("km,krm->rm", self._upper[:j, j], out[:j]), out=out[j])
            out[j] *= self._inverse_pivots[j]
        return out

    def solve(self, right: Array) -> Array:
        out = self.forward(right)
        for j in reversed(range(len(out))):
            out[j] -= np.einsum("km,krm->rm", self._upper[j, j + 1 :], out[j + 1 :])
            out[j] *= self._inverse_pivots[j]
        return out

    def unknown(self, contrasts: Array, solved: Array | None = None) -> Array:
        """(r, m): which contrasts (q, r, m) the data leave open. `solved` spares a `solve`.

        A contrast is estimable when it lies in the span of the matrix, that is, when the
        equations of the columns that were left out hold too.
        """
        unknown = np.zeros(contrasts.shape[1:], dtype=bool)
        dropped = self._inverse_pivots == 0
        singular = np.flatnonzero(dropped.any(axis=0))
        if not len(singular):
            return unknown
        solved = self.solve(contrasts) if solved is None else solved
        wanted, sizes = contrasts[..., singular], self._sizes[:, None, singular]
        reached = products(self._matrices[..., singular], solved[..., singular])
        scale = 1 / np.sqrt(np.where(sizes > 0, sizes, np.inf))
        missed = np.abs(wanted - reached) * scale * dropped[:, None, singular]
        unseen = ((sizes <= 0) & (wanted != 0)).any(axis=0)
        tolerance = _ESTIMABLE * np.linalg.norm(wanted * scale, axis=0)
        unknown[:, singular] = unseen | (missed.max(axis=0) > tolerance)
        return unknown


def products(left: Array, right: Array) -> Array:
    """The matrix products of (a, b, m) and (b, c, m)."""
    if min(left.shape[0], left.shape[1], right.shape[1]) < _WORTH_BLAS:
        return np.einsum("abm,bcm->acm", left, right)
    stacked = [np.ascontiguousarray(side.transpose(2, 0, 1)) for side in (left, right)]
    return stacked_products(*stacked).transpose(1, 2, 0)


def quadratic_forms(matrices: Array, vectors: Array) -> Array:
    """vᵀMv as (r, m), for symmetric matrices (q, q, m) and vectors (q, r, m)."""
    if len(matrices) >= _WORTH_BLAS:
        return np.einsum("arm,arm->rm", vectors, products(matrices, vectors))
    total = np.zeros(vectors.shape[1:])
    for j, row in enumerate(matrices):
        half = 2 * row[j:]
        half[0] = row[j]
        total += vectors[j] * np.einsum("am,arm->rm", half, vectors[j:])
    return total
