"""The global minimum of a rough curve with several dips, from batches of evaluations."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Array

_MOST_ROUNDS = 14
_PIECES = 4


@dataclass(frozen=True)
class Effort:
    points: int  # in the first scan
    intervals: int  # refined in a round, at most
    dips_only: bool  # trust the scan to have bracketed every dip
    negligible: float  # a gain in score that is not worth a look
    resolution: Callable[[float], float]  # the relative gap to stop at, near a given value


def spaced(low: float, high: float, points: int, whole: bool) -> Array:
    if whole and high - low < points:
        return np.arange(low, high + 1)
    grid = np.geomspace(low, high, points)
    return np.unique(grid.round() if whole else grid)


def refine(
    seen: dict[float, float],
    score: Callable[[Array, int], Array],
    whole: bool,
    effort: Effort,
) -> None:
    """Add to `seen` until no interval between its finite keys could hide a better score.

    How far a point lies off the chord of its neighbours measures both the curvature and the
    roughness there. An interval is split while its lower end, less that much, beats the best.
    `score` gets the new values and the number of the round.
    """
    for round_number in range(_MOST_ROUNDS):
        xs = np.array(sorted(x for x in seen if math.isfinite(x)))
        ys = np.array([seen[x] for x in xs])
        if len(xs) < 2 or not np.isfinite(ys).any():
            return
        hopes = np.minimum(ys[:-1], ys[1:]) - _slack(np.log(xs), ys, effort.dips_only)
        gaps = np.maximum(xs[:-1] * [effort.resolution(x) for x in xs[:-1]], float(whole))
        open_ = (hopes < min(seen.values()) - effort.negligible) & (np.diff(xs) > gaps)
        chosen = [i for i in np.argsort(hopes, kind="stable") if open_[i]][: effort.intervals]
        cuts = (spaced(xs[i], xs[i + 1], _PIECES + 1, whole)[1:-1] for i in chosen)
        fresh = np.array(sorted({float(x) for cut in cuts for x in cut} - seen.keys()))
        if not len(fresh):
            return
        seen.update(zip(fresh.tolist(), score(fresh, round_number).tolist()))


def _slack(xs: Array, ys: Array, dips_only: bool) -> Array:
    """For each interval, how far below its ends the curve might dip."""
    share = (xs[1:-1] - xs[:-2]) / (xs[2:] - xs[:-2])
    with np.errstate(invalid="ignore"):
        off_chord = np.abs(ys[1:-1] - ys[:-2] - share * (ys[2:] - ys[:-2]))
    # Beside a score that is not defined nothing is known: look on only from the best point.
    unknown = np.where(ys[1:-1] == ys.min(), 1e300, 0.0)
    off_chord = np.where(np.isfinite(off_chord), off_chord, unknown)
    if not len(off_chord):
        return np.array([1e300])
    if dips_only:
        dips = ys <= np.minimum(np.append(ys[1:], np.inf), np.append(np.inf, ys[:-1]))
        padded = 0.25 * np.pad(off_chord, 1, mode="edge") * dips  # the sag of a parabola
    else:
        padded = 1.5 * np.pad(off_chord, 1)
    return np.maximum(padded[:-1], padded[1:])
