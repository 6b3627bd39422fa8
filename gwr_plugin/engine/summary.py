"""Geographically weighted summary statistics (Brunsdon and others 2002), and a place's weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import cost
from .bandwidth.limits import Limits, usual_neighbours
from .base.arrays import Array, read_only
from .base.messages import InputError, Note
from .geometry.neighbours import BLOCK
from .geometry.patches import Patch, Weighting
from .geometry.space import Places
from .geometry.windows import Windows, local_moments
from .inference.residuals import nearest_others
from .model.combinations import NARROWER
from .model.data import checked_coords, checked_predictors
from .model.settings import Settings, checked_settings
from .run.progress import Progress
from .run.running import check_work, running

MOST_VARIABLES = 20
_MIN_NEIGHBOURS = 2
_PASSES_FOR_QUARTILES = 1.0  # for each variable
_QUARTILES = (0.25, 0.5, 0.75)


@dataclass(frozen=True, eq=False)
class Summary:
    """Statistics of v variables around each of n places; NaN where one is not defined.

    Attributes
    ----------
    names : tuple of str
    bandwidth : float
    means, standard_deviations, skewness, medians, interquartile_ranges : (n, v) ndarray
    autocorrelations : (n, v) ndarray
        The weighted slope of the mean of the 8 nearest neighbours on the value.
    correlations : (n, v, v) ndarray
    starved : (n,) ndarray of bool
        The window has too few observations.
    warnings : tuple of Note
    """

    names: tuple[str, ...]
    bandwidth: float
    means: Array
    standard_deviations: Array
    skewness: Array
    medians: Array
    interquartile_ranges: Array
    autocorrelations: Array
    correlations: Array
    starved: Array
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

    Parameters
    ----------
    coords : (n, d) array_like
    X : (n, v) array_like
        Up to 20 variables.
    bandwidth : float, optional
        No criterion picks one here. By default a window has about 1.7·n^⅔ neighbours.
    names, kernel, adaptive, great_circle, threads, progress : optional
        As in `fit`.

    Returns
    -------
    Summary

    Examples
    --------
    >>> summary = engine.summarise(coords, X, bandwidth=50)
    >>> summary.means.shape, summary.correlations.shape
    ((200, 2), (200, 2, 2))
    """
    settings = checked_settings(kernel=kernel, adaptive=adaptive, great_circle=great_circle)
    places = _places(coords, settings)
    values, labels = checked_predictors(X, names, len(places))
    if not 0 < len(labels) <= MOST_VARIABLES:
        raise InputError(f"Choose from 1 to {MOST_VARIABLES} variables; got {len(labels)}.")
    count = len(labels)
    weighting = Weighting(places, settings.kernel_function, settings.adaptive, _MIN_NEIGHBOURS)
    bandwidth = _bandwidth(bandwidth, places, settings)
    limits = Limits(weighting)
    windows = Windows(weighting, [bandwidth])
    passes = 1 + _PASSES_FOR_QUARTILES * count
    cure = f"Try {NARROWER}, or fewer variables."
    with running(threads, progress, passes=passes, advice=cure):
        check_work(passes * cost.exact_seconds(weighting, bandwidth, len(places)))
        starved = limits.starved([bandwidth])[0]
        notes = limits.check_min_neighbours(bandwidth, starved)
        lags = values[nearest_others(places)].mean(axis=1)
        moments = local_moments(windows, np.hstack([values, lags]))
        lower, medians, upper = _quartiles(windows, values, moments.mass)
    variables = np.arange(count)
    variances = moments.variances[:, :count]
    varying = np.where(variances > 0, variances, np.nan)
    statistics = {
        "means": moments.means[:, :count],
        "standard_deviations": np.sqrt(variances),
        "skewness": moments.third[:, :count] / varying**1.5,
        "medians": medians,
        "interquartile_ranges": upper - lower,
        "autocorrelations": moments.covariances[:, variables, count + variables] / varying,
        "correlations": moments.correlations[:, :count, :count],
    }
    for array in statistics.values():
        array[starved] = np.nan
    return Summary(tuple(labels), bandwidth, **statistics, starved=starved, warnings=tuple(notes))


def _places(coords: Any, settings: Settings) -> Places:
    located = checked_coords(coords, settings.great_circle)
    if len(located) < 3 or not np.ptp(located, axis=0).any():
        raise InputError("At least 3 observations are needed, at more than one location.")
    return settings.places(located)


def _bandwidth(given: float | None, places: Places, settings: Settings) -> float:
    if given is not None:
        return settings.checked_bandwidth(given, len(places))
    neighbours = usual_neighbours(len(places))
    if settings.adaptive:
        return neighbours
    sample = places.points[:: 1 + len(places) // 200]
    return float(f"{places.tree.query(sample, [neighbours])[0].max():.2g}") or places.diameter


def _quartiles(windows: Windows, values: Array, mass: Array) -> Array:
    """(3, n, v): the least value at which the weights, added up in order, reach each share."""
    quartiles = np.empty((len(_QUARTILES), *values.shape))

    def work(patch: Patch) -> None:
        goals = np.outer(_QUARTILES, mass[patch.nodes]) * (1 - 1e-12)
        step = max(64, BLOCK // len(patch.nodes))
        for variable, column in enumerate(values.T):
            near = patch.near[np.argsort(column[patch.near])]
            so_far, short = np.zeros((len(patch.nodes), 1)), np.zeros(goals.shape, dtype=int)
            for start in range(0, len(near), step):
                totals = next(patch.weights(near[start : start + step])).cumsum(axis=1) + so_far
                short += (totals < goals[:, :, None]).sum(axis=2)
                so_far = totals[:, -1:]
            quartiles[:, patch.rows, variable] = patch.at_rows(column[near[short]])

    windows.passes = _PASSES_FOR_QUARTILES * values.shape[1]
    windows.for_each_patch(work)
    return quartiles


def weights_at(
    coords: Array, point: Sequence[float], bandwidth: float | None, **keywords: Any
) -> tuple[Array, float]:
    """The weight that `point` gives each observation, and the bandwidth used."""
    settings = checked_settings(**keywords)
    places = _places(coords, settings)
    bandwidth = _bandwidth(bandwidth, places, settings)
    target = Places(places.space, checked_coords([point], settings.great_circle))
    weights = np.zeros(len(places))

    def work(patch: Patch) -> None:
        weights[patch.near] = next(patch.weights(patch.near))[0]

    weighting = Weighting(places, settings.kernel_function, settings.adaptive, _MIN_NEIGHBOURS)
    Windows(weighting, [bandwidth], target).for_each_patch(work)
    return weights, bandwidth
