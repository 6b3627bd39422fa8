"""What inference gives, and how it does so for a GWR whose errors are independent.

An error model is fitted once, to an estimate. Passing the fitted errors through that estimate gives
an `Inference`, from which every standard error, interval and threshold is read.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from .. import cost
from ..bandwidth.criteria import Goodness, goodness_of
from ..base.arrays import Array, index_blocks
from ..base.messages import InputError, Note
from ..estimate import Estimate, Smoother
from ..geometry.space import Places
from ..geometry.windows import local_moments
from ..gwr.smoother import KernelSmoother, LinearMap, NotConverged
from ..model.families import FULL_LEVERAGE, Family
from ..process.fitting import ErrorSize
from ..process.ordering import draw_count, plain_places
from ..run.running import check_work
from ..solver.least_squares import Detail, Solution
from .residuals import morans_p_of_fit
from .significance import critical_t
from .variation import Variation

NOT_CONVERGED = (
    "The fits behind the standard errors or the map's threshold did not converge, so those may be "
    "off. Drop or combine predictors that are strongly correlated."
)


class NewErrors(NamedTuple):
    """Of m observations of weight 1 that are yet to be made."""

    dispersions: Array  # their variances, over the family's
    df: Array
    unproven: Array  # new sites, whose variances are those of a site that was seen


class Inference(Protocol):
    """The errors of an estimate."""

    @property
    def estimate(self) -> Estimate[Smoother]: ...

    @property
    def assumption(self) -> str:
        """Of the errors: "independent" or "spatial"."""

    @property
    def variances(self) -> Array:
        """(n, monomials, p), of the estimate's parameters."""

    @property
    def variation(self) -> Variation | None:
        """The tests that fitting the errors took."""

    @property
    def notes(self) -> tuple[Note, ...]:
        """What casts doubt on it."""

    def at(self, targets: Places, terms: Array) -> tuple[Solution, Array]:
        """The smoother's `at`, with these errors' variances.

        Second is what the fitted values add to the variance of new observations about them.
        """

    def error_draws(self, rows: Array) -> Array:
        """(m, monomials, p, r): draws of the parameters' errors, jointly at these observations."""

    def new_errors(self, targets: Places, terms: Array) -> NewErrors: ...

    def largest_t(self) -> Array:
        """(draws, p): the largest |t| over the map that chance gives."""

    def intervals(self, level: float) -> tuple[Array, Array]:
        """(n, p) bounds on the coefficients, which allow for the bias."""

    def morans_p(self, morans_i: float, nearest: Array) -> float:
        """The chance of so large an I in the residuals, if the model left nothing out."""


def contrast_variances(inference: Inference, rows: Array, contrasts: Array) -> Array:
    """(k,): of sums of the parameters at m observations, with weights (k, m, monomials, p).

    A difference between two places is one. They are simulated, and so within about a tenth.
    """
    errors = np.nan_to_num(inference.error_draws(rows))
    return np.asarray(np.square(np.tensordot(contrasts, errors, axes=3)).mean(axis=1))


def degrees_of_freedom(estimate: Estimate[Smoother]) -> float:
    """The degrees of freedom of t tests and intervals."""
    estimated = estimate.settings.family.estimates_dispersion
    return estimate.scores.residual_df if estimated else math.inf


class Errors(Protocol):
    """An error model, as fitted."""

    def through(self, estimate: Estimate[KernelSmoother]) -> Inference: ...


class ErrorModel(Protocol):
    @property
    def options(self) -> tuple[str, ...]:
        """As the table of combinations names them."""

    @property
    def independent(self) -> Independent:
        """The same without correlation."""

    def for_validation(self, family: Family) -> ErrorModel:
        """The same intervals for predictions, without work that they do not need."""

    def fit(self, estimate: Estimate[KernelSmoother]) -> Errors: ...


@dataclass(frozen=True)
class Independent:
    """An `ErrorModel`: independent errors with one variance, σ², for a row of weight 1."""

    options: ClassVar[tuple[str, ...]] = ()

    @property
    def independent(self) -> Independent:
        return self

    def for_validation(self, family: Family) -> Independent:
        return self

    def fit(self, estimate: Estimate[Smoother]) -> IndependentErrors:
        return IndependentErrors(estimate.scores.sigma2)


