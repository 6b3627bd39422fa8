"""The bandwidth search: scan the whole range, infinity included, then refine every dip."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Callable, Optional

import numpy as np

from .arrays import Array, read_only
from .criteria import in_deviance_units
from .limits import Limits
from .messages import InputError, Note
from .minimise import Effort, refine, spaced
from .runner import Runner
from .settings import Settings
from .solver import Solution
from .windows import Weighting, Windows

EXACT_UP_TO = 1500
"""With more observations than this, wide windows are scored from interpolated sums."""

_ROUGH_EXACT_UP_TO = 10_000  # a kernel with an edge interpolates poorly
_MOST_AT_ONCE = 48
_NEARBY = np.array([0.5, 0.75, 0.92, 1.0, 1.08, 1.33, 2.0])
_GROUP = 3  # the ratio of the widest bandwidth in a group to the narrowest

Bounds = tuple[Optional[float], Optional[float]]
Scorer = Callable[[Windows, Runner], Array]
"""The criterion at each of the windows' bandwidths; infinite where one cannot be used."""


@dataclass(frozen=True, eq=False)
class Search:
    """The curve that a search saw, in order of bandwidth. The last may be infinity."""

    criterion: str
    bandwidths: Array
    scores: Array
    best: float
    on_bound: str | None  # "lower" or "upper"
    interpolated: bool  # some scores are approximate

    def __post_init__(self) -> None:
        read_only(self)


def checked_bounds(bounds: Sequence[float | None] | None, settings: Settings, rows: int) -> Bounds:
    if bounds is None:
        return None, None
    if np.ndim(np.array(bounds, dtype=object)) != 1 or len(bounds) != 2:
        raise InputError(f"bounds must be (lower, upper), either of them None; got {bounds!r}.")
    low, high = (
        None if bound is None else settings.checked_bandwidth(bound, rows, "bound of the search")
        for bound in bounds
    )
    if (low is not None and not low <= (high or math.inf)) or low == math.inf:
        raise InputError(f"The search's lower bound, {low:.10g}, must lie below its upper bound.")
    return low, None if high == math.inf else high


def unless_starved(scores: Array, solution: Solution, limits: Limits) -> Array:
    """The scores of a solution's bandwidths; infinite for one that starves ordinary windows."""
    starved = solution.starved.reshape(len(scores), -1) & ~limits.isolated
    return np.where(starved.any(axis=1), np.inf, scores)


def uses_shortcuts(weighting: Weighting) -> bool:
    rough = weighting.kernel.tolerance > 0.1
    return len(weighting.observations) > (_ROUGH_EXACT_UP_TO if rough else EXACT_UP_TO)


def search(
    limits: Limits,
    scorer: Scorer,
    criterion: str,
    runner: Runner,
    bounds: Bounds = (None, None),
    near: float | None = None,
    rough: bool = False,
) -> Search:
    """Find the bandwidth with the least score. Without an upper bound, infinity competes.

    With `near`, only that bandwidth's surroundings are searched. `rough` stops at the scan if
    there are many observations.
    """
    weighting = limits.weighting
    count, whole = len(weighting.observations), weighting.adaptive
    low = max(limits.smallest, bounds[0] or 0)
    high = max(limits.largest, bounds[0] or 0) if bounds[1] is None else bounds[1]
    if bounds[1] is not None and low > high:
        raise InputError(
            f"The search's upper bound, {high:.10g}, is too small: the smallest bandwidth that "
            f"works is {limits.smallest:.10g}. Raise the bound, or leave it empty."
        )
    curve = _Curve(weighting, scorer, criterion, low)
    effort = curve.effort(low, high)
    scan = spaced(low, high, effort.points, whole) if low <= high else np.empty(0)
    if near is not None and len(scan):
        scan = (min(near, high) * _NEARBY).clip(low, high)
        scan = np.unique(scan.round() if whole else scan)
        effort = replace(effort, dips_only=True, negligible=max(effort.negligible, 1e-3))
    if bounds[1] is None:
        scan = np.append(scan, math.inf)
    seen = dict(zip(scan.tolist(), curve.evaluate(scan, runner.part(0, 0.7)).tolist()))
    later = runner.part(0.7, 1)
    if not (rough and uses_shortcuts(weighting)):
        refine(seen, lambda xs, turn: curve.evaluate(xs, later.open_step(turn, 3)), whole, effort)

    usable = sorted(bandwidth for bandwidth, score in seen.items() if math.isfinite(score))
    if not usable:
        raise InputError(
            f"No bandwidth in the range searched gives a defined {criterion.upper()}: the model "
            f"has too many parameters for {count:,} rows. Widen the bounds, or use fewer "
            "predictors or the basic method."
        )
    best = min(reversed(usable), key=seen.__getitem__)  # in a tie, the simpler model
    on_bound = "upper" if best >= high else "lower" if best <= usable[0] * 1.001 else None
    on_bound = "lower" if best == bounds[0] else on_bound
    return Search(
        criterion=criterion,
        bandwidths=np.array(usable),
        scores=np.array([curve.scores[bandwidth] for bandwidth in usable]),
        best=int(best) if whole and math.isfinite(best) else best,
        on_bound=on_bound,
        interpolated=math.isfinite(curve.interpolated_from),
    )


