"""The global minimum of a curve with several dips, from batches of evaluations."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..base.arrays import Array

_MOST_ROUNDS = 14
_MOST_INTERVALS, _PIECES = 12, 4
_FINEST, _CLOSEST, _COARSEST = 2e-4, 0.01, 0.05  # gaps between values, relative
_LOPSIDED = 0.2
_SKEW = 0.3  # the third derivative of a typical curve, over six times its second


Scores = Callable[[Array], Array]


def spaced(low: float, high: float, points: int, whole: bool) -> Array:
    if whole and high - low < points:
        return np.arange(low, high + 1)
    grid = np.geomspace(low, high, points)
    return np.unique(grid.round() if whole else grid)


def _curve(seen: dict[float, float]) -> tuple[Array, Array]:
    xs = np.array(sorted(x for x in seen if math.isfinite(x)))
    xs = xs[np.diff(xs, prepend=0.0) > 1e-12 * xs]  # a bound can come twice, but for rounding
    return xs, np.array([seen[x] for x in xs])


def _in_rounds(
    seen: dict[float, float], score: Scores, propose: Callable[[Array, Array], Iterable[float]]
) -> None:
    for _ in range(_MOST_ROUNDS):
        xs, ys = _curve(seen)
        if len(xs) < 2 or not np.isfinite(ys).any():
            return
        fresh = np.array(sorted({float(x) for x in propose(xs, ys)} - seen.keys()))
        if not len(fresh):
            return
        seen.update(zip(fresh.tolist(), score(fresh).tolist()))


def refine_rough(
    seen: dict[float, float], score: Scores, whole: bool, negligible: float = 0.0
) -> None:
    """Add to `seen` until no interval of a rough curve could hide a better score.

    How far a point lies off the chord of its neighbours measures both the curvature and the
    roughness there. An interval is split while its lower end, less that much, beats the best.
    With a `negligible` gain, for scores that are dear, it looks at fewer and less closely.
    """

    finest, intervals = (_CLOSEST, 3) if negligible else (_FINEST, _MOST_INTERVALS)

    def propose(xs: Array, ys: Array) -> Iterator[float]:
        hopes = np.minimum(ys[:-1], ys[1:]) - _slack(np.log(xs), ys)
        gaps = np.maximum(xs[:-1] * finest, 1.0 if whole else 0.0)
        open_ = (hopes < min(seen.values()) - max(negligible, 1e-8)) & (np.diff(xs) > gaps)
        for i in [i for i in np.argsort(hopes, kind="stable") if open_[i]][:intervals]:
            yield from spaced(xs[i], xs[i + 1], _PIECES + 1, whole)[1:-1]

    _in_rounds(seen, score, propose)


def _slack(xs: Array, ys: Array) -> Array:
    """For each interval, how far below its ends the curve might dip."""
    share = (xs[1:-1] - xs[:-2]) / (xs[2:] - xs[:-2])
    with np.errstate(invalid="ignore"):
        off_chord = np.abs(ys[1:-1] - ys[:-2] - share * (ys[2:] - ys[:-2]))
    # Beside a score that is not defined nothing is known: look on only from the best point.
    unknown = np.where(ys[1:-1] == ys.min(), 1e300, 0.0)
    off_chord = np.where(np.isfinite(off_chord), off_chord, unknown)
    if not len(off_chord):
        return np.array([1e300])
    padded = 1.5 * np.pad(off_chord, 1)
    return np.maximum(padded[:-1], padded[1:])


def refine_smooth(seen: dict[float, float], score: Scores, whole: bool, negligible: float) -> None:
    """Follow each dip of a smooth curve with parabolas, while more than `negligible` is to gain."""

    def propose(xs: Array, ys: Array) -> Iterator[float]:
        lowest = ys <= np.minimum(np.append(ys[1:], np.inf), np.append(np.inf, ys[:-1]))
        for dip in np.flatnonzero(lowest & np.isfinite(ys)):
            guesses = np.exp(_guesses(np.log(xs), ys, int(dip), min(seen.values()), negligible))
            guesses = guesses[(xs[0] < guesses) & (guesses < xs[-1])]
            yield from guesses.round() if whole else guesses

    _in_rounds(seen, score, propose)


def least_between(xs: Array, ys: Array) -> float:
    """The least score, on the parabola through the best point and its neighbours."""
    dip = int(ys.argmin())
    if not 0 < dip < np.isfinite(xs).sum() - 1:
        return float(ys[dip])
    near = slice(dip - 1, dip + 2)
    curvature, slope, level = np.polyfit(np.log(xs[near] / xs[dip]), ys[near], 2)
    return float(level - slope**2 / (4 * curvature) if curvature > 0 else ys[dip])


def _guesses(xs: Array, ys: Array, dip: int, best: float, negligible: float) -> list[float]:
    first = max(min(dip - 1, len(xs) - 3), 0)
    xs, ys, dip = xs[first : first + 3], ys[first : first + 3], dip - first
    gaps = np.diff(xs)
    if len(xs) < 3 or not np.isfinite(ys).all():
        wide = (gaps > _COARSEST) & (ys[dip] == best)
        return list((xs[:-1] + gaps / 2)[wide])
    # A far end that is steep would pull every vertex the other way, and hide what lies before it.
    lopsided = dip == 1 and ys[dip] == best and gaps.max() > max(3 * gaps.min(), _LOPSIDED)
    halfway = [xs[gaps.argmax()] + gaps.max() / 2] if lopsided else []
    return halfway + _by_parabola(xs, ys, dip, best, negligible)


def _by_parabola(xs: Array, ys: Array, dip: int, best: float, negligible: float) -> list[float]:
    gaps = np.diff(xs)
    slopes = np.diff(ys) / gaps
    curvature = (slopes[1] - slopes[0]) / (xs[2] - xs[0])
    if curvature <= 0 or gaps.max() < _CLOSEST:
        return []
    vertex = min(max((xs[0] + xs[1] - slopes[0] / curvature) / 2, xs[0]), xs[2])
    doubt = min(_SKEW * gaps.prod(), gaps.max() / 3)  # how far off the vertex may be
    if ys[dip] - curvature * (abs(vertex - xs[dip]) + doubt) ** 2 > best - negligible:
        return []
    if curvature * doubt**2 < negligible:
        return [vertex] if abs(vertex - xs[dip]) > _CLOSEST / 4 else []
    return [vertex - doubt, vertex, vertex + doubt]
