"""Which observations lie near a tile, and how far away the k-th nearest is."""

from __future__ import annotations

import numpy as np

from .arrays import Array
from .runner import Runner
from .space import Places
from .tiles import Tile

BLOCK = 2**19
"""Entries of a distance or weight matrix held at once."""

_SLACK = 1 + 1e-6  # rounding must never lose a point on the window's edge


class Surroundings:
    """The observations within a margin of a tile's box. It widens when asked for more."""

    def __init__(self, observations: Places, targets: Places, tile: Tile) -> None:
        self._observations, self._targets, self._tile = observations, targets, tile
        self._margin = -1.0
        self._rows: Array = np.empty(0, dtype=np.intp)
        self._squared_gaps: Array = np.empty(0)

    def within(self, margin: float) -> Array:
        tile, observations = self._tile, self._observations
        margin = max(margin, 0.0) * _SLACK
        if margin > self._margin:
            radius = (tile.diameter / 2 + margin) * _SLACK
            whole = observations.root
            if radius >= np.linalg.norm(tile.centre - whole.centre) + whole.diameter / 8:
                self._rows = whole.rows  # cheaper than listing much of the tree
            else:
                found = observations.tree.query_ball_point(tile.centre, radius, return_sorted=False)
                self._rows = np.array(found, dtype=np.intp)
            self._squared_gaps = tile.squared_gaps(observations.points.take(self._rows, axis=0))
            self._margin = margin
        return self._rows[self._squared_gaps <= margin**2]

    def squared_radii(self, rows: Array, ranks: Array, runner: Runner) -> Array:
        """(ranks, rows): the squared distance to each target's k-th nearest observation.

        A guessed margin serves most targets. Where it proves too small, the radii found
        with it are upper bounds, so one wider look settles them.
        """
        tile, whole = self._tile, self._observations
        margin = 1.1 * whole.tree.query(tile.centre, [ranks.max()])[0][0]
        squared, unsure = np.empty((len(ranks), len(rows))), np.arange(len(rows))
        while len(unsure):
            near = self.within(margin)
            squared[:, unsure] = found = self._ranked(rows[unsure], near, ranks, runner)
            needed = np.sqrt(found.max(axis=0)) - tile.depths(self._targets.points[rows[unsure]])
            unsure = unsure[(needed > margin) & (len(near) < len(whole))]
            # Where too much of what is near lies in the future, there is no bound yet.
            bounded = np.isfinite(needed).all()
            margin = needed.max() if bounded else 1.6 * margin + 1e-3 * whole.diameter
        return np.where(np.isinf(squared), (1.1 * whole.diameter) ** 2, squared)

    def _ranked(self, rows: Array, near: Array, ranks: Array, runner: Runner) -> Array:
        others = self._observations.points.take(near, axis=0)
        first, last = ranks.min() - 1, ranks.max() - 1
        ranked = np.empty((len(ranks), len(rows)))
        step = max(1, BLOCK // len(near))
        for start in range(0, len(rows), step):
            runner.check()
            squared = self._targets.squared_distances(rows[start : start + step], others)
            if self._targets.space.past_only:
                squared[
                    self._targets.unseen(rows[start : start + step], self._observations, near)
                ] = np.inf
            keys = squared.view(np.int64)  # in the same order, and quicker to compare
            keys.partition(last, axis=1)
            if first < last:
                keys[:, :last].partition(first, axis=1)
            if len(ranks) > 2:
                keys[:, first:last].sort(axis=1)
            ranked[:, start : start + step] = squared[:, ranks - 1].T
        return ranked
