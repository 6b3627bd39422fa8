"""The same procedure from a coarser copy back to the zones, whose values are known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, spatial

from ..engine.for_plugin import Array, ProgressBar
from ..layers.rasters.grid import Grid
from .coarse import Coarse
from .lattice import Lattice, Points
from .method import Method
from .residual import residual_for
from .targets import Targets
from .zones import Zones

OURS, SMOOTHED = "Downscaling", "The same without predictors"
INTERPOLATED, UNCHANGED = "Plain interpolation", "The coarser value as it is"
_ENOUGH_GROUPS = 100
_NEARBY = 40  # zones, whose errors give the local one
_MOST_NODES = 250_000


@dataclass(frozen=True)
class Check:
    coarse: Coarse
    coarser: Coarse
    errors: dict[str, Array]  # for each way, ours first, at the zones
    growth: float  # of the variance that a step of downscaling adds, from that step to the real one

    @property
    def rmse(self) -> dict[str, float]:
        rows = self.coarse.covered
        return {
            way: float(np.sqrt(np.mean(errors[rows] ** 2))) for way, errors in self.errors.items()
        }

    @property
    def helps(self) -> bool:
        return self.rmse[OURS] < min(self.rmse[INTERPOLATED], self.rmse[SMOOTHED])

    def variance_surface(self, grid: Grid) -> tuple[Lattice, Array]:
        """Of the fine cells' errors, if those grow as the predictors' detail does."""
        lattice = Lattice.over(grid.whole, self.coarse.side, _MOST_NODES)
        rows = self.coarse.covered
        squares = self.errors[OURS][rows] ** 2
        tree = spatial.cKDTree(self.coarse.positions[rows])
        nearest = tree.query(lattice.positions(), min(_NEARBY, len(squares)))[1]
        return lattice, self.growth * squares[nearest].mean(axis=1)


def check(targets: Targets, zones: Zones, grid: Grid, method: Method, bar: ProgressBar) -> Check:
    """Raises InputError if the coarser copy cannot be fitted."""
    coarse = targets.coarse
    affordable = int(np.sqrt(coarse.covered.sum() / _ENOUGH_GROUPS))
    factor = max(2, min(round(np.sqrt(np.median(coarse.cells))), affordable))
    labels = zones.groups(targets.zones, coarse.positions, factor)
    groups = np.unique(labels, return_inverse=True)[1]
    coarser = coarse.merged(groups)
    points = Points(coarse.positions, groups, coarse.cells)
    method = method.coarser(factor, int(coarser.covered.sum()))
    trend = method.trend(coarser, grid, bar.part(0, 0.9)).at(points, coarse.terms)
    residual = method.residual(coarser, grid, lambda _: [(points, trend)], bar.part(0.9, 0.95))
    level = np.full(len(trend), coarser.values.mean())
    alone = residual_for(
        coarser, grid.whole, lambda _: [(points, level)], method.bounds, bar.part(0.95, 1)
    )
    estimates = {
        OURS: residual.added_to(trend, points),
        SMOOTHED: alone.added_to(level, points),
        INTERPOLATED: _interpolated(coarser, coarse.positions, coarser.values[groups]),
        UNCHANGED: coarser.values[groups],
    }
    errors = {way: values - coarse.values for way, values in estimates.items()}
    scale = np.var(coarse.terms, axis=0) + coarse.variances.mean(axis=0)
    detail, earlier = (
        np.mean(level.variances[level.covered] / scale) for level in (coarse, coarser)
    )
    return Check(coarse, coarser, errors, float(detail / max(earlier, 1e-12)))


def _interpolated(coarser: Coarse, positions: Array, outside: Array) -> Array:
    """Linear, between the zones' centres."""
    try:
        interpolated = interpolate.griddata(coarser.positions, coarser.values, positions)
    except RuntimeError:  # they lie on one line
        return outside
    return np.where(np.isnan(interpolated), outside, interpolated)
