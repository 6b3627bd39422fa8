"""Kernel windows around targets, handed out as patches, and the weighted moments within them.

This is the loop that every estimator shares. See "The fast path" in docs/architecture.md.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Union

import numpy as np

from ..base.arrays import Array
from ..base.polynomials import term_pairs
from ..run.running import check_cancelled, credit, current, map_jobs, run_pass
from .neighbours import Surroundings
from .patches import TIE, Columns, Interpolation, Patch, Weighting, interpolates, with_target_radii
from .space import Places
from .tiles import TILE_SIZE, Tile

Rows = Union[Array, slice]
TargetWork = Callable[["Windows", Rows], Sequence[Array]]
"""Arrays by slot (or empty ones), from windows around these rows of the targets."""

# How targets are shared out
LIGHT_ROWS = 4000
"""With up to so many targets and little to sum, threads would mostly wait for each other."""
_THREAD_JOB_SIZES = 2 * TILE_SIZE, 12 * TILE_SIZE
_CLUSTER_JOB_SIZES = 2 * TILE_SIZE, 20_000
_JOBS_A_THREAD = 4

# When a tile is cut, and when its patches are cached
_MOST_INTERPOLATED = 2**16
_WIDEST_SPAN = 16  # in window radii; sums about a farther origin lose too many digits
_WORTH_A_CUT = 150_000  # weights that take about as long as setting up two more patches
_CACHED_ENTRIES = 2**21


class Windows:
    """The windows of one or more bandwidths around each target.

    Several bandwidths share the distances and columns, so they should be of like size, and
    infinity must stand alone. An `interpolation` must be for a bandwidth no wider than they.
    Without `targets` the windows lie around the observations, and `rows` says around which.

    Radii and patches are cached. Threads work on separate tiles, so they write to separate rows.
    """

    def __init__(
        self,
        weighting: Weighting,
        bandwidths: Sequence[float],
        targets: Places | None = None,
        interpolation: Interpolation | None = None,
    ) -> None:
        self.weighting = weighting
        self.bandwidths = np.array(bandwidths, dtype=float)
        self.targets = weighting.observations if targets is None else targets
        self.rows: Rows | None = slice(None) if targets is None else None
        self.interpolation = interpolation
        self.repeated = False  # whether one design will be applied to them again and again
        self.interpolated = False  # whether the passes made so far were approximate
        infinite = math.isinf(self.bandwidths[0])
        self._all_alike = infinite and not self.targets.space.past_only
        self.passes = 0.1 if self._all_alike else 1.0  # of a pass, on the bar
        # Cached, since finding neighbours is the slowest part of a second pass.
        self.squared_radii = np.full((len(self.bandwidths), len(self.targets)), np.nan)
        if infinite or not weighting.adaptive:
            self.squared_radii[:] = np.square(self.bandwidths)[:, None]
        self.widened = np.zeros(self.squared_radii.shape, dtype=bool)
        self._cached: dict[Tile, list[Patch]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the caches."""
        arguments = self.weighting, self.bandwidths.tolist(), self.targets, self.interpolation
        return Windows, arguments, {"rows": self.rows, "repeated": self.repeated}

    @property
    def bandwidth(self) -> float:
        """The first, or only, one."""
        return float(self.bandwidths[0])

    def at(self, targets: Places) -> Windows:
        """The same bandwidths, exact, around other targets."""
        return Windows(self.weighting, self.bandwidths.tolist(), targets)

    def quick(self) -> Windows:
        """These, or others like them for a step that can bear a small error."""
        if not interpolates(self.weighting):
            return self
        other = Windows(
            self.weighting, [self.bandwidth], self.targets, Interpolation(self.bandwidth)
        )
        other.rows = self.rows
        other.squared_radii[:] = self.squared_radii
        return other

    def around(self, rows: Array, interpolation: Interpolation | None = None) -> Windows:
        """The same bandwidths around some of the targets; exact, by default."""
        subset = Windows(
            self.weighting, self.bandwidths.tolist(), self.targets.subset(rows), interpolation
        )
        if self.rows is not None:
            subset.rows = rows if isinstance(self.rows, slice) else self.rows[rows]
        if not (self.interpolation and self.interpolation.provisional):
            subset.squared_radii, subset.widened = (
                self.squared_radii[:, rows],
                self.widened[:, rows],
            )
        return subset

    def only(self, index: int) -> Windows:
        """The windows of one of the bandwidths."""
        single = Windows(self.weighting, [self.bandwidths[index]], self.targets, self.interpolation)
        single.rows = self.rows
        single.squared_radii = self.squared_radii[[index]]
        return single

    def visit(self, work: Callable[[Iterator[Patch]], object], threaded: bool = True) -> None:
        """Hand all patches to `work`, a few at a time, on the run's threads."""
        observations = self.weighting.observations
        threads = current().threads if threaded else 1
        observations.root, observations.tree  # noqa: B018 (built once, before the threads start)
        jobs = self.jobs(np.clip(len(self.targets) / (3.5 * threads - 2.5), *_THREAD_JOB_SIZES))
        run_pass(lambda job: work(self.credited(self._job_patches(job))), jobs, 0, threaded)

    def for_each_patch(self, work: Callable[[Patch], object]) -> None:
        self.visit(lambda patches: deque(map(work, patches), maxlen=0))

    def credited(self, patches: Iterable[Patch]) -> Iterator[Patch]:
        """Each moves the bar once it is done."""
        for patch in patches:
            yield patch
            credit(self.passes * len(patch.rows) / len(self.weighting.observations))

    def reduce(
        self,
        columns: Columns,
        widths: tuple[int, int],
        store: Callable[[Array, Array, Array], None],
    ) -> None:
        """Call `store` with some targets' rows, Σ w·first and Σ w²·second, until all are done."""

        def work(patch: Patch) -> None:
            sums = patch.sums(columns, widths)
            for start in range(0, len(patch.rows), TILE_SIZE):
                check_cancelled()
                part = slice(start, start + TILE_SIZE)
                store(patch.rows[part], *(patch.at_rows(s[:, 0], part) for s in sums[:2]))

        self.for_each_patch(work)

    def radii(self) -> Array:
        """(bandwidths, m); NaN where the sums are interpolated."""
        if np.isnan(self.squared_radii).any():
            self.for_each_patch(lambda patch: None)
        return np.sqrt(self.squared_radii)

    def jobs(self, size: float) -> list[Tile]:
        """The targets in tiles of at most that size, but for those that are interpolated."""
        jobs, waiting = [], [self.targets.root]
        while waiting:
            check_cancelled()
            tile = waiting.pop()
            if len(tile) <= max(size, TILE_SIZE) or self._can_interpolate(tile):
                jobs.append(tile)
            else:
                waiting.extend(tile.halves())
        return jobs

    def interpolated_tiles(self) -> list[Tile]:
        """As planned: a tile may still be halved if its weights fail the check."""
        return [tile for tile in self.jobs(0) if self._can_interpolate(tile)]

    def _job_patches(self, job: Tile) -> Iterator[Patch]:
        """Patches that take little room are kept for the next pass."""
        if job in self._cached:
            yield from self._cached[job]
            return
        around = Surroundings(self.weighting.observations, self.targets, job)
        room = _CACHED_ENTRIES * len(job) / len(self.targets)
        patches: list[Patch] = []
        for patch in self._planned(job, around):
            room -= len(patch.near) + (0 if patch.interpolator is None else patch.interpolator.size)
            patches = [*patches, patch] if room > 0 else []
            yield patch
        if room > 0:
            self._cached[job] = patches

    def _planned(self, tile: Tile, wider: Surroundings) -> Iterator[Patch]:
        interpolated = self._can_interpolate(tile)
        if interpolated or (len(tile) <= TILE_SIZE and not self._halves_interpolate(tile)):
            yield from self._patches(tile, interpolated, wider)
        else:
            for half in tile.halves():
                yield from self._planned(half, wider)

    def _halves_interpolate(self, tile: Tile) -> bool:
        """Such small tiles take long to set up, which pays only if they are used again."""
        if not self.repeated or self.interpolation is None:
            return False
        large = len(tile) >= 2 * self.interpolation.least_rows
        return large and all(map(self._can_interpolate, tile.halves()))

    def _can_interpolate(self, tile: Tile) -> bool:
        if len(tile) > _MOST_INTERPOLATED or self.targets.space.past_only:
            return False
        return self._all_alike or bool(
            self.interpolation and self.interpolation.suits(tile, self.weighting)
        )

    def _patches(self, tile: Tile, interpolated: bool, wider: Surroundings) -> Iterator[Patch]:
        interpolation = self.interpolation if interpolated else None
        patch = self._patch(tile, interpolation, wider.of_part(tile))
        if patch is not None:
            if patch.interpolator is not None and not self._all_alike:
                self.interpolated = True
            yield patch
            return
        for part in tile.halves() if interpolated else tile.sides():
            interpolated = interpolation is not None and len(part) >= interpolation.least_rows
            yield from self._patches(part, interpolated, wider)

    def _patch(
        self, tile: Tile, interpolation: Interpolation | None, around: Surroundings
    ) -> Patch | None:
        """None if the tile is better done in parts."""
        weighting, kernel, rows = self.weighting, self.weighting.kernel, tile.rows
        if self._all_alike:
            alike = np.ones((1, len(tile)))
            near = weighting.observations.root.rows
            endless = np.array([[np.inf]])
            return Patch(weighting, self.targets, rows, rows[:1], alike, near, endless)
        nodes, interpolator, checks = (
            tile.interpolation_nodes() if interpolation else (rows, None, rows[:0])
        )
        measured = np.concatenate([nodes, rows[checks]])
        by_target = bool(interpolation and interpolation.target_radii and weighting.adaptive)
        ranked = rows if by_target else measured
        if np.isnan(self.squared_radii[0, ranked]).any():
            sampled = interpolation is not None and interpolation.provisional
            guess = around.guessed_margin(int(self.bandwidths.max()))
            if not interpolation and self._straddles(tile, around.within(guess), 1.0):
                return None
            self.squared_radii[:, ranked] = self._adaptive_radii(around, tile, ranked, sampled)
        squared = self.squared_radii[:, measured]
        if tile.diameter > _WIDEST_SPAN * kernel.width * math.sqrt(squared.min()):
            return None
        provisional = self.interpolation is not None and self.interpolation.provisional
        reach = max(1.0, kernel.visible if provisional else kernel.reach)
        reach *= math.sqrt(self.targets.space.axes) if kernel.by_axis else 1
        depths = tile.depths(self.targets.points[measured])
        near = around.within((reach * np.sqrt(squared.max(axis=0)) - depths).max())
        patch = Patch(weighting, self.targets, rows, measured, None, near, squared)
        if interpolation is None or interpolator is None:
            return None if self._straddles(tile, near, reach) else patch
        if not interpolation.holds(patch, interpolator[:, checks]):
            return None
        patch = replace(
            patch, nodes=nodes, interpolator=interpolator, squared_radii=squared[:, : len(nodes)]
        )
        if by_target:
            return with_target_radii(patch, interpolator, self.squared_radii[0, rows])
        return patch

    def _straddles(self, tile: Tile, near: Array, reach: float) -> bool:
        """Whether far more observations are near than an even spread would give."""
        if not (self.weighting.adaptive and tile.diameter) or self.targets.space.past_only:
            return False
        axes = self.targets.space.axes
        even = (len(tile) ** (1 / axes) + 1.3 * reach * self.bandwidths.max() ** (1 / axes)) ** axes
        return bool(len(tile) * (len(near) - even) > _WORTH_A_CUT)

    def _adaptive_radii(
        self, around: Surroundings, tile: Tile, rows: Array, sampled: bool
    ) -> Array:
        """The k-th distance, or that of the k-th distinct place where repeats leave no window."""
        weighting = self.weighting
        ranks = self.bandwidths.astype(int)
        find = around.sampled_squared_radii if sampled else around.squared_radii
        squared = find(rows, ranks)
        distinct = weighting.observations.distinct
        if distinct is weighting.observations:
            return squared
        crowded = squared == 0
        if weighting.kernel.zero_at_edge and ranks.max() > weighting.min_neighbours:
            needed = around.squared_radii(rows, np.array([weighting.min_neighbours]))
            crowded |= (squared <= needed * (1 + TIE)) & (ranks > weighting.min_neighbours)[:, None]
        if crowded.any():
            places = Surroundings(distinct, self.targets, tile)
            wider = places.squared_radii(rows, np.minimum(ranks, len(distinct)))
            wider[wider == 0] = weighting.observations.diameter**2 * 1e-12  # k = 1
            self.widened[:, rows] = crowded & (wider > squared)
            squared = np.where(crowded, wider, squared)
        return squared


