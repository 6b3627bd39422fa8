"""Smooth surfaces over a grid, as quadratic B-splines. They reproduce planes exactly.

A position is (column, row), counted in the grid's cells from its north-west corner.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from ..engine.for_plugin import Array
from ..layers.rasters.grid import Window


@dataclass(frozen=True)
class Lattice:
    """The splines' centres. They begin half a step outside the grid."""

    step: float
    columns: int
    rows: int

    @classmethod
    def over(cls, grid: Window, step: float, most_nodes: int) -> Lattice:
        step = max(step, 1.0, math.sqrt(grid.cells / most_nodes))
        return cls(step, *(math.ceil(side / step) + 2 for side in (grid.columns, grid.rows)))

    @property
    def size(self) -> int:
        return self.rows * self.columns

    def positions(self) -> Array:
        return (np.mgrid[: self.rows, : self.columns].reshape(2, -1)[::-1].T - 0.5) * self.step

    def weights(self, along: Array, nodes: int) -> sparse.csr_matrix:
        """(places, nodes), along one axis."""
        first = np.floor(along / self.step).clip(0, nodes - 3)
        past = along / self.step - first
        three = np.column_stack([(1 - past) ** 2 / 2, 0.5 + past * (1 - past), past**2 / 2])
        used = first.astype(int)[:, None] + np.arange(3)
        starts = np.arange(0, three.size + 1, 3)
        return sparse.csr_matrix((three.ravel(), used.ravel(), starts), (len(along), nodes))

    def spread(
        self, across: sparse.spmatrix, down: Array, owners: Array, count: int
    ) -> sparse.spmatrix:
        """(count, size): weights `across` for pieces of rows, summed for each piece's owner."""
        across = across.tocoo()
        rows = self.weights(down, self.rows)
        weights = rows.data.reshape(-1, 3)[across.row] * across.data[:, None]
        nodes = rows.indices.reshape(-1, 3)[across.row] * self.columns + across.col[:, None]
        where = np.repeat(owners[across.row], 3), nodes.ravel()
        summed = sparse.coo_matrix((weights.ravel(), where), (count, self.size))
        summed.sum_duplicates()
        return summed


class Cells(Protocol):
    """Fine places, each in a zone."""

    @property
    def zones(self) -> Array: ...

    @property
    def weights(self) -> Array | float: ...

    def carry(self, lattice: Lattice, nodes: Array) -> Array:
        """A surface's value at each."""

    def sums(self, lattice: Lattice, zones: int) -> sparse.spmatrix:
        """(zones, nodes): from a surface to its weighted sum in each zone."""


@dataclass(frozen=True)
class Block:
    """The `Cells` of a window that are `inside` a zone."""

    window: Window
    inside: Array  # (rows · columns,) of bool
    zones: Array
    weights = 1.0

    def _across(self, lattice: Lattice) -> sparse.csr_matrix:
        centres = self.window.column + np.arange(self.window.columns) + 0.5
        return lattice.weights(centres, lattice.columns)

    def carry(self, lattice: Lattice, nodes: Array) -> Array:
        down = lattice.weights(self.window.row + np.arange(self.window.rows) + 0.5, lattice.rows)
        across = self._across(lattice)
        near = slice(across.indices[0], across.indices[-1] + 1)
        surface = nodes.reshape(lattice.rows, lattice.columns)[:, near]
        return np.asarray((across[:, near] @ (down @ surface).T).T.ravel()[self.inside])

    def sums(self, lattice: Lattice, zones: int) -> sparse.spmatrix:
        rows, columns = np.divmod(np.flatnonzero(self.inside), self.window.columns)
        starts = np.flatnonzero(np.diff(rows, prepend=-1) | np.diff(self.zones, prepend=-1))
        runs = sparse.csr_matrix(
            (np.ones(len(rows)), columns, np.append(starts, len(rows))),
            (len(starts), self.window.columns),
        )
        down = self.window.row + rows[starts] + 0.5
        return lattice.spread(runs @ self._across(lattice), down, self.zones[starts], zones)

    def filled(self, values: Array) -> Array:
        """(bands, rows · columns), from (bands, cells)."""
        whole = np.full((len(values), len(self.inside)), np.nan)
        whole[:, self.inside] = values
        return whole


@dataclass(frozen=True)
class Points:
    """`Cells` anywhere, each standing for so many."""

    positions: Array
    zones: Array
    weights: Array

    def _at(self, lattice: Lattice, owners: Array, count: int, weights: Array) -> sparse.spmatrix:
        across = sparse.diags(weights) @ lattice.weights(self.positions[:, 0], lattice.columns)
        return lattice.spread(across, self.positions[:, 1], owners, count)

    def carry(self, lattice: Lattice, nodes: Array) -> Array:
        count = len(self.zones)
        return np.asarray(self._at(lattice, np.arange(count), count, np.ones(count)) @ nodes)

    def sums(self, lattice: Lattice, zones: int) -> sparse.spmatrix:
        return self._at(lattice, self.zones, zones, self.weights)
