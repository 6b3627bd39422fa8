"""Whether places lie among the observations, or beyond them."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull

from ..base.arrays import Array
from .space import Places

_MARGIN = 1e-7  # of the data's extent
_THIN = 1e-6
_CHUNK = 2**14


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
    if len(spreads) == 2 and spreads[0] > _THIN**2 * spreads[1]:
        equations: Array = ConvexHull(points).equations
        return equations
    normals = np.vstack([directions.T, -directions.T])
    return np.column_stack([normals, -(points @ normals.T).max(axis=0)])
