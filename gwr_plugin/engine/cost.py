"""How much work each step of a fit is, reckoned beforehand. No result depends on these figures.

They share the progress bar out among the steps, and refuse what is hopeless. The time that a user
is told is read off that bar. Seconds are rough, and for one core of a laptop.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from .bandwidth.axis_scales import WORTH_FEWER_SCALES
from .bandwidth.limits import check_quadratic
from .bandwidth.search import is_expensive
from .base import polynomials
from .estimate import Smoother
from .geometry.patches import INTERPOLATED_ABOVE, Weighting, weight_count
from .geometry.windows import Windows
from .gwr.approximate import worth_approximating
from .gwr.multiscale import MultiscaleSmoother
from .gwr.parts import TERM_STRENGTHS
from .gwr.schemes import SHARED_SEARCHES, Mixed, Multiscale, Published
from .gwr.single import SingleSmoother, limits_for
from .gwr.single_search import OneBandwidth
from .gwr.smoother import Estimator, KernelSmoother
from .model.combinations import FEWER_PREDICTORS, NARROWER, SAMPLE, advice
from .model.data import Data
from .model.settings import Settings, TermSpec
from .process.ordering import draw_count, sample_size_for
from .process.posterior import ProcessSmoother
from .run.running import expect, stage

SEARCH_PASSES = 13
_TYPICAL_WINDOW = 600  # observations: what a searched one costs, once wide ones are interpolated
_PLUG_IN_PASSES, _APPROXIMATE_PASSES = 7, 15
_PASSES_FOR_A_SCALE, _PASSES_FOR_AN_EXPENSIVE_SCALE, _PASSES_FOR_A_TERMS_SCALES = 90, 35, 100
_EXACT_SWEEPS, _PASSES_AT_A_PLACE = 5, 8
_REWEIGHTINGS = 6  # as a rule
# A multiscale search's first passes are slow, and set the forecast.
_EARLY_PACE, _EARLY_PACE_WITH_SCALES = 0.8, 0.52
# With more rows, ever more of its passes must find their neighbours anew.
_ALL_STORED, _MOST_SLOWDOWN = 2000, 2.4


class Work(NamedTuple):
    passes: float  # over the data, as the bar counts them
    seconds: float

    @classmethod
    def typical(cls, passes: float, rows: int, parameters: int) -> Work:
        """For windows of so many local parameters, whose bandwidth is not known yet."""
        window = min(rows, _TYPICAL_WINDOW)
        return cls(passes, passes * _pass_seconds(rows, window, parameters))

    def times(self, factor: float) -> Work:
        return Work(factor * self.passes, factor * self.seconds)


_NO_WORK = Work(0, 0)


class Schedule:
    """The steps that are to come. Each is taken within `step`."""

    def __init__(self, steps: Sequence[Work], cure: str) -> None:
        self._steps, self._cure = list(steps), cure

    @property
    def seconds(self) -> float:
        return sum(work.seconds for work in self._steps)

    def announced(self) -> Schedule:
        expect(self.seconds, self._cure)
        return self

    def step(self) -> AbstractContextManager[None]:
        seconds_left, work = self.seconds, self._steps.pop(0)
        return stage(work.seconds / (seconds_left or 1.0), work.passes or 1)


def gwr_schedule(
    estimator: Estimator, data: Data, settings: Settings, errors: Collection[str], reweightings: int
) -> Schedule:
    """The robust reweightings; the search; and all the rest. `errors` are that model's options."""
    search, smoothing, cures = _foreseen(estimator, data, settings)
    passes = _REWEIGHTINGS * max(smoothing.passes / 10, 1)
    seconds = passes * smoothing.seconds / 3 / smoothing.passes
    reweighting = Work(search.passes + passes, search.seconds + seconds)
    rest = [smoothing, *_inference_steps(data, settings, smoothing, errors)]
    cure = advice(settings.options, *cures, SAMPLE)
    return Schedule([*[reweighting] * reweightings, search, *rest], cure)


def estimating_schedule(smoother: KernelSmoother, errors: Collection[str]) -> Schedule:
    """Once the search is done: the estimate, the errors' model, and the one through the other."""
    smoothing = smoothing_work(smoother)
    steps = [smoothing, *_inference_steps(smoother.data, smoother.settings, smoothing, errors)]
    return Schedule(steps, advice(smoother.settings.options, *_cures(smoother), SAMPLE))


def inference_schedule(smoother: KernelSmoother, errors: Collection[str]) -> Schedule:
    """The last two of those steps."""
    steps = _inference_steps(smoother.data, smoother.settings, smoothing_work(smoother), errors)
    return Schedule(steps, advice([], FEWER_PREDICTORS, SAMPLE))


def process_schedule(data: Data) -> Schedule:
    """The variances; the estimate; and the tests."""
    steps = [process_work(data).times(1.5), _posterior_work(data, None), process_work(data)]
    return Schedule(steps, advice([], FEWER_PREDICTORS, SAMPLE))


