"""What is added to the trend, so that every zone keeps its mean and no blocks show."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..engine.for_plugin import Array, ProgressBar
from ..layers.rasters.grid import Window
from .coarse import Coarse
from .lattice import Cells, Lattice

Bounds = tuple[float, float]
Pieces = Callable[[ProgressBar], Iterable[tuple[Cells, Array]]]
"""One pass over all the cells, with the trend at them."""

_MOST_NODES = 2_000_000
_REACH = 1.0  # of the residual's correlation, in sides of a middling zone
_NUGGET = 1e-4  # for a zone of four nodes; one too small for the lattice gets more
_MOST_STEPS = 400
_MOST_ROUNDS, _LITTLE_CUT = 5, 0.01


@dataclass(frozen=True)
class Residual:
    """A smooth surface, the bounds, and then for each zone a stretch and a shift that are small."""

    lattice: Lattice
    nodes: Array | None
    bounds: Bounds
    stretches: Array
    shifts: Array

    def added_to(self, trend: Array, cells: Cells) -> Array:
        if self.nodes is not None:
            trend = trend + cells.carry(self.lattice, self.nodes)
        values = trend.clip(*self.bounds) * self.stretches[cells.zones] + self.shifts[cells.zones]
        return np.asarray(values.clip(*self.bounds))


def no_residual(coarse: Coarse, grid: Window, bounds: Bounds) -> Residual:
    lattice = Lattice.over(grid, coarse.side / 2, _MOST_NODES)
    return Residual(lattice, None, bounds, np.ones(len(coarse)), np.zeros(len(coarse)))


def residual_for(
    coarse: Coarse, grid: Window, pieces: Pieces, bounds: Bounds, bar: ProgressBar
) -> Residual:
    """What the bounds cut off is spread smoothly again, for a few rounds."""
    residual = no_residual(coarse, grid, (-math.inf, math.inf))
    lattice = residual.lattice
    rounds = _MOST_ROUNDS if np.isfinite(bounds).any() else 1
    sums = [cells.sums(lattice, len(coarse)) for cells, _ in pieces(bar.part(0, 0.25))]
    kriging = _Kriging(lattice, _added(sums), coarse)
    nodes = np.zeros(lattice.size)
    gaps = coarse.values - _means(residual, coarse, pieces(bar.part(0.25, 0.35)))
    for turn in range(rounds):
        round_bar = bar.part(0.35, 1).step(turn, rounds)
        before = np.abs(gaps).sum()
        nodes = nodes + kriging.surface(gaps, round_bar.part(0, 0.7))
        residual = replace(residual, nodes=nodes, bounds=bounds)
        gaps = coarse.values - _means(residual, coarse, pieces(round_bar.part(0.7, 1)))
        if np.abs(gaps).sum() < _LITTLE_CUT * before:
            break
    return _made_exact(residual, coarse.values, coarse.values - gaps)


def _added(matrices: list[sparse.spmatrix]) -> sparse.csr_matrix:
    data, rows, columns = (
        np.concatenate([getattr(matrix, part) for matrix in matrices])
        for part in ("data", "row", "col")
    )
    return sparse.csr_matrix((data, (rows, columns)), matrices[0].shape)


def _means(residual: Residual, coarse: Coarse, pieces: Iterable[tuple[Cells, Array]]) -> Array:
    sums = np.zeros(len(coarse))
    for cells, trend in pieces:
        first = cells.zones.min()
        zone_sums = np.bincount(
            cells.zones - first, cells.weights * residual.added_to(trend, cells)
        )
        sums[first : first + len(zone_sums)] += zone_sums
    return sums / coarse.cells


def _made_exact(residual: Residual, wanted: Array, means: Array) -> Residual:
    """A zone is drawn towards the bound that lies beyond its wanted mean, if there is one."""
    bound = np.where(wanted < means, *residual.bounds)
    drawn = np.isfinite(bound) & (means != bound)
    bound = np.where(drawn, bound, 0.0)
    stretches = np.where(drawn, (wanted - bound) / np.where(drawn, means - bound, 1.0), 1.0)
    shifts = np.where(drawn, bound * (1 - stretches), wanted - means)
    return replace(residual, stretches=stretches, shifts=shifts)


class _Kriging:
    """Area-to-point, with an exponential covariance that a cosine transform applies."""

    def __init__(self, lattice: Lattice, sums: sparse.csr_matrix, coarse: Coarse) -> None:
        self._shape = lattice.rows, lattice.columns
        self._means = (sparse.diags(1 / coarse.cells) @ sums).tocsr()
        self._spreading = self._means.T.tocsr()
        self._padded = tuple(fft.next_fast_len(size, real=True) for size in self._shape)
        areas = coarse.cells / lattice.step**2
        reach = _REACH * math.sqrt(max(np.median(areas[coarse.covered]), 1.0))
        down, across = (np.square(2 * np.sin(np.pi * np.arange(n) / (2 * n))) for n in self._padded)
        spectrum = (1 + reach**2 * (down[:, None] + across)) ** -1.5
        self._spectrum = spectrum / spectrum.mean()
        self._nuggets = np.minimum(_NUGGET * (4 / areas) ** 2, 1.0)
        self._diagonal = self._nuggets + 1 / (1 + areas / (2 * np.pi * reach**2))

    def _smoothed(self, weights: Array) -> Array:
        waves = fft.dctn(
            (self._spreading @ weights).reshape(self._shape), s=self._padded, norm="ortho"
        )
        surface = fft.idctn(waves * self._spectrum, norm="ortho", overwrite_x=True)
        return np.asarray(surface[: self._shape[0], : self._shape[1]].ravel())

    def surface(self, means: Array, bar: ProgressBar) -> Array:
        """Nodes with about those zone means, by conjugate gradients with Jacobi's scaling."""
        level, scale = np.median(means), self._diagonal**-0.5
        steps = itertools.count()

        def covariance(scaled: Array) -> Array:
            step, weights = next(steps), scale * scaled
            bar.report(step / (step + 40))
            return scale * (self._means @ self._smoothed(weights) + self._nuggets * weights)

        system = LinearOperator((len(means),) * 2, covariance, dtype=float)
        # The relative tolerance is the default, 1e-5: its keyword differs between SciPy's versions.
        solution, _ = cg(system, scale * (means - level), maxiter=_MOST_STEPS, atol=0.0)
        return np.asarray(level + self._smoothed(scale * solution))
