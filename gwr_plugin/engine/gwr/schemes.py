"""The choice of a bandwidth for each term, by each of the schemes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ..bandwidth.axis_scales import natural_scales
from ..bandwidth.limits import Limits
from ..bandwidth.scoring import Scorer, fitted_values
from ..bandwidth.search import Bounds, Search, bound_notes, search
from ..base.arrays import Array
from ..base.messages import InputError, Note, checked_count, quoted
from ..estimate import Tuning
from ..geometry.windows import Windows, interpolated_windows
from ..model.combinations import PUBLISHED
from ..model.data import Data
from ..model.settings import Settings, TermSpec
from ..run.running import on_workers
from ..solver.least_squares import Detail, Solution
from ..solver.local_fit import solve
from .additive import AdditiveModel, additive_model
from .backfitting import BETWEEN_SEARCHES, from_ordinary_glm
from .leong_yue import Jacobi, coefficient_correlations, proposed_first_group, published_bounds
from .multiscale import MultiscaleSmoother, median_index
from .parts import TERM_STRENGTHS, Part, PartialRegression, TermAxes, TermTable
from .single_search import OneBandwidth
from .smoother import Selection
from .term_search import (
    USUAL_ROUNDS,
    AxesSearch,
    TermChoice,
    TermSelection,
    bandwidth_interval,
    select_terms,
    term_searches,
)

SHARED_SEARCHES = 3  # for a likelihood, each with the working response of the one before
_ONE_GROUP = Note("All the coefficients rise and fall together, so they form one group.")


def estimator_for(
    spec: TermSpec,
    bounds: Bounds,
    rounds: int | None = None,
    damping: float = 0.0,
    propose_group: bool = False,
) -> Multiscale:
    rounds = USUAL_ROUNDS if rounds is None else checked_count("rounds", rounds, least=1)
    if spec.scheme in PUBLISHED:
        return Published(spec, bounds, rounds, damping, propose_group)
    return (Mixed if spec.scheme == "mixed" else Multiscale)(spec, bounds, rounds)


@dataclass(frozen=True)
class Multiscale:
    """An `Estimator`: searches alternate with backfitting."""

    spec: TermSpec
    bounds: Bounds
    rounds: int

    @property
    def searched_terms(self) -> int:
        bandwidths = enumerate(self.spec.bandwidths)
        return sum(term not in self.spec.constant and math.isnan(b) for term, b in bandwidths)

    def searches(self, settings: Settings) -> bool:
        return self.searched_terms > 0 or settings.stabilised or settings.searches_scales

    def for_rows(self, rows: int, settings: Settings) -> Multiscale:
        low, high = (settings.within(bound, rows) for bound in self.bounds)
        return replace(self, spec=self.spec.for_rows(rows, settings), bounds=(low, high))

    def select(self, data: Data, settings: Settings) -> Selection:
        first = settings
        if settings.searches_scales:
            first = replace(settings, scales=natural_scales(data, settings))
        table = TermTable(data, first, first.places(data.coords), self.spec.centre)
        with on_workers(None):  # its passes are too short to send anywhere
            selection = self._select(from_ordinary_glm(table), settings)
        return selection._replace(tuning=replace(selection.tuning, bounds=self.bounds))

    def _select(self, table: TermTable, asked: Settings) -> Selection:
        axes_search = AxesSearch(table, asked)
        terms = term_searches(table, self.spec, list(range(len(table.data.names))), axes_search)
        selected = TermSelection(table, [term.first for term in terms])
        if any(term.has_choices for term in terms):
            selected = select_terms(terms, self.bounds, self.rounds)
        model = _model(selected.table, _with_choices(self.spec, selected.choices))
        model.fit = selected.fit
        for part, choice in zip(model.parts, selected.choices):
            axes_search.candidates(choice.part.axes).give_radii(part.windows)
            if part.axes.places is choice.part.axes.places:
                part.share(choice.part.quick_windows)
        curves = [choice.curve for choice in selected.choices]
        return _selection(model.scored(), curves, self.bounds, list(selected.notes))


class Mixed(Multiscale):
    """One search, for the terms that vary."""

    def searches(self, settings: Settings) -> bool:
        return True

    def _select(self, table: TermTable, asked: Settings) -> Selection:
        spec = self.spec
        terms = range(len(table.data.names))
        varying = [term for term in terms if term not in spec.constant]
        if not spec.constant or not varying:
            raise InputError(
                "A mixed model needs some terms that are constant and some that vary. List the "
                f"constant ones, from {quoted(table.data.names)}."
            )
        held = {spec.bandwidths[term] for term in varying if not math.isnan(spec.bandwidths[term])}
        if len(held) > 1:
            raise InputError(
                "In a mixed model the varying terms share one bandwidth, but several were given. "
                "Give one, or use the multiscale scheme."
            )
        axes_search = AxesSearch(table, asked, len(varying))
        bandwidth = min(held, default=math.nan)
        shared = _choose_mixed(table, varying, axes_search, bandwidth, self.bounds)
        for _ in range(0 if table.linear is None else min(self.rounds, SHARED_SEARCHES) - 1):
            scored = additive_model(table, self._with(shared, axes_search)).scored(BETWEEN_SEARCHES)
            before, table = shared, scored.table
            shared = _choose_mixed(table, varying, axes_search, bandwidth, self.bounds)
            if math.isclose(shared.bandwidth, before.bandwidth, rel_tol=0.1):
                break
        curves = [shared.curve if term in varying else None for term in terms]
        model = _model(table, self._with(shared, axes_search))
        return _selection(model.scored(), curves, self.bounds, [])

    def _with(self, shared: MixedChoice, axes_search: AxesSearch) -> TermSpec:
        constant = MixedChoice(math.inf, 0.0, axes_search.first, None)
        terms = range(len(self.spec.bandwidths))
        by_term = [constant if term in self.spec.constant else shared for term in terms]
        return replace(
            self.spec,
            bandwidths=tuple(choice.bandwidth for choice in by_term),
            strengths=tuple(choice.strength for choice in by_term),
            scales=tuple(choice.axes.scales for choice in by_term if choice.axes.scales),
        )


class MixedChoice(NamedTuple):
    bandwidth: float
    strength: float  # of the stabiliser
    axes: TermAxes
    curve: Search | None


def _choose_mixed(
    table: TermTable, varying: list[int], axes_search: AxesSearch, held: float, bounds: Bounds
) -> MixedChoice:
    """The varying terms' smoother. The bandwidth is searched if `held` is NaN."""
    strengths = TERM_STRENGTHS if table.settings.stabilised else (0.0,)
    axes = axes_search.best(partial(_mixed_scorer, table, varying, strengths[0]), held, bounds)
    tried: list[tuple[float, MixedChoice]] = []
    for strength in strengths:
        scorer = _mixed_scorer(table, varying, strength, axes)
        if math.isnan(held):
            curve = search(scorer, bounds)
            tried.append((curve.scores.min(), MixedChoice(curve.best, strength, axes, curve)))
        else:
            scorer.limits.check_wide_enough(held)
            windows = interpolated_windows(scorer.limits.weighting, held)
            score = scorer.scores(windows)[0] if strength else 0.0
            tried.append((score, MixedChoice(held, strength, axes, None)))
    return min(tried, key=itemgetter(0))[1]


