"""Weighted means and covariances around each target."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..base.polynomials import term_pairs
from .patches import Patch
from .windows import Windows


@dataclass(frozen=True)
class Moments:
    """Central moments, divided by the sum of the weights."""

    mass: Array  # (m,)
    means: Array  # (m, v)
    covariances: Array  # (m, v, v)
    third: Array  # (m, v)

    @property
    def variances(self) -> Array:
        return np.einsum("mvv->mv", self.covariances)

    @property
    def correlations(self) -> Array:
        """NaN for a variable that is constant in the window."""
        spreads = np.sqrt(np.where(self.variances > 0, self.variances, np.nan))
        return self.covariances / spreads[:, :, None] / spreads[:, None, :]


def local_moments(windows: Windows, values: Array, weights: Array | None = None) -> Moments:
    """Of `values` (n, v). The observations' `weights` multiply the kernel's."""
    targets = len(windows.targets)
    count = values.shape[1]
    left, right, table = term_pairs(count)
    out = Moments(
        *(np.empty((targets, *shape)) for shape in ((), (count,), (count, count), (count,)))
    )

    def add(patch: Patch) -> None:
        shift = patch.typical(values)

        def columns(near: Array) -> tuple[Array, Array]:
            x = (values[near] - shift).T
            powers = np.vstack([np.ones(len(near)), x, x**3, x[left] * x[right]])
            return powers if weights is None else powers * weights[near], x[:0]

        sums = patch.sums(columns, (1 + 2 * count + len(left), 0)).weighted[:, 0]
        mass, *raw = np.split(patch.at_rows(sums).T, [1, 1 + count, 1 + 2 * count], axis=1)
        first, cubes, pairs = (part / np.where(mass > 0, mass, np.nan) for part in raw)
        squares = pairs[:, table.diagonal()]
        varies = squares - first**2 > 1e-12 * squares
        covariances = pairs[:, table] - first[:, :, None] * first[:, None, :]
        out.mass[patch.rows] = mass[:, 0]
        out.means[patch.rows] = first + shift
        out.covariances[patch.rows] = covariances * varies[:, :, None] * varies[:, None, :]
        out.third[patch.rows] = cubes - 3 * first * squares + 2 * first**3

    def work(patches: Iterator[Patch]) -> None:
        for patch in patches:
            add(patch)

    windows.visit(work)
    return out


def variance_inflation(moments: Moments) -> Array:
    """(m, v); NaN for a variable that is constant, or exactly explained, in the window."""
    correlations = np.nan_to_num(moments.correlations)
    np.einsum("mvv->mv", correlations)[:] = 1.0
    values, vectors = np.linalg.eigh(correlations)
    factors = (np.square(vectors) / values.clip(min=1e-14)[:, None, :]).sum(axis=2)
    return np.where((moments.variances > 0) & (factors < 1e10), factors, np.nan)
