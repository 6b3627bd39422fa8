"""The score of a bandwidth: a criterion of the fit, or its error at sites that are left out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from ..base import calibration
from ..base.arrays import Array
from ..geometry.sites import Sites
from ..geometry.space import Places
from ..geometry.windows import Windows
from ..model.data import Data
from ..model.families import FULL_LEVERAGE
from ..model.settings import Settings
from ..solver.equations import Design
from ..solver.least_squares import Detail, Solution
from ..solver.local_fit import solve
from ..solver.operator import cached_operator
from .criteria import criterion
from .limits import Limits

_FOLDS, _CACHED_SPLITS = 10, 6
_MOST_OUT_OF_REACH = 0.1  # of the rows


@dataclass
class Scorer:
    """`smooth` gives a model's fitted values and leverage, at each of some windows' bandwidths."""

    data: Data
    settings: Settings
    limits: Limits
    smooth: Callable[[Windows], Solution]
    unpredictable: Array | None = None  # the rows that CV leaves out; found when first needed

    @property
    def least_for_sites(self) -> float:
        """Sites that are left out cannot show that a window holds little but its own."""
        weighting = self.limits.weighting
        scales, width = weighting.observations.space.scales, weighting.kernel.width
        if not self.settings.by_site or any(scales[2:]):
            return 0.0
        rows, radius = self.data.sites.least_window
        return math.ceil(rows / width**2) if weighting.adaptive else radius * scales[0] / width

    def scores(self, windows: Windows) -> Array:
        """Each bandwidth's best. Infinite for one that starves ordinary windows."""
        return self.by_strength(windows).min(axis=1)

    def by_strength(self, windows: Windows) -> Array:
        """(bandwidths, a stabiliser's strengths, or 1)."""
        solution = self.smooth(windows)
        name = self.settings.search_criterion
        shape = (len(windows.bandwidths), len(windows.targets), -1)
        family = self.settings.family
        fitted, leverage = (
            np.ascontiguousarray(values.reshape(shape).swapaxes(1, 2))
            for values in (solution.fitted, solution.leverage)
        )
        excluded = self.cv_excluded(leverage) if name == "cv" else self.limits.isolated
        mean = family.mean(fitted + self.data.offsets)
        scores = criterion(name, self.data, family, mean, leverage, excluded)
        if name == "sites":  # whose scores are noisy: less shrinkage must clearly gain
            charges = np.linspace(0, calibration.CHARGE_FOR_NO_SHRINKAGE, scores.shape[1])[::-1]
            scores = scores * np.exp(charges / len(self.data.sites))
        starved = solution.starved.reshape(shape[:2]) & ~self.limits.isolated
        return np.where(starved.any(axis=1, keepdims=True), np.inf, scores)

    def cv_excluded(self, leverage: Array) -> Array:
        """The rows that no bandwidth could predict from the others."""
        isolated = self.limits.isolated
        if self.unpredictable is None and (leverage[..., ~isolated] >= FULL_LEVERAGE).any():
            widest = self.smooth(Windows(self.limits.weighting, [math.inf]))
            most_shrunk = widest.leverage.reshape(len(isolated), -1)[:, -1]
            self.unpredictable = most_shrunk >= FULL_LEVERAGE
        return isolated if self.unpredictable is None else isolated | self.unpredictable


def fitted_values(
    windows: Windows, design: Design, responses: Array, folds: SiteFolds | None
) -> Solution:
    """What a search scores, for a design without an anchor."""
    if folds is None:
        return _smoothed(windows, design, responses, design.terms)
    return folds.solve(windows, folds.designs(design), design.terms, responses)


