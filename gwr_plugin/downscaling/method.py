"""The user's choices, which the real run and its check share."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from ..engine.for_plugin import ProgressBar
from ..layers.rasters.grid import Grid
from .coarse import Coarse
from .residual import Bounds, Pieces, Residual, no_residual, residual_for
from .trend import Trend, fit_trend


@dataclass(frozen=True)
class Method:
    keywords: dict[str, Any]  # of `engine.fit`
    totals: bool
    with_residual: bool
    bounds: Bounds

    def trend(self, coarse: Coarse, grid: Grid, bar: ProgressBar) -> Trend:
        return fit_trend(coarse, grid, self.keywords, bar)

    def residual(self, coarse: Coarse, grid: Grid, pieces: Pieces, bar: ProgressBar) -> Residual:
        if not self.with_residual:
            return no_residual(coarse, grid.whole, self.bounds)
        return residual_for(coarse, grid.whole, pieces, self.bounds, bar)

    def coarser(self, factor: int, zones: int) -> Method:
        """A given bandwidth keeps its number of zones."""
        held = self.keywords["bandwidth"]
        if held is not None and math.isfinite(held):
            held = min(held, zones) if self.keywords["adaptive"] else held * factor
        return replace(self, keywords={**self.keywords, "bandwidth": held})