class HC2(Independent):
    """Independent errors, each with a variance of its own (MacKinnon and White 1985, eq. 8)."""

    options = ("heteroscedastic",)

    def fit(self, estimate: Estimate[Smoother]) -> IndependentErrors:
        data, leverage, sigma2 = estimate.data, estimate.leverage, estimate.scores.sigma2
        squares = np.square((data.response - estimate.fitted) * np.sqrt(data.row_weights))
        enlarged = squares / (1 - np.minimum(leverage, FULL_LEVERAGE))
        return IndependentErrors(sigma2, np.where(leverage < FULL_LEVERAGE, enlarged, sigma2))


@dataclass(frozen=True, eq=False)
class IndependentErrors:
    sigma2: float
    row_variances: Array | None = None  # at weight 1; None where σ² serves for all
    size: ErrorSize | None = None  # of a new observation's, beside σ
    notes: tuple[Note, ...] = ()

    @property
    def scale(self) -> float:
        """Of the smoother's variances. A sandwich has the errors' size in it already."""
        return self.sigma2 if self.row_variances is None else 1.0

    def applied_to(self, smoother: KernelSmoother) -> KernelSmoother:
        variances = self.row_variances
        return smoother if variances is None else smoother.with_error_variances(variances)

    def through(self, estimate: Estimate[KernelSmoother]) -> IndependentInference:
        notes = self.notes
        if self.row_variances is not None:  # they come from the residuals, so it takes a new pass
            smoother = self.applied_to(estimate.smoother)
            solution, _, precision = smoother.smoothed()
            if estimate.precision.converged and not precision.converged:
                notes += (Note(NOT_CONVERGED),)
            if estimate.precision.approximation and not precision.approximation:
                precision = estimate.precision
            estimate = replace(
                estimate,
                smoother=smoother,
                parameters=solution.parameters[..., 0],
                variances=solution.variances,
                precision=precision,
                error_variances=self.row_variances,
            )
        return IndependentInference(estimate, self, notes)

    def resampled(self, residuals: Array, rows: Array, rng: np.random.Generator) -> Array:
        """New errors for a bootstrap, from the `residuals` at weight 1 of these rows."""
        if self.row_variances is not None:  # the wild bootstrap (Liu 1988)
            return np.asarray(
                np.sqrt(self.row_variances[rows]) * rng.choice([-1.0, 1.0], len(rows))
            )
        centred = residuals - residuals.mean()
        return rng.choice(centred * math.sqrt(self.sigma2) / (centred.std() or 1.0), len(rows))


