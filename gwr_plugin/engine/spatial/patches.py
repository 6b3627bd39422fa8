"""Weights and weighted sums for one tile of targets. Every estimator shares this step."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.products import product
from ..base.running import check_cancelled
from .kernels import FAINT, Kernel
from .space import Places

_BLOCK = 2**18  # entries at once: more would leave the cache, and fewer keep threads waiting
_PAST_THE_EDGE = 1 + 1e-12  # so that rounding leaves the k-th neighbour no trace of weight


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


Columns = Callable[[Array], "tuple[Array, Array]"]
"""Observation rows (c,) to the columns to sum with weights, and with squared weights: (·, c)."""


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
