"""Smooth surfaces over the map: a plane, and eigenfunctions of a Matérn 5/2 kernel on knots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..base.arrays import Array
from ..base.products import product
from ..spatial.space import Places

# Modes are carried from the knots by two kernels, with these ranges in widths of the map. The long
# one is the more accurate, but on the rougher modes it would swing wildly in gaps and at edges.
_RANGES = 0.8, 0.15
_SMOOTH_SHARE = 0.2  # of the modes
_LLOYD_STEPS = 8
_FAINT = 1e-11  # of the largest eigenvalue


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Positions are taken less `centre` and times `factors`, which makes each axis about 1 wide."""

    centre: Array  # (e,)
    factors: Array  # (e,)
    knots: Array  # (knots, e)
    mix: Array  # (1 + 2·knots, modes): from a constant and the kernels to modes, smoothest first

    @classmethod
    def over(cls, places: Places, count: int) -> Surfaces:
        extents, positions = places.extents, places.positions
        extents = np.append(extents[: positions.shape[1] - len(extents)], extents)  # on a sphere
        centre = positions.mean(axis=0)
        factors = 1 / np.where(extents > 0, extents, np.inf)
        distinct = places.distinct
        knots = _k_means((distinct.positions[distinct.curve_order()] - centre) * factors, count)
        kernel, short = (_matern(cdist(knots, knots) / reach) for reach in _RANGES)
        means = kernel.mean(axis=0)
        values, vectors = np.linalg.eigh(kernel - means - means[:, None] + means.mean())
        kept = np.flatnonzero(values > _FAINT * max(values[-1], 1.0))[::-1]
        modes = np.sqrt(len(knots)) * (vectors[:, kept] - vectors[:, kept].mean(axis=0))
        smooth = np.arange(len(kept)) < _SMOOTH_SHARE * count
        by_long = modes * smooth / values[kept]
        by_short = np.linalg.solve(short + 1e-6 * np.eye(len(knots)), modes * ~smooth)
        return cls(centre, factors, knots, np.vstack([-means @ by_long, by_long, by_short]))

    @property
    def planes(self) -> int:
        return len(self.centre)

    @property
    def modes(self) -> int:
        return int(self.mix.shape[1])

    def at(self, places: Places) -> Array:
        """(m, planes + modes), each with a mean of about 0 and a variance of about 1."""
        points = (places.positions - self.centre) * self.factors
        distances = cdist(points, self.knots)
        modes = self.mix[0] + product(
            np.hstack([_matern(distances / r) for r in _RANGES]), self.mix[1:]
        )
        return np.hstack([np.sqrt(12) * points, modes])

    def gradients(self, places: Places) -> list[Array]:
        """The change in `at` per unit along each axis."""
        points = (places.positions - self.centre) * self.factors
        scaled = np.sqrt(5) * cdist(points, self.knots)
        along = []
        radial = [-5 / (3 * r**2) * (1 + scaled / r) * np.exp(-scaled / r) for r in _RANGES]
        for frame in places.frames(np.arange(len(places))):
            steps = frame.T * self.factors
            away = (steps * points).sum(axis=1, keepdims=True) - steps @ self.knots.T
            along.append(
                np.hstack(
                    [
                        np.sqrt(12) * steps,
                        product(np.hstack([own * away for own in radial]), self.mix[1:]),
                    ]
                )
            )
        return along


def _matern(distances: Array) -> Array:
    scaled = np.sqrt(5) * distances
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)


def _k_means(points: Array, count: int) -> Array:
    """From points that are spread along their order, so that no chance enters."""
    points = points[:: 1 + len(points) // (100 * count)]
    if len(points) <= count:
        return points
    knots = points[((np.arange(count) + 0.5) * len(points) / count).astype(int)]
    for _ in range(_LLOYD_STEPS):
        nearest = np.unique(cKDTree(knots).query(points)[1], return_inverse=True)[1]
        totals = np.column_stack([np.bincount(nearest, axis) for axis in points.T])
        knots = totals / np.bincount(nearest)[:, None]
    return knots
