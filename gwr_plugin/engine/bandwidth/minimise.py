"""The global minimum of a curve with several dips, from batches of evaluations."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..base.arrays import Array

Scores = Callable[[Array], Array]
Snapped = Callable[[Array], Array]
"""The values that may be tried in place of some that are wanted."""

_MOST_ROUNDS = 14
_MOST_INTERVALS, _PIECES = 12, 4
_FINEST, _CLOSEST, _COARSEST = 2e-4, 0.01, 0.05  # gaps between values, relative
_LOPSIDED = 0.2
_FIRST_STRIDE, _LONGEST_STRIDE, _MOST_VERTICES = 1.22, 3.0, 5
_SKEW = 0.3  # the third derivative of a typical curve, over six times its second


def spaced(low: float, high: float, points: int, whole: bool) -> Array:
    if whole and high - low < points:
        return np.arange(low, high + 1)
    grid = np.geomspace(low, high, points)
    return np.unique(grid.round() if whole else grid)


def refine_rough(
    seen: dict[float, float],
    score: Scores,
    whole: bool,
    negligible: float = 0.0,
    snapped: Snapped = np.asarray,
) -> None:
    """Add to `seen` until no interval of a rough curve could hide a better score.

    How far a point lies off the chord of its neighbours measures both the curvature and the
    roughness there. An interval is split while its lower end, less that much, beats the best.
    With a `negligible` gain, for scores that are expensive, it looks at fewer and less closely.
    """

    finest, intervals = (_CLOSEST, 3) if negligible else (_FINEST, _MOST_INTERVALS)

    def propose(xs: Array, ys: Array) -> Iterator[float]:
        hopes = np.minimum(ys[:-1], ys[1:]) - _slack(np.log(xs), ys)
        gaps = np.maximum(xs[:-1] * finest, 1.0 if whole else 0.0)
        open_ = (hopes < min(seen.values()) - max(negligible, 1e-8)) & (np.diff(xs) > gaps)
        for i in [i for i in np.argsort(hopes, kind="stable") if open_[i]][:intervals]:
            yield from spaced(xs[i], xs[i + 1], _PIECES + 1, whole)[1:-1]

    _in_rounds(seen, score, propose, snapped)


def refine_smooth(
    seen: dict[float, float],
    score: Scores,
    whole: bool,
    negligible: float,
    snapped: Snapped = np.asarray,
) -> None:
    """Follow each dip of a smooth curve with parabolas, while more than `negligible` is to gain."""

    def propose(xs: Array, ys: Array) -> Iterator[float]:
        lowest = ys <= np.minimum(np.append(ys[1:], np.inf), np.append(np.inf, ys[:-1]))
        for dip in np.flatnonzero(lowest & np.isfinite(ys)):
            guesses = np.exp(_guesses(np.log(xs), ys, int(dip), min(seen.values()), negligible))
            guesses = guesses[(xs[0] < guesses) & (guesses < xs[-1])]
            yield from guesses.round() if whole else guesses

    _in_rounds(seen, score, propose, snapped)


def refine_thriftily(seen: dict[float, float], score: Scores, negligible: float) -> None:
    """Follow the best dip alone, one vertex at a time, for scores that are very expensive."""
    for _ in range(_MOST_VERTICES):
        xs, ys = _curve(seen)
        vertex, least = lowest_between(xs, ys)
        if not least < ys.min() - negligible:
            return
        seen[vertex] = float(score(np.array([vertex]))[0])


def descend(
    seen: dict[float, float], score: Scores, start: float, ends: tuple[float, float], whole: bool
) -> None:
    """Go downhill from the `start` with ever longer strides, until the curve rises again."""
    stride = _FIRST_STRIDE
    wanted = np.clip(start, *ends) * _FIRST_STRIDE ** np.arange(-1, 2)
    while fresh := sorted(
        set((wanted.round() if whole else wanted).clip(*ends).tolist()) - seen.keys()
    ):
        seen.update(zip(fresh, score(np.array(fresh)).tolist()))
        xs, ys = _curve(seen)
        stride = min(stride**2, _LONGEST_STRIDE)
        best = len(ys) - 1 - int(ys[::-1].argmin())  # where none is defined, the widest
        below = [xs[0] / stride] if best == 0 else []
        above = [xs[-1] * stride] if best == len(xs) - 1 else []
        wanted = np.array(below + above)


def lowest_between(xs: Array, ys: Array) -> tuple[float, float]:
    """The lowest point of the parabola through the best point and its neighbours."""
    dip = int(ys.argmin())
    near = slice(dip - 1, dip + 2)
    if 0 < dip < np.isfinite(xs).sum() - 1 and np.isfinite(ys[near]).all():
        curvature, slope, level = np.polyfit(np.log(xs[near] / xs[dip]), ys[near], 2)
        if curvature > 0:
            step = -slope / (2 * curvature)
            return float(xs[dip] * math.exp(step)), float(level + slope * step / 2)
    return float(xs[dip]), float(ys[dip])


def _curve(seen: dict[float, float]) -> tuple[Array, Array]:
    xs = np.array(sorted(x for x in seen if math.isfinite(x)))
    xs = xs[np.diff(xs, prepend=0.0) > 1e-12 * xs]  # a bound can come twice, but for rounding
    return xs, np.array([seen[x] for x in xs])


def _in_rounds(
    seen: dict[float, float],
    score: Scores,
    propose: Callable[[Array, Array], Iterable[float]],
    snapped: Snapped,
) -> None:
    for _ in range(_MOST_ROUNDS):
        xs, ys = _curve(seen)
        if len(xs) < 2 or not np.isfinite(ys).any():
            return
        fresh = np.array(
            sorted(set(snapped(np.fromiter(propose(xs, ys), float)).tolist()) - seen.keys())
        )
        if not len(fresh):
            return
        seen.update(zip(fresh.tolist(), score(fresh).tolist()))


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


def _guesses(xs: Array, ys: Array, dip: int, best: float, negligible: float) -> list[float]:
    first = max(min(dip - 1, len(xs) - 3), 0)
    xs = xs[first : first + 3]
    ys = ys[first : first + 3]
    dip = dip - first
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
