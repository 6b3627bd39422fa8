"""The choice of one bandwidth: held, searched or by plug-in, and with the axes' scales."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ..bandwidth.axis_scales import FINE, THRIFTY, WORTH_FEWER_SCALES, search_scales
from ..bandwidth.criteria import gain, sample_size
from ..bandwidth.limits import Limits
from ..bandwidth.plug_in import plug_in_bandwidth
from ..bandwidth.search import Bounds, NoBandwidth, Search, bound_notes, is_expensive, search
from ..base import calibration
from ..base.messages import Note
from ..estimate import Tuning
from ..geometry.windows import Windows, interpolated_windows
from ..model.data import Data
from ..model.families import variance_change
from ..model.settings import Settings
from ..solver.local_fit import with_ordinary_overdispersion
from .single import Scoring, SingleSmoother, limits_for, single_smoother
from .smoother import Selection

_COARSE_STRENGTHS = 0.25, 4.0  # of the stabiliser, where a search of scales is expensive
_WORTH_A_SEARCH = 0.2  # a change in the log of the variances
_LINEAR_TREND = Note(
    "The best bandwidth is infinite: no local model beats a linear trend, in which each "
    "coefficient is a plane across the map."
)
_ONE_REGRESSION = Note("The best bandwidth is infinite: no local model beats one regression.")


class _BandwidthChoice(NamedTuple):
    bandwidth: float
    strength: float | None  # of the stabiliser; infinite for one regression
    curve: Search | None
    score: float


@dataclass(frozen=True)
class OneBandwidth:
    """An `Estimator`. Without a `bandwidth` or `plug_in`, it searches."""

    bandwidth: float | None = None
    plug_in: bool = False
    bounds: Bounds = (None, None)
    exact: bool = True

    def searches(self, settings: Settings) -> bool:
        return self.bandwidth is None or settings.stabilised or settings.searches_scales

    def for_rows(self, rows: int, settings: Settings) -> OneBandwidth:
        held, low, high = (settings.within(b, rows) for b in (self.bandwidth, *self.bounds))
        return replace(self, bandwidth=held, bounds=(low, high))

    def select(self, data: Data, settings: Settings) -> Selection:
        if settings.family.overdispersion is None:
            return self._select(data, settings)[1]
        # Each score has its own best overdispersion, so the one assumed only sets the weights.
        assumed = with_ordinary_overdispersion(data, settings)
        for _ in range(2 if self.searches(settings) else 1):
            smoother, selection = self._select(data, assumed)
            smoother = smoother.with_fitted_overdispersion()
            family = smoother.settings.family
            if variance_change(family, assumed.family, family.null_mean(data)) < _WORTH_A_SEARCH:
                break
            assumed = replace(assumed, family=family)
        return selection._replace(smoother=smoother)

    def _select(self, data: Data, settings: Settings) -> tuple[SingleSmoother, Selection]:
        scoring = Scoring(data, settings)
        if settings.searches_scales:
            settings = replace(settings, scales=self._best_scales(data, settings, scoring))
        limits = limits_for(data, settings)
        choice = self._choose(data, settings, limits, scoring)
        notes = []
        if choice.curve is not None and choice.strength != math.inf:
            notes = bound_notes(choice.curve, self.bounds) + limits.lower_limit_notes(
                choice.bandwidth
            )
            if math.isinf(choice.bandwidth):
                notes.append(_LINEAR_TREND if settings.degree else _ONE_REGRESSION)
        smoother = single_smoother(
            data, settings, limits, choice.bandwidth, choice.strength, scoring.design
        )
        smoother = replace(smoother, exact=self.exact)
        tuning = Tuning(
            choice.curve, self.bounds, self.plug_in, self._gain_from_axes(data, settings, choice)
        )
        return smoother, Selection(smoother, tuning, tuple(notes), choice.strength)

    def _choose(
        self,
        data: Data,
        settings: Settings,
        limits: Limits,
        scoring: Scoring,
        rival: float | None = None,
    ) -> _BandwidthChoice:
        bandwidth, curve, design = self.bandwidth, None, scoring.design
        if self.plug_in:
            low = self.bounds[0] or 0
            high = self.bounds[1] or math.inf
            plain = replace(design, stabiliser=None)
            bandwidth = min(max(plug_in_bandwidth(limits, plain, data), low), high)
        elif bandwidth is None:
            curve = search(scoring.scorer(limits), self.bounds, rival=rival)
            bandwidth = curve.best
        if design.stabiliser is None:
            return _BandwidthChoice(
                bandwidth, None, curve, curve.scores.min() if curve else math.nan
            )
        windows = interpolated_windows(limits.weighting, bandwidth)
        (scores,) = scoring.scorer(limits, scoring.strengths).by_strength(windows)
        # In a tie, as when no score is defined, the strongest.
        score, strength = min(zip(scores[::-1], scoring.strengths[::-1]), key=itemgetter(0))
        if math.isinf(bandwidth) or (curve is not None and self.bounds[1] is None):
            everywhere = Windows(limits.weighting, [math.inf])
            (simplest,) = scoring.scorer(limits, [math.inf]).scores(everywhere)
            if gain(settings.search_criterion, data, score, simplest) <= calibration.WORTHWHILE:
                curve = curve and replace(curve, best=math.inf, on_bound="upper")
                return _BandwidthChoice(math.inf, math.inf, curve, simplest)
        return _BandwidthChoice(bandwidth, strength, curve, score)

    def _gain_from_axes(
        self, data: Data, settings: Settings, choice: _BandwidthChoice
    ) -> float | None:
        """Over the best model on the map alone. A past-only fit cannot do without time."""
        if data.coords.shape[1] < 3 or not choice.curve or settings.past_only:
            return None
        flat = replace(data, coords=data.coords[:, :2])
        on_map = replace(settings, scales=settings.scales and settings.scales[:2])
        limits = limits_for(flat, on_map)
        if not limits.weighting.observations.diameter:
            return None
        try:
            simpler = self._choose(flat, on_map, limits, Scoring(flat, on_map), choice.score)
        except NoBandwidth:
            return None
        return gain(settings.search_criterion, data, choice.score, simpler.score)

    def _best_scales(self, data: Data, settings: Settings, scoring: Scoring) -> tuple[float, ...]:
        wanted = settings.space(data.coords.shape[1]).scales
        if self.bandwidth == math.inf:  # everything weighs alike
            return tuple(np.nan_to_num(wanted).tolist())
        bounds = self.bounds if self.bandwidth is None else (self.bandwidth, self.bandwidth)

        parameters = settings.parameters(len(data.names), data.coords.shape[1])
        expensive = is_expensive(len(data.response), parameters, WORTH_FEWER_SCALES)
        strengths = _COARSE_STRENGTHS if expensive and settings.stabilised else None

        def search_at(scales: tuple[float, ...], start: float | None) -> Search:
            limits = limits_for(data, replace(settings, scales=scales))
            return search(scoring.scorer(limits, strengths), bounds, start, refined=not expensive)

        size = sample_size(settings.search_criterion, data)
        return search_scales(data, settings, search_at, THRIFTY if expensive else FINE, size)
