"""Inference with errors as the process model finds them: for a GWR, and for that model itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, index_blocks
from ..base.blas import product
from ..base.messages import InputError, Note, check_choice
from ..estimate import Estimate, Smoother
from ..geometry.space import Places, Space
from ..gwr.smoother import KernelSmoother
from ..process.basis import CURVE, ColumnGroup
from ..process.fitting import ProcessModel
from ..process.posterior import ProcessSmoother
from ..process.problem import Problem, draw_count
from ..run.running import check_cancelled
from ..solver.least_squares import Detail, Solution
from .errors import (
    HC2,
    ErrorModel,
    Errors,
    Independent,
    IndependentErrors,
    IndependentInference,
    NewObservations,
    compact_blocks,
    degrees_of_freedom,
    largest_t_of,
)
from .residuals import morans_p_if_independent
from .significance import critical_t, misjudgements
from .variation import Analysis, Variation, analyse, signs

PARTS_EACH = 8


class Leak(NamedTuple):
    """Draws of a surface's or a curve's part of the response, which a smoother gets wrong."""

    term: int
    slopes: Array | None  # (n, `PARTS_EACH`): the surface's own values; None for a curve


class Noise(NamedTuple):
    """Rows are the whole data's. After the errors come `PARTS_EACH` columns for each leak."""

    responses: Array
    unit: float  # what the responses and the slopes are in
    errors: int  # the number of columns that are errors
    leaks: tuple[Leak, ...] = ()


def noise_like(model: ProcessModel, count: int, seed: int) -> Noise:
    """The errors are the model's own innovations with random signs, coloured again."""
    problem, basis, posterior = model.problem, model.basis, model.posterior
    rng = np.random.default_rng([seed, len(basis.blocks)])
    whole = problem.whole
    draws = posterior.coefficients[:, None] + posterior.root @ rng.normal(
        0, posterior.sigma2**0.5, (len(model.busy), PARTS_EACH)
    )
    blocks = [block for block in basis.blocks if model.uses(block)]
    parts = [draws * block.has(model.busy)[:, None] for block in blocks]
    if problem.is_sample:
        problem = Problem(whole, problem.places.space.great_circle, seed)
    places, terms = problem.places, problem.data.terms
    mixes = np.column_stack([posterior.coefficients, *parts])
    values, spreads = np.empty((len(problem), mixes.shape[1])), np.empty(len(problem))
    for rows in index_blocks(len(problem), basis.size):
        check_cancelled()
        some = places.subset(rows)
        values[rows] = product(basis.columns(some, terms[rows])[:, model.busy], mixes)
        spreads[rows] = model.spread.at(basis, some, terms[rows])
    whitener = model.whitener
    innovations = model.innovations[1]
    if problem is not model.problem:
        whitener = problem.vecchia.whitener(model.covariance, spreads)
        innovations = whitener.matrix @ (problem.response - values[:, 0])
    responses = np.zeros((len(whole.response), count + mixes.shape[1] - 1), dtype=np.float32)
    unit = float(np.std(innovations))  # so that any response's unit suits single precision
    responses[problem.rows, count:] = values[:, 1:] / unit
    for columns in index_blocks(count, len(problem)):
        flipped = signs(rng, len(problem), len(columns)) * innovations[:, None]
        responses[problem.rows[:, None], columns] = whitener.coloured(flipped) / unit
    leaks = (_leak(model, block, part / unit) for block, part in zip(blocks, parts))
    return Noise(responses, unit, count, tuple(leaks))


def _leak(model: ProcessModel, block: ColumnGroup, draws: Array) -> Leak:
    if block.kind == CURVE:
        return Leak(block.term, None)
    basis, own = model.basis, block.has(model.busy)
    places = Places(model.problem.places.space, model.problem.whole.coords)
    columns = model.busy[own] - block.columns.start
    slopes = [
        product(basis.surfaces.at(places.subset(rows))[:, columns], draws[own])
        for rows in index_blocks(len(places), basis.size)
    ]
    return Leak(block.term, np.vstack(slopes) / basis.deviations[block.term])


