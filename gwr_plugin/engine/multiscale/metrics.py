"""The scales that a search for each term's bandwidth can try, and the windows that they share."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..bandwidth.axis_scales import FOR_A_TERM, search_scales
from ..bandwidth.candidates import Candidates, is_coarse
from ..bandwidth.limits import Limits
from ..bandwidth.scoring import Scorer
from ..bandwidth.search import Bounds, Search, search
from ..model.settings import Settings
from ..smoothers.part import Part
from ..smoothers.terms import Metric, TermTable
from ..spatial.windows import interpolated_windows


class Metrics:
    """For parts of so many `terms`. `asked` are the settings before any scale was filled in."""

    def __init__(self, table: TermTable, asked: Settings, terms: int = 1) -> None:
        self._table, self._asked, self._terms = table, asked, terms
        self._metrics: dict[tuple[float, ...] | None, Metric] = {}
        self._candidates: dict[Metric, Candidates] = {}
        self.searched = asked.searches_scales
        self._free = np.isnan(asked.scales or ())
        steady = [
            0.0 if free and axis > 1 else scale
            for axis, (free, scale) in enumerate(zip(self._free, table.places.space.scales))
        ]
        self.first = self._of(tuple(steady) if self.searched else None)

    def _of(self, scales: tuple[float, ...] | None) -> Metric:
        if scales not in self._metrics:
            self._metrics[scales] = Metric(self._table, scales)
        return self._metrics[scales]

    def candidates(self, metric: Metric) -> Candidates:
        if metric not in self._candidates:
            settings = self._table.settings
            weighting = settings.weighting(metric.places, self._terms, settings.degree)
            self._candidates[metric] = Candidates(
                Limits(weighting),
                repeated=True,
                alike=len(FOR_A_TERM.multiples) if self.searched else 1,
                coarse=is_coarse(weighting, settings),
            )
        return self._candidates[metric]

    def equipped(self, part: Part) -> Part:
        """With the radii, or the very windows, that the searches have."""
        candidates = self.candidates(part.metric)
        candidates.give_radii(part.windows)
        if candidates.can_hold:
            part.share(candidates.held(part.bandwidth))
        return part

    def charge(self, metric: Metric) -> float:
        """What the scales must gain over none."""
        return FOR_A_TERM.worth * np.count_nonzero(self._free * np.array(metric.scales or 0.0))

    def best(self, scorer_with: Callable[[Metric], Scorer], held: float, bounds: Bounds) -> Metric:
        """At a `held` bandwidth or, if that is NaN, each at its own best one."""

        def search_at(scales: tuple[float, ...], start: float | None) -> Search:
            metric = self._of(scales)
            scorer = scorer_with(metric)
            if math.isnan(held):
                return search(
                    scorer, bounds, start, refined=False, candidates=self.candidates(metric)
                )
            scores = scorer.scores(interpolated_windows(scorer.limits.weighting, held))
            return Search(
                scorer.settings.search_criterion, np.array([held]), scores, held, None, False
            )

        if not self.searched:
            return self.first
        data = self._table.data
        return self._of(search_scales(data, self._asked, search_at, FOR_A_TERM, len(data.response)))
