"""The bandwidth search: scan the whole range, infinity included, then refine every dip."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import Optional

import numpy as np

from ..base.arrays import Array, read_only
from ..base.messages import InputError, Note
from ..geometry.neighbours import RANKED_UP_TO
from ..geometry.patches import INTERPOLATED_ABOVE, Interpolation, Weighting, interpolates
from ..geometry.windows import Windows, interpolated_windows
from ..model.combinations import BASIC, FEWER_PREDICTORS, advice
from ..model.settings import Settings
from ..run.running import run_pass
from .criteria import in_deviance_units
from .limits import Limits
from .minimise import descend, refine_rough, refine_smooth, spaced
from .scoring import Scorer

Bounds = tuple[Optional[float], Optional[float]]

# The scan, and how far it is refined
_SCAN_STEP = 2.0  # in the windows' area, when there are many observations
_LONGER_STEP, _WORTH_LONGER_STEPS = 3.3, 100_000
_NEARBY, _FURTHER = [0.85, 1.0, 1.18], [0.5, 2.0]  # times the bandwidth that a search starts from
_HOPELESS = 0.2  # in AICc for each row: errors a tenth larger than a wider window leaves
_PARAMETER_COST = 8  # at most, in AICc, times the share of the rows in a window
_NEGLIGIBLE, _NEGLIGIBLE_FOR_A_ROW = 0.1, 3e-5
_OF_THE_GAP = 0.01
_STEP, _STEPS = 0.3, (0.02, 0.25)  # between rungs, relative; the nearest is then negligibly worse

# Bandwidths that share a pass, and what is cached
_GROUP = 3  # the ratio of the widest bandwidth in a group to the narrowest
_CLOSE = 1.5  # a few this close are one group, wherever they lie
_MOST_AT_ONCE = 48
_CACHED_RADII = 2**22
_CACHED_ROWS = 500, 12_000  # with fewer, groups are quicker; with more, the weights would not fit


@dataclass(frozen=True, eq=False)
class Search:
    """The curve that a bandwidth search saw.

    Attributes
    ----------
    criterion : str
        As asked for, or "sites": the summed error at whole sites that were left out.
    bandwidths, scores : (k,) ndarray
        The usable bandwidths tried, in order, and the criterion at each. The last may be infinity.
        A stabilised fit has the score of the best shrinkage for each.
    best : float
    on_bound : {"lower", "upper", None}
        Whether the best lies at an end of the range.
    interpolated : bool
        Whether some scores came from interpolated sums.
    """

    criterion: str
    bandwidths: Array
    scores: Array
    best: float
    on_bound: str | None
    interpolated: bool

    def __post_init__(self) -> None:
        read_only(self)


class NoBandwidth(InputError):
    """None within the bounds can be used."""


def search(
    scorer: Scorer,
    bounds: Bounds = (None, None),
    start: float | None = None,
    *,
    full_scan: bool = False,
    refined: bool = True,
    candidates: Candidates | None = None,
    rival: float | None = None,
) -> Search:
    """Find the bandwidth with the least score. Without an upper bound, infinity competes.

    With a `start`, only that bandwidth's surroundings are searched, unless `full_scan`. Searches
    that share `candidates` find the neighbours only once. Unless `refined`, it is one quick scan,
    or a descent from the `start`. A search that is far behind a `rival` score is refined less.
    """
    limits, settings = scorer.limits, scorer.settings
    criterion = settings.search_criterion
    weighting = limits.weighting
    count = len(weighting.observations)
    whole = weighting.adaptive
    low = max(limits.smallest, bounds[0] or 0)
    high = max(limits.largest, bounds[0] or 0) if bounds[1] is None else bounds[1]
    if bounds[1] is not None and low > high:
        raise NoBandwidth(
            f"The search's upper bound, {high:.10g}, is too small: the smallest bandwidth that "
            f"works is {limits.smallest:.10g}. Raise the bound, or leave it empty."
        )
    low = max(low, min(scorer.least_for_sites, high))
    if whole and not refined:  # the widest windows cost the most, and differ little from infinity
        high = max(low, min(high, count // 2))
    candidates = candidates or Candidates(limits)
    coarse = is_coarse(weighting, settings)
    # A likelihood's weights change from round to round, so nothing solved would serve twice.
    curve = _Curve(candidates, scorer, cached=refined and settings.family.least_squares)
    snapped = partial(candidates.snapped, low=low, high=high)
    full_scan = full_scan or start is None
    seen: dict[float, float] = {}

    def look(bandwidths: Array) -> None:
        seen.update(zip(bandwidths.tolist(), curve.evaluate(bandwidths).tolist()))

    descends = not (refined or full_scan) and low <= high
    if bounds[1] is None and not descends:
        look(np.array([math.inf]))
    if low <= high and full_scan:
        points = _scan_points(weighting, low, high, coarse, refined)
        scan = snapped(spaced(low, high, points, whole))
        prunes = whole and interpolates(weighting) and not settings.by_site
        if prunes and scan[-1] == count:  # that window's edge is too ragged to interpolate
            scan = snapped(np.unique(scan.clip(max=max(low, count * 3 // 4))))
        for group in _worth_a_look(curve.groups(scan), seen, weighting) if prunes else [scan]:
            look(group)
        if prunes and min(scan.tolist(), key=lambda b: seen.get(b, math.inf)) == scan[-1]:
            look(np.array([float(high)]))
    if descends and start is not None:
        descend(seen, curve.evaluate, start, (low, high), whole)
    elif low <= high and start is not None and not (full_scan and math.isinf(start)):
        multiples = np.array(_NEARBY if full_scan else _NEARBY + _FURTHER)
        nearby = (min(start, high) * multiples).clip(low, high)
        look(snapped(np.unique(nearby.round() if whole else nearby)))

    negligible = negligible_gain(count) if coarse else 0.0
    if rival is not None and coarse:
        ahead = in_deviance_units(criterion, np.array([rival]), len(scorer.data.response))[0]
        negligible = max(negligible, _OF_THE_GAP * (min(seen.values()) - ahead))
    stepped = whole and len(weighting.observations.distinct) < count / 2  # a site enters at once
    rough = (stepped and not settings.by_site) or (full_scan and not coarse)
    if refined and rough:
        refine_rough(seen, curve.evaluate, whole, negligible, snapped)
    elif refined:
        refine_smooth(seen, curve.evaluate, whole, negligible or 1e-3, snapped)

    usable = sorted(bandwidth for bandwidth, score in seen.items() if math.isfinite(score))
    if not usable:
        cures = [FEWER_PREDICTORS, BASIC, *(["wider bounds"] if any(bounds) else [])]
        raise NoBandwidth(
            f"No bandwidth in the range searched gives a defined {settings.criterion.upper()}: the "
            f"model has too many parameters for {count:,} rows. {advice(settings.options, *cures)}"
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


def _scan_points(weighting: Weighting, low: float, high: float, coarse: bool, refined: bool) -> int:
    """Each score averages over the observations, so with many the curve is smooth."""
    expensive = is_expensive(len(weighting.observations), weighting.parameters, _WORTH_LONGER_STEPS)
    step = _LONGER_STEP if expensive else _SCAN_STEP
    steps = math.log(high / low, step if weighting.adaptive else step**0.6)
    if interpolates(weighting) or not refined:
        return math.ceil(steps) + 2
    if coarse:
        return math.ceil(2 * steps) + 2
    affordable = min(80_000 / len(weighting.observations), 200 if weighting.adaptive else 100)
    return int(max(affordable, 2 * steps + 2))


def _worth_a_look(
    groups: list[Array], seen: dict[float, float], weighting: Weighting
) -> Iterator[Array]:
    """From the middle outwards, for as long as a better score could lie beyond those `seen`."""
    rows = len(weighting.observations)
    middle = len(groups) // 2

    def excess(bandwidth: float) -> float:
        return seen[bandwidth] - min(seen.values())

    for group in groups[middle::-1]:
        yield group
        wider = [score for bandwidth, score in seen.items() if group[0] < bandwidth < math.inf]
        if wider and seen[group[0]] - min(wider) > _HOPELESS * rows:
            break
    for group in groups[middle + 1 :]:
        yield group
        # A wider window fits no closer, so it can gain only what this one's parameters cost.
        if math.inf > excess(group[-1]) > _PARAMETER_COST * weighting.parameters * rows / group[-1]:
            break


def is_coarse(weighting: Weighting, settings: Settings) -> bool:
    """Expensive scores get a coarser search. Finer steps would only follow their noise."""
    return interpolates(weighting) or settings.stabilised or settings.by_site


def is_expensive(rows: int, parameters: int, above: float) -> bool:
    """Whether a score takes longer than one of the simplest model would for so many rows."""
    return rows > INTERPOLATED_ABOVE and rows * (1 + (parameters / 12) ** 2) > above


def negligible_gain(rows: int) -> float:
    """In AICc, for a coarse search."""
    return max(_NEGLIGIBLE, _NEGLIGIBLE_FOR_A_ROW * rows)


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


def bound_notes(curve: Search, bounds: Bounds, what: str = "") -> list[Note]:
    """Say so when the best bandwidth is the smallest possible, or on a bound that was given."""
    bound = bounds[1] if curve.on_bound == "upper" else bounds[0]
    if curve.on_bound and bound is not None and math.isclose(curve.best, bound, rel_tol=2e-3):
        side = curve.on_bound
        where = f"{side} bound that was set, {bound:.10g}. A better one may lie beyond it."
    elif curve.on_bound == "lower":
        where = (
            "lower bound: it is the smallest at which every window has enough observations. The "
            "fit may be following noise."
        )
    else:
        return []
    return [Note(f"The best bandwidth{what} lies on the {where}")]


class _Curve:
    """The scores seen so far."""

    def __init__(self, candidates: Candidates, scorer: Scorer, cached: bool) -> None:
        self._candidates = candidates
        self._scorer = scorer
        self._cached = cached and candidates.can_cache
        self.scores: dict[float, float] = {}
        self.interpolated = False

    def groups(self, bandwidths: Array) -> list[Array]:
        """Those that share a pass."""
        values = bandwidths.tolist()
        groups = zip(values) if self._cached else self._candidates.groups(values)
        return [np.array(group) for group in groups]

    def evaluate(self, bandwidths: Array) -> Array:
        candidates = self._candidates
        fresh = [b for b in bandwidths.tolist() if b not in self.scores]
        if self._cached or not fresh:
            batches = map(candidates.cached_windows, fresh)
        else:
            batches = map(candidates.windows, candidates.groups(fresh))
        for windows in batches:
            scores = self._scorer.scores(windows)
            self.scores.update(zip(windows.bandwidths.tolist(), scores.tolist()))
            self.interpolated |= windows.interpolated
        scores = np.array([self.scores[bandwidth] for bandwidth in bandwidths])
        return in_deviance_units(
            self._scorer.settings.search_criterion, scores, len(self._scorer.data.response)
        )


class Candidates:
    """With `repeated`, windows are kept for later searches, as far as there is room.

    So many `alike` share the room for ranked distances. If the searches are `coarse`, they all
    try the rungs of one ladder, so that they meet the same windows.
    """

    def __init__(
        self, limits: Limits, *, repeated: bool = False, alike: int = 1, coarse: bool = False
    ) -> None:
        self.limits, self._weighting = limits, limits.weighting
        self._by_group: dict[tuple[float, ...], Windows] = {}
        self._room = _CACHED_RADII if repeated else 0
        self._most_ranked = RANKED_UP_TO / alike**0.5
        self._ranked: Array | None = None
        self._on_rungs = coarse
        self._by_bandwidth: dict[float, Windows] = {}
        rows = len(self._weighting.observations)
        self.can_cache = coarse and _CACHED_ROWS[0] < rows <= _CACHED_ROWS[1]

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

    def cached_windows(self, bandwidth: float) -> Windows:
        """For searches that smooth with the same designs again and again."""
        if bandwidth not in self._by_bandwidth:
            windows = self._by_bandwidth[bandwidth] = interpolated_windows(
                self._weighting, bandwidth
            )
            windows.repeated = True
            self._prepare(windows)
        return self._by_bandwidth[bandwidth]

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
        if group in self._by_group:
            return self._by_group[group]
        interpolation = (
            Interpolation(self._floor(group[0])) if interpolates(self._weighting) else None
        )
        windows = Windows(self._weighting, group, None, interpolation)
        self._prepare(windows)
        self._room -= windows.squared_radii.size + 32 * len(windows.targets)  # and its patches
        if self._room > 0:
            self._by_group[group] = windows
        return windows

    def _prepare(self, windows: Windows) -> None:
        windows.passes = sum(map(self._cost, windows.bandwidths))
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
            windows.squared_radii[:] = self._ranked[:, windows.bandwidths.astype(int) - 1].T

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
