"""From a request to a solved model, by each of the schemes."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..bandwidth.candidates import Candidates
from ..bandwidth.limits import Limits
from ..bandwidth.search import Bounds, Search
from ..base.arrays import Array
from ..base.messages import InputError, Note, quoted
from ..base.runner import Runner
from ..model.data import Data
from ..model.settings import Settings
from ..single.structure import Problem
from ..solver.equations import Design
from ..solver.least_squares import Detail
from ..solver.workload import announce, check_work, core_seconds
from ..spatial.interpolation import EXACT_UP_TO
from ..spatial.space import Places
from .backfitting import Accuracy, Split
from .leong_yue import Jacobi, coefficient_correlations, proposed_first_group, published_bounds
from .mixed import search_mixed
from .parts import Model, Structure, term_means
from .term_search import Term, select

PUBLISHED = ("conditional", "two-stage", "double")
SCHEMES = ("multiscale", "mixed", *PUBLISHED)
_PASSES = 20  # the last sweeps and the standard errors cost about as much as this many first ones


@dataclass(frozen=True)
class Request:
    """In `structure`, a bandwidth is NaN where it is to be searched."""

    data: Data
    settings: Settings
    places: Places
    structure: Structure
    bounds: Bounds
    damping: float
    propose_group: bool


@dataclass(frozen=True)
class Solved:
    model: Model
    split: Split
    searches: list[Search | None]  # for each term
    bounds: Bounds
    notes: list[Note] = field(default_factory=list)
    correlations: Array | None = None


def solve_request(request: Request, runner: Runner) -> Solved:
    scheme = request.structure.scheme
    solver = _published if scheme in PUBLISHED else _mixed if scheme == "mixed" else _multiscale
    return solver(request, runner)


def _model(request: Request, structure: Structure) -> Model:
    return Model(request.data, request.settings, structure, request.places, request.settings.degree)


def _terms(request: Request, indices: list[int], runner: Runner) -> list[Term]:
    structure, settings, places = request.structure, request.settings, request.places
    columns = request.data.terms - term_means(request.data, structure.centre)
    limits = Limits(settings.weighting(places, Design(columns[:, :1], settings.degree)), runner)
    held = [None if math.isnan(bandwidth) else bandwidth for bandwidth in structure.bandwidths]
    for name, bandwidth in zip(request.data.names, held):
        if bandwidth is not None:
            limits.check_wide_enough(bandwidth, f" for “{name}”")
    candidates = Candidates(limits, repeated=True)
    return [
        Term(places, settings, columns, k, held[k], k in structure.constant, limits, candidates)
        for k in indices
    ]


def _settled(structure: Structure, terms: list[Term]) -> Structure:
    bandwidths, constant = list(structure.bandwidths), []
    for term in terms:
        bandwidths[term.part.kept[0]] = term.part.bandwidth
        constant += term.part.kept * (term.part.form == "constant")
    return replace(structure, bandwidths=tuple(bandwidths), constant=tuple(constant))


def _multiscale(request: Request, runner: Runner) -> Solved:
    response = request.data.response[:, None]
    terms = _terms(request, list(range(len(request.data.names))), runner.part(0, 0))
    start, notes = None, []
    changes: tuple[float, ...] = ()
    if any(term.searched for term in terms):
        selection = select(terms, response, request.bounds, runner.part(0, 0.8))
        start, changes, runner = selection.shares, selection.changes, runner.part(0.8, 1)
        if not selection.settled:
            notes.append(
                Note(
                    "The bandwidths went round in a cycle instead of coming to rest, so the best "
                    "set seen was kept. Their intervals show how well each is determined."
                )
            )
    model = _model(request, _settled(request.structure, terms))
    for part in model.parts:
        terms[0].candidates.give_radii(part.windows)
    accuracy = Accuracy(1e-10 if len(response) <= EXACT_UP_TO else 1e-7, quick=False)
    _check_and_announce(model, runner.part(0, 0))
    split = model.split(response, accuracy, runner, start)
    split = replace(split, changes=changes + split.changes)
    return Solved(model, split, [term.search for term in terms], request.bounds, notes)


def _check_and_announce(model: Model, runner: Runner) -> None:
    def sweep(rows: Array) -> None:
        for part in model.parts:
            given = part.windows.around(rows), model.terms[rows], model.data.response[:, None]
            part.solve(*given, runner, Detail.FITTED)

    seconds = _PASSES * sum(core_seconds(p.weighting, p.bandwidth, p.design) for p in model.parts)
    check_work(seconds, runner)
    announce(seconds, model.places, sweep, _PASSES, runner)


def _mixed(request: Request, runner: Runner) -> Solved:
    data, structure = request.data, request.structure
    local = [term for term in range(len(data.names)) if term not in structure.constant]
    if not structure.constant or not local:
        raise InputError(
            "A mixed model needs some terms that are constant and some that vary. List the "
            f"constant ones, from {quoted(data.names)}."
        )
    given = {structure.bandwidths[k] for k in local if not math.isnan(structure.bandwidths[k])}
    if len(given) > 1:
        raise InputError(
            "In a mixed model the varying terms share one bandwidth, but several were given. "
            "Give one, or use the multiscale scheme."
        )
    found = None
    if not given:
        varying = replace(data, terms=data.terms[:, local])
        problem = Problem(varying, request.settings, runner.part(0, 0), intercept=0 in local)
        constant = data.terms[:, structure.constant]
        found = search_mixed(problem, constant, request.bounds, runner.part(0, 0.9))
    shared = given.pop() if found is None else found.best
    varies = [term in local for term in range(len(data.names))]
    bandwidths = tuple(shared if flag else math.inf for flag in varies)
    model = _model(request, replace(structure, bandwidths=bandwidths))
    limits = Limits(model.parts[0].weighting, runner.part(0.9, 0.9))
    if found is None:
        limits.check_wide_enough(shared)
    split = model.split(data.response[:, None], Accuracy(0, quick=False), runner.part(0.9, 1))
    return Solved(model, split, [found if flag else None for flag in varies], request.bounds)


def _published(request: Request, runner: Runner) -> Solved:
    data, settings, structure = request.data, request.settings, request.structure
    everything, response = list(range(len(data.names))), data.response[:, None]
    usual = (None, None) if settings.adaptive else published_bounds(request.places)
    bounds = request.bounds[0] or usual[0], request.bounds[1] or usual[1]
    if bounds[0] and bounds[1] and bounds[0] > bounds[1]:
        bounds = request.bounds
    correlations, notes = None, []
    searches: list[Search | None] = [None] * len(everything)
    if structure.scheme != "conditional":
        single = Problem(data, settings, runner.part(0, 0)).fit(None, bounds, runner.part(0, 0.1))
        correlations = coefficient_correlations(single.coefficients)
        if request.propose_group:
            structure = replace(structure, first_group=proposed_first_group(correlations))
        if not structure.first_group:
            notes.append(
                Note("All the coefficients rise and fall together, so they form one group.")
            )
    first = list(structure.first_group)
    backfitted, earlier = everything, np.zeros((0, *response.shape))
    if structure.scheme == "two-stage" and first:
        backfitted = [term for term in everything if term not in first]
        shared = [single.bandwidth if k in first else b for k, b in enumerate(structure.bandwidths)]
        structure = replace(structure, bandwidths=tuple(shared))
        searches = [single.search if term in first else None for term in everything]
        earlier = _model(request, structure).parts[0].smooth(response, runner.part(0.1, 0.1))[None]
    terms = _terms(request, backfitted, runner.part(0.1, 0.1))
    groups = [list(range(len(terms)))]
    if structure.scheme == "double" and first:
        groups = [[term for term in everything if term not in first], first]
    columns = data.terms - term_means(data, structure.centre)
    jacobi = Jacobi(terms, columns, response - earlier.sum(axis=0), bounds, request.damping)
    split = jacobi.run(groups, runner.part(0.1, 1))
    for index, term in zip(backfitted, terms):
        searches[index] = term.search
    partials = np.concatenate([np.broadcast_to(response, earlier.shape), split.partials])
    split = replace(split, partials=partials, shares=np.concatenate([earlier, split.shares]))
    return Solved(
        _model(request, _settled(structure, terms)), split, searches, bounds, notes, correlations
    )
