"""The search for one term's smoother, against what the other terms leave."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..bandwidth.scoring import Scorer
from ..bandwidth.search import Bounds, Search, search
from ..bandwidth.site_folds import fitted_values
from ..base.arrays import Array
from ..inference.criteria import WORTHWHILE, in_deviance_units
from ..model.data import Data
from ..model.errors import FULL_LEVERAGE
from ..model.term_spec import TermSpec
from ..smoothers.part import TERM_STRENGTHS, Part
from ..smoothers.terms import Metric, TermTable
from ..solver.least_squares import Solution
from ..spatial.windows import Windows
from .metrics import Metrics

_SCALE_SEARCHES = 2  # in a term's first scans; just one, if it stays constant
_MOST_LEVERAGE = 0.5  # of one term, on average
_SUPPORT = 3.84  # half of this in log likelihood bounds a 95% interval


class Choice(NamedTuple):
    """A term's smoother for now."""

    part: Part
    score: float = math.inf
    leverage: float = 0.0  # the mean of its own
    curve: Search | None = None  # from the last full scan


class Term:
    """The search for one term's smoother. Local scoring gives it a new `table` now and then."""

    def __init__(self, table: TermTable, spec: TermSpec, index: int, metrics: Metrics) -> None:
        self.table, self._index, self._metrics = table, index, metrics
        self._held = spec.bandwidths[index]
        constant = index in spec.constant
        self.searched = math.isnan(self._held) and not constant
        self._strengths = TERM_STRENGTHS if table.settings.stabilised and not constant else (0.0,)
        self._metric, self._scale_searches = metrics.first, 0
        if metrics.searched and not constant:
            self._scale_searches = _SCALE_SEARCHES
        self.has_choices = self.searched or len(self._strengths) > 1 or self._scale_searches > 0
        flat = constant or self.searched
        self.first = Choice(self._constant() if flat else self._part(self._held))
        squares = table.data.row_weights * np.square(table.terms[:, index])
        self._unpredictable = squares >= FULL_LEVERAGE * squares.sum()

    def _constant(self) -> Part:
        part = Part(self.table, [self._index], 0, math.inf, metric=self._metrics.first)
        return self._metrics.equipped(part)

    def _part(self, bandwidth: float, strength: float = 0.0, metric: Metric | None = None) -> Part:
        degree = self.table.settings.degree
        strength = strength or self._strengths[0]
        part = Part(
            self.table, [self._index], degree, bandwidth, None, strength, metric or self._metric
        )
        return self._metrics.equipped(part)

    def _charge(self, part: Part) -> float:
        """What a form must gain because the choice of it would otherwise follow the noise."""
        charge = WORTHWHILE if 0 < part.strength < self._strengths[0] else 0.0
        if self.table.settings.by_site and part.form != "constant":  # and slopes twice as much
            charge += WORTHWHILE * (2 if self._index else 1)
        return charge + self._metrics.charge(part.metric)

    def choose(
        self,
        now: Choice,
        partial_residuals: Array,
        bounds: Bounds,
        *,
        full_scan: bool,
        others: float = 0.0,
        worthwhile: float = 0.0,
    ) -> Choice:
        """The best smoother for the partial residuals (n, 1), given the `others`' mean leverage."""
        settings = self.table.settings
        constant = self._constant()
        trial = _Trial(self.table, partial_residuals, others, constant)

        def scorer(part: Part) -> Scorer:
            limits = self._metrics.candidates(part.metric).limits
            smooth = partial(trial.smooth, part)
            return Scorer(self.table.data, settings, limits, smooth, self._unpredictable)

        def like_now(metric: Metric) -> Scorer:
            return scorer(self._part(math.inf, now.part.strength, metric))

        def score_of(part: Part) -> float:
            scores = scorer(part).scores(part.quick_windows)
            return float(in_deviance_units(settings.search_criterion, scores, trial.rows)[0])

        if full_scan and self._scale_searches:
            self._scale_searches -= 1
            if now.curve is None or now.part.form != "constant":
                self._metric = self._metrics.best(like_now, self._held, bounds)
        options, curve = {}, now.curve
        comparable = now.part.metric is self._metric
        if self.searched:
            start = now.part.bandwidth
            candidates = self._metrics.candidates(self._metric)
            seen = search(
                like_now(self._metric), bounds, start, full_scan=full_scan, candidates=candidates
            )
            curve = seen if full_scan else curve
            scores = dict(
                zip(seen.bandwidths, in_deviance_units(seen.criterion, seen.scores, trial.rows))
            )
            options[self._part(seen.best, now.part.strength)] = scores[seen.best]
            if bounds[1] is None and (
                settings.degree or settings.by_site or self._metrics.searched
            ):
                kept = now.part if now.part.form == "constant" else constant
                options[kept] = score_of(kept)
            if now.part.design.degree == settings.degree and comparable and start in scores:
                options[now.part] = scores[start]
        else:
            part = now.part if comparable else self._part(self._held, now.part.strength)
            options[part] = score_of(part)
        if full_scan:
            local = next(iter(options))
            for strength in sorted(set(self._strengths) - {local.strength}):
                other = self._part(local.bandwidth, strength)
                options[other] = score_of(other)

        def merit(part: Part) -> float:
            return options[part] + self._charge(part) - (worthwhile if part is now.part else 0.0)

        best = min(options, key=merit)
        return Choice(best, options[best], trial.leverages[_key(best, best.bandwidth)], curve)


