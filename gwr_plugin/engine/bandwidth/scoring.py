"""The one place where a bandwidth gets its score."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..inference.criteria import criterion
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

    def scores(self, windows: Windows) -> Array:
        """Infinite for a bandwidth that starves ordinary windows."""
        solution, name = self.smooth(windows), self.settings.criterion
        fitted, leverage, starved = (
            values.reshape(len(windows.bandwidths), -1)
            for values in (solution.fitted, solution.leverage, solution.starved)
        )
        excluded = self.cv_excluded(leverage) if name == "cv" else self.limits.isolated
        family = self.settings.family
        mean = family.mean(fitted + self.data.offsets)
        scores = criterion(name, self.data, family, mean, leverage, excluded)
        return np.where((starved & ~self.limits.isolated).any(axis=1), np.inf, scores)

    def cv_excluded(self, leverage: Array) -> Array:
        """The rows that no bandwidth could predict from the others."""
        isolated = self.limits.isolated
        if self.unpredictable is None and (leverage[..., ~isolated] >= FULL_LEVERAGE).any():
            widest = self.smooth(Windows(self.limits.weighting, [math.inf]))
            self.unpredictable = widest.leverage >= FULL_LEVERAGE
        return isolated if self.unpredictable is None else isolated | self.unpredictable
