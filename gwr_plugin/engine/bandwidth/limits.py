"""The bandwidths that are wide enough for every window, and the sizes of their windows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..base.messages import InputError, Note
from ..geometry.patches import KERNELS, Weighting
from ..geometry.windows import Windows
from ..solver.equations import Design
from ..solver.least_squares import Detail
from ..solver.local_fit import solve

_MOST_QUADRATIC = 400
_ISOLATED = 3  # times the window that all but the loneliest 1% need


class Limits:
    """What the observations' layout allows, for one weighting."""

    def __init__(self, weighting: Weighting) -> None:
        self.weighting = weighting

    @cached_property
    def _needed(self) -> Array:
        """The smallest fixed bandwidth that gives each window enough observations."""
        places, min_neighbours = self.weighting.observations, self.weighting.min_neighbours
        if places.space.past_only:
            counting = replace(self.weighting, kernel=KERNELS["boxcar"], adaptive=True)
            return Windows(counting, [min_neighbours]).radii()[0] / self.weighting.kernel.visible
        needed = places.space.longest_distances(places.nearest([min_neighbours])[0][:, 0])
        if not needed.any():  # every place is repeated often enough to stand alone
            places = places.distinct
            needed[:] = places.tree.query(places.points, [2])[0].min() / 2
        return needed / self.weighting.kernel.visible

    @cached_property
    def isolated(self) -> Array:
        """Observations so remote, or so early, that they must not set the others' bandwidth."""
        places = self.weighting.observations
        count = len(places)
        early = np.zeros(len(places), dtype=bool)
        if places.space.past_only:
            times = places.coords[:, -1]
            history = np.searchsorted(np.sort(times), times, side="right")
            early = history < min(max(2 * self.weighting.min_neighbours, count / 20), count / 2)
        if self.weighting.adaptive:
            return early
        usual = np.sort(self._needed[~early])[-1 - min(max(3, count // 100), count // 3)]
        return early | (self._needed > _ISOLATED * usual) & (usual > 0)

    def lower_limit_notes(self, best: float) -> list[Note]:
        """Name the observation that keeps a fixed bandwidth from being smaller, if one does."""
        if self.weighting.adaptive or best > 1.1 * self.smallest:
            return []
        text = (
            "The bandwidth cannot be much smaller, because the window around the most remote "
            "observation would be too empty. An adaptive bandwidth may suit these data better."
        )
        return [Note.about(text, [int(np.argmax(self._needed * ~self.isolated))])]

    @cached_property
    def smallest(self) -> float:
        weighting = self.weighting
        count = len(self.weighting.observations)
        if not weighting.adaptive:
            return rounded_up(self._needed[~self.isolated].max())
        # Ties and repeats can starve any k, so try them.
        first = weighting.min_neighbours + (1 if weighting.kernel.zero_at_edge else 0)
        first = 2 if weighting.kernel.reach > 1 else first
        tried = 2
        while first <= count:
            ranks = range(first, min(first + tried, count + 1))
            usable = ~(self.starved(ranks) & ~self.isolated).any(axis=1)
            if usable.any():
                return ranks[int(usable.argmax())]
            first, tried = first + tried, min(2 * tried, 16)
        return math.inf

    def starved(self, bandwidths: Sequence[float]) -> Array:
        """(bandwidths, n): the windows with too few observations."""
        ones = np.ones((len(self.weighting.observations), 1))
        windows = Windows(self.weighting, bandwidths)
        windows.passes = 0.4
        solution = solve(windows, Design(ones, 0), ones, Detail.FITTED)
        return solution.starved.reshape(len(bandwidths), -1)

    @property
    def largest(self) -> float:
        places = self.weighting.observations
        return len(places) if self.weighting.adaptive else 10 * places.diameter

    def check_wide_enough(self, bandwidth: float, what: str = "") -> None:
        if bandwidth < self.smallest:
            self.check_min_neighbours(bandwidth, self.starved([bandwidth])[0], what)

    def check_min_neighbours(self, bandwidth: float, starved: Array, what: str = "") -> list[Note]:
        """Refuse a bandwidth that starves ordinary windows; warn of isolated ones."""
        if not starved.any():
            return []
        needed = self.weighting.min_neighbours
        distance = " metres" if self.weighting.observations.space.great_circle else " map units"
        unit = " neighbours" if self.weighting.adaptive else distance
        if (starved & ~self.isolated).any():
            raise InputError(
                f"A bandwidth of {bandwidth:.10g}{unit}{what} is too small: a window needs "
                f"{needed} observations with some weight. The smallest bandwidth that works is "
                f"{self.smallest:.10g}{unit}; leave it empty to have the best one searched.",
                [] if starved.all() else np.flatnonzero(starved & ~self.isolated),
            )
        if self.weighting.observations.space.past_only:
            text = "Some observations have too few earlier ones in reach, and so no results."
            return [Note.about(text, np.flatnonzero(starved))]
        text = (
            "Some observations lie too far from the rest to be estimated at this bandwidth"
            f"{what}, and have no results; reaching them all would take a bandwidth of "
            f"{rounded_up(self._needed[starved].max()):.10g}. Check their locations, or use "
            "an adaptive bandwidth."
        )
        return [Note.about(text, np.flatnonzero(starved))]


def quadratic_bandwidth(weighting: Weighting, bandwidth: float) -> float:
    """The bandwidth, widened if it leaves a local quadratic fit hardly any data to spare."""
    count = len(weighting.observations)
    min_neighbours = weighting.min_neighbours
    check_quadratic(weighting.parameters)
    if (weighting.adaptive and weighting.kernel.reach > 1) or math.isinf(bandwidth):
        return bandwidth
    if count < 1.5 * min_neighbours:
        return math.inf
    if weighting.adaptive:
        return max(bandwidth, int(1.5 * min_neighbours))
    return max(bandwidth, 1.2 * Limits(weighting).smallest)


def check_quadratic(parameters: int) -> None:
    if parameters > _MOST_QUADRATIC:
        raise InputError(
            f"Intervals and bias need a local quadratic fit, which would have {parameters} "
            f"parameters; the limit is {_MOST_QUADRATIC}. Use fewer predictors or axes."
        )


def typical_window(windows: Windows) -> tuple[float, float]:
    """Its radius, and the share of the observations within that."""
    places, bandwidth = windows.weighting.observations, windows.bandwidth
    sample = places.points[places.curve_order()[:: 1 + len(places) // 200]]
    if math.isinf(bandwidth):
        return bandwidth, 1.0
    if windows.weighting.adaptive:
        radii = places.tree.query(sample, [int(bandwidth)])[0]
        return float(np.median(radii)), bandwidth / len(places)
    counts = places.tree.query_ball_point(sample, bandwidth, return_length=True)
    return bandwidth, float(np.median(counts)) / len(places)


def usual_neighbours(rows: int) -> int:
    """For a local summary, which has no criterion to choose by."""
    return min(rows, max(3, round(1.7 * rows ** (2 / 3))))


def resized(weighting: Weighting, bandwidth: float, volume: float) -> float:
    """The bandwidth whose windows hold `volume` times as much."""
    if math.isinf(bandwidth) or not weighting.adaptive:
        return float(bandwidth * volume ** (1 / dimensions(weighting)))
    return min(round(bandwidth * volume), len(weighting.observations))


def rounded_up(distance: float) -> float:
    step = 10.0 ** (math.floor(math.log10(distance)) - 3)
    return math.ceil(distance / step) * step


def dimensions(weighting: Weighting) -> int:
    places = weighting.observations
    return int(np.count_nonzero(np.ptp(places.coords, axis=0) * places.space.scales))