def _mixed_scorer(table: TermTable, varying: list[int], strength: float, axes: TermAxes) -> Scorer:
    local = Part(table, varying, table.settings.degree, math.inf, None, strength, axes)
    response = table.response
    constant = np.delete(table.terms, varying, axis=1)

    def smooth(windows: Windows) -> Solution:
        columns = np.hstack([response, constant])
        both = fitted_values(windows, local.design, columns, table.site_folds)
        fitted, leverage = [], []
        for index, smoothed in enumerate(np.split(both.fitted, len(windows.bandwidths))):
            regression = PartialRegression(constant, smoothed[:, 1:], local.design.weights)
            fitted.append(np.add(*regression.components(response, smoothed[:, :1])))
            if table.site_folds is not None:  # which leaves no leverage
                leverage.append(np.zeros(len(response)))
                continue
            # The trace of M(MᵀM)⁻¹Mᵀ(I − S) is exact this way; its diagonal would need Sᵀ.
            again = solve(windows.only(index), local.design, regression.remainder, Detail.FITTED)
            leverage.append(
                (regression.solver.T * (regression.remainder - again.fitted)).sum(axis=1)
            )
        return both._replace(fitted=np.vstack(fitted), leverage=both.leverage + np.hstack(leverage))

    return Scorer(table.data, table.settings, Limits(local.weighting), smooth)


