"""Correlated errors by Vecchia's approximation: each row is regressed on a few earlier ones.

That gives a sparse matrix which whitens the errors, in time linear in their number.

References
----------
Vecchia (1988), Estimation and model identification for continuous spatial processes. Guinness
(2018), Permutation and grouping methods for sharpening Gaussian process approximations.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import cKDTree

from ..base.arrays import Array
from ..run.running import check_cancelled
from ..solver.cholesky import Cholesky

CONDITIONING_NEIGHBOURS = 15
_BLOCK = 2000  # rows
_KEPT_UP_TO = 25_000  # rows, whose distances are then not worked out again


class Covariance(NamedTuple):
    """Of the errors, in units of the independent part of a row of weight 1."""

    spatial: float  # the variance that falls off as exp(−distance / reach)
    reach: float  # in widths of the map
    lasting: float  # the variance that all the rows at one site share
    scales: tuple[float, ...]  # of the further axes, within that distance


class Cliques:
    """Targets, each with some neighbours. The points' first `on_map` columns are the map's."""

    def __init__(self, points: Array, neighbours: Array, targets: Array, on_map: int) -> None:
        self.neighbours = neighbours  # (m, k); −1 for none
        members = np.concatenate([points[neighbours], targets[:, None]], axis=1).T.copy()
        squares = [np.square(axis[:, None] - axis) for axis in members]
        self._on_map = np.sum(squares[:on_map], axis=0)
        self._along = squares[on_map:]
        self._distances = None if self._along else np.sqrt(self._on_map)
        self._real = np.vstack([neighbours.T >= 0, np.ones(len(targets), dtype=bool)])

    def regress(self, covariance: Covariance, noise: Array) -> tuple[Array, Array]:
        """Each target's weights (m, k), and the variance that they leave of its correlated part.

        `noise` is each point's independent variance.
        """
        distances = self._distances
        if distances is None:
            along = sum(
                scale**2 * squares for scale, squares in zip(covariance.scales, self._along)
            )
            distances = np.sqrt(self._on_map + along)
        matrices = np.exp((distances * (-1 / covariance.reach)).clip(min=-100))
        matrices *= covariance.spatial
        if covariance.lasting:
            matrices += covariance.lasting * (self._on_map < 1e-14)
        if not self._real.all():
            matrices *= self._real[:, None] & self._real
        diagonal = np.einsum("kkm->km", matrices[:-1, :-1])
        diagonal += noise[self.neighbours.T]
        crossed = matrices[:-1, -1]
        weights = Cholesky(matrices[:-1, :-1], 0 * diagonal).solve(crossed[:, None])[:, 0]
        return weights.T, (matrices[-1, -1] - np.einsum("km,km->m", weights, crossed)).clip(min=0)


def as_matrix(weights: Array, neighbours: Array, columns: int) -> sparse.csr_matrix:
    starts = np.arange(0, weights.size + 1, weights.shape[1])
    entries = weights.ravel(), neighbours.clip(min=0).ravel(), starts
    return sparse.csr_matrix(entries, (len(weights), columns))


@dataclass(frozen=True, eq=False)
class Whitener:
    """`matrix` makes the errors independent. Its determinant is 1, so no likelihood needs it."""

    matrix: sparse.csr_matrix
    unit: float  # the variance of a row's independent part, where the whitened errors' is 1

    def inverse(self) -> Callable[[Array], Array]:
        """From innovations to errors."""
        factor = splu(self.matrix.tocsc(), "NATURAL", diag_pivot_thresh=0.0)
        return lambda innovations: np.asarray(factor.solve(innovations))


class Vecchia:
    """For `points` in an order that covers the map early."""

    def __init__(self, points: Array, on_map: int) -> None:
        self.points, self.on_map = points, on_map
        self._neighbours = nearest_earlier(points, CONDITIONING_NEIGHBOURS)
        self._starts = range(0, len(points), _BLOCK)
        self._kept = list(map(self._cliques, self._starts)) if len(points) <= _KEPT_UP_TO else None

    def _cliques(self, start: int) -> Cliques:
        rows = slice(start, start + _BLOCK)
        return Cliques(self.points, self._neighbours[rows], self.points[rows], self.on_map)

    def whitener(self, covariance: Covariance, noise: Array) -> Whitener:
        """`noise` (n,) is each row's independent variance."""
        parts, count = [], len(self.points)
        for cliques in self._kept or map(self._cliques, self._starts):
            check_cancelled()
            parts.append(cliques.regress(covariance, noise))
        weights, unexplained = map(np.concatenate, zip(*parts))
        members = np.column_stack([np.arange(count), self._neighbours])
        entries = (
            np.column_stack([np.ones(count), -weights]) / np.sqrt(unexplained + noise)[:, None]
        )
        size = np.exp(np.log(entries[:, 0]).mean())
        return Whitener(as_matrix(entries / size, members, count), float(size**2))


def nearest_earlier(points: Array, count: int) -> Array:
    """(n, count), with −1 for none.

    In a tree of twice as many points as came before, at least half are earlier than any row.
    """
    neighbours, candidates = np.full((len(points), count), -1), 30 + count
    start = 1
    while start < len(points):
        check_cancelled()
        end = min(max(2 * start, candidates), start + 50_000, len(points))
        ranks = list(range(1, min(candidates, end) + 1))
        near = cKDTree(points[:end]).query(points[start:end], ranks)[1]
        later = near >= np.arange(start, end)[:, None]
        first = np.argsort(later, axis=1, kind="stable")[:, :count]
        earlier = np.take_along_axis(np.where(later, -1, near), first, axis=1)
        neighbours[start:end, : first.shape[1]] = earlier
        start = end
    return neighbours
