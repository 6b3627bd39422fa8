"""A bandwidth for each term: searches against what the others leave, and backfitting."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..bandwidth.axis_scales import FOR_A_TERM, search_scales
from ..bandwidth.criteria import in_deviance_units
from ..bandwidth.limits import Limits
from ..bandwidth.scoring import Scorer, fitted_values
from ..bandwidth.search import Bounds, Candidates, Search, is_coarse, search
from ..base import calibration
from ..base.arrays import Array
from ..base.messages import Note
from ..geometry.patches import interpolates
from ..geometry.windows import Windows, interpolated_windows
from ..model.data import Data
from ..model.families import FULL_LEVERAGE
from ..model.settings import Settings, TermSpec
from ..run.running import current
from ..solver.least_squares import Solution
from .backfitting import BETWEEN_SEARCHES, PROVISIONAL, Accuracy, Backfit, backfit, locally_scored
from .parts import TERM_STRENGTHS, Part, TermAxes, TermTable

USUAL_ROUNDS = 25
_SCALE_SEARCHES = 2  # in a term's first scans; just one, if it stays constant
_MOST_LEVERAGE = 0.5  # of one term, on average
_WORTHWHILE, _WORTHWHILE_IF_INTERPOLATED = 0.05, 0.3  # a smaller gain in score moves no bandwidth
_SUPPORT = 3.84  # half of this in log likelihood bounds a 95% interval

_CYCLE = Note(
    "The bandwidths went round in a cycle instead of coming to rest, so the best set seen was "
    "kept. Their intervals show how well each is determined."
)
_STOPPED = Note(
    "The search reached its limit on rounds before the bandwidths came to rest, so the best set "
    "seen was kept. More rounds may find a better one."
)


class TermChoice(NamedTuple):
    """A term's smoother for now."""

    part: Part
    score: float = math.inf
    leverage: float = 0.0  # the mean of its own
    curve: Search | None = None  # from the last full scan


class TermSelection(NamedTuple):
    table: TermTable
    choices: list[TermChoice]
    fit: Backfit | None = None  # a provisional one
    notes: tuple[Note, ...] = ()


def select_terms(terms: list[TermSearch], bounds: Bounds, most_rounds: int) -> TermSelection:
    """Alternate searches with backfitting, until a full scan changes nothing."""
    table, choices, fit = _refitted(terms[0].table, [term.first for term in terms], None)
    large = interpolates(choices[0].part.weighting)
    worthwhile = _WORTHWHILE_IF_INTERPOLATED if large else _WORTHWHILE
    changes: list[float] = []
    rounds: list[list[TermChoice]] = []
    full_scan, trouble = True, _STOPPED
    for iteration in range(most_rounds):
        components = fit.components.copy()
        response = table.response
        for index, term in enumerate(terms):
            term.table = table
            partials = response - components.sum(axis=0) + components[index]
            others = sum(choice.leverage for choice in choices) - choices[index].leverage
            last = choices[index]
            choices[index] = term.choose(
                last, partials, bounds, full_scan=full_scan, others=others, worthwhile=worthwhile
            )
            components[index] = choices[index].part.smooth(partials, interpolate=True).fitted
        scale = np.linalg.norm(response - response.mean())
        changes.append(float(np.linalg.norm(components - fit.components) / scale))
        table, choices, fit = _refitted(table, choices, components)
        changes += fit.changes
        repeats = [_shapes(earlier) == _shapes(choices) for earlier in rounds]
        rounds.append(list(choices))
        _log(len(rounds), table, choices)
        unchanged = bool(repeats) and repeats[-1]
        fit = replace(fit, changes=tuple(changes), provisional=True)
        if unchanged and full_scan:
            return TermSelection(table, choices, fit)
        if any(repeats) and not unchanged:
            trouble = _CYCLE
            break
        # The first scan saw the other terms as constants, so an early round scans again.
        full_scan = unchanged or iteration == (1 if large else 0)
    best = min(rounds[1:] or rounds, key=lambda earlier: earlier[-1].score)
    choices = [last._replace(part=kept.part) for last, kept in zip(choices, best)]
    return TermSelection(table, choices, fit, (trouble,))


def _refitted(
    table: TermTable, choices: list[TermChoice], start: Array | None
) -> tuple[TermTable, list[TermChoice], Backfit]:
    def parts_for(table: TermTable) -> list[Part]:
        return [choice.part.reweighted(table.working.data.fit_weights) for choice in choices]

    def decompose(table: TermTable, accuracy: Accuracy, start: Array | None) -> Backfit:
        return backfit(parts_for(table), table.response, accuracy, start)

    accuracy = PROVISIONAL if table.linear is None else BETWEEN_SEARCHES
    table, fit = locally_scored(table, decompose, accuracy, start)
    return table, [c._replace(part=part) for c, part in zip(choices, parts_for(table))], fit