def _inference_steps(
    data: Data, settings: Settings, smoothing: Work, errors: Collection[str]
) -> list[Work]:
    sandwich = smoothing if "heteroscedastic" in errors else _NO_WORK
    if "spatial" not in errors:
        return [_NO_WORK, sandwich]
    rows, terms = data.terms.shape
    parameters = settings.parameters(terms, data.coords.shape[1])
    draws = Work(1, 1.5e-7 * rows * parameters * draw_count(rows))
    if smoothing.passes > 2:  # it backfits them, as it did its probes
        draws = smoothing
    return [process_work(data), Work(*np.add(draws, sandwich))]


def process_work(data: Data) -> Work:
    """Of a fit and its tests. A pass is an evaluation of the likelihood, of a middling size."""
    rows, terms = data.terms.shape
    rows = min(rows, sample_size_for(terms))
    return Work(60 + 22 * terms, 0.5 + 2e-4 * rows * terms + 0.01 * terms**3)


def quadratic_seconds(rows: int, terms: int, axes: int, neighbours: float | None) -> float:
    """Before any fit: refuse a local quadratic one that is too large, and reckon its time."""
    parameters = terms * len(polynomials.monomials(axes, 2))
    check_quadratic(parameters)
    # Its sums have far fewer distinct entries than its matrices.
    return _pass_seconds(rows, min(neighbours or 10 * rows**0.5, rows), parameters * 2 // 3)


def exact_seconds(weighting: Weighting, bandwidth: float, targets: int) -> float:
    window = weight_count(weighting, bandwidth) / len(weighting.observations)
    return _pass_seconds(targets, window, weighting.parameters)


def _pass_seconds(targets: int, window: float, parameters: int) -> float:
    """With so many observations in each window."""
    each = (window + 500) * (6e-9 + 6e-11 * parameters**2) + 1e-9 * parameters**3
    return 2e-3 + targets * each


def _slowdown(settings: Settings) -> float:
    """Of a pass, beside one of plain least squares."""
    return (1.0 if settings.family.least_squares else 5.0) * (1.5 if settings.stabilised else 1.0)


# Each estimator's search and smoothing, as far as they can be foreseen, and ways to shorten them.


class _Foreseen(NamedTuple):
    search: Work
    smoothing: Work
    cures: Sequence[str]


@singledispatch
def _foreseen(estimator: Estimator, data: Data, settings: Settings) -> _Foreseen:
    raise NotImplementedError(f"{type(estimator).__name__} has no cost")


@_foreseen.register(OneBandwidth)
def _of_one_bandwidth(estimator: OneBandwidth, data: Data, settings: Settings) -> _Foreseen:
    rows, terms = data.terms.shape
    parameters = settings.parameters(terms, data.coords.shape[1])
    free = int(np.isnan(settings.scales or ()).sum())
    expensive = is_expensive(rows, parameters, WORTH_FEWER_SCALES)
    for_a_scale = _PASSES_FOR_AN_EXPENSIVE_SCALE if expensive else _PASSES_FOR_A_SCALE
    for_the_strength = 1 if settings.stabilised else 0
    passes: float = SEARCH_PASSES if estimator.bandwidth is None else for_the_strength
    passes = _PLUG_IN_PASSES if estimator.plug_in else passes + for_a_scale * free**2
    if settings.family.overdispersion is not None:
        passes = 1.5 * passes + 3
    search = Work(passes, Work.typical(passes, rows, parameters).seconds * _slowdown(settings))
    smoothing = Work(1, Work.typical(3, rows, parameters).seconds)
    if estimator.bandwidth is None:
        held = "a given scale" if settings.searches_scales else "a given bandwidth"
        return _Foreseen(search, smoothing, [held, FEWER_PREDICTORS])
    if not settings.searches_scales:
        windows = Windows(limits_for(data, settings).weighting, [estimator.bandwidth])
        smoothing = _window_work(windows, settings, estimator.exact, rows)
    return _Foreseen(search, smoothing, _narrowing_cures(estimator.exact))


@_foreseen.register(Multiscale)
def _of_multiscale(estimator: Multiscale, data: Data, settings: Settings) -> _Foreseen:
    rows, terms = data.terms.shape
    searched: float = estimator.searched_terms
    if settings.stabilised or not settings.family.least_squares:
        searched = max(searched, terms / 3)
    # With few rows the search is finer. More terms take more rounds to settle.
    is_fine = rows <= INTERPOLATED_ABOVE and not settings.stabilised
    passes = searched * (200 if is_fine else 45) * min(estimator.rounds, 2 + terms / 2) / 4
    passes += _PASSES_FOR_A_TERMS_SCALES * terms if settings.searches_scales else 0
    search, smoothing = _by_part(passes, estimator.spec, data, settings, terms=1)
    pace = _EARLY_PACE_WITH_SCALES if settings.searches_scales else _EARLY_PACE
    slowdown = float(np.clip((rows / _ALL_STORED) ** 0.5, 1, _MOST_SLOWDOWN))
    held = "a given time scale" if settings.searches_scales else "holding some terms constant"
    search = Work(pace * search.passes, slowdown * search.seconds)
    return _Foreseen(search, smoothing, ["fewer rounds", held, "one bandwidth"])


@_foreseen.register(Mixed)
def _of_mixed(estimator: Mixed, data: Data, settings: Settings) -> _Foreseen:
    spec = estimator.spec
    passes = 2 * SEARCH_PASSES if np.isnan(spec.bandwidths).all() else 1
    passes *= len(TERM_STRENGTHS) if settings.stabilised else 1
    passes *= 1 if settings.family.least_squares else SHARED_SEARCHES
    passes += _PASSES_FOR_A_TERMS_SCALES if settings.searches_scales else 0
    works = _by_part(passes, spec, data, settings, len(data.names) - len(spec.constant))
    return _Foreseen(*works, ["a given bandwidth", FEWER_PREDICTORS])


@_foreseen.register(Published)
def _of_published(estimator: Published, data: Data, settings: Settings) -> _Foreseen:
    works = _by_part(70 * len(data.names), estimator.spec, data, settings, terms=1)
    return _Foreseen(*works, ["the multiscale scheme"])


def _by_part(
    passes: float, spec: TermSpec, data: Data, settings: Settings, terms: int
) -> tuple[Work, Work]:
    """A search of so many passes, and the smoothing, where a part has so many terms."""
    rows, parameters = len(data.response), settings.parameters(terms, data.coords.shape[1])
    smoothing = Work.typical(_backfitting_passes(spec), rows, parameters)
    return Work.typical(passes, rows, parameters), smoothing


def _backfitting_passes(spec: TermSpec) -> float:
    """Most are sweeps of the probes, and more terms need more of those."""
    if spec.scheme == "mixed":
        return 25
    terms = len(spec.bandwidths)
    return terms * (_EXACT_SWEEPS + _PASSES_AT_A_PLACE + (6 + terms / 2) * (0.3 + spec.probes / 70))


# Each smoother's work.


@singledispatch
def smoothing_work(smoother: Smoother, targets: int | None = None) -> Work:
    """About what its `at` takes for so many places, or else its `smoothed`."""
    raise NotImplementedError(f"{type(smoother).__name__} has no cost")


@smoothing_work.register(SingleSmoother)
def _of_single_smoother(smoother: SingleSmoother, targets: int | None = None) -> Work:
    exact, rows = smoother.exact or targets is not None, len(smoother.data.response)
    return _window_work(smoother.windows, smoother.settings, exact, targets or rows)


@smoothing_work.register(MultiscaleSmoother)
def _of_multiscale_smoother(smoother: MultiscaleSmoother, targets: int | None = None) -> Work:
    rows, parts = len(smoother.data.response), smoother.model.parts
    exact = sum(exact_seconds(part.weighting, part.bandwidth, targets or rows) for part in parts)
    passes = _backfitting_passes(smoother.model.spec)
    passes *= float(np.mean([np.clip(part.windows.passes, 0.3, 1) for part in parts]))
    passes += _EXACT_SWEEPS * sum(max(part.windows.passes - 1, 0) for part in parts)
    if targets is not None:
        probing = 0 if smoother.is_probed else passes * 0.6
        passes = probing + _PASSES_AT_A_PLACE * len(parts) * targets / rows
    quick = Work.typical(passes, rows, max(part.weighting.parameters for part in parts))
    return Work(passes, quick.seconds + exact * (_EXACT_SWEEPS if targets is None else 1))


@smoothing_work.register(ProcessSmoother)
def _of_process_smoother(smoother: ProcessSmoother, targets: int | None = None) -> Work:
    return _posterior_work(smoother.data, targets)


def _window_work(windows: Windows, settings: Settings, exact: bool, targets: int) -> Work:
    weighting = windows.weighting
    seconds = exact_seconds(weighting, windows.bandwidth, targets)
    seconds *= _slowdown(replace(settings, stabilised=False))
    if exact or not worth_approximating(windows):
        return Work(targets / len(weighting.observations), seconds)
    typical = Work.typical(_APPROXIMATE_PASSES, targets, weighting.parameters)
    return Work(2, min(seconds, typical.seconds))


def _posterior_work(data: Data, targets: int | None) -> Work:
    rows, terms = data.terms.shape
    return Work((targets or rows) / rows, 3e-5 * terms * (targets or rows))


def _cures(smoother: KernelSmoother) -> list[str]:
    if isinstance(smoother, SingleSmoother):
        return _narrowing_cures(smoother.exact)
    return ["fewer simulations (probes)", "a Dask cluster"]


def _narrowing_cures(exact: bool) -> list[str]:
    return [*(["an approximate fit"] if exact else []), NARROWER, FEWER_PREDICTORS]
