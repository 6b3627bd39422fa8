"""Residual bootstrap tests of a coefficient's shape. Replicates are more response columns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..additive.backfitting import Accuracy
from ..additive.estimator import Additive, index_blocks
from ..additive.model import Model
from ..additive.parts import Part
from ..additive.profile import Profile
from ..arrays import Array
from ..limits import Limits, resized, roomy_bandwidth
from ..messages import InputError
from ..minimise import spaced
from ..results import Fit, MultiscaleFit
from ..runner import Progress, Runner
from ..settings import check_choice, checked_count
from .applies import check_least_squares
from .outcome import Outcome, simulated_p

NULLS = ("constant", "plane", "no-x", "no-y")
_ACCURACY = Accuracy(1e-3, quick=True)
_RUNGS = 6
_UNDERSMOOTHING = 0.6
_MOST_CURVE_DEGREE = 20

Residuals = Callable[[Array, Runner], Array]
"""A model's residuals for (n, r) responses."""

Statistic = Callable[[Array, Array, Runner], Array]
"""(r, k) measures of misfit, from the responses and the null model's residuals."""


def bootstrap_test(
    fit: Fit,
    null: str = "constant",
    replicates: int = 999,
    seed: int | None = None,
    *,
    progress: Progress | None = None,
) -> Outcome:
    """Test, for each term, whether its coefficient has a simple shape while the others vary.

    Parameters
    ----------
    null : {"constant", "plane", "no-x", "no-y"}
        The coefficient is constant; is a plane; does not depend on x; does not depend on y.
        All but the first need a local linear fit with one bandwidth.
    """
    check_choice("null", null, NULLS)
    replicates = checked_count("replicates", replicates, least=19)
    _check_applies(fit, null)
    runner, terms = Runner(fit._threads, progress), len(fit.names)
    seeds = np.random.SeedSequence(seed).spawn(terms)
    statistics, p_values = np.full((2, terms), np.nan)
    for term in range(terms):
        step = runner.step(term, terms)
        multiscale = isinstance(fit, MultiscaleFit) and fit.scheme != "mixed"
        test = (_ladder_test if multiscale else _nested_test)(fit, term, null, step.part(0, 0))
        if test is not None:
            found = _replicated(fit, *test, replicates, np.random.default_rng(seeds[term]), step)
            if found.shape[1] > 1:
                found = (found - found.mean(axis=0)) / found.std(axis=0).clip(min=1e-300)
            largest = found.max(axis=1)
            statistics[term], p_values[term] = largest[0], simulated_p(largest[0], largest[1:])
    return Outcome(fit.names, statistics, p_values, replicates)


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


def _replicated(
    fit: Fit,
    null_residuals: Residuals,
    statistic: Statistic,
    replicates: int,
    rng: np.random.Generator,
    runner: Runner,
) -> Array:
    """The statistic for the data, and then for each replicate."""
    response = fit.data.response[:, None]
    residuals = null_residuals(response, runner.part(0, 0.05))
    found = [statistic(response, residuals, runner.part(0.05, 0.1))]
    blocks = index_blocks(replicates, fit.n * len(fit.names))
    for index, block in enumerate(blocks):
        step = runner.part(0.1, 1).step(index, len(blocks))
        responses = response - residuals + np.column_stack(list(_errors(fit, len(block), rng)))
        left = null_residuals(responses, step.part(0, 0.5))
        found.append(statistic(responses, left, step.part(0.5, 1)))
    return np.vstack(found)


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


def _nested_test(
    fit: Fit, term: int, null: str, runner: Runner
) -> tuple[Residuals, Statistic] | None:
    """The relative fall in RSS from a mixed model, in which the term has the null's shape."""
    forms = fit.forms if isinstance(fit, MultiscaleFit) else ["local"] * len(fit.names)
    local = [k for k, form in enumerate(forms) if form != "constant"]
    if term not in local:
        return None
    constant = np.delete(fit.data.terms, local, axis=1)
    shaped = fit.data.terms[:, [term]] * _shapes(fit, null)
    # At the bandwidth that the search chose, other terms' bias and the choice itself both make
    # the test reject too often. Narrower windows shed most of that.
    weighting = fit._estimator.windows.weighting
    narrower = roomy_bandwidth(
        weighting, resized(weighting, fit.bandwidth, _UNDERSMOOTHING), runner
    )
    bandwidth = min(fit.bandwidth, max(narrower, Limits(weighting, runner).smallest))
    full = _mixed(fit, bandwidth, local, constant, runner)
    reduced = _mixed(
        fit, bandwidth, [k for k in local if k != term], np.hstack([constant, shaped]), runner
    )

    def statistic(responses: Array, residuals: Array, runner: Runner) -> Array:
        return (_squares(residuals) / _squares(full(responses, runner)) - 1)[:, None]

    return reduced, statistic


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


def _mixed(
    fit: Fit, bandwidth: float, local: list[int], columns: Array, runner: Runner
) -> Residuals:
    """The `local` terms beside global `columns`."""
    places, settings = fit._estimator.windows.targets, fit.settings
    part = (
        Part(places, settings, fit.data.terms, local, settings.degree, bandwidth) if local else None
    )

    def smooth(responses: Array, runner: Runner) -> Array:
        return 0 * responses if part is None else part.smooth(responses, runner, quick=True)

    if not columns.shape[1]:
        return lambda responses, runner: responses - smooth(responses, runner)
    profile = Profile(columns, smooth(columns, runner))
    return lambda responses, runner: profile.residuals(responses - smooth(responses, runner))


def _ladder_test(fit: Fit, term: int, _: str, runner: Runner) -> tuple[Residuals, Statistic]:
    """For a term with its own bandwidth, which was picked for making the term look local.

    Testing at that bandwidth would reject too often. Instead the null's residuals are smoothed
    at a ladder of bandwidths, and the bootstrap judges the best of those falls in RSS.
    """
    assert isinstance(fit._estimator, Additive)
    model, settings = fit._estimator.model, fit.settings
    bandwidths = tuple(
        math.inf if k == term else b for k, b in enumerate(model.structure.bandwidths)
    )
    structure = replace(
        model.structure, bandwidths=bandwidths, constant=(*model.structure.constant, term)
    )
    reduced = Model(fit.data, settings, structure, model.places, settings.degree)

    def rung(degree: int, bandwidth: float) -> Part:
        return Part(model.places, settings, model.terms, [term], degree, bandwidth)

    plane = rung(1, math.inf)
    limits = Limits(plane.weighting, runner)
    widest = fit.n if settings.adaptive else model.places.diameter / 2 / settings.shape.width
    usable = limits.smallest * (4 if settings.adaptive else 2)
    narrowest = min(max(usable, widest / (256 if settings.adaptive else 16)), widest)
    ladder = [plane, *(rung(0, b) for b in spaced(narrowest, widest, _RUNGS, settings.adaptive))]

    def null_residuals(responses: Array, runner: Runner) -> Array:
        return responses - reduced.split(responses, _ACCURACY, runner).shares.sum(axis=0)

    def statistic(_: Array, residuals: Array, runner: Runner) -> Array:
        left = [
            _squares(residuals - part.smooth(residuals, runner.step(k, len(ladder)), quick=True))
            for k, part in enumerate(ladder)
        ]
        return _squares(residuals)[:, None] / np.column_stack(left) - 1

    return null_residuals, statistic
