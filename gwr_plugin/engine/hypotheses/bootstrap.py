"""Residual bootstrap tests of a coefficient's shape. Replicates are more response columns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..bandwidth.limits import Limits
from ..bandwidth.minimise import spaced
from ..base.arrays import Array
from ..base.messages import InputError
from ..base.runner import Progress, Runner
from ..model.settings import check_choice, checked_count
from ..multiscale.backfitting import Accuracy
from ..multiscale.parts import Model, term_means
from ..multiscale.smoother import Additive, index_blocks
from ..results.fits import Fit, MultiscaleFit
from ..smoothers.part import Part
from ..smoothers.profile import Profile
from ..spatial.dispatch import using
from .applies import check_least_squares
from .outcome import Outcome, simulated_p

NULLS = ("constant", "plane", "no-x", "no-y")
_ACCURACY = Accuracy(1e-3, quick=True)
_RUNGS = 6
_MOST_CURVE_DEGREE = 20

Residuals = Callable[[Array, Runner], Array]
"""A model's residuals for (n, r) responses."""


def bootstrap_test(
    fit: Fit,
    null: str = "constant",
    replicates: int = 999,
    seed: int | None = None,
    *,
    client: Any = None,
    progress: Progress | None = None,
) -> Outcome:
    """Test, for each term, whether its coefficient has a simple shape while the others vary.

    Parameters
    ----------
    null : {"constant", "plane", "no-x", "no-y"}
        The coefficient is constant; is a plane; does not depend on x; does not depend on y.
        All but the first need a local linear fit with one bandwidth.
    client : dask.distributed.Client, optional
        Share the replicates out to its cluster.
    """
    check_choice("null", null, NULLS)
    replicates = checked_count("replicates", replicates, least=19)
    _check_applies(fit, null)
    runner, terms = Runner(fit._threads, progress), len(fit.names)
    tested = _free_terms(fit)
    counts = [0, *map(len, index_blocks(replicates, fit.n * terms))]
    seeds = iter(np.random.SeedSequence(seed).spawn(len(tested) * len(counts)))
    jobs = [_Block(term, count, next(seeds)) for term in tested for count in counts]
    with using(client, runner):
        found = dict(runner.map(_Falls(fit, null), jobs))
    statistics, p_values = np.full((2, terms), np.nan)
    for term in tested:
        falls = np.vstack([found[index] for index, job in enumerate(jobs) if job.term == term])
        largest = ((falls - falls.mean(axis=0)) / falls.std(axis=0).clip(min=1e-300)).max(axis=1)
        statistics[term], p_values[term] = largest[0], simulated_p(largest[0], largest[1:])
    return Outcome(fit.names, statistics, p_values, replicates)


class _Block(NamedTuple):
    term: int
    replicates: int  # none stands for the data themselves
    seed: np.random.SeedSequence


class _Falls:
    """(replicates, rungs) for a block. What the blocks of one term share is kept."""

    def __init__(self, fit: Fit, null: str) -> None:
        self._fit, self._null = fit, null
        self._latest: tuple[int, Residuals, list[Part], Array] | None = None

    def __call__(self, block: _Block, runner: Runner) -> Array:
        fit, latest, response = self._fit, self._latest, self._fit.data.response[:, None]
        if latest is None or latest[0] != block.term:
            given = fit, block.term, self._null, runner.part(0, 0)
            null_model = _null_model(*given)
            latest = block.term, null_model, _ladder(*given), null_model(response, given[-1])
            self._latest = latest
        _, null_model, ladder, residuals = latest
        if block.replicates:
            errors = _errors(fit, block.replicates, np.random.default_rng(block.seed))
            responses = response - residuals + np.column_stack(list(errors))
            residuals = null_model(responses, runner.part(0, 0.5))
        return _falls(ladder, residuals, runner.part(0.5, 1))


def _free_terms(fit: Fit) -> list[int]:
    """All but those that a mixed model holds constant."""
    if isinstance(fit, MultiscaleFit) and fit.scheme == "mixed":
        return [term for term, form in enumerate(fit.forms) if form != "constant"]
    return list(range(len(fit.names)))


def _check_applies(fit: Fit, null: str) -> None:
    check_least_squares(fit, "The bootstrap tests")
    if isinstance(fit, MultiscaleFit) and fit.scheme == "two-stage":
        raise InputError(
            "The bootstrap does not apply to a two-stage model. Fit a multiscale model and use "
            "the bootstrap test of constancy."
        )
    if null != "constant" and (isinstance(fit, MultiscaleFit) or not fit.settings.degree):
        raise InputError(
            "Tests of a coefficient's shape need a local linear model with one bandwidth. For this "
            "model, use the bootstrap test of constancy."
        )
    if null.startswith("no-") and fit.data.coords.shape[1] != 2:
        raise InputError(
            "The tests of dependence on x and on y need locations with two axes. Use the bootstrap "
            "test of constancy, or of a plane."
        )


