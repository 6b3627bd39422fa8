"""The regression on the zones, and its coefficients as smooth surfaces."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .. import engine
from ..engine import Fit, InputError
from ..engine.for_plugin import EARTH_RADIUS, Array, ProgressBar, in_stages, running
from ..layers.rasters.grid import Grid
from .coarse import Coarse
from .lattice import Cells, Lattice

_MOST_NODES, _NODES_AT_ONCE = 250_000, 50_000
_NODES_IN_A_RADIUS = 6
_MOST_REFITS = 12
_NEGLIGIBLE, _ROUNDING = 0.1, 1e-11  # of the residuals' spread, and of the values'


@dataclass(frozen=True)
class Trend:
    fit: Fit
    lattice: Lattice
    coefficients: Array  # (p, nodes), the intercept's first

    def coefficients_at(self, cells: Cells) -> Array:
        return np.array([cells.carry(self.lattice, nodes) for nodes in self.coefficients])

    def at(self, cells: Cells, terms: Array) -> Array:
        intercept, *slopes = self.coefficients_at(cells)
        return np.asarray(intercept + sum(slope * column for slope, column in zip(slopes, terms.T)))


def fit_trend(coarse: Coarse, grid: Grid, keywords: dict[str, Any], bar: ProgressBar) -> Trend:
    """`keywords` are those of `engine.fit`. The rows that a message names are zones."""
    try:
        fit = _fit(coarse, grid, keywords, bar.part(0, 0.8))
    except InputError as error:
        raise InputError(
            error.note.text, np.flatnonzero(coarse.covered)[list(error.note.rows)]
        ) from None
    neighbours = fit.terms[0].share * fit.n
    radius = coarse.side * math.sqrt(neighbours / math.pi)
    step = max(coarse.side / (2 if fit.n < 5000 else 1), radius / _NODES_IN_A_RADIUS)
    lattice = Lattice.over(grid.whole, step, _MOST_NODES)
    parts = np.array_split(lattice.positions(), math.ceil(lattice.size / _NODES_AT_ONCE))
    with running(None, bar.part(0.8, 1).report, advice="Try a narrower bandwidth."):
        coefficients = [_coefficients(fit, coarse, grid, part) for part in in_stages(parts, 1)]
    return Trend(fit, lattice, np.vstack(coefficients).T.copy())


def _fit(coarse: Coarse, grid: Grid, keywords: dict[str, Any], bar: ProgressBar) -> Fit:
    """A zone's mean of b·x is more than the product of the means, by ∇b times their covariance.

    That excess comes off the values, for as long as it matters beside the residuals.
    """
    rows = coarse.covered
    coords = grid.coords_at(coarse.positions[rows])
    terms = coarse.terms[rows]
    values = coarse.values[rows]
    fit = engine.fit(
        coords, terms, values, exact=False, progress=bar.part(0, 0.9).report, **keywords
    )
    if fit.gradients is None:
        return fit
    cell = _cell_sides(grid, coords, fit.method.great_circle)
    covariances = np.moveaxis(coarse.covariances[:, rows], 0, 2) * cell[:, None]
    excess, last = np.zeros(len(values)), math.inf
    for turn in range(_MOST_REFITS):
        new_excess = np.nansum(fit.gradients[:, 1:] * covariances, axis=(1, 2))
        change = np.std(new_excess - excess)
        least = _NEGLIGIBLE * np.nanstd(fit.residuals)
        if not max(least, _ROUNDING * values.std()) < change < last / 2:
            break
        excess = new_excess
        last = change
        held = {**keywords, "bandwidth": fit.bandwidth}
        progress = bar.part(0.9, 1).step(turn, _MOST_REFITS).report
        fit = engine.fit(coords, terms, values - excess, exact=False, progress=progress, **held)
        if fit.gradients is None:
            break
    return fit


def _cell_sides(grid: Grid, coords: Array, great_circle: bool) -> Array:
    """(z, 2): a step to the next column and to the next row, in the gradients' unit."""
    sides = np.tile([grid.cell_width, -grid.cell_height], (len(coords), 1))
    if great_circle:
        sides = np.radians(sides) * EARTH_RADIUS
        sides[:, 0] *= np.cos(np.radians(coords[:, 1]))
    return sides


def _coords(grid: Grid, positions: Array, great_circle: bool) -> Array:
    """The lattice reaches beyond the grid, and so perhaps beyond a pole."""
    coords = grid.coords_at(positions)
    return coords.clip((-np.inf, -90), (np.inf, 90)) if great_circle else coords


def _coefficients(fit: Fit, coarse: Coarse, grid: Grid, positions: Array) -> Array:
    """(places, p). A window in which a predictor is constant, as at sea, takes the map's slope."""
    rows = np.flatnonzero(coarse.covered)
    nearest = cKDTree(coarse.positions[rows]).query(positions)[1]
    terms = coarse.terms[rows[nearest]]
    prediction = fit.predict(_coords(grid, positions, fit.method.great_circle), terms)
    slopes = np.where(
        np.isnan(prediction.coefficients), fit.ols.coefficients, prediction.coefficients
    )[:, 1:]
    predicted = np.asarray(prediction.predicted)
    levels = np.where(np.isnan(predicted), coarse.values[rows[nearest]], predicted)
    return np.column_stack([levels - (slopes * terms).sum(axis=1), slopes])
