"""The windows that a search tries, in groups of like size that share a pass over the data."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import groupby

import numpy as np

from ..base.arrays import Array
from ..base.running import run_pass
from ..model.settings import Settings
from ..spatial.interpolation import INTERPOLATED_ABOVE, Interpolation, interpolates
from ..spatial.neighbours import RANKED_UP_TO
from ..spatial.patches import Weighting
from ..spatial.windows import Windows, interpolated_windows
from .limits import Limits

_GROUP = 3  # the ratio of the widest bandwidth in a group to the narrowest
_CLOSE = 1.5  # a few this close are one group, wherever they lie
_MOST_AT_ONCE = 48
_KEPT_RADII = 2**22
_NEGLIGIBLE, _NEGLIGIBLE_FOR_A_ROW = 0.1, 3e-5
_STEP, _STEPS = 0.3, (0.02, 0.25)  # between rungs, relative; the nearest is then negligibly worse
_HELD_ROWS = 500, 12_000  # with fewer, groups are quicker; with more, the weights would not fit


def is_coarse(weighting: Weighting, settings: Settings) -> bool:
    """Dear scores get a coarser search. Finer steps would only follow their noise."""
    return interpolates(weighting) or settings.stabilised or settings.by_site


def is_dear(rows: int, parameters: int, above: float) -> bool:
    """Whether a score takes longer than one of the simplest model would for so many rows."""
    return rows > INTERPOLATED_ABOVE and rows * (1 + (parameters / 12) ** 2) > above


def negligible_gain(rows: int) -> float:
    """In AICc, for a coarse search."""
    return max(_NEGLIGIBLE, _NEGLIGIBLE_FOR_A_ROW * rows)


class Candidates:
    """With `repeated`, windows are kept for later searches, as far as there is room.

    So many `alike` share the room for ranked distances. If the searches are `coarse`, they all
    try the rungs of one ladder, so that they meet the same windows.
    """

    def __init__(
        self, limits: Limits, *, repeated: bool = False, alike: int = 1, coarse: bool = False
    ) -> None:
        self.limits, self._weighting = limits, limits.weighting
        self._kept: dict[tuple[float, ...], Windows] = {}
        self._room = _KEPT_RADII if repeated else 0
        self._most_ranked = RANKED_UP_TO / alike**0.5
        self._ranked: Array | None = None
        self._on_rungs = coarse
        self._held: dict[float, Windows] = {}
        self.can_hold = (
            coarse and _HELD_ROWS[0] < len(self._weighting.observations) <= _HELD_ROWS[1]
        )

    @cached_property
    def _rungs(self) -> Array:
        """A narrow window has more parameters, so that its score is sharper and its steps finer."""
        weighting, places = self._weighting, self._weighting.observations
        rungs = [float(self.limits.largest)]
        looseness = negligible_gain(len(places)) / _NEGLIGIBLE
        while rungs[-1] > self.limits.smallest:
            share = rungs[-1] / len(places)
            if not weighting.adaptive:
                share = (rungs[-1] * weighting.kernel.width / places.diameter) ** 2
            step = np.clip(_STEP * math.sqrt(share * looseness), *_STEPS)
            rungs.append(rungs[-1] / (1 + step))
        return np.unique(np.round(rungs) if weighting.adaptive else rungs)

    def snapped(self, bandwidths: Array, low: float, high: float) -> Array:
        """Each one's nearest rung within the bounds, which are rungs too."""
        if not self._on_rungs or not len(bandwidths):
            return bandwidths
        rungs = np.append(self._rungs[(low < self._rungs) & (self._rungs < high)], [low, high])
        return np.unique(rungs[np.abs(np.log(bandwidths[:, None] / rungs)).argmin(axis=1)])

    def held(self, bandwidth: float) -> Windows:
        """For searches that smooth with the same designs again and again."""
        if bandwidth not in self._held:
            windows = self._held[bandwidth] = interpolated_windows(self._weighting, bandwidth)
            windows.repeated = True
            self._prepare(windows)
        return self._held[bandwidth]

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
        self._prepare(windows)
        self._room -= windows.squared_radii.size + 32 * len(windows.targets)  # and its patches
        if self._room > 0:
            self._kept[group] = windows
        return windows

    def _prepare(self, windows: Windows) -> None:
        windows.cost = sum(map(self._cost, windows.bandwidths))
        if np.isnan(windows.squared_radii).any() and self._can_rank():
            self._rank()
        self.give_radii(windows)

    def _cost(self, bandwidth: float) -> float:
        """It grows with the window until that is interpolated."""
        if math.isinf(bandwidth):
            return 0.1
        return min(0.4 + bandwidth / 1000, 1.0) if self._weighting.adaptive else 0.8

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