def _ladder(fit: Fit, term: int, null: str, runner: Runner) -> list[Part]:
    """Smoothers of the term alone, from narrow to wide.

    The fit's own bandwidth was picked for making the data look local, so a test at that
    bandwidth rejects too often. The bootstrap can allow for taking the best of a set ladder.
    """
    places, settings = fit._estimator.windows.targets, fit.settings
    centred = fit.data.terms - term_means(fit.data, centre=True)

    def rung(degree: int, bandwidth: float) -> Part:
        return Part(places, settings, centred, [term], degree, bandwidth)

    plane = rung(1, math.inf)
    widest = fit.n if settings.adaptive else places.diameter / 2 / settings.shape.width
    usable = Limits(plane.weighting, runner).smallest * (4 if settings.adaptive else 2)
    narrowest = min(max(usable, widest / (256 if settings.adaptive else 16)), widest)
    local = [rung(0, b) for b in spaced(narrowest, widest, _RUNGS, settings.adaptive)]
    return local if null == "plane" else [plane, *local]


def _falls(ladder: list[Part], residuals: Array, runner: Runner) -> Array:
    """(r, rungs): the relative fall in the RSS when each smoother takes what it can."""
    left = [
        _squares(residuals - part.smooth(residuals, runner.step(k, len(ladder)), quick=True))
        for k, part in enumerate(ladder)
    ]
    return _squares(residuals)[:, None] / np.column_stack(left) - 1


def _errors(fit: Fit, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Resampled residuals; with unequal variances, each row's own with a random sign."""
    variances, centred = fit._estimator.error_variances, fit.residuals - fit.residuals.mean()
    pool = centred * math.sqrt(fit.sigma2) / (centred.std() or 1.0)
    for _ in range(count):
        if variances is None:
            yield rng.choice(pool, fit.n)
        else:
            yield np.sqrt(variances) * rng.choice([-1.0, 1.0], fit.n)


def _squares(residuals: Array) -> Array:
    return np.einsum("nr,nr->r", residuals, residuals).clip(min=1e-300)


def _null_model(fit: Fit, term: int, null: str, runner: Runner) -> Residuals:
    """The fit, but with the null's shape for this term."""
    if isinstance(fit._estimator, Additive) and fit._estimator.model.structure.scheme != "mixed":
        return _backfitted(fit._estimator.model, term)
    local = _free_terms(fit)
    shaped = fit.data.terms[:, [term]] * _shapes(fit, null)
    columns = np.hstack([np.delete(fit.data.terms, local, axis=1), shaped])
    return _mixed(fit, [k for k in local if k != term], columns, runner)


def _shapes(fit: Fit, null: str) -> Array:
    """(n, ·): orthonormal surfaces that span what the null hypothesis allows."""
    coords = fit.data.coords
    if null == "constant":
        return np.ones((fit.n, 1))
    if null == "plane":
        positions = fit._estimator.windows.targets.positions
        surfaces = np.column_stack([np.ones(fit.n), _unit_range(positions)])
    else:
        along = coords[:, 1] if null == "no-x" else coords[:, 0]
        if null == "no-y" and fit.settings.great_circle:
            along = min(along, along % 360, key=np.ptp)
        # A curve as flexible along its axis as the fit is, and a little more.
        degree = 1 if math.isinf(fit.bandwidth) else 1 + math.ceil(1.5 * fit.term_enp[0] ** 0.5)
        surfaces = np.polynomial.legendre.legvander(
            _unit_range(along), min(degree, _MOST_CURVE_DEGREE)
        )
    basis, sizes, _ = np.linalg.svd(surfaces, full_matrices=False)
    return basis[:, sizes > 1e-8 * sizes[0]]


def _unit_range(values: Array) -> Array:
    low, high = values.min(axis=0), values.max(axis=0)
    return (2 * values - low - high) / np.maximum(high - low, 1e-300)


def _mixed(fit: Fit, local: list[int], columns: Array, runner: Runner) -> Residuals:
    """The `local` terms at the fit's bandwidth, beside global `columns`."""
    places, settings = fit._estimator.windows.targets, fit.settings
    part = (
        Part(places, settings, fit.data.terms, local, settings.degree, fit.bandwidth)
        if local
        else None
    )

    def smooth(responses: Array, runner: Runner) -> Array:
        return 0 * responses if part is None else part.smooth(responses, runner, quick=True)

    profile = Profile(columns, smooth(columns, runner))
    return lambda responses, runner: profile.residuals(responses - smooth(responses, runner))


def _backfitted(model: Model, constant: int) -> Residuals:
    old = model.structure
    bandwidths = tuple(math.inf if k == constant else b for k, b in enumerate(old.bandwidths))
    structure = replace(old, bandwidths=bandwidths, constant=(*old.constant, constant))
    reduced = Model(model.data, model.settings, structure, model.places, model.degree)
    return lambda responses, runner: (
        responses - reduced.split(responses, _ACCURACY, runner).shares.sum(axis=0)
    )