def _take_truth_off(parameters: Array, noise: Noise, rows: Array, reporting: Array) -> None:
    """Leave the estimator's error in each surface. A gradient's is not counted."""
    for index, (term, slopes) in enumerate(noise.leaks):
        if slopes is not None:
            own = parameters[..., index * PARTS_EACH : (index + 1) * PARTS_EACH]
            own[:, 0] -= reporting[:, term, None] * slopes[rows, None]
            own[:, 1:, [0, term]] = 0.0


def _mixes(noise: Noise, terms: int) -> Array:
    """(p, parts, draws): each draw of the errors gets one of each leak, with either sign.

    A curve truly moves its own slope and the intercept, so for those it is no leak.
    """
    rng = np.random.default_rng(0)
    draws = np.arange(noise.errors)
    mixes = np.zeros((terms, len(noise.leaks), PARTS_EACH, noise.errors))
    for index, (term, slopes) in enumerate(noise.leaks):
        mixes[:, index, draws % PARTS_EACH, draws] = rng.choice([-1.0, 1.0], noise.errors)
        if slopes is None:
            mixes[[0, term], index] = 0.0
    return mixes.reshape(terms, len(noise.leaks) * PARTS_EACH, noise.errors)


_ROWS_A_DEGREE = 4  # of freedom: correlated rows say about so much less of the errors' size


@dataclass(frozen=True)
class Spatial:
    """An `ErrorModel`. Where the process model cannot be fitted, `independent` stands in."""

    independent: Independent

    @property
    def options(self) -> tuple[str, ...]:
        return (*self.independent.options, "spatial")

    def fit(self, estimate: Estimate[KernelSmoother]) -> Errors:
        independent = self.independent.fit(estimate)
        try:
            return SpatialErrors(analyse(estimate.data, estimate.settings, seed=0), independent)
        except InputError as error:
            text = (
                "Standard errors and significance assume independent errors, and no slope was "
                "tested for variation, so the maps may show effects that are not there. "
                f"{error.note}"
            )
            return replace(independent, notes=(Note(text),))


def error_model(errors: str, heteroscedastic: bool) -> ErrorModel:
    check_choice("errors", errors, ("independent", "spatial"))
    independent = HC2() if heteroscedastic else Independent()
    return Spatial(independent) if errors == "spatial" else independent


@dataclass(frozen=True, eq=False)
class SpatialErrors:
    analysis: Analysis
    independent: IndependentErrors

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.analysis.variation.warnings

    def draws_through(self, smoother: KernelSmoother) -> Callable[[Array], Array]:
        """Gives `Inference.error_draws`."""
        _, model, working = self.analysis
        rows, terms = smoother.data.terms.shape
        noise = noise_like(model, draw_count(rows), seed=0)
        # The same errors of the response, on the scale of the fit's own working response.
        noise.responses[:, : noise.errors] *= np.reshape(
            working.slopes / smoother.working.slopes, (-1, 1)
        )
        reporting = np.eye(terms)
        reporting[0] -= model.basis.means
        at_rows, mixes = smoother.linear_map(noise.responses), _mixes(noise, terms)

        def error_draws(rows: Array) -> Array:
            errors, parts = np.split(at_rows(rows, Detail.PARAMETERS).parameters, [noise.errors], 3)
            _take_truth_off(parts, noise, rows, smoother.standardising @ reporting)
            for term, mix in enumerate(mixes):
                leaked = product(parts[:, :, term].reshape(errors[:, :, 0, 0].size, len(mix)), mix)
                errors[:, :, term] += leaked.reshape(*errors.shape[:2], -1)
            return np.asarray(errors * noise.unit)

        return error_draws

    def through(self, estimate: Estimate[KernelSmoother]) -> SpatialInference:
        independent = self.independent.through(estimate)
        estimate, error_draws = independent.estimate, self.draws_through(estimate.smoother)
        variances, largest = np.zeros(estimate.variances.shape), []
        for rows in compact_blocks(estimate):
            draws = error_draws(rows)
            variances[rows, : draws.shape[1]] = np.square(draws).mean(axis=3)
            largest.append(largest_t_of(draws))
        variances = np.where(
            (estimate.variances > 0) & (variances > 0), variances, estimate.variances
        )
        if not estimate.settings.family.least_squares:
            # A window without events has residuals that look far too calm.
            variances = np.maximum(variances, estimate.variances)
        df = (len(estimate.data.sites) * estimate.scores.n) ** 0.5 / _ROWS_A_DEGREE
        maxima = np.max(largest, axis=0)
        maxima *= misjudgements(df, len(maxima))[:, None]  # the covariance is an estimate
        return SpatialInference(independent, variances, maxima, self.analysis.variation)