def interpolated_windows(weighting: Weighting, bandwidth: float) -> Windows:
    """Windows for a step that can bear a small error."""
    interpolation = Interpolation(bandwidth) if interpolates(weighting) else None
    return Windows(weighting, [bandwidth], None, interpolation)


def over_targets(windows: Windows, work: TargetWork) -> Sequence[Array]:
    cluster = current().cluster
    if cluster is None:
        return work(windows, slice(None))
    # A share is a whole branch of the tree of tiles, so it is cut up there as it would be here.
    size = np.clip(len(windows.targets) / (_JOBS_A_THREAD * cluster.threads), *_CLUSTER_JOB_SIZES)
    jobs = [tile.rows for tile in windows.jobs(size)]
    slots = windows.squared_radii.size
    whole: list[Array] = []
    for index, (part, widened, interpolated) in map_jobs(partial(_share, windows, work), jobs):
        windows.widened[:, jobs[index]] = widened
        windows.interpolated |= interpolated
        whole = whole or [np.empty((slots if len(a) else 0, *a.shape[1:]), a.dtype) for a in part]
        scatter_rows(whole, part, windows, jobs[index])
    return whole


def _share(windows: Windows, work: TargetWork, rows: Array) -> tuple[Sequence[Array], Array, bool]:
    subset = windows.around(rows, windows.interpolation)
    return work(subset, rows), subset.widened, subset.interpolated


