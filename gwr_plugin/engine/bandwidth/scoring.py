"""The one place where a bandwidth gets its score."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..inference.criteria import WORTHWHILE, criterion
from ..model.data import Data
from ..model.errors import FULL_LEVERAGE
from ..model.settings import Settings
from ..solver.least_squares import Solution
from ..spatial.windows import Windows
from .limits import Limits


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
            charges = np.linspace(0, 2 * WORTHWHILE, scores.shape[1])[::-1]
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
