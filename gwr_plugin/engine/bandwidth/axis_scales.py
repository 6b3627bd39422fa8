"""Search the scales of some axes, each with the best bandwidth for it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..base.arrays import Array
from ..base.messages import InputError, Note
from ..base.runner import Runner
from ..inference.criteria import in_deviance_units
from ..model.data import Data
from ..spatial.space import Places, Space
from ..spatial.windows import Windows
from .minimise import descend
from .search import Search

_LADDER = np.array([1, 1 / 3, 1 / 10, 1 / 40, 3, 10, 40])  # times the scale that makes data a cube
_NEGLIGIBLE = 0.5  # in AICc
_WORTH_A_SCALE = 2  # in AICc: one more parameter

Profile = Callable[[tuple[float, ...], "float | None", Runner], Search]
"""The bandwidth search at some scales, near a bandwidth if one is given."""


def search_scales(
    data: Data, great_circle: bool, scales: Sequence[float], profile: Profile, runner: Runner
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
    turns = free * min(2, len(free))
    for turn, axis in enumerate(turns):
        line = _Line(best, axis, natural[axis], profile, len(data.response))
        best = line.best(runner.step(turn, len(turns)))
    return best


class _Line:
    """The best score along one axis's scale, as a multiple of its natural scale."""

    def __init__(
        self, scales: tuple[float, ...], axis: int, natural: float, profile: Profile, rows: int
    ) -> None:
        self._scales, self._axis, self._natural = scales, axis, natural
        self._profile, self._rows = profile, rows
        self._bandwidths: dict[float, float] = {}

    def _with(self, multiple: float) -> tuple[float, ...]:
        scale = float(multiple * self._natural)
        return tuple(scale if axis == self._axis else s for axis, s in enumerate(self._scales))

    def _score(self, multiple: float, runner: Runner) -> float:
        """Start from the bandwidth of the nearest scale tried, and follow the slope."""
        nearest = min(
            self._bandwidths, key=lambda m: abs(math.log(m / (multiple or 1e-9))), default=None
        )
        near = None if nearest is None else self._bandwidths[nearest]
        for attempt in range(4):
            try:
                found = self._profile(self._with(multiple), near, runner.open_step(attempt, 1.5))
            except InputError:  # no bandwidth within the bounds suits this scale
                return math.inf
            finite = np.isfinite(found.bandwidths)
            local = (
                found.bandwidths[finite][found.scores[finite].argmin()]
                if finite.any()
                else math.inf
            )
            if near is None or 0.55 < local / near < 1.8 or math.isinf(local):
                break
            near = local
        self._bandwidths[multiple or 1e-9] = local
        return float(in_deviance_units(found.criterion, found.scores, self._rows).min())

    def _scores(self, multiples: Array, runner: Runner) -> Array:
        return np.array(
            [self._score(m, runner.step(k, len(multiples))) for k, m in enumerate(multiples)]
        )

    def best(self, runner: Runner) -> tuple[float, ...]:
        seen = dict(zip(_LADDER.tolist(), self._scores(_LADDER, runner.part(0, 0.55)).tolist()))
        ignored, later = self._score(0.0, runner.part(0.55, 0.6)), runner.part(0.6, 1)
        descend(
            seen, lambda xs, turn: self._scores(xs, later.open_step(turn, 2)), False, _NEGLIGIBLE
        )
        multiple = min(seen, key=seen.__getitem__)
        return self._with(0.0 if ignored <= seen[multiple] + _WORTH_A_SCALE else multiple)


def panel_notes(windows: Windows, runner: Runner) -> list[Note]:
    """Warn when the windows of a panel hardly reach beyond their own site."""
    places = windows.targets
    if places.space.axes < 3:
        return []
    on_map = Space(places.space.scales[:2], places.space.great_circle)
    sites = Places(on_map, places.coords[:, :2]).distinct
    if not 1 < len(sites) <= len(places) / 2:
        return []
    spacing = np.median(sites.tree.query(sites.points, [2])[0])
    if np.nanmedian(windows.radii(runner)) * windows.weighting.kernel.width > 2.5 * spacing:
        return []
    return [
        Note(
            "The fit nearly interpolates each site: a typical window holds little but one place's "
            "own history. Lasting differences between sites invite this, and the maps then show "
            "those differences. Subtract each site's mean from the variables, or set a smallest "
            "bandwidth."
        )
    ]
