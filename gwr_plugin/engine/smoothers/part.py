"""One part of a sum: some terms, smoothed together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..base.runner import Runner
from ..model.settings import Settings
from ..solver.equations import Design
from ..solver.least_squares import Detail, Solution, solve
from ..spatial.interpolation import uses_shortcuts
from ..spatial.space import Places
from ..spatial.windows import Windows, quick_windows


class Part:
    """The local fit of the columns `smoothed` of `terms`, of which `kept` enter the model."""

    def __init__(
        self,
        places: Places,
        settings: Settings,
        terms: Array,
        smoothed: Sequence[int],
        degree: int,
        bandwidth: float,
        kept: Sequence[int] | None = None,
    ) -> None:
        self.smoothed, self.kept = list(smoothed), list(smoothed if kept is None else kept)
        self.whole = self.kept == self.smoothed
        self.bandwidth = bandwidth
        self.design = Design(terms[:, self.smoothed], degree, self.whole and self.smoothed[0] == 0)
        self.weighting = settings.weighting(places, self.design)
        self.windows = Windows(self.weighting, [bandwidth])
        self._terms = terms

    @property
    def form(self) -> str:
        if math.isfinite(self.bandwidth):
            return "local"
        return "plane" if self.design.degree else "constant"

    @cached_property
    def _quick_windows(self) -> Windows:
        if not uses_shortcuts(self.weighting):
            return self.windows
        quick = quick_windows(self.weighting, self.bandwidth)
        quick.squared_radii[:] = self.windows.squared_radii
        return quick

    def solve(
        self,
        windows: Windows,
        terms: Array,
        responses: Array,
        runner: Runner,
        detail: Detail,
        error_variances: Array | None = None,
    ) -> Solution:
        """`terms` (m, p) are all the model's terms at the windows' targets."""
        entering = terms[:, self.smoothed] * np.isin(self.smoothed, self.kept)
        return solve(
            windows,
            self.design,
            responses,
            runner,
            detail,
            target_terms=entering,
            error_variances=error_variances,
        )

    def smooth(self, responses: Array, runner: Runner, quick: bool = False) -> Array:
        """This part's share of the fitted values, (n, r). `quick` allows interpolation."""
        windows = self._quick_windows if quick else self.windows
        return self.solve(windows, self._terms, responses, runner, Detail.FITTED).fitted
