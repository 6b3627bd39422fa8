"""A bandwidth for each term: search one term at a time against what the others leave."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..bandwidth.candidates import Candidates
from ..bandwidth.limits import Limits
from ..bandwidth.search import Bounds, Search, search, unless_starved
from ..base.arrays import Array
from ..base.runner import Runner
from ..inference.criteria import FULL_LEVERAGE, criteria, in_deviance_units
from ..model.settings import Settings
from ..smoothers.part import Part
from ..solver.equations import Design
from ..solver.least_squares import Detail, solve
from ..spatial.interpolation import uses_shortcuts
from ..spatial.space import Places
from ..spatial.windows import Windows
from .backfitting import Accuracy, backfit

_WORTHWHILE = 0.05, 0.3  # a smaller gain in score moves no bandwidth; with few rows, and many
_MOST_ROUNDS = 25
_GREEDY = 0.5  # effective parameters for each observation
_BETWEEN_ROUNDS = Accuracy(1e-4, quick=True, most_sweeps=30)
_SUPPORT = 3.84  # half of this in log likelihood bounds a 95% interval


class Term:
    """One term's smoother, and the search for it. `held` is a bandwidth that stays."""

    def __init__(
        self,
        places: Places,
        settings: Settings,
        terms: Array,
        index: int,
        held: float | None,
        constant: bool,
        limits: Limits,
        candidates: Candidates,
    ) -> None:
        self._places, self._settings, self._terms, self._index = places, settings, terms, index
        self.limits, self.searched = limits, held is None and not constant
        self.candidates = candidates
        self._flat = self._part(0, math.inf)
        self.part = self._flat if constant or held is None else self._part(settings.degree, held)
        self.search: Search | None = None
        self.leverage = np.zeros(len(places))
        self.score = math.inf
        column = np.square(terms[:, index])
        self._excused = limits.isolated | (column >= FULL_LEVERAGE * column.sum())

    def _part(self, degree: int, bandwidth: float) -> Part:
        part = Part(self._places, self._settings, self._terms, [self._index], degree, bandwidth)
        self.candidates.give_radii(part.windows)
        return part

    def choose(
        self,
        partial: Array,
        others: Array,
        bounds: Bounds,
        everywhere: bool,
        worthwhile: float,
        runner: Runner,
    ) -> None:
        """Move to the best smoother for `partial` (n, 1), given the `others`' leverage."""
        criterion, leverages = self._settings.criterion, {}

        def scores(design: Design, windows: Windows, runner: Runner) -> Array:
            solution = solve(windows, design, partial, runner, Detail.FITTED)
            fitted, own = (
                a.reshape(-1, len(partial)) for a in (solution.fitted, solution.leverage)
            )
            leverages.update(
                {(design.degree, b): h.mean() for b, h in zip(windows.bandwidths, own)}
            )
            # Without the others' parameters, terms can chase each other into interpolating.
            # They act on what this term leaves; CV, the more prone, is charged them in full.
            left = (
                (1 - own.mean(axis=1, keepdims=True)).clip(min=_GREEDY) if criterion == "cv" else 1
            )
            total = own + others * (1 - own) / left
            found = criteria(partial[:, 0], fitted, total, self._excused)[criterion]
            # CV can favour a term that passes through the data, and leaves the rest nothing.
            found[own.mean(axis=1) > _GREEDY] = np.inf
            return unless_starved(found, solution, self.limits)

        def score_of(part: Part) -> float:
            raw = scores(part.design, part.windows, runner.part(0, 0))
            return float(in_deviance_units(criterion, raw, len(partial))[0])

        options = {}
        if self.searched:
            design = Design(self._flat.design.terms, self._settings.degree, self._index == 0)
            found = search(
                self.limits,
                lambda windows, runner: scores(design, windows, runner),
                criterion,
                runner,
                bounds,
                self.part.bandwidth,
                everywhere,
                self.candidates,
            )
            self.search = found if everywhere else self.search
            curve = dict(
                zip(found.bandwidths, in_deviance_units(criterion, found.scores, len(partial)))
            )
            options[self._part(design.degree, found.best)] = curve[found.best]
            if bounds[1] is None and design.degree:
                options[self._flat] = score_of(self._flat)
            if self.part.design.degree == design.degree and self.part.bandwidth in curve:
                options[self.part] = curve[self.part.bandwidth]
        else:
            options[self.part] = score_of(self.part)
        self.part = min(options, key=lambda part: options[part] - worthwhile * (part is self.part))
        self.score = options[self.part]
        self.leverage = np.full(
            len(partial), leverages[self.part.design.degree, self.part.bandwidth]
        )


def bandwidth_interval(found: Search | None, bandwidth: float, rows: int) -> tuple[float, float]:
    """The range of bandwidths that the data support, given the other terms."""
    if found is None:
        return math.nan, math.nan
    excess = in_deviance_units(found.criterion, found.scores, rows)
    excess = np.sqrt(excess - excess.min()) - _SUPPORT**0.5  # straightens a parabola
    inside = np.flatnonzero(excess <= 0)
    ends = []
    for end, outer in ((inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1)):
        edge = found.bandwidths[end]
        if 0 <= outer < len(excess) and math.isfinite(edge * found.bandwidths[outer]):
            edge *= (found.bandwidths[outer] / edge) ** (
                excess[end] / (excess[end] - excess[outer])
            )
        ends.append(float(edge))
    return min(ends[0], bandwidth), max(ends[1], bandwidth)


@dataclass(frozen=True)
class Selection:
    shares: Array  # (terms, n, 1)
    changes: tuple[float, ...]
    settled: bool  # False if the bandwidths went round in a cycle, or never came to rest


def select(terms: list[Term], response: Array, bounds: Bounds, runner: Runner) -> Selection:
    """Alternate searches with backfitting, until a search of the whole range changes nothing."""
    shares = backfit([t.part for t in terms], response, _BETWEEN_ROUNDS, runner.part(0, 0)).shares
    scale = np.linalg.norm(response - response.mean())
    changes: list[float] = []
    visited: list[tuple[object, float, list[Part]]] = []
    everywhere, settled, many = True, False, uses_shortcuts(terms[0].limits.weighting)
    for turn in range(_MOST_ROUNDS):
        step, before = runner.open_step(turn, 4), shares.copy()
        for index, term in enumerate(terms):
            partial = response - shares.sum(axis=0) + shares[index]
            others = sum(other.leverage for other in terms) - term.leverage
            own = step.part(0, 0.8).step(index, len(terms))
            term.choose(partial, others, bounds, everywhere, _WORTHWHILE[many], own)
            shares[index] = term.part.smooth(partial, own.part(1, 1), quick=True)
        parts = [term.part for term in terms]
        split = backfit(parts, response, _BETWEEN_ROUNDS, step.part(0.8, 1), shares)
        changes += [float(np.linalg.norm(shares - before) / scale), *split.changes]
        shares = split.shares
        state = [(part.form, part.bandwidth) for part in parts]
        earlier = [seen for seen, _, _ in visited]
        visited.append((state, terms[-1].score, parts))
        unchanged = earlier[-1:] == [state]
        settled = unchanged and everywhere
        if settled or (state in earlier and not unchanged):
            break
        everywhere = unchanged or turn == many  # once more, now that every term has had its turn
    if not settled:
        for term, part in zip(terms, min(visited[1:], key=lambda visit: visit[1])[2]):
            term.part = part
    return Selection(shares, tuple(changes), settled)
