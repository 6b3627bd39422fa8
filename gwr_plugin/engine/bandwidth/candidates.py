"""The windows that a search tries, in groups of like size that share a pass over the data."""

from __future__ import annotations

import math
from itertools import groupby

import numpy as np

from ..base.arrays import Array
from ..base.running import run_pass
from ..spatial.interpolation import Interpolation, interpolates
from ..spatial.neighbours import RANKED_UP_TO
from ..spatial.windows import Windows
from .limits import Limits

_GROUP = 3  # the ratio of the widest bandwidth in a group to the narrowest
_CLOSE = 1.5  # a few this close are one group, wherever they lie
_MOST_AT_ONCE = 48
_KEPT_RADII = 2**22


class Candidates:
    """With `repeated`, windows are kept for later searches, as far as there is room.

    So many `alike` share the room for ranked distances.
    """

    def __init__(self, limits: Limits, *, repeated: bool = False, alike: int = 1) -> None:
        self.limits, self._weighting = limits, limits.weighting
        self._kept: dict[tuple[float, ...], Windows] = {}
        self._room, self._most_ranked = _KEPT_RADII if repeated else 0, RANKED_UP_TO / alike**0.5
        self._ranked: Array | None = None

    def _floor(self, bandwidth: float) -> float:
        """Groups have set edges, so that a score depends little on the other bandwidths tried."""
        if math.isinf(bandwidth):
            return bandwidth
        low = self.limits.smallest
        return float(low * _GROUP ** math.floor(math.log(bandwidth / low, _GROUP)))

    def groups(self, bandwidths: list[float]) -> list[tuple[float, ...]]:
        if bandwidths[-1] < _CLOSE * bandwidths[0] and len(bandwidths) <= _MOST_AT_ONCE:
            return [tuple(bandwidths)]
        alike = (tuple(members) for _, members in groupby(bandwidths, self._floor))
        return [
            group[start : start + _MOST_AT_ONCE]
            for group in alike
            for start in range(0, len(group), _MOST_AT_ONCE)
        ]

    def windows(self, group: tuple[float, ...]) -> Windows:
        if group in self._kept:
            return self._kept[group]
        interpolation = (
            Interpolation(self._floor(group[0])) if interpolates(self._weighting) else None
        )
        windows = Windows(self._weighting, group, None, interpolation)
        if np.isnan(windows.squared_radii).any() and self._can_rank():
            self._rank()
        self.give_radii(windows)
        self._room -= windows.squared_radii.size + 32 * len(windows.targets)  # and its patches
        if self._room > 0:
            self._kept[group] = windows
        return windows

    def give_radii(self, windows: Windows) -> None:
        """Spare the windows the finding of their radii, if those are known."""
        if self._ranked is not None and np.isnan(windows.squared_radii).any():
            windows.adopt_radii(self._ranked[:, windows.bandwidths.astype(int) - 1].T)

    def _can_rank(self) -> bool:
        places = self._weighting.observations
        plain = places.distinct is places and not places.space.past_only
        return plain and len(places) <= self._most_ranked

    def _rank(self) -> None:
        """Put each place's squared distances in order: those are all its adaptive radii."""
        if self._ranked is None:
            places = self._weighting.observations
            table = np.empty((len(places), len(places)))

            def rank(rows: Array) -> None:
                squared = places.squared_distances(rows, places.points[places.tree.indices])
                squared.view(np.int64).sort(axis=1)
                table[rows] = squared

            run_pass(rank, np.array_split(np.arange(len(places)), 1 + len(places) // 200))
            self._ranked = table