@dataclass(frozen=True)
class Published(Multiscale):
    """Leong and Yue's Jacobi iterations, which search and fit in one."""

    damping: float
    propose_group: bool

    def _bounds(self, table: TermTable) -> Bounds:
        usual = (None, None) if table.settings.adaptive else published_bounds(table.places)
        low = self.bounds[0] or usual[0]
        high = self.bounds[1] or usual[1]
        return self.bounds if low and high and low > high else (low, high)

    def _select(self, table: TermTable, asked: Settings) -> Selection:
        spec = self.spec
        bounds = self._bounds(table)
        response = table.data.response[:, None]
        everything = list(range(len(spec.bandwidths)))
        correlations = None
        notes = []
        if spec.scheme != "conditional":
            single = OneBandwidth(bounds=bounds).select(table.data, table.settings)
            parameters = single.smoother.smoothed().solution.parameters
            correlations = coefficient_correlations(parameters[:, 0, :, 0])
            if self.propose_group:
                spec = replace(spec, first_group=proposed_first_group(correlations))
            notes = [] if spec.first_group else [_ONE_GROUP]
        first = list(spec.first_group)
        later = [term for term in everything if term not in first]
        if spec.scheme == "two-stage" and first and single.tuning.search is not None:
            spec = _with_bandwidths(spec, dict.fromkeys(first, single.tuning.search.best))
            first_part = additive_model(table, spec).parts[0]
            stage_one = first_part.smooth(response, interpolate=False).fitted
            jacobi = Jacobi(table, spec, later, response - stage_one, bounds)
            fit = jacobi.run([later], self.damping).after(response, stage_one)
            curves: dict[int, Search | None] = dict.fromkeys(first, single.tuning.search)
        else:
            jacobi = Jacobi(table, spec, everything, response, bounds)
            fit = jacobi.run([later, first] if first else [later], self.damping)
            curves = {}
        curves |= {choice.part.kept[0]: choice.curve for choice in jacobi.choices}
        model = additive_model(table, _with_choices(spec, jacobi.choices))
        model.fit = fit
        return _selection(model, [curves[term] for term in everything], bounds, notes, correlations)


def _model(table: TermTable, spec: TermSpec) -> AdditiveModel:
    """Where each term has its scales, the model's own are those of its local diagnostics."""
    if spec.scales:
        settings = replace(table.settings, scales=spec.scales[median_index(spec.bandwidths)])
        table = replace(table, settings=settings, places=settings.places(table.data.coords))
    return additive_model(table, spec)


def _with_bandwidths(spec: TermSpec, by_term: dict[int, float]) -> TermSpec:
    return replace(spec, bandwidths=tuple(by_term.get(k, b) for k, b in enumerate(spec.bandwidths)))


def _with_choices(spec: TermSpec, choices: list[TermChoice]) -> TermSpec:
    parts = {choice.part.kept[0]: choice.part for choice in choices}
    spec = _with_bandwidths(spec, {term: part.bandwidth for term, part in parts.items()})
    return replace(
        spec,
        constant=tuple(term for term, part in parts.items() if part.form == "constant"),
        strengths=tuple(
            parts[k].strength if k in parts else 0.0 for k in range(len(spec.bandwidths))
        ),
        scales=tuple(part.axes.scales for part in parts.values() if part.axes.scales),
    )


def _selection(
    model: AdditiveModel,
    curves: list[Search | None],
    bounds: Bounds,
    notes: list[Note],
    correlations: Array | None = None,
) -> Selection:
    data = model.table.data
    for part in model.parts:
        curve = curves[part.kept[0]]
        if curve is not None and curve.best == part.bandwidth and part.form == "local":
            notes = notes + bound_notes(curve, bounds, f" for “{data.names[part.kept[0]]}”")
    intervals = [
        bandwidth_interval(curve, bandwidth, len(data.response))
        for curve, bandwidth in zip(curves, model.spec.bandwidths)
    ]
    tuning = Tuning(
        bandwidth_intervals=np.array(intervals),
        centred=model.spec.centre,
        first_group=model.spec.first_group,
        correlations=correlations,
    )
    used = [part.strength for part in model.parts if part.strength] or [math.inf]
    strength = float(np.median(used)) if model.table.settings.stabilised else None
    return Selection(MultiscaleSmoother(model), tuning, tuple(notes), strength)