def slots_of(windows: Windows, rows: Array) -> Array:
    """Where these targets' results go: all targets for one bandwidth, then for the next."""
    return (len(windows.targets) * np.arange(len(windows.bandwidths))[:, None] + rows).ravel()


def scatter_rows(
    whole: Sequence[Array], part: Sequence[Array], windows: Windows, rows: Array
) -> None:
    """Put the results for some targets into those for all."""
    for array, values in zip(whole, part):
        if len(values):
            array[slots_of(windows, rows)] = values


@dataclass(frozen=True)
class Moments:
    """Central moments, divided by the sum of the weights."""

    mass: Array  # (m,)
    means: Array  # (m, v)
    covariances: Array  # (m, v, v)
    third: Array  # (m, v)

    @property
    def variances(self) -> Array:
        return np.einsum("mvv->mv", self.covariances)

    @property
    def correlations(self) -> Array:
        """NaN for a variable that is constant in the window."""
        spreads = np.sqrt(np.where(self.variances > 0, self.variances, np.nan))
        return self.covariances / spreads[:, :, None] / spreads[:, None, :]


def local_moments(windows: Windows, values: Array, weights: Array | None = None) -> Moments:
    """Of `values` (n, v), as in Brunsdon and others (2002). `weights` multiply the kernel's."""
    targets = len(windows.targets)
    count = values.shape[1]
    left, right, table = term_pairs(count)
    out = Moments(
        *(np.empty((targets, *shape)) for shape in ((), (count,), (count, count), (count,)))
    )

    def add(patch: Patch) -> None:
        shift = patch.typical(values)

        def columns(near: Array) -> tuple[Array, Array]:
            x = (values[near] - shift).T
            powers = np.vstack([np.ones(len(near)), x, x**3, x[left] * x[right]])
            return powers if weights is None else powers * weights[near], x[:0]

        sums = patch.sums(columns, (1 + 2 * count + len(left), 0)).weighted[:, 0]
        mass, *raw = np.split(patch.at_rows(sums).T, [1, 1 + count, 1 + 2 * count], axis=1)
        first, cubes, pairs = (part / np.where(mass > 0, mass, np.nan) for part in raw)
        squares = pairs[:, table.diagonal()]
        varies = squares - first**2 > 1e-12 * squares
        covariances = pairs[:, table] - first[:, :, None] * first[:, None, :]
        out.mass[patch.rows] = mass[:, 0]
        out.means[patch.rows] = first + shift
        out.covariances[patch.rows] = covariances * varies[:, :, None] * varies[:, None, :]
        out.third[patch.rows] = cubes - 3 * first * squares + 2 * first**3

    windows.for_each_patch(add)
    return out


def variance_inflation(moments: Moments) -> Array:
    """(m, v); NaN for a variable that is constant, or exactly explained, in the window."""
    correlations = np.nan_to_num(moments.correlations)
    np.einsum("mvv->mv", correlations)[:] = 1.0
    values, vectors = np.linalg.eigh(correlations)
    factors = (np.square(vectors) / values.clip(min=1e-14)[:, None, :]).sum(axis=2)
    return np.where((moments.variances > 0) & (factors < 1e10), factors, np.nan)