@dataclass(frozen=True, eq=False)
class SpatialInference:
    """An `Inference` from draws of correlated errors, put through the smoother."""

    independent: IndependentInference
    variances: Array
    maxima: Array
    variation: Variation
    assumption = "spatial"

    @property
    def estimate(self) -> Estimate[KernelSmoother]:
        return self.independent.estimate

    @cached_property
    def _ratios(self) -> Array:
        """Of the standard errors to those with independent errors."""
        plain = self.estimate.variances
        return np.sqrt(np.where(plain > 0, self.variances, 1.0) / np.where(plain > 0, plain, 1.0))

    def at(self, targets: Places, terms: Array) -> Solution:
        solution = self.independent.at(targets, terms)
        rows, weights = _nearest_observations(self.estimate, targets)
        ratios = np.einsum("mk,mkgp->mgp", weights, self._ratios[rows])
        return solution._replace(variances=solution.variances * ratios**2)

    def error_draws(self, rows: Array) -> Array:
        estimate = self.estimate
        errors = SpatialErrors(
            analyse(estimate.data, estimate.settings, 0), self.independent.errors
        )
        return errors.draws_through(estimate.smoother)(rows)

    def new_observations(
        self, targets: Places, terms: Array, mean: Array, mean_variances: Array
    ) -> NewObservations:
        return self.independent.new_observations(targets, terms, mean, mean_variances)

    def largest_t(self) -> Array:
        return self.maxima

    def intervals(self, level: float) -> tuple[Array, Array]:
        centres, variances, _ = self.independent.quadratic
        errors = np.sqrt(self.independent.errors.scale * variances) * self._ratios[:, 0]
        margins = critical_t(level, degrees_of_freedom(self.estimate)) * errors
        margins[np.isnan(self.estimate.parameters[:, 0])] = np.nan
        return centres - margins, centres + margins

    def morans_p(self, morans_i: float, nearest: Array) -> float:
        return self.independent.morans_p(morans_i, nearest)


def _nearest_observations(estimate: Estimate[Smoother], targets: Places) -> tuple[Array, Array]:
    """(m, 4) rows, and weights by inverse squared distance. At an observation, it has them all."""
    extents = estimate.windows.targets.extents  # the fit's own scales may ignore an axis
    even = Space(tuple(1 / np.where(extents > 0, extents, 1.0)), targets.space.great_circle)
    tree = Places(even, estimate.data.coords).tree
    distances, rows = tree.query(Places(even, targets.coords).points, [1, 2, 3, 4])
    weights = np.square((distances[:, :1] + 1e-150) / (distances + 1e-150))
    return rows, weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class PosteriorInference:
    """The process model's `Inference`. It is its own error model, and its errors include bias."""

    estimate: Estimate[ProcessSmoother]
    variation: Variation | None
    assumption = "spatial"

    @property
    def variances(self) -> Array:
        return self.estimate.variances

    def at(self, targets: Places, terms: Array) -> Solution:
        return self.estimate.smoother.at(targets, terms)

    def error_draws(self, rows: Array) -> Array:
        return self.estimate.smoother.error_draws(self.estimate.windows.targets.subset(rows))

    def new_observations(
        self, targets: Places, terms: Array, mean: Array, mean_variances: Array
    ) -> NewObservations:
        variances = mean_variances + self.estimate.smoother.error_variances(targets, terms)
        df = np.full(len(targets), degrees_of_freedom(self.estimate))
        return NewObservations(variances, df, np.zeros(len(df), dtype=bool))

    def largest_t(self) -> Array:
        return self.estimate.smoother.largest_errors()

    def intervals(self, level: float) -> tuple[Array, Array]:
        margins = critical_t(level, degrees_of_freedom(self.estimate)) * np.sqrt(
            self.variances[:, 0]
        )
        return self.estimate.parameters[:, 0] - margins, self.estimate.parameters[:, 0] + margins

    def morans_p(self, morans_i: float, nearest: Array) -> float:
        return morans_p_if_independent(morans_i, nearest)
