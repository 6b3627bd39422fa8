"""Kernels, and their weights for a tile of targets: exact, or interpolated from a few nodes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.blas import product
from ..run.running import check_cancelled
from .space import Places
from .tiles import Tile

Columns = Callable[[Array], "tuple[Array, Array]"]
"""Observation rows (c,) to the columns to sum with weights, and with squared weights: (·, c)."""

FAINT = 1e-9
"""An observation with less weight than this is not counted as being in the window."""
TIE = 1e-9
"""Squared distances this close, relatively, are equal: a lattice must not depend on rounding."""
_PAST_THE_EDGE = 1 + 1e-12  # so that rounding leaves the k-th neighbour no trace of weight
_BLOCK = 2**18  # entries at once: more would leave the cache, and fewer keep threads waiting

INTERPOLATED_ABOVE = 1500
"""With more observations than this, steps on the way to a result interpolate wide windows."""
_WITH_AN_EDGE_ABOVE = 10_000  # a kernel with an edge interpolates poorly
_RADIUS_STEP = 1e-3


@dataclass(frozen=True)
class Kernel:
    """Of t², for t = distance / bandwidth; as in Wang, Mei and Yan (2008, eqs. 7 and 8)."""

    weigh: Callable[[Array], Array]  # overwrites its argument
    reach: float  # the t beyond which weights are lost in rounding
    visible: float  # a t up to which weights are well above FAINT
    width: float = 1.0  # the radius of a bisquare window that smooths as much
    tolerance: float = 0.08  # the relative error allowed in interpolated weights
    zero_at_edge: bool = False
    takes_root: bool = False  # of t², which must then be exact near zero
    by_axis: bool = False  # one factor for each axis


def _at_least(values: Array, floor: float) -> Array:
    """Against a row, and not a number, NumPy does this twice as fast."""
    return np.maximum(values, np.full(values.shape[-1], floor), out=values)


def _bisquare(t2: Array) -> Array:
    return np.square(_at_least(np.subtract(1.0, t2, out=t2), 0.0), out=t2)


def _tricube(t2: Array) -> Array:
    t2 *= np.sqrt(t2)
    _at_least(np.subtract(1.0, t2, out=t2), 0.0)
    t2 *= np.square(t2)
    return t2


def _decay(exponent: Array) -> Array:
    # The floor keeps weights and their squares clear of subnormal numbers, which are slow.
    return np.exp(_at_least(exponent, -150.0), out=exponent)


def _gaussian(t2: Array) -> Array:
    return _decay(np.multiply(t2, -0.5, out=t2))


def _exponential(t2: Array) -> Array:
    return _decay(np.negative(np.sqrt(t2, out=t2), out=t2))


def _boxcar(t2: Array) -> Array:
    return np.less_equal(t2, 1.0 + TIE, out=t2)


KERNELS = {
    "bisquare": Kernel(_bisquare, reach=1.0, visible=0.999, zero_at_edge=True),
    "gaussian": Kernel(_gaussian, reach=8.6, visible=6.0, width=2.5),
    "tricube": Kernel(_tricube, reach=1.0, visible=0.999, zero_at_edge=True, takes_root=True),
    "exponential": Kernel(
        _exponential, reach=37.0, visible=18.0, width=2.5, tolerance=0.1, takes_root=True
    ),
    "boxcar": Kernel(_boxcar, reach=1.0, visible=1.0, tolerance=0.3),
    "square": Kernel(_boxcar, reach=1.0, visible=1.0, tolerance=0.3, by_axis=True),
}


@dataclass(frozen=True)
class Weighting:
    """How a set of observations is weighted, but for the bandwidth."""

    observations: Places
    kernel: Kernel
    adaptive: bool
    min_neighbours: int  # a window with fewer observations than this is starved

    @property
    def parameters(self) -> int:
        """Of the local model that it is for."""
        return self.min_neighbours - 1


class Sums(NamedTuple):
    """Sums over a patch's windows. The last axes are bandwidths and nodes."""

    weighted: Array
    square_weighted: Array
    starved: Array
    unbounded: Array  # a likelihood without a finite maximum


