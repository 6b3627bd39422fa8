"""Which observations lie near a tile, and how far away the k-th nearest is."""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Array
from ..run.running import check_cancelled
from .space import Places
from .tiles import Tile

BLOCK = 2**19
"""Entries of a distance or weight matrix held at once."""

RANKED_UP_TO = 3500
"""A search of so few observations ranks all their distances at once, in 98 MB."""

_SLACK = 1 + 1e-6  # rounding must never lose a point on the window's edge
_HEADROOM = 1.3  # a wider margin is often wanted next
_MOST_PARTITIONS = 6
_SAMPLED_RANK = 500  # the least rank among a sample of the observations
_DOUBT, _JUMP = 4, 1.15  # so many ranks either side, a radius this much larger shows a gap
_RING_FROM, _RING_ROWS, _RING_ENTRIES = 8000, 64, 150_000


class Surroundings:
    """The observations within a margin of a tile's box. It widens when asked for more.

    It picks them from `wider`, the surroundings of a tile that contains this one, if given.
    """

    def __init__(
        self, observations: Places, targets: Places, tile: Tile, wider: Surroundings | None = None
    ) -> None:
        self._observations, self._targets, self._tile = observations, targets, tile
        self._wider, self._margin = wider, -1.0
        self._rows: Array = np.empty(0, dtype=np.intp)
        self._guesses: dict[int, float] = {}
        self._points: Array = np.empty(0)
        self._squared_gaps: Array = np.empty(0)

    def of_part(self, tile: Tile) -> Surroundings:
        if tile is self._tile:
            return self
        return Surroundings(self._observations, self._targets, tile, self)

    def within(self, margin: float) -> Array:
        margin = max(margin, 0.0) * _SLACK
        if margin > self._margin:
            source = self._wider or self
            source._widen(margin)
            if source is not self:
                self._margin, self._rows = source._margin, source._rows
                self._squared_gaps = self._tile.squared_gaps(source._points)
        return self._rows[self._squared_gaps <= margin**2]

    def _widen(self, margin: float) -> None:
        if margin > self._margin:
            tile, tree, whole = self._tile, self._observations.tree, self._observations.root
            self._margin = _HEADROOM * margin
            radius = (tile.diameter / 2 + self._margin) * _SLACK
            # In the tree's order neighbours stay together, which makes ranking them quicker.
            rows = tree.indices
            if radius < np.linalg.norm(tile.centre - whole.centre) + whole.diameter / 8:
                in_ball = tree.query_ball_point(tile.centre, radius, return_sorted=False)
                rows = np.array(in_ball, dtype=np.intp)
            points = np.ascontiguousarray(self._observations.points.take(rows, axis=0).T)
            gaps = tile.squared_gaps(points)
            kept = np.flatnonzero(gaps <= self._margin**2)
            self._rows = rows[kept]
            self._points = points.take(kept, axis=1)
            self._squared_gaps = gaps[kept]

    def guessed_margin(self, rank: int) -> float:
        if rank not in self._guesses:
            self._guesses[rank] = 1.1 * self._observations.reach(self._tile.centre, rank)
        return self._guesses[rank]

    def sampled_squared_radii(self, rows: Array, ranks: Array) -> Array:
        """From a share of the observations, which in the tree's order are evenly spread."""
        count = len(self._observations)
        stride = int(ranks.min()) // _SAMPLED_RANK
        if stride < 2 or count <= RANKED_UP_TO:
            return self.squared_radii(rows, ranks)
        either_side = np.append(ranks - _DOUBT * stride, np.minimum(ranks + _DOUBT * stride, count))
        low, high = np.split(self.squared_radii(rows, either_side, stride), 2)
        squared = (low + high) / 2
        at_a_gap = (high > _JUMP * low).any(axis=0)
        if at_a_gap.any():
            squared[:, at_a_gap] = self.squared_radii(rows[at_a_gap], ranks)
        return squared

    def squared_radii(self, rows: Array, ranks: Array, stride: int = 1) -> Array:
        """(ranks, rows): the squared distance to each target's k-th nearest observation.

        A guessed margin serves most targets. Where it proves too small, the radii found
        with it are upper bounds, so one wider look settles them.
        """
        tile, whole = self._tile, self._observations
        margin = self.guessed_margin(ranks.max())
        squared = np.empty((len(ranks), len(rows)))
        unsure = np.arange(len(rows))
        while len(unsure):
            near = self.within(margin)
            if len(near) < min(ranks.max(), len(whole)):  # the guess fell short of a gap
                margin = 1.3 * margin + 1e-3 * whole.diameter
                continue
            sampled = near[stride // 2 :: stride]
            sampled_ranks = np.minimum((ranks + stride // 2) // stride, len(sampled))
            squared[:, unsure] = ranked = self._ranked(rows[unsure], sampled, sampled_ranks)
            needed = np.sqrt(ranked.max(axis=0)) - tile.depths(self._targets.points[rows[unsure]])
            unsure = unsure[(needed > margin) & (len(near) < len(whole))]
            # Where too much of what is near lies in the future, there is no bound yet.
            bounded = np.isfinite(needed).all()
            margin = needed.max() if bounded else 1.6 * margin + 1e-3 * whole.diameter
        return np.where(np.isinf(squared), (1.1 * whole.diameter) ** 2, squared)

    def _ranked(self, rows: Array, near: Array, ranks: Array) -> Array:
        others = self._observations.points.take(near, axis=0)
        if self._targets.space.past_only:
            return self._by_brute_force(rows, others, ranks, near)
        if len(near) < _RING_FROM or len(rows) < _RING_ROWS:
            return self._by_brute_force(rows, others, ranks)
        return self._by_rings(rows, others, ranks)

    def _by_rings(self, rows: Array, others: Array, ranks: Array) -> Array:
        """Close targets have nearly the same wide window, so only a ring of it needs ranking."""
        if len(rows) * len(others) < _RING_ENTRIES or len(rows) < 4:
            return self._by_brute_force(rows, others, ranks)
        points = self._targets.points.take(rows, axis=0)
        low, high = points.min(axis=0), points.max(axis=0)
        pivot = rows[[np.square(points - (low + high) / 2).sum(axis=1).argmin()]]
        # Moving from the pivot to another target shifts each distance, and the k-th, that far.
        shift = 2 * math.sqrt(self._targets.squared_distances(pivot, points).max())
        squared = self._targets.squared_distances(pivot, others)[0]
        ends = [ranks.min() - 1, ranks.max() - 1]
        least, most = np.sqrt(np.partition(squared, ends)[ends])
        inside = squared < max(least / _SLACK - shift, 0.0) ** 2
        ring = others.compress((squared <= (most * _SLACK + shift) ** 2) & ~inside, axis=0)
        ranked = np.empty((len(ranks), len(rows)))
        ring_ranks = ranks - np.count_nonzero(inside)
        for half in np.array_split(np.argsort(points[:, np.argmax(high - low)]), 2):
            ranked[:, half] = self._by_rings(rows[half], ring, ring_ranks)
        return ranked

    def _by_brute_force(
        self, rows: Array, others: Array, ranks: Array, dated: Array | None = None
    ) -> Array:
        """`dated` are the rows of the `others`, if the later ones must not count."""
        ranked = np.empty((len(ranks), len(rows)))
        step = max(1, BLOCK // len(others))
        for start in range(0, len(rows), step):
            check_cancelled()
            block = rows[start : start + step]
            squared = self._targets.squared_distances(block, others)
            if dated is not None:
                squared[self._targets.unseen(block, self._observations, dated)] = np.inf
            # As integers they are in the same order, and quicker to compare.
            _partition_at(squared.view(np.int64), sorted(set((ranks - 1).tolist())))
            ranked[:, start : start + step] = squared[:, ranks - 1].T
        return ranked


def _partition_at(keys: Array, places: list[int]) -> None:
    """Give these ascending places in each row the keys that sorting would give them."""
    keys.partition(places[-1], axis=1)
    if len(places) > 1:
        keys[:, : places[-1]].partition(places[0], axis=1)
    between, inner = keys[:, places[0] + 1 : places[-1]], places[1:-1]
    if len(inner) > _MOST_PARTITIONS:
        between.sort(axis=1)
    elif inner:
        _partition_at(between, [place - places[0] - 1 for place in inner])
