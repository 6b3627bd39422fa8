"""The process model's columns, in groups, and the prior variance of each.

Surfaces are a plane and eigenfunctions of a Matérn 5/2 kernel on knots. Curves are smooth
departures of a predictor's effect from a straight line.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..base.arrays import Array
from ..base.blas import product
from ..geometry.space import Places
from .reml import Priors

# Modes are carried from the knots by two kernels, with these ranges in widths of the map. The long
# one is the more accurate, but on the rougher modes it would swing wildly in gaps and at edges.
_RANGES = 0.8, 0.15
_SMOOTH_SHARE = 0.2  # of the modes
_LLOYD_STEPS = 8
_FAINT = 1e-11  # of the largest eigenvalue
WAVES = 7
_LEAST_VALUES = 4  # distinct ones; with fewer, a predictor is as good as a category
_QUANTILES = np.linspace(0, 1, 21)
SURFACE, CURVE = "surface", "curve"
LeftOut = frozenset[tuple[str, int]]  # blocks, by kind and term
# For each kind of parameter: its least, start, most and precision, as `Priors` has them.
_SIZE = -16.0, -5.0, 14.0, 0.15  # a log variance
_POWER = (0.0, 2.0, 5.0, 2.0)
_CUT_OFF = (0.0, 0.5, 30.0, 0.0)
_CURVES_POWER = (1.0, 1.5, 3.0, 4.0)
_ALIKE = 0.3  # the precision with which like parameters are drawn together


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


@dataclass(frozen=True, eq=False)
class Curve:
    """A parabola and `WAVES` cosines, less their straight lines. Beyond the data it stays level.

    The cosines run half over the values and half over their ranks, which suits skewed predictors.
    """

    quantiles: Array
    mix: Array  # (3 + waves, 1 + waves)

    @classmethod
    def over(cls, values: Array) -> Curve | None:
        if len(np.unique(values)) < _LEAST_VALUES:
            return None
        quantiles = np.quantile(values, _QUANTILES)
        line, bends = np.split(_shapes(values, quantiles), [2], axis=1)
        mix = np.vstack([-np.linalg.lstsq(line, bends, rcond=None)[0], np.eye(1 + WAVES)])
        mix[:, 0] /= np.std(bends[:, 0] + line @ mix[:2, 0]).clip(min=1e-6)
        return cls(quantiles, mix)

    def at(self, values: Array) -> Array:
        return _shapes(values, self.quantiles) @ self.mix


def _shapes(values: Array, quantiles: Array) -> Array:
    shares = ((values - quantiles[0]) / (quantiles[-1] - quantiles[0])).clip(0, 1)
    distinct, which = np.unique(quantiles, return_inverse=True)
    ranks = np.interp(values, distinct, np.bincount(which, _QUANTILES) / np.bincount(which))
    waves = np.cos(np.pi * np.outer((shares + ranks) / 2, np.arange(1, WAVES + 1)))
    return np.column_stack([np.ones(len(values)), shares, shares**2, waves])


class ColumnGroup(NamedTuple):
    kind: str
    term: int
    columns: slice
    simple: int  # its first columns, a plane or a parabola, have a variance of their own

    def has(self, columns: Array) -> Array:
        return np.asarray((self.columns.start <= columns) & (columns < self.columns.stop))


@dataclass(frozen=True, eq=False)
class Basis:
    """The standardised terms; then each of those times the surfaces; then the curves."""

    means: Array  # (p,), 0 for the intercept
    deviations: Array  # (p,), 1 for the intercept
    surfaces: Surfaces
    curves: dict[int, Curve]  # by term

    @cached_property
    def blocks(self) -> list[ColumnGroup]:
        surfaces, terms = self.surfaces, len(self.means)
        shapes = [(SURFACE, term, surfaces.planes, surfaces.modes) for term in range(terms)]
        shapes += [(CURVE, term, 1, WAVES) for term in self.curves]
        blocks, start = [], terms
        for kind, term, simple, modes in shapes:
            blocks.append(ColumnGroup(kind, term, slice(start, start + simple + modes), simple))
            start += simple + modes
        return blocks

    @property
    def size(self) -> int:
        return int(self.blocks[-1].columns.stop)

    def columns_without(self, left_out: LeftOut) -> Array:
        used = np.ones(self.size, dtype=bool)
        for block in self.blocks:
            used[block.columns] = (block.kind, block.term) not in left_out
        return np.flatnonzero(used)

    def standardised(self, terms: Array) -> Array:
        return (terms - self.means) / self.deviations

    def columns(self, places: Places, terms: Array) -> Array:
        scaled = self.standardised(terms)
        surfaces = self.surfaces.at(places)
        varying = (scaled[:, :, None] * surfaces[:, None]).reshape(len(terms), -1)
        curves = [curve.at(terms[:, term]) for term, curve in self.curves.items()]
        return np.hstack([scaled, varying, *curves])

    @cached_property
    def priors(self) -> Priors:
        return priors_for(self.blocks)


def priors_for(blocks: list[ColumnGroup]) -> Priors:
    """A mode's variance falls as a power of its rank and, on a surface, is cut off beyond some.

    That spans the rough surfaces of an exponential kernel and the smooth ones of a Gaussian.
    """
    features = [np.zeros((blocks[0].columns.start, 0))]
    limits = []
    roles: list[tuple[str, bool, int]] = []
    for block in blocks:
        ranks = np.arange(1.0, block.columns.stop - block.columns.start - block.simple + 1)
        of_modes = np.column_stack([ranks**0, -np.log(ranks / 3), (3 - ranks) / 20])
        if block.kind == CURVE:
            of_modes = np.column_stack([ranks**0, -2 * np.log(ranks / 2)])
        features.append(block_diag(np.ones((block.simple, 1)), of_modes))
        limits += [
            _SIZE,
            _SIZE,
            *([_POWER, _CUT_OFF] if block.kind == SURFACE else [_CURVES_POWER]),
        ]
        roles += [(block.kind, block.term > 0, k) for k in range(len(limits) - len(roles))]
    least, start, most, precisions = np.transpose(limits)
    # The predictors' parameters of one kind are drawn towards each other.
    alike = np.array([[one == other for other in roles] for one in roles], dtype=float)
    precision = np.diag(precisions) + _ALIKE * (np.eye(len(roles)) - alike / alike.sum(axis=0))
    return Priors(block_diag(*features), blocks[0].columns.start, least, start, most, precision)
