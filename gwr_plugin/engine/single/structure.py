"""The choice of one bandwidth: held, searched or by plug-in, and with the axes' scales."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..bandwidth.axis_scales import search_scales
from ..bandwidth.plug_in import plug_in_bandwidth
from ..bandwidth.search import Bounds, Search, bound_notes, search
from ..base.messages import Note
from ..model.data import Data
from ..model.settings import Settings
from ..smoothers.protocol import Selection
from ..solver.equations import Design
from ..solver.workload import check_work, core_seconds
from ..spatial.windows import Windows
from .smoother import SingleSmoother, limits_for, scorer_for

SEARCH_PASSES, _PASSES_FOR_A_SCALE, _PLUG_IN_PASSES = 12, 70, 7


@dataclass(frozen=True)
class OneBandwidth:
    """A `Structure`. Without a `bandwidth` or `plug_in`, it searches."""

    bandwidth: float | None = None
    plug_in: bool = False
    bounds: Bounds = (None, None)
    exact: bool = True

    def search_passes(self, data: Data, settings: Settings) -> float:
        for_scales = _PASSES_FOR_A_SCALE * int(np.isnan(settings.scales or ()).sum()) ** 2
        if self.plug_in:
            return _PLUG_IN_PASSES
        return for_scales + (SEARCH_PASSES if self.bandwidth is None else 0)

    def smoothing_passes(self, data: Data) -> float:
        return 1 if self.exact else 2

    def select(self, data: Data, settings: Settings) -> Selection:
        if settings.searches_scales:
            settings = replace(settings, scales=self._best_scales(data, settings))
        limits, design = limits_for(data, settings), Design.of(data, settings)
        bandwidth, curve, notes = self.bandwidth, None, []
        if self.plug_in:
            low, high = self.bounds[0] or 0, self.bounds[1] or math.inf
            bandwidth = min(max(plug_in_bandwidth(limits, design, data), low), high)
        elif bandwidth is None:
            check_work(30 * core_seconds(limits.weighting, math.inf, design))
            curve = search(scorer_for(data, settings, limits), self.bounds)
            bandwidth = curve.best
            notes = bound_notes(curve, self.bounds) or _global_notes(curve, settings.degree)
            notes += limits.held_up_notes(bandwidth)
        windows = Windows(limits.weighting, [bandwidth])
        smoother = SingleSmoother(data, settings, limits, windows, self.exact)
        return Selection(smoother, tuple(notes), curve, self.plug_in)

    def _best_scales(self, data: Data, settings: Settings) -> tuple[float, ...]:
        wanted = settings.space(data.coords.shape[1]).scales
        if self.bandwidth == math.inf:  # a global model weighs everything alike
            return tuple(np.nan_to_num(wanted).tolist())
        bounds = self.bounds if self.bandwidth is None else (self.bandwidth, self.bandwidth)

        def search_at(scales: tuple[float, ...], start: float | None) -> Search:
            scaled = replace(settings, scales=scales)
            return search(scorer_for(data, scaled, limits_for(data, scaled)), bounds, start)

        return search_scales(data, settings.great_circle, wanted, search_at)


def _global_notes(curve: Search, degree: int) -> list[Note]:
    if curve.on_bound != "upper":
        return []
    simplest = "changes as a plane across the map" if degree else "is the same everywhere"
    if math.isinf(curve.best):
        return [
            Note(
                "The best bandwidth is infinite, the upper bound of the search: no local model "
                f"beats the global one, in which each coefficient {simplest}."
            )
        ]
    return [
        Note(
            "The best bandwidth lies on the upper bound: every window takes in all the data, so "
            f"the fit is close to one in which each coefficient {simplest}."
        )
    ]
