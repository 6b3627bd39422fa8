"""The choice of a bandwidth for each term, by each of the schemes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..bandwidth.axis_scales import natural_scales
from ..bandwidth.search import Bounds, Search, bound_notes
from ..base.arrays import Array
from ..base.checks import checked_count
from ..base.messages import InputError, Note, quoted
from ..base.running import on_workers
from ..model.advice import FEWER_PREDICTORS, SAMPLE, advice
from ..model.combinations import PUBLISHED
from ..model.data import Data
from ..model.settings import Settings
from ..model.term_spec import PerTerm, TermSpec
from ..single.structure import SEARCH_PASSES, OneBandwidth
from ..smoothers.part import TERM_STRENGTHS
from ..smoothers.protocol import Selection
from ..smoothers.terms import TermTable
from ..solver.workload import Work
from ..spatial.interpolation import INTERPOLATED_ABOVE
from .additive import AdditiveModel, additive_model
from .leong_yue import Jacobi, coefficient_correlations, proposed_first_group, published_bounds
from .local_scoring import BETWEEN_SEARCHES, from_ordinary_glm
from .metrics import Metrics
from .mixed import Shared, choose_shared
from .rounds import USUAL_ROUNDS, Selected, select
from .smoother import MultiscaleSmoother, middle_one, smoothing_passes
from .term_search import Choice, bandwidth_interval, term_searches

_PASSES_FOR_SCALES = 100
_EARLY_PACE, _EARLY_PACE_WITH_SCALES = 0.8, 0.52  # the first passes are slow, and set the forecast
_ALL_HELD, _DEAREST = 2000, 2.4  # with more rows, ever more passes must find their neighbours anew
_SHARED_SEARCHES = 3  # for a likelihood, each with the working response of the one before
_ONE_GROUP = Note("All the coefficients rise and fall together, so they form one group.")


@dataclass(frozen=True)
class Multiscale:
    """A `Structure`: searches alternate with backfitting."""

    spec: TermSpec
    bounds: Bounds
    rounds: int

    def search_work(self, data: Data, settings: Settings) -> Work:
        each = enumerate(self.spec.bandwidths)
        searched: float = sum(k not in self.spec.constant and math.isnan(b) for k, b in each)
        if settings.stabilised or not settings.family.least_squares:
            searched = max(searched, len(data.names) / 3)
        passes = self._passes_a_term(data, settings) * searched
        if settings.searches_scales:
            passes += _PASSES_FOR_SCALES * len(data.names)
        work = self._typical(passes, data, settings)
        pace = _EARLY_PACE_WITH_SCALES if settings.searches_scales else _EARLY_PACE
        dearness = float(np.clip((len(data.response) / _ALL_HELD) ** 0.5, 1, _DEAREST))
        return Work(pace * work.passes, dearness * work.seconds)

    def _passes_a_term(self, data: Data, settings: Settings) -> float:
        """With few rows the search is finer. More terms take more rounds to settle."""
        fine = len(data.response) <= INTERPOLATED_ABOVE and not settings.stabilised
        return (200 if fine else 45) * min(self.rounds, 2 + len(data.names) / 2) / 4

    def _typical(self, passes: float, data: Data, settings: Settings) -> Work:
        parameters = settings.parameters(1, data.coords.shape[1])
        return Work.typical(passes, len(data.response), parameters)

    def smoothing_work(self, data: Data, settings: Settings) -> Work:
        return self._typical(smoothing_passes(self.spec, len(data.names)), data, settings)

    def advice(self, settings: Settings, chosen: bool = False) -> str:
        if chosen:
            return advice(settings.options, "fewer simulations (probes)", "a Dask cluster", SAMPLE)
        held = "a given time scale" if settings.searches_scales else "holding some terms constant"
        return advice(settings.options, "fewer rounds", held, "one bandwidth", SAMPLE)

    def for_rows(self, rows: int, settings: Settings) -> Multiscale:
        low, high = (settings.within(bound, rows) for bound in self.bounds)
        return replace(self, spec=self.spec.for_rows(rows, settings), bounds=(low, high))

    def select(self, data: Data, settings: Settings) -> Selection:
        first = settings
        if settings.searches_scales:
            first = replace(settings, scales=natural_scales(data, settings))
        table = TermTable(data, first, first.places(data.coords), self.spec.centre)
        with on_workers(None):  # its passes are too short to send anywhere
            return self._select(from_ordinary_glm(table), settings)

    def _select(self, table: TermTable, asked: Settings) -> Selection:
        metrics = Metrics(table, asked)
        terms = term_searches(table, self.spec, list(range(len(table.data.names))), metrics)
        found = Selected(table, [term.first for term in terms])
        if any(term.has_choices for term in terms):
            found = select(terms, self.bounds, self.rounds)
        model = _model(found.table, _with_choices(self.spec, found.choices))
        model.fit = found.fit
        for part, choice in zip(model.parts, found.choices):
            metrics.candidates(choice.part.metric).give_radii(part.windows)
            if part.metric.places is choice.part.metric.places:
                part.share(choice.part.quick_windows)
        curves = [choice.curve for choice in found.choices]
        return _selection(model.scored(), curves, self.bounds, list(found.notes))


class Mixed(Multiscale):
    """One search, for the terms that vary."""

    def search_work(self, data: Data, settings: Settings) -> Work:
        passes = 2 * SEARCH_PASSES if np.isnan(self.spec.bandwidths).all() else 1
        passes *= len(TERM_STRENGTHS) if settings.stabilised else 1
        passes *= 1 if settings.family.least_squares else _SHARED_SEARCHES
        passes += _PASSES_FOR_SCALES if settings.searches_scales else 0
        return self._typical(passes, data, settings)

    def _typical(self, passes: float, data: Data, settings: Settings) -> Work:
        parameters = settings.parameters(
            len(data.names) - len(self.spec.constant), data.coords.shape[1]
        )
        return Work.typical(passes, len(data.response), parameters)

    def advice(self, settings: Settings, chosen: bool = False) -> str:
        return advice(settings.options, "a given bandwidth", FEWER_PREDICTORS, SAMPLE)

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
        metrics = Metrics(table, asked, len(varying))
        bandwidth = min(held, default=math.nan)
        shared = choose_shared(table, varying, metrics, bandwidth, self.bounds)
        for _ in range(0 if table.linear is None else min(self.rounds, _SHARED_SEARCHES) - 1):
            scored = additive_model(table, self._with(shared, metrics)).scored(BETWEEN_SEARCHES)
            before, table = shared, scored.table
            shared = choose_shared(table, varying, metrics, bandwidth, self.bounds)
            if math.isclose(shared.bandwidth, before.bandwidth, rel_tol=0.1):
                break
        curves = [shared.curve if term in varying else None for term in terms]
        model = _model(table, self._with(shared, metrics))
        return _selection(model.scored(), curves, self.bounds, [])

    def _with(self, shared: Shared, metrics: Metrics) -> TermSpec:
        constant = Shared(math.inf, 0.0, metrics.first, None)
        terms = range(len(self.spec.bandwidths))
        each = [constant if term in self.spec.constant else shared for term in terms]
        return replace(
            self.spec,
            bandwidths=tuple(own.bandwidth for own in each),
            strengths=tuple(own.strength for own in each),
            scales=tuple(own.metric.scales for own in each if own.metric.scales),
        )


@dataclass(frozen=True)
class Published(Multiscale):
    """Leong and Yue's Jacobi iterations, which search and fit in one."""

    damping: float
    propose_group: bool

    def search_work(self, data: Data, settings: Settings) -> Work:
        return self._typical(70 * len(data.names), data, settings)

    def advice(self, settings: Settings, chosen: bool = False) -> str:
        return advice(settings.options, "the multiscale scheme", SAMPLE)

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
        if spec.scheme == "two-stage" and first and single.search is not None:
            spec = _with_bandwidths(spec, dict.fromkeys(first, single.search.best))
            first_part = additive_model(table, spec).parts[0]
            stage_one = first_part.smooth(response, interpolate=False).fitted
            jacobi = Jacobi(table, spec, later, response - stage_one, bounds)
            fit = jacobi.run([later], self.damping).after(response, stage_one)
            curves: dict[int, Search | None] = dict.fromkeys(first, single.search)
        else:
            jacobi = Jacobi(table, spec, everything, response, bounds)
            fit = jacobi.run([later, first] if first else [later], self.damping)
            curves = {}
        curves |= {choice.part.kept[0]: choice.curve for choice in jacobi.choices}
        model = additive_model(table, _with_choices(spec, jacobi.choices))
        model.fit = fit
        return _selection(model, [curves[term] for term in everything], bounds, notes, correlations)