@dataclass(frozen=True)
class Patch:
    """A tile of targets with the observations that its windows reach.

    Weights are worked out at `nodes`. These are all the rows unless there is an `interpolator`,
    a (nodes, rows) matrix.
    """

    weighting: Weighting
    targets: Places
    rows: Array
    nodes: Array
    interpolator: Array | None
    near: Array
    squared_radii: Array  # (bandwidths, nodes)
    counts: list[Array] = field(default_factory=list)  # a cache, filled by the first pass

    def weights(self, near: Array) -> Iterator[Array]:
        """One (nodes, near) matrix for each bandwidth."""
        targets, kernel = self.targets, self.weighting.kernel
        observations, past_only = self.weighting.observations, targets.space.past_only
        seen = ~targets.unseen(self.nodes, observations, near) if past_only else None
        for first, *others in self._squared_ratios(observations.points.take(near, axis=0)):
            check_cancelled()
            weights = kernel.weigh(first)
            for factor in others:
                weights *= kernel.weigh(factor)
            yield weights if seen is None else np.multiply(weights, seen, out=weights)

    def _squared_ratios(self, others: Array) -> Iterator[list[Array]]:
        """For each bandwidth, t² as one (nodes, near) matrix, or as one for each axis."""
        targets, kernel = self.targets, self.weighting.kernel
        inverses = (_PAST_THE_EDGE if kernel.zero_at_edge else 1) / self.squared_radii[:, :, None]
        if kernel.by_axis:
            factors = list(targets.squared_offsets(self.nodes, others))
        elif kernel.takes_root or targets.space.great_circle:
            factors = [targets.squared_distances(self.nodes, others)]
        else:
            left, right = targets.distance_factors(self.nodes, others)
            return ([product(left * inverse, right)] for inverse in inverses)
        return ([factor * inverse for factor in factors] for inverse in inverses)

    def blocks(self, columns: int) -> Iterator[Array]:
        """The observations in reach, in blocks that bound the memory."""
        step = _BLOCK // max(len(self.nodes), columns)
        # With many columns, adding up short blocks' sums would cost more than the cache saves.
        step = max(step, 64, min(2 * columns, 8 * _BLOCK // columns))
        return (self.near[start : start + step] for start in range(0, len(self.near), step))

    def count(self, weights: Array) -> Array:
        """The weighted observations in each window, counted only as far as it needs them."""
        counts = product(weights, np.ones((weights.shape[1], 1)))[:, 0]  # no weight exceeds 1
        light = counts < self.weighting.min_neighbours
        if light.any():
            counts[light] = np.count_nonzero(weights[light] > FAINT, axis=1)
        return counts

    def sums(self, columns: Columns, widths: tuple[int, int]) -> Sums:
        shape, min_neighbours = self.squared_radii.shape, self.weighting.min_neighbours
        weighted, square_weighted = (np.zeros((width, *shape)) for width in widths)
        counted = bool(self.counts)
        counts = self.counts[0] if counted else np.zeros(shape)
        for near in self.blocks(sum(widths)):
            first, second = columns(near)
            for index, weights in enumerate(self.weights(near)):
                weighted[:, index] += product(first, weights.T)
                if not counted and counts[index].min() < min_neighbours:
                    counts[index] += self.count(weights)
                if widths[1]:
                    square_weighted[:, index] += product(second, np.square(weights, out=weights).T)
        self.counts[:] = [counts]
        return Sums(weighted, square_weighted, counts < min_neighbours, np.zeros(shape, dtype=bool))

    def typical(self, values: Array) -> Array:
        """For each column, a middling value that occurs nearby, to measure the others from.

        That keeps sums precise, and makes a dummy that is constant here exactly zero.
        """
        sample = values[self.near[:: 1 + len(self.near) // 48]]
        return np.sort(sample, axis=0)[len(sample) // 2] if len(sample) else 0 * values[0]

    def at_rows(self, values: Array, part: slice = slice(None)) -> Array:
        """Carry values (..., nodes) to `rows[part]`."""
        if self.interpolator is None:
            return values[..., part]
        interpolator = self.interpolator[:, part]
        if values.dtype == bool:
            return np.repeat(values.any(axis=-1, keepdims=True), interpolator.shape[1], axis=-1)
        flat = product(values.reshape(-1, len(interpolator)), interpolator)
        return flat.reshape(*values.shape[:-1], interpolator.shape[1])


def weight_count(weighting: Weighting, bandwidth: float) -> float:
    """About how many weights an exact fit works out: the observations in all the windows."""
    places = weighting.observations
    if math.isinf(bandwidth):
        return float(len(places)) ** 2 / 2 if places.space.past_only else 0.0
    if weighting.adaptive:
        return len(places) * min(len(places), bandwidth * weighting.kernel.reach**2)
    sample = places.points[:: 1 + len(places) // 32]
    radius = bandwidth * weighting.kernel.reach
    reached = places.tree.query_ball_point(sample, radius, return_length=True)
    return float(len(places) * reached.mean())


@dataclass(frozen=True)
class Interpolation:
    """Tiles are interpolated if they are small beside a window of `bandwidth`."""

    bandwidth: float
    span: float = 1.5  # the greatest diameter of such a tile, in window radii
    least_rows: int = 90  # a tile with fewer targets is quicker done exactly
    provisional: bool = True  # radii may be sampled, and a tile is judged by its weights alone
    target_radii: bool = False  # allow for each target's own adaptive radius, at a price

    def suits(self, tile: Tile, weighting: Weighting) -> bool:
        if len(tile) < self.least_rows:
            return False
        radius, width = self.bandwidth, weighting.kernel.width
        if weighting.adaptive:
            if len(tile) > radius * (self.span * width) ** 2:
                return False
            radius = weighting.observations.reach(tile.centre, int(radius))
            width = min(width, 1.4)  # the radius itself varies on the scale of one radius
        return bool(tile.diameter <= self.span * width * radius)

    def holds(self, trial: Patch, interpolator: Array) -> bool:
        """Whether the weights at the trial's first nodes predict those at the rest."""
        if not self.provisional:
            return True
        weights = next(trial.weights(trial.near[:: 1 + len(trial.near) // 1000]))
        at_nodes, exact = np.split(weights, [len(interpolator)])
        misfits = np.abs(product(interpolator.T, at_nodes) - exact).sum(axis=1)
        return bool((misfits <= trial.weighting.kernel.tolerance * exact.sum(axis=1)).all())


def interpolates(weighting: Weighting) -> bool:
    has_edge = weighting.kernel.tolerance > 0.1
    return len(weighting.observations) > (_WITH_AN_EDGE_ABOVE if has_edge else INTERPOLATED_ABOVE)


def with_target_radii(patch: Patch, interpolator: Array, squared_radii: Array) -> Patch:
    """Give each node a second, smaller window, which tells how its sums follow the radius.

    The distance to the k-th neighbour jitters from place to place, which no polynomial follows.
    """
    smaller = (1 - squared_radii / (patch.squared_radii[0] @ interpolator)) / _RADIUS_STEP
    return replace(
        patch,
        nodes=np.tile(patch.nodes, 2),
        interpolator=np.vstack([interpolator * (1 - smaller), interpolator * smaller]),
        squared_radii=np.hstack([patch.squared_radii, patch.squared_radii * (1 - _RADIUS_STEP)]),
    )
