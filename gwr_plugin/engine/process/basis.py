"""The process model's columns, in groups, and the prior variance of each.

Surfaces are a plane and eigenfunctions of a Matérn 5/2 kernel on knots. Curves are smooth
departures of a predictor's effect from a straight line.

References
----------
Gelfand, Kim, Sirmans and Banerjee (2003), Spatial modeling with spatially varying coefficient
processes. Murakami and Griffith (2019), Spatially varying coefficient modeling for large datasets,
for a basis of eigenfunctions whose variances fall with their rank.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from ..base.arrays import Array
from ..base.blas import product
from ..geometry.space import Places
from .ordering import OrderedData
from .reml import Priors

# Modes are carried from the knots by two kernels, with these ranges in widths of the map. The long
# one is the more accurate, but on the rougher modes it would swing wildly in gaps and at edges.
_RANGES = 0.8, 0.15
_SMOOTH_SHARE = 0.2  # of the modes
_NUGGET = 0.1  # of what a typical knot does not share with the nearest
KNOTS = 50
_LLOYD_STEPS = 20
_FAINT = 1e-11  # of the largest eigenvalue
WAVES = 7
_LEAST_VALUES = 4  # distinct ones; with fewer, a predictor is as good as a category
_QUANTILES = np.linspace(0, 1, 21)
SURFACE, CURVE = "surface", "curve"
Dropped = frozenset[tuple[str, int]]  # groups, by kind and term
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
    frame: Array  # (e, e): the planes' directions, which the knots decide and the axes do not

    @classmethod
    def over(cls, ordered: OrderedData, count: int) -> Surfaces:
        places = ordered.places
        extents, positions = places.extents, places.positions
        extents = np.append(extents[: positions.shape[1] - len(extents)], extents)  # on a sphere
        centre = positions.mean(axis=0)
        factors = 1 / np.where(extents > 0, extents, np.inf)
        knots = _k_means((positions[np.argsort(ordered.ranks)] - centre) * factors, count)
        kernel, short = (_matern(cdist(knots, knots) / reach) for reach in _RANGES)
        means = kernel.mean(axis=0)
        values, vectors = np.linalg.eigh(kernel - means - means[:, None] + means.mean())
        kept = np.flatnonzero(values > _FAINT * max(values[-1], 1.0))[::-1]
        modes = np.sqrt(len(knots)) * (vectors[:, kept] - vectors[:, kept].mean(axis=0))
        modes *= np.copysign(1.0, np.cos(np.arange(len(knots))) @ modes)  # LAPACKs differ in sign
        smooth = np.arange(len(kept)) < _SMOOTH_SHARE * count
        by_long = modes * smooth / values[kept]
        # Two close knots would make a very steep mode, which the nugget damps.
        nugget = _NUGGET * np.median(1 - (short - np.eye(len(knots))).max(axis=0)) + 1e-6
        by_short = np.linalg.solve(short + nugget * np.eye(len(knots)), modes * ~smooth)
        mix = np.vstack([-means @ by_long, by_long, by_short])
        return cls(centre, factors, knots, mix, _frame(knots, len(centre) - ordered.further_axes))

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
        return np.hstack([np.sqrt(12) * points @ self.frame, modes])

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
                        np.sqrt(12) * steps @ self.frame,
                        product(np.hstack([slope * away for slope in radial]), self.mix[1:]),
                    ]
                )
            )
        return along


def _matern(distances: Array) -> Array:
    scaled = np.sqrt(5) * distances
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)


def _k_means(points: Array, count: int) -> Array:
    """For points in a random order. Each place counts once, and the first ones are the starts.

    Starts that were chosen by their distances could change with the projection.
    """
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])][: 100 * count]
    if len(points) <= count:
        return points
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a knot that loses its points stays where it is
        return np.asarray(kmeans2(points, points[:count], _LLOYD_STEPS, minit="matrix")[0])


def _frame(knots: Array, on_map: int) -> Array:
    """The first axis points to the first knot, and the second to the side of the next."""
    leading = np.vstack([knots[:, :on_map], np.eye(on_map)])[:on_map]
    directions, triangle = np.linalg.qr(leading.T)
    directions *= np.copysign(1.0, triangle.diagonal())
    return np.asarray(block_diag(directions, np.eye(knots.shape[1] - on_map)))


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

    @property
    def modes(self) -> int:
        return int(self.columns.stop - self.columns.start - self.simple)

    def has(self, columns: Array) -> Array:
        return np.asarray((self.columns.start <= columns) & (columns < self.columns.stop))


@dataclass(frozen=True, eq=False)
class Basis:
    """The standardised terms; then each of those times the surfaces; then the curves."""

    means: Array  # (p,), 0 for the intercept
    deviations: Array  # (p,), 1 for the intercept
    surfaces: Surfaces
    curves: dict[int, Curve]  # by term

    @classmethod
    def over(cls, ordered: OrderedData, curves: bool) -> Basis:
        data, predictors = ordered.data, ordered.data.terms[:, 1:]
        bent = {term: Curve.over(values) for term, values in enumerate(predictors.T, 1) if curves}
        return cls(
            means=np.append(0.0, data.mean(predictors)),
            deviations=np.append(1.0, data.deviation(predictors)),
            surfaces=Surfaces.over(ordered, KNOTS),
            curves={term: curve for term, curve in bent.items() if curve is not None},
        )

    @cached_property
    def groups(self) -> list[ColumnGroup]:
        surfaces, terms = self.surfaces, len(self.means)
        shapes = [(SURFACE, term, surfaces.planes, surfaces.modes) for term in range(terms)]
        shapes += [(CURVE, term, 1, WAVES) for term in self.curves]
        groups, start = [], terms
        for kind, term, simple, modes in shapes:
            groups.append(ColumnGroup(kind, term, slice(start, start + simple + modes), simple))
            start += simple + modes
        return groups

    @property
    def size(self) -> int:
        return int(self.groups[-1].columns.stop)

    def columns_without(self, dropped: Dropped) -> Array:
        used = np.ones(self.size, dtype=bool)
        for group in self.groups:
            used[group.columns] = (group.kind, group.term) not in dropped
        return np.flatnonzero(used)

    def standardised(self, terms: Array) -> Array:
        return (terms - self.means) / self.deviations

    def columns(self, places: Places, terms: Array) -> Array:
        scaled = self.standardised(terms)
        surfaces = self.surfaces.at(places)
        varying = (scaled[:, :, None] * surfaces[:, None]).reshape(len(terms), -1)
        curves = [curve.at(terms[:, term]) for term, curve in self.curves.items()]
        return np.hstack([scaled, varying, *curves])

    def normals(self, ordered: OrderedData, count: int, stream: int) -> Array:
        """(size, count): standard normal draws, which each column keeps whatever else there is."""

        def drawn(term: int, part: int, columns: int) -> Array:
            key = [ordered.seed, stream, int(ordered.term_ranks[term]), part]
            return np.random.default_rng(key).normal(size=(columns, count))

        draws = [drawn(term, 0, 1) for term in range(len(self.means))]
        for group in self.groups:
            part = 1 if group.kind == SURFACE else 3
            draws += [
                drawn(group.term, part, group.simple),
                drawn(group.term, part + 1, group.modes),
            ]
        return np.vstack(draws)

    @cached_property
    def priors(self) -> Priors:
        return priors_for(self.groups)


def priors_for(groups: list[ColumnGroup]) -> Priors:
    """A mode's variance falls as a power of its rank and, on a surface, is cut off beyond some.

    That spans the rough surfaces of an exponential kernel and the smooth ones of a Gaussian.
    """
    features = [np.zeros((groups[0].columns.start, 0))]
    limits = []
    roles: list[tuple[str, bool, int]] = []
    for group in groups:
        ranks = np.arange(1.0, group.modes + 1)
        of_modes = np.column_stack([ranks**0, -np.log(ranks / 3), (3 - ranks) / 20])
        if group.kind == CURVE:
            of_modes = np.column_stack([ranks**0, -2 * np.log(ranks / 2)])
        features.append(block_diag(np.ones((group.simple, 1)), of_modes))
        limits += [
            _SIZE,
            _SIZE,
            *([_POWER, _CUT_OFF] if group.kind == SURFACE else [_CURVES_POWER]),
        ]
        roles += [(group.kind, group.term > 0, k) for k in range(len(limits) - len(roles))]
    least, start, most, precisions = np.transpose(limits)
    # The predictors' parameters of one kind are drawn towards each other.
    alike = np.array([[one == other for other in roles] for one in roles], dtype=float)
    precision = np.diag(precisions) + _ALIKE * (np.eye(len(roles)) - alike / alike.sum(axis=0))
    return Priors(block_diag(*features), groups[0].columns.start, least, start, most, precision)
