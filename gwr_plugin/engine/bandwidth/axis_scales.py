"""Search the scales of some axes (Yuan's scaled distance), each with its best bandwidth."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.messages import InputError
from ..geometry.space import Places, Space
from ..model.data import Data
from ..model.settings import Settings
from .criteria import in_deviance_units
from .minimise import lowest_between, refine_smooth, refine_thriftily
from .search import NoBandwidth, Search

SearchAt = Callable[[tuple[float, ...], "float | None"], Search]
"""The bandwidth search at some scales, from a starting bandwidth if one is given."""

WORTH_FEWER_SCALES = 10_000  # rows of the simplest model
_NEGLIGIBLE = 0.5  # in AICc


class Ladder(NamedTuple):
    multiples: tuple[float, ...]  # of the natural scale, in the order that they are tried
    refined: bool  # between those; otherwise each has one quick scan of the bandwidths
    worth: float  # in AICc: what a scale must gain over zero
    thrifty: bool = False  # each scale's best score is read off a parabola, after a short descent


FINE = Ladder((1, 1 / 3, 1 / 10, 1 / 40, 3, 10, 40), refined=True, worth=2.0)
THRIFTY = Ladder((1, 1 / 4, 1 / 40, 4, 40), refined=True, worth=2.0, thrifty=True)
FOR_A_TERM = Ladder((1, 1 / 4, 1 / 16, 4, 16), refined=False, worth=6.0)


def search_scales(
    data: Data, settings: Settings, search_at: SearchAt, ladder: Ladder, size: int
) -> tuple[float, ...]:
    """Fill in the scales that are NaN, one axis at a time. Scores are of a sample of that size."""
    free = np.flatnonzero(np.isnan(settings.scales or ())).tolist()
    best = natural = natural_scales(data, settings)
    for axis in free * min(2, len(free)):  # with several, each gets a second turn
        best = _ScaleSearch(best, axis, natural[axis], search_at, size).best(ladder)
    return best


def natural_scales(data: Data, settings: Settings) -> tuple[float, ...]:
    """For each scale that is to be searched, the one that makes the data a cube."""
    scales = settings.space(data.coords.shape[1]).scales
    free = np.isnan(scales)
    given = tuple(np.nan_to_num(scales).tolist())
    spread = Places(Space(given, settings.great_circle), data.coords).points.std(axis=0).max()
    if not spread or not np.ptp(data.coords[:, free], axis=0).all():
        raise InputError(
            "A scale can be searched only for an axis that varies, beside another that varies and "
            "has a given scale. Leave out an axis that is the same in every row."
        )
    return tuple(
        float(spread / along.std()) if searched else scale
        for searched, scale, along in zip(free, given, data.coords.T)
    )


class _ScaleSearch:
    """The best score along one axis's scale, as a multiple of its natural scale."""

    def __init__(
        self, scales: tuple[float, ...], axis: int, natural: float, search_at: SearchAt, size: int
    ) -> None:
        self._scales, self._axis, self._natural = scales, axis, natural
        self._search_at, self._size = search_at, size
        self._bandwidths: dict[float, float] = {}

    def _with(self, multiple: float) -> tuple[float, ...]:
        scale = float(multiple * self._natural)
        return tuple(scale if axis == self._axis else s for axis, s in enumerate(self._scales))

    def _start(self, multiple: float) -> float | None:
        """The best bandwidth of the nearest scale tried."""
        nearest = min(
            self._bandwidths, key=lambda m: abs(math.log(m / (multiple or 1e-9))), default=None
        )
        return None if nearest is None else self._bandwidths[nearest]

    def _score(self, multiple: float) -> float:
        """Follow the slope from a start."""
        start = self._start(multiple)
        for _ in range(4):
            try:
                curve = self._search_at(self._with(multiple), start)
            except NoBandwidth:
                return math.inf
            finite = np.isfinite(curve.bandwidths)
            bandwidths, scores = curve.bandwidths[finite], curve.scores[finite]
            local = bandwidths[scores.argmin()] if finite.any() else math.inf
            if start is None or 0.55 < local / start < 1.8 or math.isinf(local):
                break
            start = local
        self._bandwidths[multiple or 1e-9] = local
        return float(in_deviance_units(curve.criterion, curve.scores, self._size).min())

    def _estimated(self, multiple: float, start: float | None) -> float:
        try:
            curve = self._search_at(self._with(multiple), start)
        except NoBandwidth:
            return math.inf
        scores = in_deviance_units(curve.criterion, curve.scores, self._size)
        self._bandwidths[multiple or 1e-9], least = lowest_between(curve.bandwidths, scores)
        return least

    def best(self, ladder: Ladder) -> tuple[float, ...]:
        def score(multiple: float) -> float:
            if not ladder.refined:
                return self._estimated(multiple, None)
            if not ladder.thrifty:
                return self._score(multiple)
            if not self._bandwidths:  # a scan is too coarse to compare with descents
                self._estimated(multiple, None)
            return self._estimated(multiple, self._start(multiple))

        def scores(multiples: Array) -> Array:
            return np.array([score(multiple) for multiple in multiples])

        seen = {multiple: score(multiple) for multiple in ladder.multiples}
        ignored = score(0.0)
        if ladder.thrifty:
            refine_thriftily(seen, scores, _NEGLIGIBLE)
        elif ladder.refined:
            refine_smooth(seen, scores, whole=False, negligible=_NEGLIGIBLE)
        multiple = min(seen, key=seen.__getitem__)
        return self._with(0.0 if ignored <= seen[multiple] + ladder.worth else multiple)
