"""Penalties on a local fit: the ridge against collinearity, and the stabiliser.

The stabiliser pulls each local slope towards an anchor, the whole map's slope, and each gradient
towards zero. Its strength is in observations, so it is free of every variable's unit and origin.
It extends Seifert and Gasser's (1996) ridging; see "The stabilised method" in docs/mathematics.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..geometry.patches import Weighting

_SINGULAR = 1e-14
_ON_GRADIENTS = 10.0  # times the strength
_MOST_ON_THE_INTERCEPTS = 0.5  # a trend in the response is real even where no slope varies


class RidgePenalty:
    """The least ridge that brings each condition number to `threshold` (Gollini and others 2015).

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
            slopes = np.arange(ones + 1, ones + terms)
            shift = self._shift[1:]
            squares = matrices[slopes, slopes] + shift * (
                2 * matrices[ones, slopes] + shift * matrices[ones, ones]
            )
            matrices[slopes, slopes] += self.sizes * squares


def conditioning(cross_products: Array) -> tuple[Array, Array]:
    """Condition numbers (m,) and variance shares (m, p), of Belsley, Kuh and Welsch (1980)."""
    values, vectors = np.linalg.eigh(_unit_diagonal(cross_products))
    singular = values[:, 0] < _SINGULAR
    parts = np.square(vectors) / values.clip(min=_SINGULAR)[:, None, :]
    ratios = values[:, -1] / np.where(singular, np.nan, values[:, 0])
    return np.sqrt(ratios), parts[:, :, 0] / parts.sum(axis=2)


def _unit_diagonal(matrices: Array) -> Array:
    """Scale (m, p, p) cross products to correlations. A zero column becomes independent."""
    diagonal = np.einsum("mpp->mp", matrices)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    scaled = matrices * scale[:, :, None] * scale[:, None, :]
    np.einsum("mpp->mp", scaled)[:] = 1.0
    return scaled


@dataclass(frozen=True, eq=False)
class Anchor:
    """The whole map's slopes. A row's `influence` is how they follow its response, per weight."""

    influence: Array  # (n, p − 1)
    slopes: Array | None = None  # (p − 1, 1); None where they are linear in the responses
    variances: Array | float = 1.0  # (n,), of the responses, where the family sets them


@dataclass(frozen=True, eq=False)
class Stabiliser:
    strengths: tuple[float, ...]  # several give a fitted value and a leverage for each
    means: Array  # (p,), of the terms; zeros if there is no intercept
    variances: Array  # (p,), about those
    extents: Array  # (d,): no window reaches further along an axis
    information: float  # that of a typical observation
    anchor: Anchor | None  # without one, only gradients are shrunk


class StabiliserPenalty:
    """The penalty on the parameters of m targets, whose terms are measured from `shift` (p, m).

    `units` (d, m) are those of the targets' offsets.
    """

    def __init__(
        self,
        stabiliser: Stabiliser,
        weighting: Weighting,
        squared_radii: Array,
        shift: Array,
        units: Array,
    ) -> None:
        scales = np.array(weighting.observations.space.scales)[:, None].clip(min=1e-150)
        reaches = np.sqrt(np.abs(squared_radii)) * weighting.kernel.width / scales
        reaches = np.minimum(reaches, stabiliser.extents[:, None]) / units
        self._by_axis = stabiliser.information * np.square(reaches)
        self._terms = len(shift)
        # The intercept that is penalised is the one at the predictors' means.
        at_means = stabiliser.means[:, None] - shift
        self._intercepts = at_means[:, None] * at_means
        levels = np.full(len(squared_radii), stabiliser.information if stabiliser.anchor else 0.0)
        by_monomial = np.vstack([levels, _ON_GRADIENTS * self._by_axis])[:, None]
        self._slopes = max(int(np.count_nonzero(stabiliser.variances)), 1)
        self.on_slopes = (by_monomial * stabiliser.variances[:, None]).reshape(-1, len(levels))
        """(q, m): the diagonal that a strength of 1 adds for the predictors' parameters."""

    def added_to(self, matrices: Array, strength: float) -> Array:
        total, terms = matrices.copy(), self._terms
        np.einsum("qqm->qm", total)[:] += strength * self.on_slopes
        weight = min(_ON_GRADIENTS * strength, _MOST_ON_THE_INTERCEPTS)
        for axis, size in enumerate(self._by_axis, start=1):
            block = slice(axis * terms, (axis + 1) * terms)
            total[block, block] += (weight * size) * self._intercepts
        return total

    def on_anchor(self, solved: Array, strength: float) -> Array:
        """(p − 1, f, m): how much each of f estimates follows the anchor's slopes."""
        slopes = slice(1, self._terms)
        return strength * self.on_slopes[slopes, None] * solved[slopes]

    def shares(self, solved: Array, strength: float) -> Array:
        """(m, 2): the share taken off the slopes' departures, and off their gradients."""
        taken = strength * self.on_slopes * np.einsum("qqm->qm", solved[:, 1:])
        by_monomial = taken.reshape(-1, self._terms, taken.shape[1]).sum(axis=1)
        on_map = by_monomial[1:3].mean(axis=0)
        return np.column_stack([by_monomial[0], on_map]) / self._slopes