def _key(part: Part, bandwidth: float) -> tuple[object, ...]:
    return part.design.degree, part.strength, part.metric, bandwidth


class _Trial:
    """The whole model's linear predictor and leverage, with one term's smoother changed."""

    def __init__(
        self, table: TermTable, partial_residuals: Array, others: float, constant: Part
    ) -> None:
        self._table, self._partial_residuals, self._others = table, partial_residuals, others
        self._data = replace(table.working.data, response=partial_residuals[:, 0].copy())
        self._discount = _site_discount(self._data, constant) if table.settings.by_site else 0.0
        self.rows = len(partial_residuals)
        self.leverages: dict[tuple[object, ...], float] = {}

    def smooth(self, part: Part, windows: Windows) -> Solution:
        table, partials = self._table, self._partial_residuals
        solution = fitted_values(windows, part.design, partials, table.site_folds)
        if table.settings.by_site:
            solution = _less_site_effects(solution, self._data, self._discount)
        means = solution.leverage.reshape(-1, self.rows).mean(axis=1)
        self.leverages.update({_key(part, b): mean for b, mean in zip(windows.bandwidths, means)})
        rest = np.tile(table.response - partials, (len(means), 1))
        whole = solution._replace(fitted=solution.fitted + rest)
        criterion = table.settings.search_criterion
        return _with_others(whole, np.repeat(means, self.rows), self._others, criterion)


def _site_discount(data: Data, constant: Part) -> float:
    """The share of a site's mean error that random-effects least squares would take off."""
    errors = (
        data.response[:, None] - constant.smooth(data.response[:, None], interpolate=True).fitted
    )
    means = data.sites.means(errors)
    sites = len(data.sites)
    between = np.sum(means**2) / sites
    within = np.sum((errors - means) ** 2) / (len(errors) - sites)
    return float(1 - np.sqrt(min(within / max(between, 1e-300), 1.0)))


def _less_site_effects(solution: Solution, data: Data, discount: float) -> Solution:
    """Otherwise a slope would bend to what sets sites apart, against the evidence within them."""
    fitted = solution.fitted.reshape(-1, len(data.response)).T
    fitted = fitted + discount * data.sites.means(data.response[:, None] - fitted)
    return solution._replace(fitted=fitted.T.reshape(-1, 1))


def _with_others(solution: Solution, mean: Array, others: float, criterion: str) -> Solution:
    """One term's solution, with a leverage h + others·(1 − h) that stands in for the model's.

    The other terms smooth what this one leaves. Scored by their own leverage alone, the terms
    would each take a little more of the noise in turn, until together they interpolate. CV is the
    most prone to that, so it is charged the others' leverage in full.
    """
    share = 1 - solution.leverage
    if criterion == "cv":
        share = share / (1 - mean).clip(min=_MOST_LEVERAGE)
    # A term that all but passes through the data leaves the rest nothing: rule that out.
    unusable = solution.starved | (mean > _MOST_LEVERAGE)
    return solution._replace(leverage=solution.leverage + others * share, starved=unusable)


def term_searches(
    table: TermTable, spec: TermSpec, indices: list[int], metrics: Metrics
) -> list[Term]:
    for name, bandwidth in zip(table.data.names, spec.bandwidths):
        if not math.isnan(bandwidth):
            metrics.candidates(metrics.first).limits.check_wide_enough(bandwidth, f" for “{name}”")
    return [Term(table, spec, index, metrics) for index in indices]


def bandwidth_interval(curve: Search | None, bandwidth: float, rows: int) -> tuple[float, float]:
    """The range of bandwidths that the data support, given the other terms."""
    if curve is None:
        return math.nan, math.nan
    excess = in_deviance_units(curve.criterion, curve.scores, rows)
    excess = np.sqrt(excess - excess.min()) - _SUPPORT**0.5  # straightens a parabola
    inside = np.flatnonzero(excess <= 0)
    ends = []
    for end, outer in ((inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1)):
        edge = curve.bandwidths[end]
        if 0 <= outer < len(excess) and math.isfinite(edge * curve.bandwidths[outer]):
            share = excess[end] / (excess[end] - excess[outer])
            edge *= (curve.bandwidths[outer] / edge) ** share
        ends.append(float(edge))
    return min(ends[0], bandwidth), max(ends[1], bandwidth)