class _Curve:
    """Scores bandwidths in groups of like size, which share one pass over the data."""

    def __init__(self, weighting: Weighting, scorer: Scorer, criterion: str, low: float) -> None:
        self._weighting, self._scorer, self._criterion = weighting, scorer, criterion
        self._low, self._shortcuts = low, uses_shortcuts(weighting)
        self.scores: dict[float, float] = {}
        self.interpolated_from = math.inf

    def effort(self, low: float, high: float) -> Effort:
        count = len(self._weighting.observations)
        octaves = math.log2(high / low) if low < high else 0
        most = 200 if self._weighting.adaptive else 100
        return Effort(
            points=int(max(min(80_000 / count, most), 2 * octaves + 2)),
            intervals=3 if self._shortcuts else 12,
            dips_only=self._shortcuts,
            negligible=0.1 if self._shortcuts else 1e-8,
            resolution=lambda x: 0.05 if x >= self.interpolated_from else 2e-4,
        )

    def _group_floor(self, bandwidth: float) -> float:
        """Groups have set edges, so that a bandwidth's score does not depend on its company."""
        if math.isinf(bandwidth):
            return bandwidth
        return float(self._low * _GROUP ** math.floor(math.log(bandwidth / self._low, _GROUP)))

    def evaluate(self, bandwidths: Array, runner: Runner) -> Array:
        groups = []
        for floor, members in groupby(bandwidths.tolist(), self._group_floor):
            group = list(members)
            starts = range(0, len(group), _MOST_AT_ONCE)
            groups += [(floor, group[start : start + _MOST_AT_ONCE]) for start in starts]
        for index, (floor, group) in enumerate(groups):
            windows = Windows(self._weighting, group, None, floor if self._shortcuts else None)
            scores = self._scorer(windows, runner.step(index, len(groups)))
            self.scores.update(zip(group, scores.tolist()))
            if windows.interpolated:
                self.interpolated_from = min(self.interpolated_from, floor)
        scores = np.array([self.scores[bandwidth] for bandwidth in bandwidths])
        return in_deviance_units(self._criterion, scores, len(self._weighting.observations))


def bound_notes(found: Search, bounds: Bounds, what: str = "") -> list[Note]:
    """Say so when the best bandwidth is the smallest possible, or on a bound that was given."""
    given = bounds[found.on_bound == "upper"]
    if found.on_bound and given is not None and math.isclose(found.best, given, rel_tol=2e-3):
        return [
            Note(
                f"The best bandwidth{what} lies on the {found.on_bound} bound that was set, "
                f"{given:.10g}. A better one may lie beyond it."
            )
        ]
    return [
        Note(
            f"The best bandwidth{what} lies on the lower bound: it is the smallest at which every "
            "window has enough observations. The fit may be following noise."
        )
    ] * (found.on_bound == "lower")
