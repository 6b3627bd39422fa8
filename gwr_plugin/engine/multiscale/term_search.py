"""A bandwidth for each term: search one term at a time against what the others leave."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..bandwidth.candidates import Candidates
from ..bandwidth.limits import Limits
from ..bandwidth.scoring import Scorer
from ..bandwidth.search import Bounds, Search, search
from ..bandwidth.site_folds import fitted_values
from ..base.arrays import Array
from ..inference.criteria import WORTHWHILE, in_deviance_units
from ..model.data import Data
from ..model.errors import FULL_LEVERAGE
from ..model.term_spec import TermSpec
from ..smoothers.part import TERM_STRENGTHS, Part, TermTable
from ..solver.least_squares import Solution
from ..spatial.interpolation import interpolates
from ..spatial.windows import Windows
from .backfitting import PROVISIONAL, Backfit, backfit

_WORTHWHILE, _WORTHWHILE_IF_INTERPOLATED = 0.05, 0.3  # a smaller gain in score moves no bandwidth
_MOST_ROUNDS = 25
_MOST_LEVERAGE = 0.5  # of one term, on average
_SUPPORT = 3.84  # half of this in log likelihood bounds a 95% interval


class Choice(NamedTuple):
    """A term's smoother for now."""

    part: Part
    score: float = math.inf
    leverage: float = 0.0  # the mean of its own
    curve: Search | None = None  # from the last full scan


class Term:
    """The search for one term's smoother."""

    def __init__(
        self, table: TermTable, spec: TermSpec, index: int, candidates: Candidates
    ) -> None:
        self._table, self._index, self.candidates = table, index, candidates
        held, constant = spec.bandwidths[index], index in spec.constant
        self.searched = math.isnan(held) and not constant
        self._strengths = TERM_STRENGTHS if table.settings.stabilised and not constant else (0.0,)
        self.has_choices = self.searched or len(self._strengths) > 1
        self._constant = self._part(0, math.inf)
        flat = constant or self.searched
        self.first = Choice(self._constant if flat else self._part(table.settings.degree, held))
        squares = table.data.row_weights * np.square(table.terms[:, index])
        self._unpredictable = squares >= FULL_LEVERAGE * squares.sum()

    def _part(self, degree: int, bandwidth: float, strength: float = 0.0) -> Part:
        part = Part(
            self._table, [self._index], degree, bandwidth, None, strength or self._strengths[0]
        )
        self.candidates.give_radii(part.windows)
        return part

    def _charge(self, part: Part) -> float:
        """What a form must gain because the choice of it would otherwise follow the noise."""
        charge = WORTHWHILE if 0 < part.strength < self._strengths[0] else 0.0
        if self._table.settings.by_site and part.form != "constant":  # and slopes twice as much
            charge += WORTHWHILE * (2 if self._index else 1)
        return charge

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
        settings, rows = self._table.settings, len(partial_residuals)
        data = replace(self._table.data, response=partial_residuals[:, 0].copy())
        discount = _site_discount(data, self._constant) if settings.by_site else 0.0
        leverages: dict[tuple[int, float, float], float] = {}

        def smooth(part: Part, windows: Windows) -> Solution:
            solution = fitted_values(
                windows, part.design, partial_residuals, self._table.site_folds
            )
            if settings.by_site:
                solution = _less_site_effects(solution, data, discount)
            means = solution.leverage.reshape(-1, rows).mean(axis=1)
            for bandwidth, mean in zip(windows.bandwidths, means):
                leverages[part.design.degree, part.strength, bandwidth] = mean
            return _with_others(solution, np.repeat(means, rows), others, settings.search_criterion)

        def scorer(part: Part) -> Scorer:
            limits = self.candidates.limits
            return Scorer(data, settings, limits, partial(smooth, part), self._unpredictable)

        def score_of(part: Part) -> float:
            scores = scorer(part).scores(part.windows)
            return float(in_deviance_units(settings.search_criterion, scores, rows)[0])

        options, curve = {}, now.curve
        if self.searched:
            like = self._part(settings.degree, math.inf, now.part.strength)
            start, candidates = now.part.bandwidth, self.candidates
            seen = search(scorer(like), bounds, start, full_scan=full_scan, candidates=candidates)
            curve = seen if full_scan else curve
            scores = dict(
                zip(seen.bandwidths, in_deviance_units(seen.criterion, seen.scores, rows))
            )
            options[self._part(settings.degree, seen.best, like.strength)] = scores[seen.best]
            if bounds[1] is None and (settings.degree or settings.by_site):
                options[self._constant] = score_of(self._constant)
            if now.part.design.degree == settings.degree and start in scores:
                options[now.part] = scores[start]
        else:
            options[now.part] = score_of(now.part)
        if full_scan:
            local = next(iter(options))
            for strength in sorted(set(self._strengths) - {local.strength}):
                other = self._part(local.design.degree, local.bandwidth, strength)
                options[other] = score_of(other)

        def merit(part: Part) -> float:
            return options[part] + self._charge(part) - (worthwhile if part is now.part else 0.0)

        best = min(options, key=merit)
        return Choice(
            best, options[best], leverages[best.design.degree, best.strength, best.bandwidth], curve
        )