def structure_for(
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


def _model(table: TermTable, spec: TermSpec) -> AdditiveModel:
    """Where each term has its scales, the model's own are those of its local diagnostics."""
    if spec.scales:
        settings = replace(table.settings, scales=spec.scales[middle_one(spec.bandwidths)])
        table = replace(table, settings=settings, places=settings.places(table.data.coords))
    return additive_model(table, spec)


def _with_bandwidths(spec: TermSpec, by_term: dict[int, float]) -> TermSpec:
    return replace(spec, bandwidths=tuple(by_term.get(k, b) for k, b in enumerate(spec.bandwidths)))


def _with_choices(spec: TermSpec, choices: list[Choice]) -> TermSpec:
    parts = {choice.part.kept[0]: choice.part for choice in choices}
    spec = _with_bandwidths(spec, {term: part.bandwidth for term, part in parts.items()})
    return replace(
        spec,
        constant=tuple(term for term, part in parts.items() if part.form == "constant"),
        strengths=tuple(
            parts[k].strength if k in parts else 0.0 for k in range(len(spec.bandwidths))
        ),
        scales=tuple(part.metric.scales for part in parts.values() if part.metric.scales),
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
    per_term = PerTerm(model.spec, data.names, model.forms, np.array(intervals), correlations)
    used = [part.strength for part in model.parts if part.strength] or [math.inf]
    strength = float(np.median(used)) if model.table.settings.stabilised else None
    return Selection(MultiscaleSmoother(model), tuple(notes), per_term=per_term, strength=strength)
