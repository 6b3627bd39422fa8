"""A final fit from interpolated sums, and its error beside exact fits at sample locations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..base.runner import Runner
from ..solver.least_squares import Solution
from ..solver.workload import pairs
from ..spatial.dispatch import Tiling, put
from ..spatial.interpolation import Shortcut
from ..spatial.patches import Weighting
from ..spatial.windows import Windows
from .smoother import SingleBandwidth

EXACT_UP_TO_PAIRS = 1e9
MOST_ERROR = 0.1  # in standard errors
_AIM = 0.03  # at a tile's checks, which need not be its very worst places
_FIRST_SPAN, _MOST_TURNS = 0.7, 7
_LEAST_TILE = 250  # its nodes and checks cost about half as many exact fits
_AT_RANDOM, _AT_EDGES = 400, 100


@dataclass(frozen=True)
class Approximation:
    """The largest error among a location's estimates and standard errors, in standard errors."""

    locations: int
    typical: float
    worst: float


def worth_approximating(weighting: Weighting, bandwidth: float) -> bool:
    past_only = weighting.observations.space.past_only
    return pairs(weighting, bandwidth) > EXACT_UP_TO_PAIRS and not past_only


def rough_windows(weighting: Weighting, bandwidth: float) -> Windows:
    """Their tiles are not judged by their weights, since `refine` checks the results."""
    return Windows(weighting, [bandwidth], None, _shortcut(bandwidth, 0))


def _shortcut(bandwidth: float, turn: int) -> Shortcut | None:
    if turn >= _MOST_TURNS:
        return None
    return Shortcut(bandwidth, _FIRST_SPAN / 2**turn, _LEAST_TILE, rough=False, own_radii=turn > 1)


def exact_rows(windows: Windows, runner: Runner) -> int:
    return len(windows.targets) - sum(map(len, windows.interpolated_tiles(runner)))


def refine(
    estimator: SingleBandwidth,
    solution: Solution,
    variance_factor: float,
    expect: Callable[[int], None],
    runner: Runner,
) -> Tiling:
    """Fit again, from ever smaller tiles, wherever a tile fails a check against exact fits.

    `expect` hears beforehand how many rows will have to be fitted exactly.
    """
    windows = estimator.windows
    rows, bandwidth = np.arange(len(windows.targets)), float(windows.bandwidths[0])
    tiling = [(rows, windows)]
    while tiles := windows.interpolated_tiles(runner.part(0, 0)):
        step = runner.open_step(len(tiling) - 1, 3)
        checks = [rows[tile.rows[tile.interpolation()[2]]] for tile in tiles]
        errors = _errors(estimator, solution, np.hstack(checks), variance_factor, step.part(0, 0.3))
        by_tile = np.split(errors, np.cumsum([len(own) for own in checks[:-1]], dtype=int))
        failed = [tile.rows for tile, own in zip(tiles, by_tile) if own.max() > _AIM]
        if not failed:
            break
        redone = np.hstack(failed)
        rows, windows = rows[redone], windows.around(redone, _shortcut(bandwidth, len(tiling)))
        expect(exact_rows(windows, step.part(0.3, 0.3)))
        again = replace(estimator, windows=windows).solution(step.part(0.3, 1), rows=rows)
        put(vars(solution), vars(again), estimator.windows, rows)
        tiling.append((rows, windows))
    return tuple(tiling)


def measured_error(
    estimator: SingleBandwidth, solution: Solution, variance_factor: float, runner: Runner
) -> Approximation:
    """At locations drawn without regard to the checks that led the refining."""
    rows = _sample(solution, np.random.default_rng(0))
    errors = _errors(estimator, solution, rows, variance_factor, runner)
    return Approximation(len(rows), float(np.median(errors)), float(errors.max()))


def _errors(
    estimator: SingleBandwidth, solution: Solution, rows: Array, factor: float, runner: Runner
) -> Array:
    exact = estimator.exact_at(rows, runner)
    sizes, own_sizes = (np.sqrt(factor * v) for v in (exact.variances, solution.variances[rows]))
    gaps = np.abs(solution.parameters[rows] - exact.parameters)[..., 0]
    gaps = np.maximum(gaps, np.abs(own_sizes - sizes)) / sizes.clip(min=1e-150)
    gaps[np.isnan(sizes) & np.isnan(own_sizes)] = 0.0
    return np.where(np.isnan(gaps), np.inf, gaps).max(axis=(1, 2))


def _sample(solution: Solution, rng: np.random.Generator) -> Array:
    """Rows at random, and more of those with few neighbours to lean on, which fare worst."""
    count = len(solution.leverage)
    unsteady = np.argsort(np.nan_to_num(solution.variances[:, :, 0].sum(axis=1), nan=np.inf))
    edges = rng.choice(unsteady[-max(count // 100, _AT_EDGES) :], _AT_EDGES, replace=False)
    return np.union1d(rng.choice(count, min(_AT_RANDOM, count), replace=False), edges)