def _site_discount(data: Data, constant: Part) -> float:
    """The share of a site's mean error that random-effects least squares would take off."""
    errors = (
        data.response[:, None] - constant.smooth(data.response[:, None], interpolate=True).fitted
    )
    means, sites = data.sites.means(errors), len(data.sites)
    between, within = (
        np.sum(means**2) / sites,
        np.sum((errors - means) ** 2) / (len(errors) - sites),
    )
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


def term_searches(table: TermTable, spec: TermSpec, indices: list[int]) -> list[Term]:
    limits = Limits(table.settings.weighting(table.places, 1, table.settings.degree))
    for name, bandwidth in zip(table.data.names, spec.bandwidths):
        if not math.isnan(bandwidth):
            limits.check_wide_enough(bandwidth, f" for “{name}”")
    candidates = Candidates(limits, repeated=True)
    return [Term(table, spec, index, candidates) for index in indices]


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


def select(
    terms: list[Term], response: Array, bounds: Bounds
) -> tuple[list[Choice], Backfit, bool]:
    """Alternate searches with backfitting, until a full scan changes nothing.

    Returns the choices, a provisional fit, and whether the bandwidths came to rest.
    """
    choices = [term.first for term in terms]
    fit = backfit([choice.part for choice in choices], response, PROVISIONAL)
    large = interpolates(terms[0].candidates.limits.weighting)
    worthwhile = _WORTHWHILE_IF_INTERPOLATED if large else _WORTHWHILE
    scale = np.linalg.norm(response - response.mean())
    changes: list[float] = []
    rounds: list[list[Choice]] = []
    full_scan, settled = True, False
    for turn in range(_MOST_ROUNDS):
        components = fit.components.copy()
        for index, term in enumerate(terms):
            partials = response - components.sum(axis=0) + components[index]
            others = sum(choice.leverage for choice in choices) - choices[index].leverage
            choices[index] = term.choose(
                choices[index],
                partials,
                bounds,
                full_scan=full_scan,
                others=others,
                worthwhile=worthwhile,
            )
            components[index] = choices[index].part.smooth(partials, interpolate=True).fitted
        changes.append(float(np.linalg.norm(components - fit.components) / scale))
        fit = backfit([choice.part for choice in choices], response, PROVISIONAL, components)
        changes += fit.changes
        repeats = [_bandwidths(earlier) == _bandwidths(choices) for earlier in rounds]
        rounds.append(list(choices))
        unchanged = bool(repeats) and repeats[-1]
        settled = unchanged and full_scan
        if settled or (any(repeats) and not unchanged):
            break
        # The first scan saw the other terms as constants, so an early round scans again.
        full_scan = unchanged or turn == (1 if large else 0)
    if not settled:
        best = min(rounds[1:], key=lambda earlier: earlier[-1].score)
        choices = [last._replace(part=kept.part) for last, kept in zip(choices, best)]
    return choices, replace(fit, changes=tuple(changes), provisional=True), settled


def _bandwidths(choices: list[Choice]) -> list[tuple[str, float, float]]:
    return [(choice.part.form, choice.part.bandwidth, choice.part.strength) for choice in choices]
