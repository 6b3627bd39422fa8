"""Search the scales of some axes, each with the best bandwidth for it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..base.arrays import Array
from ..base.messages import InputError
from ..inference.criteria import in_deviance_units, sample_size
from ..model.data import Data
from ..spatial.space import Places, Space
from .minimise import refine_smooth
from .search import NoBandwidth, Search

# Times the scale that makes the data a cube.
_MULTIPLES = np.array([1, 1 / 3, 1 / 10, 1 / 40, 3, 10, 40])
_NEGLIGIBLE = 0.5  # in AICc
_WORTH_A_SCALE = 2  # in AICc: one more parameter

SearchAt = Callable[[tuple[float, ...], "float | None"], Search]
"""The bandwidth search at some scales, from a starting bandwidth if one is given."""


def search_scales(
    data: Data, great_circle: bool, scales: Sequence[float], search_at: SearchAt
) -> tuple[float, ...]:
    """Fill in the `scales` that are NaN, one axis at a time."""
    free = [axis for axis, scale in enumerate(scales) if math.isnan(scale)]
    held = tuple(np.nan_to_num(scales).tolist())
    spread = Places(Space(held, great_circle), data.coords).points.std(axis=0).max()
    if not spread or not np.ptp(data.coords[:, free], axis=0).all():
        raise InputError(
            "A scale can be searched only for an axis that varies, beside another that varies and "
            "has a given scale. Leave out an axis that is the same in every row."
        )
    natural = {axis: float(spread / data.coords[:, axis].std()) for axis in free}
    best = tuple(natural.get(axis, scale) for axis, scale in enumerate(held))
    for axis in free * min(2, len(free)):  # with several, each gets a second turn
        best = _Line(best, axis, natural[axis], search_at, data).best()
    return best


class _Line:
    """The best score along one axis's scale, as a multiple of its natural scale."""

    def __init__(
        self, scales: tuple[float, ...], axis: int, natural: float, search_at: SearchAt, data: Data
    ) -> None:
        self._scales, self._axis, self._natural = scales, axis, natural
        self._search_at, self._data = search_at, data
        self._bandwidths: dict[float, float] = {}

    def _with(self, multiple: float) -> tuple[float, ...]:
        scale = float(multiple * self._natural)
        return tuple(scale if axis == self._axis else s for axis, s in enumerate(self._scales))

    def _score(self, multiple: float) -> float:
        """Start from the bandwidth of the nearest scale tried, and follow the slope."""
        nearest = min(
            self._bandwidths, key=lambda m: abs(math.log(m / (multiple or 1e-9))), default=None
        )
        start = None if nearest is None else self._bandwidths[nearest]
        for _ in range(4):
            try:
                curve = self._search_at(self._with(multiple), start)
            except NoBandwidth:
                return math.inf
            finite = np.isfinite(curve.bandwidths)
            local = (
                curve.bandwidths[finite][curve.scores[finite].argmin()]
                if finite.any()
                else math.inf
            )
            if start is None or 0.55 < local / start < 1.8 or math.isinf(local):
                break
            start = local
        self._bandwidths[multiple or 1e-9] = local
        size = sample_size(curve.criterion, self._data)
        return float(in_deviance_units(curve.criterion, curve.scores, size).min())

    def _scores(self, multiples: Array) -> Array:
        return np.array([self._score(multiple) for multiple in multiples])

    def best(self) -> tuple[float, ...]:
        seen = dict(zip(_MULTIPLES.tolist(), self._scores(_MULTIPLES).tolist()))
        ignored = self._score(0.0)
        refine_smooth(seen, self._scores, whole=False, negligible=_NEGLIGIBLE)
        multiple = min(seen, key=seen.__getitem__)
        return self._with(0.0 if ignored <= seen[multiple] + _WORTH_A_SCALE else multiple)
