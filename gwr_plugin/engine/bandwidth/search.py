"""The bandwidth search: scan the whole range, infinity included, then refine every dip."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable, Optional

import numpy as np

from ..base.arrays import Array, read_only
from ..base.messages import InputError, Note
from ..base.runner import Runner
from ..inference.criteria import in_deviance_units
from ..model.settings import Settings
from ..solver.least_squares import Solution
from ..spatial.interpolation import uses_shortcuts
from ..spatial.patches import Weighting
from ..spatial.windows import Windows
from .candidates import Candidates
from .limits import Limits
from .minimise import comb, descend, spaced

_SCAN_STEP = 2.0  # in the windows' area, when there are many observations
_NEARBY = np.array([0.5, 0.85, 1.0, 1.18, 2.0]), np.array([0.85, 1.0, 1.18])  # alone; in a scan
_NEGLIGIBLE = 0.1, 3e-5  # a gain in AICc, and the same for each observation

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


def search(
    limits: Limits,
    scorer: Scorer,
    criterion: str,
    runner: Runner,
    bounds: Bounds = (None, None),
    near: float | None = None,
    everywhere: bool = False,
    candidates: Candidates | None = None,
) -> Search:
    """Find the bandwidth with the least score. Without an upper bound, infinity competes.

    With `near`, only that bandwidth's surroundings are searched, unless `everywhere`. Searches
    that share `candidates` find the neighbours only once.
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
    curve = _Curve(candidates or Candidates(limits), scorer, criterion)
    many, everywhere = uses_shortcuts(weighting), everywhere or near is None
    scans = [np.array([math.inf])] * (bounds[1] is None)
    if low <= high and everywhere:
        scans.append(spaced(low, high, _scan_points(weighting, low, high), whole))
    if low <= high and near is not None and not (everywhere and math.isinf(near)):
        nearby = (min(near, high) * _NEARBY[everywhere]).clip(low, high)
        scans.append(np.unique(nearby.round() if whole else nearby))
    seen: dict[float, float] = {}
    for scan in scans:
        step = runner.part(0, 0.7 * math.isfinite(scan[0]))
        seen.update(zip(scan.tolist(), curve.evaluate(scan, step).tolist()))

    def score(bandwidths: Array, turn: int) -> Array:
        return curve.evaluate(bandwidths, runner.part(0.7, 1).open_step(turn, 2.5))

    negligible = max(_NEGLIGIBLE[0], _NEGLIGIBLE[1] * count) if many else 0.0
    stepped = whole and len(weighting.observations.distinct) < count / 2  # a site enters at once
    if stepped or (everywhere and not many):
        comb(seen, score, whole, negligible)
    else:
        descend(seen, score, whole, negligible or 1e-3)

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
        interpolated=curve.interpolated,
    )


def _scan_points(weighting: Weighting, low: float, high: float) -> int:
    """Each score averages over the observations, so with many the curve is smooth."""
    steps = math.log(high / low, _SCAN_STEP if weighting.adaptive else _SCAN_STEP**0.6)
    if uses_shortcuts(weighting):
        return math.ceil(steps) + 2
    affordable = min(80_000 / len(weighting.observations), 200 if weighting.adaptive else 100)
    return int(max(affordable, 2 * steps + 2))


class _Curve:
    """The scores seen so far."""

    def __init__(self, candidates: Candidates, scorer: Scorer, criterion: str) -> None:
        self._candidates, self._scorer, self._criterion = candidates, scorer, criterion
        self.scores: dict[float, float] = {}
        self.interpolated = False

    def evaluate(self, bandwidths: Array, runner: Runner) -> Array:
        groups = self._candidates.groups(bandwidths.tolist())
        for index, group in enumerate(groups):
            step = runner.step(index, len(groups))
            windows = self._candidates.windows(group, step.part(0, 0))
            self.scores.update(zip(group, self._scorer(windows, step).tolist()))
            self.interpolated |= windows.interpolated
        scores = np.array([self.scores[bandwidth] for bandwidth in bandwidths])
        return in_deviance_units(self._criterion, scores, len(windows.targets))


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
