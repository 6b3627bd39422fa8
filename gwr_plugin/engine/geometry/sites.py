"""Sites: the distinct places on the map, whatever the time or height of their rows."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ..base.arrays import Array
from .space import Places, Space

_REPEATED = 0.8  # sites for each row: flats in towers, but not a few houses sold twice
_LEAST_SITES = 5  # with fewer, leaving one out tells nothing
_ENOUGH = 8  # sites in a window, to tell a pattern from what sets single sites apart
_ANCHOR_NEIGHBOURS = 10
_SAME_PLACE = 1e-7  # of the map's size, which allows for reprojection


class Sites:
    def __init__(self, coords: Array, great_circle: bool) -> None:
        self._coords = coords[:, :2]
        self._space = Space((1.0,) * self._coords.shape[1], great_circle)

    def __len__(self) -> int:
        return len(self.places)

    def subset(self, rows: Array) -> Sites:
        return Sites(self._coords[rows], self._space.great_circle)

    @cached_property
    def of_rows(self) -> Array:
        """(n,): each row's site. The numbers do not depend on the order of the rows."""
        order = np.argsort(self._coords[:, -1])
        if not np.diff(self._coords[order, -1]).all():  # only ties need the slower sort
            order = np.lexsort(self._coords.T)
        numbers = np.empty(len(order), dtype=np.intp)
        numbers[order] = np.append(0, np.diff(self._coords[order], axis=0).any(axis=1).cumsum())
        return numbers

    @cached_property
    def places(self) -> Places:
        coords = np.empty((self.of_rows.max() + 1, self._coords.shape[1]))
        coords[self.of_rows] = self._coords
        return Places(self._space, coords)

    @property
    def repeated(self) -> bool:
        return _LEAST_SITES <= len(self) <= _REPEATED * len(self._coords)

    @cached_property
    def least_window(self) -> tuple[float, float]:
        """The rows in, and the radius of, a typical window that holds just enough sites."""
        count = min(_ENOUGH, len(self))
        sample = self.places.points[:: 1 + len(self) // 2000]
        radius = float(np.median(self.places.tree.query(sample, [count])[0]))
        return count * len(self._coords) / len(self), radius

    def are_new(self, coords: Array) -> Array:
        gaps = self.places.tree.query(Places(self._space, coords[:, :2]).points)[0]
        return np.asarray(gaps > _SAME_PLACE * self.places.diameter)

    @cached_property
    def nearness(self) -> sparse.csr_matrix:
        """(sites, sites): bisquare weights over each site's nearest, itself among them."""
        count = min(_ANCHOR_NEIGHBOURS, len(self))
        distances, nearest = self.places.nearest(range(1, count + 1))
        weights = np.square(1 - np.square(distances / distances[:, -1:].clip(min=1e-300)))
        starts = np.arange(0, weights.size + 1, count)
        return sparse.csr_matrix((weights.ravel(), nearest.ravel(), starts), (len(self),) * 2)

    def _totals(self, values: Array) -> Array:
        return np.column_stack([np.bincount(self.of_rows, column) for column in values.T])

    def means(self, values: Array) -> Array:
        """For each row, the mean of the `values` (n, r) at its site."""
        return np.asarray((self._totals(values) / np.bincount(self.of_rows)[:, None])[self.of_rows])

    def neighbour_sums(self, values: Array, *, transposed: bool = False) -> Array:
        """For each row, the sum by `nearness` of all the other rows' `values` (n, r)."""
        nearness = self.nearness.T if transposed else self.nearness
        return np.asarray((nearness @ self._totals(values))[self.of_rows] - values)
