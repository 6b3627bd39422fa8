"""Compact groups of places, halved on demand."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..base import polynomials
from ..base.arrays import Array
from ..base.blas import product

TILE_SIZE = 224
"""Smaller tiles do less arithmetic, but their short steps keep threads waiting for each other."""

_INTERPOLATION_DEGREE = 6
_CHECKS = 8


class Tile:
    """The places `rows` of `points`, with their bounding box."""

    def __init__(self, points: Array, rows: Array) -> None:
        self._points, self.rows = points, rows
        columns = self._columns()
        self.low = columns.min(axis=1)
        self.high = columns.max(axis=1)
        self.centre = (self.low + self.high) / 2
        self.diameter = float(np.linalg.norm(self.high - self.low))
        self._halves: tuple[Tile, Tile] | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def _columns(self) -> Array:
        return np.ascontiguousarray(self._points.take(self.rows, axis=0).T)

    def halves(self) -> tuple[Tile, Tile]:
        if self._halves is None:
            leaves = max(2, -(-len(self) // TILE_SIZE))  # so that the last tiles come out full
            middle = len(self) * (leaves // 2) // leaves
            along = self._points[:, np.argmax(self.high - self.low)][self.rows]
            rows = self.rows[np.argpartition(along, middle)]
            self._halves = Tile(self._points, rows[:middle]), Tile(self._points, rows[middle:])
        return self._halves

    def sides(self) -> tuple[Tile, Tile]:
        """Cut through the middle of the box, which parts a cluster from its sparse outskirts."""
        axis = np.argmax(self.high - self.low)
        below = self._points[self.rows, axis] < max(
            self.centre[axis], np.nextafter(self.low[axis], np.inf)
        )
        return Tile(self._points, self.rows[below]), Tile(self._points, self.rows[~below])

    def depths(self, points: Array) -> Array:
        """How far inside the box each point lies."""
        columns = np.ascontiguousarray(points.T)
        return np.minimum(columns - self.low[:, None], self.high[:, None] - columns).min(axis=0)

    def squared_gaps(self, points: Array) -> Array:
        """How far outside the box each of the points (e, c) lies, squared."""
        outside = points - np.minimum(np.maximum(points, self.low[:, None]), self.high[:, None])
        return np.einsum("ec,ec->c", outside, outside)

    def interpolation_nodes(self) -> tuple[Array, Array, Array]:
        """A few of the rows, a (nodes, m) matrix that interpolates from them to all rows, and
        the positions in the tile at which that is likeliest to go wrong.

        The nodes are discrete Leja points (Bos and others 2010), picked by pivoting from an
        orthonormal polynomial basis. Unlike a grid, that suits clusters, lines and spheres.
        """
        offsets = self._columns() - self.centre[:, None]
        offsets -= offsets.mean(axis=1, keepdims=True)
        spreads, directions = np.linalg.eigh(offsets @ offsets.T)
        offsets = directions[:, spreads >= 1e-3 * spreads[-1]].T @ offsets
        offsets /= np.abs(offsets).max(axis=1, keepdims=True).clip(min=1e-300)
        degree = _INTERPOLATION_DEGREE - max(0, len(offsets) - 2)
        basis = polynomials.evaluate(offsets, max(degree, 2))
        sizes, mixes = np.linalg.eigh(product(basis, basis.T))
        kept = sizes > 1e-13 * sizes[-1]
        basis = product((mixes[:, kept] / np.sqrt(sizes[kept]))[:, ::-1].T.copy(), basis)
        order = np.arange(len(self))
        for row, pivot in enumerate(lapack.dgetrf(basis.T)[1]):
            order[row], order[pivot] = order[pivot], order[row]
        nodes = order[: len(basis)]
        interpolator = product(np.linalg.inv(basis[:, nodes]), basis)
        magnified = np.argpartition(np.abs(interpolator).sum(axis=0), -_CHECKS)[-_CHECKS:]
        checks = np.union1d(magnified, np.arange(0, len(self), len(self) // _CHECKS))
        return self.rows[nodes], interpolator, checks