@dataclass(frozen=True, eq=False)
class IndependentInference:
    """An `Inference` in which the smoother's own variances hold."""

    estimate: Estimate[KernelSmoother]
    errors: IndependentErrors
    notes: tuple[Note, ...] = ()
    assumption = "independent"
    variation = None

    @property
    def variances(self) -> Array:
        return self.estimate.variances

    def at(self, targets: Places, terms: Array) -> tuple[Solution, Array]:
        solution, scale = self.estimate.smoother.at(targets, terms), self.errors.scale
        fitted = scale * solution.fitted_variance
        return solution._replace(
            variances=scale * solution.variances, fitted_variance=fitted
        ), fitted

    @cached_property
    def _of_draws(self) -> LinearMap:
        smoother, variances = self.estimate.smoother, self.errors.row_variances
        working, rows = smoother.working, self.estimate.scores.n
        errors = np.random.default_rng(0).normal(size=(rows, draw_count(rows)))
        sizes = np.full(rows, self.errors.sigma2) if variances is None else variances
        errors *= np.sqrt(sizes * working.variance)[:, None]
        linear_map = smoother.linear_map(working.data.unwhitened(errors))
        if self.estimate.precision.converged and not linear_map.converged:  # or it has a warning
            raise InputError(f"{NOT_CONVERGED} Or choose another correction.")
        return linear_map

    def error_draws(self, rows: Array) -> Array:
        return self._of_draws.at(rows, Detail.PARAMETERS).parameters

    def largest_t(self) -> Array:
        blocks = compact_blocks(self.estimate)
        largest = np.max([largest_t_of(self.error_draws(rows)) for rows in blocks], axis=0)
        vars(self).pop("_of_draws")  # it is large, and seldom needed again
        return np.asarray(largest)

    def new_errors(self, targets: Places, terms: Array) -> NewErrors:
        estimate, errors, settings = self.estimate, self.errors, self.estimate.settings
        relative = np.ones(len(targets))
        if errors.size is not None:
            relative = (
                errors.size.at(plain_places(targets.coords, settings.great_circle), terms) ** 2
            )
        dispersions = errors.sigma2 * relative
        if errors.size is None and errors.row_variances is not None:  # their mean in each window
            windows = estimate.windows.at(targets)
            dispersions = local_moments(windows, errors.row_variances[:, None]).means[:, 0]
        df, sites = np.full(len(targets), degrees_of_freedom(estimate)), estimate.data.sites
        is_new = sites.are_new(targets.coords) if sites.repeated else np.zeros(len(df), dtype=bool)
        check = estimate.tuning.site_check
        if check is None or not settings.family.least_squares:
            return NewErrors(dispersions, df, is_new)
        dispersions = np.maximum(dispersions, is_new * check.error * relative)
        df[is_new] = np.minimum(df[is_new], len(sites) - 1)
        return NewErrors(dispersions, df, np.zeros(len(df), dtype=bool))

    @cached_property
    def _quadratic(self) -> tuple[Array, Array, Goodness]:
        """A local quadratic fit's coefficients, variances at σ² = 1 or sandwich, and scores."""
        estimate = self.estimate
        curved, scores = estimate.smoother.quadratic(), estimate.scores
        solution = _converged_solution(curved)
        if estimate.settings.family.least_squares:
            # The smoother's σ² has its bias in it, so the quadratic fit's own is better.
            its_own = goodness_of(
                estimate.data, estimate.settings.family, solution, solution.starved
            )
            scores = its_own if its_own.residual_df > 1 else scores
        if self.errors.row_variances is not None:
            solution = _converged_solution(self.errors.applied_to(curved))
        return solution.parameters[:, 0, :, 0], solution.variances[:, 0], scores

    def intervals(self, level: float) -> tuple[Array, Array]:
        """About a local quadratic fit, with its errors (Calonico, Cattaneo and Farrell 2018)."""
        centres, variances, scores = self._quadratic
        df = scores.residual_df if math.isfinite(degrees_of_freedom(self.estimate)) else math.inf
        scale = replace(self.errors, sigma2=scores.sigma2).scale
        margins = critical_t(level, df) * np.sqrt(scale * variances)
        margins[np.isnan(self.estimate.parameters[:, 0])] = np.nan
        return centres - margins, centres + margins

    def morans_p(self, morans_i: float, nearest: Array) -> float:
        smoother, rows = self.estimate.smoother, np.arange(len(nearest))
        weights = smoother.working.data.weights
        roots = 1.0 if weights is None else np.sqrt(weights)[:, None]

        def residuals_of(errors: Array) -> Array:
            linear_map = smoother.linear_map(errors / roots)
            if not linear_map.converged:
                raise NotConverged
            return np.asarray(errors - roots * linear_map.at(rows, Detail.FITTED).fitted)

        try:
            return morans_p_of_fit(morans_i, nearest, residuals_of)
        except NotConverged:
            return math.nan


def compact_blocks(estimate: Estimate[Smoother]) -> list[Array]:
    """The observations' rows in groups of neighbours, whose draws fit in the memory."""
    order = estimate.windows.targets.curve_order()
    entries = estimate.parameters[0].size * draw_count(len(order))
    return [order[block] for block in index_blocks(len(order), entries // 3)]


def largest_t_of(draws: Array, surplus: Array | float = 0.0) -> Array:
    """(r, p), from (m, monomials, p, r). Like the data, each is held against the others' spread.

    `surplus` (p,) is what the data's variances have beyond that spread.
    """
    squares = np.square(draws[:, 0])
    others = (squares.sum(axis=2, keepdims=True) - squares) / (squares.shape[2] - 1)
    others += np.reshape(surplus, (-1, 1))
    return np.sqrt(np.nan_to_num(squares / others.clip(min=1e-300)).max(axis=0)).T


@contextmanager
def refusing_divergence() -> Iterator[None]:
    try:
        yield
    except NotConverged:
        raise InputError(
            "Intervals and bias come from a local quadratic fit, which did not converge. Drop or "
            "combine predictors that are strongly correlated, or hold wider bandwidths."
        ) from None


def _converged_solution(smoother: KernelSmoother) -> Solution:
    check_work(cost.smoothing_work(smoother).seconds)
    solution, _, precision = smoother.smoothed()
    with refusing_divergence():
        if not precision.converged:
            raise NotConverged
    return solution