class SiteFolds:
    """For fitted values from the other sites alone.

    Rows at one site share more than their place. A criterion that sees them predicts each from its
    twins, and so prefers windows that hold one site. Neighbouring sites go to different folds, so
    this is much like leaving out each in turn.
    """

    def __init__(self, sites: Sites) -> None:
        count = min(_FOLDS, len(sites))
        of_sites = np.empty(len(sites), dtype=int)
        of_sites[sites.places.curve_order()] = np.arange(len(sites)) % count
        labels = of_sites[sites.of_rows]
        self.training = [np.flatnonzero(labels != fold) for fold in range(count)]
        self.held_out = [np.flatnonzero(labels == fold) for fold in range(count)]
        self._empty_caches()

    def __getstate__(self) -> tuple[list[Array], list[Array]]:
        return self.training, self.held_out

    def __setstate__(self, state: tuple[list[Array], list[Array]]) -> None:
        self.training, self.held_out = state
        self._empty_caches()

    def _empty_caches(self) -> None:
        self._split = lru_cache(_CACHED_SPLITS)(self._fresh_split)  # with their trees
        self._windows: WeakKeyDictionary[Windows, list[Windows]] = WeakKeyDictionary()
        self._designs: WeakKeyDictionary[Design, list[Design]] = WeakKeyDictionary()

    def designs(self, design: Design) -> list[Design]:
        """For each fold's training rows."""
        if design not in self._designs:
            self._designs[design] = [design.subset(rows) for rows in self.training]
        return self._designs[design]

    def _fresh_split(self, places: Places) -> list[tuple[Places, Places]]:
        return [(places.subset(a), places.subset(b)) for a, b in zip(self.training, self.held_out)]

    def _by_fold(self, windows: Windows) -> list[Windows]:
        """Kept, with their radii, for as long as the windows that they stand for."""
        if windows not in self._windows:
            pairs = self._split(windows.targets)
            self._windows[windows] = [_around(windows, seen, unseen) for seen, unseen in pairs]
        return self._windows[windows]

    def solve(
        self, windows: Windows, designs: Sequence[Design], terms: Array, responses: Array
    ) -> Solution:
        """As `solve` at `Detail.FITTED`, with a design for each fold's training rows.

        A few rows that have no other site in reach get one regression's prediction.
        """
        count, solutions = len(windows.bandwidths), []
        folds = zip(self._by_fold(windows), designs, self.training, self.held_out)
        for around, design, training, held_out in folds:
            solutions.append(_predicted(around, design, responses[training], terms[held_out]))
            windows.interpolated |= around.interpolated
        order = np.argsort(np.concatenate(self.held_out))

        def joined(arrays: list[Array]) -> Array:
            whole = np.hstack([a.reshape(count, -1, *a.shape[1:]) for a in arrays])[:, order]
            return whole.reshape(-1, *arrays[0].shape[1:])

        starved = joined([solution.starved for solution in solutions]).reshape(count, -1)
        starved &= starved.mean(axis=1, keepdims=True) > _MOST_OUT_OF_REACH
        return solutions[0]._replace(
            fitted=joined([solution.fitted for solution in solutions]),
            leverage=np.zeros(starved.size),
            starved=starved.ravel(),
        )


def _around(windows: Windows, seen: Places, unseen: Places) -> Windows:
    """A fold has fewer neighbours to count."""
    most = len(seen) if windows.weighting.adaptive else math.inf
    usable = [b if math.isinf(b) else min(b, most) for b in windows.bandwidths.tolist()]
    interpolation = windows.interpolation and replace(
        windows.interpolation, bandwidth=min(windows.interpolation.bandwidth, usable[0])
    )
    around = Windows(replace(windows.weighting, observations=seen), usable, unseen, interpolation)
    around.repeated, around.passes = windows.repeated, windows.passes
    return around


def _smoothed(windows: Windows, design: Design, responses: Array, terms: Array) -> Solution:
    if windows.repeated:
        return cached_operator(windows, design, terms)(responses)
    return solve(windows, design, responses, Detail.FITTED, target_terms=terms)


def _predicted(windows: Windows, design: Design, responses: Array, terms: Array) -> Solution:
    solution = _smoothed(windows, design, responses, terms)
    if solution.starved.any():
        everywhere = Windows(windows.weighting, [math.inf], windows.targets)
        plain = replace(design, degree=0, stabiliser=None)
        overall = solve(everywhere, plain, responses, Detail.FITTED, target_terms=terms).fitted
        slots = np.flatnonzero(solution.starved)
        solution.fitted[slots] = overall[slots % len(terms)]
    return solution
