"""How collinear the terms are in a window, and the ridge that can make up for it."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array

_SINGULAR = 1e-14


def _unit_diagonal(matrices: Array) -> Array:
    """Scale (m, p, p) cross products to correlations. A zero column becomes independent."""
    diagonal = np.einsum("mpp->mp", matrices)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    scaled = matrices * scale[:, :, None] * scale[:, None, :]
    np.einsum("mpp->mp", scaled)[:] = 1.0
    return scaled


def conditioning(cross_products: Array) -> tuple[Array, Array]:
    """Belsley's condition numbers (m,) and variance shares (m, p)."""
    values, vectors = np.linalg.eigh(_unit_diagonal(cross_products))
    singular = values[:, 0] < _SINGULAR
    parts = np.square(vectors) / values.clip(min=_SINGULAR)[:, None, :]
    ratios = values[:, -1] / np.where(singular, np.nan, values[:, 0])
    return np.sqrt(ratios), parts[:, :, 0] / parts.sum(axis=2)


class Penalty:
    """The least ridge that would bring each window's condition number down to `threshold`.

    `cross_products` (p, p, m) are sums with squared weights of the terms less `shift` (p, m).
    """

    def __init__(self, cross_products: Array, shift: Array, threshold: float) -> None:
        self._shift = shift
        rows = cross_products + shift[:, None] * cross_products[0]
        unshifted = rows + rows[:, :1] * shift
        values = np.linalg.eigvalsh(_unit_diagonal(unshifted.transpose(2, 0, 1)))
        excess = values[:, -1] - threshold**2 * values[:, 0]
        self.sizes = (excess / (threshold**2 - 1)).clip(min=0)

    def add_to(self, matrices: Array) -> None:
        """Each column's own sum of squares, times the size. The intercept goes free."""
        terms = len(self._shift)
        for ones in range(0, len(matrices), terms):
            own = np.arange(ones + 1, ones + terms)
            shift = self._shift[1:]
            squares = matrices[own, own] + shift * (
                2 * matrices[ones, own] + shift * matrices[ones, ones]
            )
            matrices[own, own] += self.sizes * squares