def _shapes(choices: list[TermChoice]) -> list[tuple[object, ...]]:
    parts = (choice.part for choice in choices)
    return [(part.form, part.bandwidth, part.strength, part.axes) for part in parts]


def _log(number: int, table: TermTable, choices: list[TermChoice]) -> None:
    log = current().log
    parts = (choice.part for choice in choices)
    if log is not None:
        words = {"constant": "constant", "plane": "a linear trend"}
        sizes = (words.get(part.form) or f"{part.bandwidth:.6g}" for part in parts)
        listed = "; ".join(f"{name} {size}" for name, size in zip(table.data.names, sizes))
        log(f"Round {number} of the search: {listed}.")


def term_searches(
    table: TermTable, spec: TermSpec, indices: list[int], axes_search: AxesSearch
) -> list[TermSearch]:
    for name, bandwidth in zip(table.data.names, spec.bandwidths):
        if not math.isnan(bandwidth):
            axes_search.candidates(axes_search.first).limits.check_wide_enough(
                bandwidth, f" for “{name}”"
            )
    return [TermSearch(table, spec, index, axes_search) for index in indices]


class TermSearch:
    """The search for one term's smoother. Local scoring gives it a new `table` now and then."""

    def __init__(
        self, table: TermTable, spec: TermSpec, index: int, axes_search: AxesSearch
    ) -> None:
        self.table, self._index, self._axes_search = table, index, axes_search
        self._held = spec.bandwidths[index]
        constant = index in spec.constant
        self.searched = math.isnan(self._held) and not constant
        self._strengths = TERM_STRENGTHS if table.settings.stabilised and not constant else (0.0,)
        self._axes, self._scale_searches = axes_search.first, 0
        if axes_search.searched and not constant:
            self._scale_searches = _SCALE_SEARCHES
        self.has_choices = self.searched or len(self._strengths) > 1 or self._scale_searches > 0
        flat = constant or self.searched
        self.first = TermChoice(self._constant() if flat else self._part(self._held))
        squares = table.data.row_weights * np.square(table.terms[:, index])
        self._unpredictable = squares >= FULL_LEVERAGE * squares.sum()

    def _constant(self) -> Part:
        part = Part(self.table, [self._index], 0, math.inf, axes=self._axes_search.first)
        return self._axes_search.with_cached_windows(part)

    def _part(self, bandwidth: float, strength: float = 0.0, axes: TermAxes | None = None) -> Part:
        degree = self.table.settings.degree
        strength = strength or self._strengths[0]
        part = Part(
            self.table, [self._index], degree, bandwidth, None, strength, axes or self._axes
        )
        return self._axes_search.with_cached_windows(part)

    def _charge(self, part: Part) -> float:
        """What a form must gain because the choice of it would otherwise follow the noise."""
        charge = calibration.WORTHWHILE if 0 < part.strength < self._strengths[0] else 0.0
        if self.table.settings.by_site and part.form != "constant":  # and slopes twice as much
            charge += calibration.WORTHWHILE * (2 if self._index else 1)
        return charge + self._axes_search.charge(part.axes)

    def choose(
        self,
        previous: TermChoice,
        partial_residuals: Array,
        bounds: Bounds,
        *,
        full_scan: bool,
        others: float = 0.0,
        worthwhile: float = 0.0,
    ) -> TermChoice:
        """The best smoother for the partial residuals (n, 1), given the `others`' mean leverage."""
        settings = self.table.settings
        constant = self._constant()
        trial = _Trial(self.table, partial_residuals, others, constant)

        def scorer(part: Part) -> Scorer:
            limits = self._axes_search.candidates(part.axes).limits
            smooth = partial(trial.smooth, part)
            return Scorer(self.table.data, settings, limits, smooth, self._unpredictable)

        def like_previous(axes: TermAxes) -> Scorer:
            return scorer(self._part(math.inf, previous.part.strength, axes))

        def score_of(part: Part) -> float:
            scores = scorer(part).scores(part.quick_windows)
            return float(in_deviance_units(settings.search_criterion, scores, trial.rows)[0])

        if full_scan and self._scale_searches:
            self._scale_searches -= 1
            if previous.curve is None or previous.part.form != "constant":
                self._axes = self._axes_search.best(like_previous, self._held, bounds)
        options, curve = {}, previous.curve
        comparable = previous.part.axes is self._axes
        if self.searched:
            start = previous.part.bandwidth
            candidates = self._axes_search.candidates(self._axes)
            seen = search(
                like_previous(self._axes), bounds, start, full_scan=full_scan, candidates=candidates
            )
            curve = seen if full_scan else curve
            deviances = in_deviance_units(seen.criterion, seen.scores, trial.rows)
            scores = dict(zip(seen.bandwidths, deviances))
            options[self._part(seen.best, previous.part.strength)] = scores[seen.best]
            beyond_constant = settings.degree or settings.by_site or self._axes_search.searched
            if bounds[1] is None and beyond_constant:
                flat = previous.part if previous.part.form == "constant" else constant
                options[flat] = score_of(flat)
            if previous.part.design.degree == settings.degree and comparable and start in scores:
                options[previous.part] = scores[start]
        else:
            part = previous.part if comparable else self._part(self._held, previous.part.strength)
            options[part] = score_of(part)
        if full_scan:
            local = next(iter(options))
            for strength in sorted(set(self._strengths) - {local.strength}):
                other = self._part(local.bandwidth, strength)
                options[other] = score_of(other)

        def merit(part: Part) -> float:
            inertia = worthwhile if part is previous.part else 0.0
            return options[part] + self._charge(part) - inertia

        best = min(options, key=merit)
        return TermChoice(best, options[best], trial.leverages[_key(best, best.bandwidth)], curve)


