"""Geographically weighted summary statistics, and one location's weights."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .bandwidth.limits import Limits
from .base.arrays import Array, read_only
from .base.messages import InputError, Note
from .base.runner import Progress, Runner
from .inference.residuals import nearest_others
from .model.data import checked_coords, checked_predictors
from .model.settings import Settings
from .spatial.moments import local_moments
from .spatial.neighbours import BLOCK
from .spatial.patches import Patch, Weighting
from .spatial.space import Places
from .spatial.windows import Windows

MOST_VARIABLES = 20
_FEWEST = 2
_QUARTILES = (0.25, 0.5, 0.75)


@dataclass(frozen=True, eq=False)
class Summary:
    """Statistics of v variables around each of n places; NaN where one is not defined."""

    names: tuple[str, ...]
    bandwidth: float
    means: Array  # (n, v), as are the next five
    standard_deviations: Array
    skewness: Array
    medians: Array
    interquartile_ranges: Array
    autocorrelations: Array
    correlations: Array  # (n, v, v)
    starved: Array  # (n,)
    warnings: tuple[Note, ...]

    def __post_init__(self) -> None:
        read_only(self)


def summarise(
    coords: Any,
    X: Any,
    *,
    names: Sequence[str] | None = None,
    kernel: str = "bisquare",
    adaptive: bool = True,
    bandwidth: float | None = None,
    great_circle: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Summary:
    """Weighted statistics of each column of `X` around every location.

    No criterion picks a bandwidth here. By default a window has about 1.7·n^⅔ neighbours.
    """
    settings = Settings(kernel=kernel, adaptive=bool(adaptive), great_circle=great_circle)
    places = _places(coords, settings)
    values, labels = checked_predictors(X, names, len(places))
    if not 0 < len(labels) <= MOST_VARIABLES:
        raise InputError(f"Choose from 1 to {MOST_VARIABLES} variables; got {len(labels)}.")
    runner, count = Runner(threads, progress), len(labels)
    weighting = Weighting(places, settings.shape, settings.adaptive, _FEWEST)
    bandwidth = _bandwidth(bandwidth, places, settings)
    limits, windows = Limits(weighting, runner.part(0, 0)), Windows(weighting, [bandwidth])
    starved = limits.starved([bandwidth])[0]
    notes = limits.check_fed(bandwidth, starved)
    lags = values[nearest_others(places, runner)].mean(axis=1)
    moments = local_moments(windows, np.hstack([values, lags]), runner.part(0, 0.3))
    lower, medians, upper = _quartiles(windows, values, moments.mass, runner.part(0.3, 1))
    own, variances = np.arange(count), moments.variances[:, :count]
    varying = np.where(variances > 0, variances, np.nan)
    statistics = {
        "means": moments.means[:, :count],
        "standard_deviations": np.sqrt(variances),
        "skewness": moments.third[:, :count] / varying**1.5,
        "medians": medians,
        "interquartile_ranges": upper - lower,
        "autocorrelations": moments.covariances[:, own, count + own] / varying,
        "correlations": moments.correlations[:, :count, :count],
    }
    for array in statistics.values():
        array[starved] = np.nan
    return Summary(tuple(labels), bandwidth, **statistics, starved=starved, warnings=tuple(notes))


def _places(coords: Any, settings: Settings) -> Places:
    located = checked_coords(coords, settings.great_circle)
    if len(located) < 3 or not np.ptp(located, axis=0).any():
        raise InputError("At least 3 observations are needed, at more than one location.")
    return Places(settings.space(located.shape[1]), located)


def _bandwidth(given: float | None, places: Places, settings: Settings) -> float:
    if given is not None:
        return settings.checked_bandwidth(given, len(places))
    neighbours = min(len(places), max(3, round(1.7 * len(places) ** (2 / 3))))
    if settings.adaptive:
        return neighbours
    sample = places.points[:: 1 + len(places) // 200]
    return float(f"{places.tree.query(sample, [neighbours])[0].max():.2g}") or places.diameter


def _quartiles(windows: Windows, values: Array, mass: Array, runner: Runner) -> Array:
    """(3, n, v): the least value at which the weights, added up in order, reach each share."""
    quartiles = np.empty((len(_QUARTILES), *values.shape))

    def work(patches: Iterator[Patch]) -> None:
        for patch in patches:
            goals = np.outer(_QUARTILES, mass[patch.nodes]) * (1 - 1e-12)
            step = max(64, BLOCK // len(patch.nodes))
            for variable, column in enumerate(values.T):
                near = patch.near[np.argsort(column[patch.near])]
                so_far, short = np.zeros((len(patch.nodes), 1)), np.zeros(goals.shape, dtype=int)
                for start in range(0, len(near), step):
                    running = (
                        next(patch.weights(near[start : start + step])).cumsum(axis=1) + so_far
                    )
                    short += (running < goals[:, :, None]).sum(axis=2)
                    so_far = running[:, -1:]
                quartiles[:, patch.rows, variable] = patch.at_rows(column[near[short]])

    windows.visit(work, runner)
    return quartiles


def weights_at(
    coords: Array, point: Sequence[float], settings: Settings, bandwidth: float | None
) -> tuple[Array, float]:
    """The weight that `point` gives each observation, and the bandwidth used."""
    places = _places(coords, settings)
    bandwidth = _bandwidth(bandwidth, places, settings)
    target = Places(places.space, checked_coords([point], settings.great_circle))
    weights = np.zeros(len(places))

    def work(patches: Iterator[Patch]) -> None:
        for patch in patches:
            weights[patch.near] = next(patch.weights(patch.near))[0]

    weighting = Weighting(places, settings.shape, settings.adaptive, _FEWEST)
    Windows(weighting, [bandwidth], target).visit(work, Runner(1))
    return weights, bandwidth
