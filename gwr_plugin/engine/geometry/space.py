"""Where things are, how far apart, and their hull: on a plane or a sphere, with any axes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy.spatial import ConvexHull, cKDTree
from scipy.spatial.distance import cdist

from ..base.arrays import Array
from ..run.running import check_cancelled, current
from .tiles import Tile

EARTH_RADIUS = 6_371_000.0

# Queries of the k-d tree
_THREADS_KEYWORD = "n_jobs" if scipy.__version__.startswith("1.5.") else "workers"
_ROUGH_RANK = 128
_QUERY_ROWS = 50_000  # between chances to cancel

# The hull
_MARGIN = 1e-7  # of the data's extent
_THIN_HULL = 1e-6
_CHUNK = 2**14


@dataclass(frozen=True)
class Space:
    """The metric d² = Σ(scale·Δ)². With `great_circle` the first two axes lie on a sphere."""

    scales: tuple[float, ...]
    great_circle: bool = False
    past_only: bool = False  # the last axis is time, and a target sees nothing later than itself

    @property
    def axes(self) -> int:
        return len(self.scales)

    @property
    def has_map_plane(self) -> bool:
        """Whether the first two axes share a unit, so that a direction in them has meaning."""
        return self.axes > 1 and self.scales[0] == self.scales[1]

    def longest_distances(self, chords: Array) -> Array:
        """The most that distances can be, given the straight lines between the points."""
        diameter = 2 * EARTH_RADIUS * self.scales[0]
        if not (self.great_circle and diameter):
            return chords
        arcs: Array = diameter * np.arcsin(np.minimum(chords / diameter, 1.0))
        return arcs + np.maximum(chords - diameter, 0.0)


class Places:
    """Locations in a space.

    `positions` (n, e) are Cartesian: a sphere takes three columns, in metres. `points` are
    the positions times the scales; a straight line between two is never longer than their
    distance, so a k-d tree of them finds every neighbour.
    """

    def __init__(self, space: Space, coords: Array) -> None:
        self.space, self.coords = space, coords
        self.positions, scales = coords, space.scales
        if space.great_circle:
            lon, lat = np.radians(coords[:, :2].T)
            up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
            self.positions = np.column_stack([EARTH_RADIUS * up.T, coords[:, 2:]])
            scales = (scales[0], *scales)
        self.points = np.ascontiguousarray(self.positions * np.array(scales))
        self._thinned: dict[int, cKDTree] = {}

    def __len__(self) -> int:
        return len(self.coords)

    def subset(self, rows: Array) -> Places:
        return Places(self.space, self.coords[rows])

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(self.points, balanced_tree=False)

    def reach(self, point: Array, rank: int) -> float:
        """About the straight line from a point to its k-th nearest place.

        A tree is slow to find a large rank, so that is looked up among a share of the places.
        """
        stride = 2 ** max((int(rank) // _ROUGH_RANK).bit_length() - 1, 0)
        if stride not in self._thinned:
            kept = self.points[self.tree.indices[::stride]]
            self._thinned[stride] = self.tree if stride == 1 else cKDTree(kept, balanced_tree=False)
        return float(self._thinned[stride].query(point, [rank // stride])[0][0])

    @cached_property
    def root(self) -> Tile:
        return Tile(self.points, np.arange(len(self)))

    @cached_property
    def distinct(self) -> Places:
        """Each location once; this very object when none is repeated."""
        if np.diff(np.sort(self.points[:, 0])).all():
            return self
        order = np.lexsort([self.coords[:, -1], *self.points.T])  # the earliest stands for a place
        first = np.concatenate([[True], np.diff(self.points[order], axis=0).any(axis=1)])
        return self if first.all() else self.subset(order[first])

    @property
    def diameter(self) -> float:
        """At least the greatest distance between two of the places, and not much more."""
        return float(self.space.longest_distances(np.array(self.root.diameter)))

    def nearest(self, ranks: Sequence[int]) -> tuple[Array, Array]:
        """(n, ranks): the straight-line distances to each place's k-th nearest, and their rows."""
        blocks = []
        for points in np.array_split(self.points, 1 + len(self) // _QUERY_ROWS):
            check_cancelled()
            blocks.append(
                self.tree.query(points, list(ranks), **{_THREADS_KEYWORD: current().threads})
            )
        distances, rows = map(np.concatenate, zip(*blocks))
        return distances, rows

    def curve_order(self, *tie_breakers: Array) -> Array:
        """Rows along Morton's (1966) curve, which keeps neighbours together."""
        ranks = np.column_stack([np.searchsorted(np.sort(axis), axis) for axis in self.coords.T])
        bits = min(60 // ranks.shape[1], 20)
        cells = ranks * 2**bits // len(ranks)
        key = np.zeros(len(ranks), dtype=np.int64)
        for bit in reversed(range(bits)):
            for axis in cells.T:
                key = 2 * key + (axis >> bit & 1)
        return np.lexsort([*tie_breakers, key])

    @cached_property
    def extents(self) -> Array:
        """(d,): the width along each axis of an even spread like this one, whatever its scale."""
        variances = self.positions.var(axis=0)
        on_map = len(variances) - max(self.space.axes - 2, 0)
        shared = [variances[:on_map].sum() / 2] * min(self.space.axes, 2)
        return np.sqrt(12 * np.append(shared, variances[on_map:]))

    def frames(self, rows: Array) -> Array:
        """(d, e, m): the direction of each axis at each place. East and north on a sphere."""
        axes = self.space.axes
        columns = self.positions.shape[1]
        frames = np.repeat(np.eye(axes, columns, columns - axes)[:, :, None], len(rows), axis=2)
        if self.space.great_circle:
            lon, lat = np.radians(self.coords[rows, :2].T)
            frames[0, :3] = -np.sin(lon), np.cos(lon), np.zeros_like(lon)
            frames[1, :3] = -np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)
        return frames

    def squared_distances(self, rows: Array, others: Array) -> Array:
        """(m, c), from the places `rows` to the (c, e) points `others`."""
        points = self.points[rows]
        if not self.space.great_circle:
            return cdist(points, others, "sqeuclidean")
        squared = np.square(self._arcs(points, others))
        if self.space.axes > 2:
            squared += cdist(points[:, 3:], others[:, 3:], "sqeuclidean")
        return squared

    def distance_factors(self, rows: Array, others: Array) -> tuple[Array, Array]:
        """Two thin matrices whose product is `squared_distances`, on a plane.

        That is several times quicker, but its rounding error is that of the rows' whole extent.
        """
        points = self.points.take(rows, axis=0)
        axes = others.shape[1]
        right, left = np.ones((axes + 2, len(others))), np.ones((len(rows), axes + 2))
        np.subtract(others.T, points[0, :, None], out=right[:axes])
        points -= points[0].copy()
        right[axes] = np.einsum("ec,ec->c", right[:axes], right[:axes])
        left[:, :axes] = -2 * points
        left[:, -1] = np.einsum("me,me->m", points, points)
        return left, right

    def unseen(self, rows: Array, observations: Places, near: Array) -> Array:
        """(m, c): which observations come later than the places `rows`."""
        return self.coords[rows, -1:] < observations.coords[near, -1]

    def squared_offsets(self, rows: Array, others: Array) -> Iterator[Array]:
        """The squared distances axis by axis. On a sphere an arc is shared out by its bearing."""
        points, first_flat = self.points[rows], 0
        if self.space.great_circle:
            east, north = (
                np.square(frame.T @ others[:, :3].T) for frame in self.frames(rows)[:2, :3]
            )
            share = np.divide(east, east + north, out=east, where=east > 0)
            squared = np.square(self._arcs(points, others))
            yield share * squared
            yield (1 - share) * squared
            first_flat = 3
        for column in range(first_flat, points.shape[1]):
            yield np.square(points[:, column, None] - others[:, column])

    def _arcs(self, points: Array, others: Array) -> Array:
        diameter = 2 * EARTH_RADIUS * self.space.scales[0]
        arcs = cdist(points[:, :3], others[:, :3])
        if diameter:
            arcs /= diameter
            np.arcsin(np.minimum(arcs, 1.0, out=arcs), out=arcs)
            arcs *= diameter
        return arcs


class Hull:
    """The convex hull on the map, and the range along each further axis."""

    def __init__(self, places: Places) -> None:
        self._space, self._great_circle = places.space, places.space.great_circle
        self._facets: Array | None = None
        self._low = places.coords[:, 2:].min(axis=0)
        self._high = places.coords[:, 2:].max(axis=0)
        if self._great_circle:
            directions = places.positions[:, :3]
            self._frame = np.linalg.svd(directions.mean(axis=0)[None])[2]
            self._frame[0] *= np.sign(self._frame[0] @ directions.mean(axis=0))
            if not np.isfinite(self._flat(places)).all():
                return  # the data go round the globe, so nothing is outside
        flat = self._flat(places)
        self._centre = flat.mean(axis=0)
        self._size = np.ptp(flat, axis=0).max() or 1.0
        self._facets = _facets((flat - self._centre) / self._size)

    def _flat(self, places: Places) -> Array:
        """On a sphere the gnomonic projection, in which great circles are straight."""
        if not self._great_circle:
            return places.coords[:, :2]
        turned = places.positions[:, :3] @ self._frame.T
        return turned[:, 1:] / np.where(turned[:, :1] > 1e4, turned[:, :1], np.nan)

    def outside(self, coords: Array) -> Array:
        others = coords[:, 2:]
        return ((others < self._low) | (others > self._high)).any(axis=1) | self.off_map(coords)

    def off_map(self, coords: Array) -> Array:
        places = Places(self._space, coords)
        outside = np.zeros(len(coords), dtype=bool)
        if self._facets is not None:
            flat = (self._flat(places) - self._centre) / self._size
            for start in range(0, len(flat), _CHUNK):
                beyond = flat[start : start + _CHUNK] @ self._facets[:, :-1].T + self._facets[:, -1]
                outside[start : start + _CHUNK] |= ~(beyond <= _MARGIN).all(axis=1)
        return outside


def _facets(points: Array) -> Array:
    """Rows (normal, offset), with normal·point + offset ≤ 0 inside. A line gets a thin box."""
    spreads, directions = np.linalg.eigh(points.T @ points)
    if len(spreads) == 2 and spreads[0] > _THIN_HULL**2 * spreads[1]:
        equations: Array = ConvexHull(points).equations
        return equations
    normals = np.vstack([directions.T, -directions.T])
    return np.column_stack([normals, -(points @ normals.T).max(axis=0)])
