"""Kernel windows around targets, and weighted sums over them, a tile at a time.

This is the loop that every estimator shares. See "The fast path" in docs/architecture.md.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .kernels import FAINT, TIE, Kernel
from .neighbours import BLOCK, Surroundings
from .runner import Runner
from .space import Places
from .tiles import TILE_SIZE, Tile

_JOB_SIZE = 2500
_LEAST_INTERPOLATED = 90  # a smaller tile is quicker done exactly
_MOST_INTERPOLATED = 2**16
_INTERPOLATED_SPAN = 1.5  # tile diameter, in window radii
_WIDEST_SPAN = 16  # in window radii; sums about a farther origin lose too many digits
_COLUMN_BLOCK = 2**21


@dataclass(frozen=True)
class Weighting:
    """How a set of observations is weighted, but for the bandwidth."""

    observations: Places
    kernel: Kernel
    adaptive: bool
    fewest: int  # a window with fewer observations than this is starved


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

    Weights are worked out at `nodes`. These are all the rows unless there is a `spread`
    matrix to interpolate with.
    """

    windows: Windows
    rows: Array
    nodes: Array
    spread: Array | None
    near: Array
    squared_radii: Array  # (bandwidths, nodes)
    runner: Runner

    def weights(self, near: Array) -> Iterator[Array]:
        """One (nodes, near) matrix for each bandwidth."""
        targets, weighting = self.windows.targets, self.windows.weighting
        others = weighting.observations.points.take(near, axis=0)
        if weighting.kernel.by_axis:
            factors = list(targets.squared_offsets(self.nodes, others))
        else:
            factors = [targets.squared_distances(self.nodes, others)]
        past_only = targets.space.past_only
        seen = ~targets.unseen(self.nodes, weighting.observations, near) if past_only else None
        for inverse in 1 / self.squared_radii[:, :, None]:
            self.runner.check()
            weights = weighting.kernel.weigh(factors[0] * inverse)
            for factor in factors[1:]:
                weights *= weighting.kernel.weigh(factor * inverse)
            yield weights if seen is None else np.multiply(weights, seen, out=weights)

    def blocks(self, columns: int) -> Iterator[Array]:
        """The observations in reach, in blocks that bound the memory."""
        step = max(64, min(BLOCK // len(self.nodes), _COLUMN_BLOCK // columns))
        return (self.near[start : start + step] for start in range(0, len(self.near), step))

    def count(self, weights: Array) -> Array:
        """The weighted observations in each window, counted only as far as it needs them."""
        counts = weights @ np.ones(weights.shape[1])  # no weight exceeds 1
        light = counts < self.windows.weighting.fewest
        counts[light] = np.count_nonzero(weights[light] > FAINT, axis=1)
        return counts

    def sums(self, columns: Columns, widths: tuple[int, int]) -> Sums:
        shape, fewest = self.squared_radii.shape, self.windows.weighting.fewest
        weighted, square_weighted = (np.zeros((width, *shape)) for width in widths)
        counts = np.zeros(shape)
        for near in self.blocks(sum(widths)):
            first, second = columns(near)
            for index, weights in enumerate(self.weights(near)):
                weighted[:, index] += first @ weights.T
                if counts[index].min() < fewest:
                    counts[index] += self.count(weights)
                if widths[1]:
                    square_weighted[:, index] += second @ np.square(weights, out=weights).T
        return Sums(weighted, square_weighted, counts < fewest, np.zeros(shape, dtype=bool))

    def typical(self, values: Array) -> Array:
        """For each column, a middling value that occurs nearby, to measure the others from.

        That keeps sums precise, and makes a dummy that is constant here exactly zero.
        """
        sample = values[self.near[:: 1 + len(self.near) // 48]]
        return np.sort(sample, axis=0)[len(sample) // 2] if len(sample) else 0 * values[0]

    def at_rows(self, values: Array, part: slice = slice(None)) -> Array:
        """Carry values (..., nodes) to `rows[part]`."""
        if self.spread is None:
            return values[..., part]
        spread = self.spread[:, part]
        if values.dtype == bool:
            return np.repeat(values.any(axis=-1, keepdims=True), spread.shape[1], axis=-1)
        flat = values.reshape(-1, len(spread)) @ spread
        return flat.reshape(*values.shape[:-1], spread.shape[1])


def _interpolates_well(trial: Patch, spread: Array) -> bool:
    """Whether the weights at the trial's first nodes predict those at the rest."""
    weights = next(trial.weights(trial.near[:: 1 + len(trial.near) // 1000]))
    at_nodes, exact = np.split(weights, [len(spread)])
    errors = np.abs(spread.T @ at_nodes - exact).sum(axis=1)
    return bool((errors <= trial.windows.weighting.kernel.tolerance * exact.sum(axis=1)).all())


class Windows:
    """The windows of one or more bandwidths around each target.

    Several bandwidths share the distances and columns, so they should be of like size, and
    infinity must stand alone. With `interpolate_from`, a bandwidth no greater than any of
    them, a tile that is small beside such a window gets its sums from a few nodes.
    """

    def __init__(
        self,
        weighting: Weighting,
        bandwidths: Sequence[float],
        targets: Places | None = None,
        interpolate_from: float | None = None,
    ) -> None:
        self.weighting = weighting
        self.bandwidths = np.array(bandwidths, dtype=float)
        self.targets = weighting.observations if targets is None else targets
        self._interpolate_from = interpolate_from
        infinite = math.isinf(self.bandwidths[0])
        self._all_alike = infinite and not self.targets.space.past_only
        # Kept, since finding neighbours is the dearest part of a second pass.
        self._squared_radii = np.full((len(self.bandwidths), len(self.targets)), np.nan)
        if infinite or not weighting.adaptive:
            self._squared_radii[:] = np.square(self.bandwidths)[:, None]
        self._plan: list[tuple[Tile, bool]] = []
        self.widened = np.zeros(self._squared_radii.shape, dtype=bool)

    def at(self, targets: Places) -> Windows:
        """The same bandwidths, exact, around other targets."""
        return Windows(self.weighting, self.bandwidths.tolist(), targets)

    def only(self, index: int) -> Windows:
        """The windows of one of the bandwidths."""
        one = Windows(
            self.weighting, [self.bandwidths[index]], self.targets, self._interpolate_from
        )
        one._squared_radii = self._squared_radii[[index]]
        return one

    @property
    def interpolated(self) -> bool:
        """Whether the passes made so far were approximate."""
        return not self._all_alike and any(shared for _, shared in self._plan)

    def visit(self, work: Callable[[Iterator[Patch]], object], runner: Runner) -> None:
        """Hand all patches to `work`, a few at a time, on the runner's threads."""
        self._plan = self._plan or self._planned(runner)
        self.weighting.observations.root, self.weighting.observations.tree  # noqa: B018
        size = np.clip(len(self.targets) / (2 * runner.threads), TILE_SIZE, _JOB_SIZE)
        jobs: list[list[tuple[Tile, bool]]] = []
        filled = size
        for entry in self._plan:
            if filled >= size:
                jobs.append([])
                filled = 0
            jobs[-1].append(entry)
            filled += len(entry[0])
        runner.run(
            lambda job: work(p for entry in job for p in self._patches(*entry, runner)), jobs
        )

    def reduce(
        self,
        columns: Columns,
        widths: tuple[int, int],
        store: Callable[[Array, Array, Array], None],
        runner: Runner,
    ) -> None:
        """Call `store` with some targets' rows, Σ w·first and Σ w²·second, until all are done."""

        def work(patches: Iterator[Patch]) -> None:
            for patch in patches:
                sums = patch.sums(columns, widths)
                for start in range(0, len(patch.rows), TILE_SIZE):
                    runner.check()
                    part = slice(start, start + TILE_SIZE)
                    store(patch.rows[part], *(patch.at_rows(s[:, 0], part) for s in sums[:2]))

        self.visit(work, runner)

    def radii(self, runner: Runner) -> Array:
        """(bandwidths, m), for windows that are not interpolated."""
        if np.isnan(self._squared_radii).any():
            self.visit(lambda patches: deque(patches, maxlen=0), runner)
        return np.sqrt(self._squared_radii)

    def _planned(self, runner: Runner) -> list[tuple[Tile, bool]]:
        plan, waiting = [], [self.targets.root]
        while waiting:
            runner.check()
            tile = waiting.pop()
            shared = self._can_share(tile)
            if shared or len(tile) <= TILE_SIZE:
                plan.append((tile, shared))
            else:
                waiting.extend(tile.halves())
        return plan

    def _can_share(self, tile: Tile) -> bool:
        if len(tile) > _MOST_INTERPOLATED or self.targets.space.past_only:
            return False
        radius = self._interpolate_from
        if self._all_alike or radius is None or len(tile) < _LEAST_INTERPOLATED:
            return self._all_alike
        width = self.weighting.kernel.width
        if self.weighting.adaptive:
            if len(tile) > 2 * radius * width**2:
                return False
            radius = self.weighting.observations.tree.query(tile.centre, [int(radius)])[0][0]
            width = min(width, 1.4)  # the radius itself varies on the scale of one radius
        return bool(tile.diameter <= _INTERPOLATED_SPAN * width * radius)

    def _patches(self, tile: Tile, shared: bool, runner: Runner) -> Iterator[Patch]:
        weighting = self.weighting
        if self._all_alike:
            alike, near = np.ones((1, len(tile))), weighting.observations.root.rows
            yield Patch(self, tile.rows, tile.rows[:1], alike, near, np.array([[np.inf]]), runner)
            return
        nodes, spread, checks = tile.interpolation() if shared else (tile.rows, None, tile.rows[:0])
        measured = np.concatenate([nodes, tile.rows[checks]])
        around = Surroundings(weighting.observations, self.targets, tile)
        if np.isnan(self._squared_radii[0, measured]).any():
            self._squared_radii[:, measured] = self._adaptive_radii(around, tile, measured, runner)
        squared = self._squared_radii[:, measured]
        if tile.diameter <= _WIDEST_SPAN * weighting.kernel.width * math.sqrt(squared.min()):
            exact = self._interpolate_from is None
            reach = np.sqrt(squared.max(axis=0))
            reach *= max(1.0, weighting.kernel.reach if exact else weighting.kernel.visible)
            if weighting.kernel.by_axis:
                reach *= math.sqrt(self.targets.space.axes)
            near = around.within((reach - tile.depths(self.targets.points[measured])).max())
            trial = Patch(self, tile.rows, measured, None, near, squared[:1], runner)
            if spread is None or _interpolates_well(trial, spread[:, checks]):
                yield Patch(self, tile.rows, nodes, spread, near, squared[:, : len(nodes)], runner)
                return
        for half in tile.halves():
            yield from self._patches(half, shared and len(half) >= _LEAST_INTERPOLATED, runner)

    def _adaptive_radii(
        self, around: Surroundings, tile: Tile, rows: Array, runner: Runner
    ) -> Array:
        """The k-th distance, or that of the k-th distinct place where repeats leave no window."""
        weighting, ranks = self.weighting, self.bandwidths.astype(int)
        squared = around.squared_radii(rows, ranks, runner)
        distinct = weighting.observations.distinct
        if distinct is weighting.observations:
            return squared
        crowded = squared == 0
        if weighting.kernel.zero_at_edge and ranks.max() > weighting.fewest:
            needed = around.squared_radii(rows, np.array([weighting.fewest]), runner)
            crowded |= (squared <= needed * (1 + TIE)) & (ranks > weighting.fewest)[:, None]
        if crowded.any():
            places = Surroundings(distinct, self.targets, tile)
            wider = places.squared_radii(rows, np.minimum(ranks, len(distinct)), runner)
            wider[wider == 0] = weighting.observations.diameter**2 * 1e-12  # k = 1
            self.widened[:, rows] = crowded & (wider > squared)
            squared = np.where(crowded, wider, squared)
        return squared