class AxesSearch:
    """Finds the `TermAxes` of parts of so many `terms`. `asked` has NaN for a searched scale."""

    def __init__(self, table: TermTable, asked: Settings, terms: int = 1) -> None:
        self._table, self._asked, self._terms = table, asked, terms
        self._by_scales: dict[tuple[float, ...] | None, TermAxes] = {}
        self._candidates: dict[TermAxes, Candidates] = {}
        self.searched = asked.searches_scales
        self._free = np.isnan(asked.scales or ())
        steady = [
            0.0 if free and axis > 1 else scale
            for axis, (free, scale) in enumerate(zip(self._free, table.places.space.scales))
        ]
        self.first = self._of(tuple(steady) if self.searched else None)

    def _of(self, scales: tuple[float, ...] | None) -> TermAxes:
        if scales not in self._by_scales:
            self._by_scales[scales] = TermAxes(self._table, scales)
        return self._by_scales[scales]

    def candidates(self, axes: TermAxes) -> Candidates:
        if axes not in self._candidates:
            settings = self._table.settings
            weighting = settings.weighting(axes.places, self._terms, settings.degree)
            self._candidates[axes] = Candidates(
                Limits(weighting),
                repeated=True,
                alike=len(FOR_A_TERM.multiples) if self.searched else 1,
                coarse=is_coarse(weighting, settings),
            )
        return self._candidates[axes]

    def with_cached_windows(self, part: Part) -> Part:
        """With the radii, or the very windows, that the searches have."""
        candidates = self.candidates(part.axes)
        candidates.give_radii(part.windows)
        if candidates.can_cache:
            part.share(candidates.cached_windows(part.bandwidth))
        return part

    def charge(self, axes: TermAxes) -> float:
        """What the scales must gain over none."""
        return FOR_A_TERM.worth * np.count_nonzero(self._free * np.array(axes.scales or 0.0))

    def best(
        self, scorer_with: Callable[[TermAxes], Scorer], held: float, bounds: Bounds
    ) -> TermAxes:
        """At a `held` bandwidth or, if that is NaN, each at its own best one."""

        def search_at(scales: tuple[float, ...], start: float | None) -> Search:
            axes = self._of(scales)
            scorer = scorer_with(axes)
            if math.isnan(held):
                candidates = self.candidates(axes)
                return search(scorer, bounds, start, refined=False, candidates=candidates)
            scores = scorer.scores(interpolated_windows(scorer.limits.weighting, held))
            criterion = scorer.settings.search_criterion
            return Search(criterion, np.array([held]), scores, held, None, False)

        if not self.searched:
            return self.first
        data = self._table.data
        return self._of(search_scales(data, self._asked, search_at, FOR_A_TERM, len(data.response)))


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


def _key(part: Part, bandwidth: float) -> tuple[object, ...]:
    return part.design.degree, part.strength, part.axes, bandwidth


def _site_discount(data: Data, constant: Part) -> float:
    """The share of a site's mean error that random-effects least squares would take off."""
    response = data.response[:, None]
    residuals = response - constant.smooth(response, interpolate=True).fitted
    means = data.sites.means(residuals)
    sites = len(data.sites)
    between = np.sum(means**2) / sites
    within = np.sum((residuals - means) ** 2) / (len(residuals) - sites)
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
