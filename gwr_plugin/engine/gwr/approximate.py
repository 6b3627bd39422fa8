"""A final fit from interpolated sums, and its error beside exact fits at sample locations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array
from ..estimate import Approximation, Precision
from ..geometry.patches import Interpolation, weight_count
from ..geometry.windows import Windows, scatter_rows
from ..solver.least_squares import Solution

EXACT_UP_TO_PAIRS = 1e9
MOST_ERROR = 0.1  # in standard errors
_AIM = 0.03  # at a tile's checks, which need not be its very worst places
_FIRST_SPAN, _MOST_STAGES = 0.7, 7
_LEAST_TILE = 250  # its nodes and checks cost about half as many exact fits
_AT_RANDOM, _AT_EDGES = 400, 100


def worth_approximating(windows: Windows) -> bool:
    large = weight_count(windows.weighting, windows.bandwidth) > EXACT_UP_TO_PAIRS
    return large and not windows.targets.space.past_only


def approximate(
    exact: Windows,
    solve: Callable[[Windows], Solution],
    variance_factor: Callable[[Solution], float],
) -> tuple[Solution, Precision] | None:
    """Fit again, from ever smaller tiles, wherever a tile fails a check against exact fits.

    The result is None if nothing can be interpolated, or not closely enough.
    """
    bandwidth = exact.bandwidth
    rows = np.arange(len(exact.targets))
    first = windows = Windows(exact.weighting, [bandwidth], None, _interpolation(bandwidth, 0))
    if _exact_rows(first) == len(rows):
        return None
    solution, stages = solve(first), [(rows, first)]
    factor = variance_factor(solution)

    def errors_at(checked: Array) -> Array:
        return _approximation_errors(solution, checked, solve(first.around(checked)), factor)

    while tiles := windows.interpolated_tiles():
        checks = [rows[tile.rows[tile.interpolation_nodes()[2]]] for tile in tiles]
        ends = np.cumsum([len(places) for places in checks[:-1]], dtype=int)
        by_tile = np.split(errors_at(np.hstack(checks)), ends)
        failed = [tile.rows for tile, errors in zip(tiles, by_tile) if errors.max() > _AIM]
        if not failed:
            break
        redone = np.hstack(failed)
        rows = rows[redone]
        windows = windows.around(redone, _interpolation(bandwidth, len(stages)))
        scatter_rows(solution, solve(windows), first, rows)
        stages.append((rows, windows))
    errors = errors_at(_sample(solution, np.random.default_rng(0)))
    error = Approximation(len(errors), float(np.median(errors)), float(errors.max()))
    return (solution, Precision(error, tuple(stages))) if error.worst < MOST_ERROR else None


def _interpolation(bandwidth: float, stage: int) -> Interpolation | None:
    if stage >= _MOST_STAGES:
        return None
    span = _FIRST_SPAN / 2**stage
    return Interpolation(bandwidth, span, _LEAST_TILE, provisional=False, target_radii=stage > 1)


def _exact_rows(windows: Windows) -> int:
    return len(windows.targets) - sum(map(len, windows.interpolated_tiles()))


def _approximation_errors(solution: Solution, rows: Array, exact: Solution, factor: float) -> Array:
    """The largest among each row's estimates and standard errors, in standard errors."""
    true_sizes, sizes = (np.sqrt(factor * v) for v in (exact.variances, solution.variances[rows]))
    gaps = np.abs(solution.parameters[rows] - exact.parameters)[..., 0]
    gaps = np.maximum(gaps, np.abs(sizes - true_sizes)) / true_sizes.clip(min=1e-150)
    gaps[np.isnan(true_sizes) & np.isnan(sizes)] = 0.0
    return np.where(np.isnan(gaps), np.inf, gaps).max(axis=(1, 2))


def _sample(solution: Solution, rng: np.random.Generator) -> Array:
    """Rows at random, and more of those with few neighbours to lean on, which fare worst.

    They are drawn without regard to the checks, which the fit has been refined to pass.
    """
    count = len(solution.leverage)
    unsteady = np.argsort(np.nan_to_num(solution.variances[:, :, 0].sum(axis=1), nan=np.inf))
    edges = rng.choice(unsteady[-max(count // 100, _AT_EDGES) :], _AT_EDGES, replace=False)
    return np.union1d(rng.choice(count, min(_AT_RANDOM, count), replace=False), edges)
