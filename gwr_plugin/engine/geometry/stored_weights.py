"""A cache of the weights of windows that will be applied again and again."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from ..base.arrays import Array
from ..run.running import current
from .patches import Patch, interpolates
from .windows import LIGHT_ROWS, Windows

MOST_STORED_BYTES = 600_000_000
_ENTRIES_AT_ONCE = 2**21
_FAINTEST = 1e-20  # what is less would be subnormal in single precision, and slow


class WindowWeights:
    """The patches of one bandwidth's windows and, as far as there is `room`, their weights.

    Where wide windows are interpolated, single precision is finer than that, and twice as fast.
    """

    def __init__(self, windows: Windows, room: float) -> None:
        rough = windows.interpolation and interpolates(windows.weighting)
        self.dtype = np.float32 if rough else float
        self.jobs: list[list[Patch]] = []
        self.starved: dict[int, Array] = {}  # these two by the patch's identity
        self._weights: dict[int, Array] = {}
        self.size = 0

        def store_job(patches: Iterator[Patch]) -> None:
            job = list(patches)
            self.jobs.append(job)
            for patch in job:
                self._store(patch, room)

        windows.visit(store_job, threaded=len(windows.targets) > LIGHT_ROWS)

    def _store(self, patch: Patch, room: float) -> None:
        shape = (len(patch.nodes), len(patch.near))
        needed = patch.weighting.min_neighbours
        size = math.prod(shape) * np.dtype(self.dtype).itemsize
        counts = np.zeros(shape[0])
        if self.size + size <= room:
            self.size += size
            self._weights[id(patch)] = np.empty(shape, self.dtype)
        stored = self._weights.get(id(patch))
        for part, weights in self._fresh(patch, 1):
            if counts.min() < needed:
                counts += patch.count(weights)
            elif stored is None:
                break
            if stored is not None:
                stored[:, part] = weights
        self.starved[id(patch)] = counts < needed

    def weights(self, patch: Patch, columns: int) -> Iterator[tuple[slice, Array]]:
        """In blocks, each with its part of the observations in reach, for so many columns."""
        stored = self._weights.get(id(patch))
        step = max(256, _ENTRIES_AT_ONCE // columns)
        if stored is None:
            return ((part, block.astype(self.dtype)) for part, block in self._fresh(patch, columns))
        parts = (slice(start, start + step) for start in range(0, len(patch.near), step))
        return ((part, stored[:, part]) for part in parts)

    def _fresh(self, patch: Patch, columns: int) -> Iterator[tuple[slice, Array]]:
        start = 0
        for near in patch.blocks(columns):
            weights = next(patch.weights(near))
            if self.dtype is np.float32 and patch.weighting.kernel.reach > 1:
                weights *= weights > _FAINTEST
            yield slice(start, start + len(near)), weights
            start += len(near)


class WeightCache:
    """A run's weights, and what was made of them. Those used longest ago make room first."""

    def __init__(self) -> None:
        self._recent: OrderedDict[Windows, tuple[WindowWeights, WeakKeyDictionary[Any, Any]]]
        self._recent = OrderedDict()
        self._alive: WeakSet[WindowWeights] = WeakSet()  # some that were let go may still be in use

    @classmethod
    def of_run(cls) -> WeightCache:
        cache: WeightCache = current().caches.setdefault(cls, cls())
        return cache

    def get(self, windows: Windows) -> tuple[WindowWeights, WeakKeyDictionary[Any, Any]]:
        """Their weights, and a place to keep things, each with its `size` in bytes."""
        if windows not in self._recent:
            while self._recent and self._used() > 0.7 * MOST_STORED_BYTES:
                self._recent.popitem(last=False)
            stored = WindowWeights(windows, MOST_STORED_BYTES - self._used())
            self._alive.add(stored)
            self._recent[windows] = stored, WeakKeyDictionary()
        self._recent.move_to_end(windows)
        return self._recent[windows]

    def _used(self) -> int:
        derived = (item for _, items in self._recent.values() for item in items.values())
        return sum(entry.size for entry in (*self._alive, *derived))
