"""Inference with errors as the process model finds them: for a GWR, and for that model itself.

A GWR's error has three parts: the errors that it passes on; what leaks in from the other terms'
patterns; and its bias, which is the part of a term's own pattern that it smooths away. All are
drawn from the process model and put through the smoother. They are kept apart with the predictors
centred, where the intercept does not repeat the slopes' errors.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base import calibration
from ..base.arrays import Array, index_blocks
from ..base.blas import product
from ..base.messages import InputError, Note, check_choice
from ..estimate import Estimate, Smoother
from ..geometry.space import Places, Space
from ..gwr.smoother import KernelSmoother, LinearMap
from ..model.families import Family
from ..process.basis import SURFACE, Basis
from ..process.draws import PATTERN_DRAWS, Simulator
from ..process.fitting import ErrorSize
from ..process.ordering import OrderedData
from ..process.posterior import ProcessSmoother
from ..solver.least_squares import Detail, Solution
from .errors import (
    HC2,
    NOT_CONVERGED,
    ErrorModel,
    Errors,
    Independent,
    IndependentErrors,
    IndependentInference,
    NewErrors,
    compact_blocks,
    degrees_of_freedom,
    largest_t_of,
)
from .residuals import morans_p_if_independent
from .significance import critical_t, estimation_factors
from .variation import Variation, analyse

_PLACES_FOR_BIAS = 500


@dataclass(frozen=True)
class Sized:
    """An `ErrorModel`: independent errors; a new one's size follows place and predictors."""

    independent: Independent

    @property
    def options(self) -> tuple[str, ...]:
        return self.independent.options

    def for_validation(self, family: Family) -> ErrorModel:
        return self

    def fit(self, estimate: Estimate[KernelSmoother]) -> Errors:
        try:
            ordered = OrderedData.of(estimate.data, estimate.settings, seed=0)
        except InputError:
            return self.independent.fit(estimate)
        return self._sized(estimate, ordered, Basis.over(ordered, curves=False))

    def _sized(
        self, estimate: Estimate[KernelSmoother], ordered: OrderedData, basis: Basis
    ) -> IndependentErrors:
        errors, data, rows = self.independent.fit(estimate), ordered.data, ordered.rows
        if not estimate.settings.family.least_squares:
            return errors
        free = (1 - estimate.leverage[rows]).clip(min=0.02)
        residuals = np.nan_to_num(data.response - estimate.fitted[rows])
        residuals *= np.sqrt(data.row_weights / free)
        size = ErrorSize.even(basis)
        for _ in range(2):
            size = size.fitted_to(residuals, ordered.places, data.terms)
        scaled = residuals / size.at(ordered.places, data.terms)
        return replace(errors, size=replace(size, scale=float(scaled.std() / residuals.std())))


class Spatial(Sized):
    """An `ErrorModel`. Where the process model cannot be fitted, `independent` stands in."""

    @property
    def options(self) -> tuple[str, ...]:
        return (*self.independent.options, "spatial")

    def for_validation(self, family: Family) -> ErrorModel:
        """The interval for a new number needs only the errors' size. That for a mean needs all."""
        return Sized(self.independent) if family.least_squares else self

    def fit(self, estimate: Estimate[KernelSmoother]) -> Errors:
        try:
            return self.fit_or_refuse(estimate)
        except InputError as error:
            text = (
                "Standard errors and significance assume independent errors, and no slope was "
                "tested for variation, so the maps may show effects that are not there. "
                f"{error.note}"
            )
            return replace(self.independent.fit(estimate), notes=(Note(text),))

    def fit_or_refuse(self, estimate: Estimate[KernelSmoother]) -> SpatialErrors:
        variation, model, working = analyse(estimate.data, estimate.settings, seed=0)
        independent = self._sized(estimate, model.ordered, model.basis)
        simulator = Simulator.of(model, estimate.settings)
        return SpatialErrors(independent, simulator, working.slopes, variation)


def error_model(errors: str, heteroscedastic: bool) -> ErrorModel:
    check_choice("errors", errors, ("independent", "spatial"))
    independent = HC2() if heteroscedastic else Independent()
    return Spatial(independent) if errors == "spatial" else independent


class Smoothings(NamedTuple):
    """What a smoother makes of the simulated responses, with the predictors centred."""

    errors: Array  # (m, monomials, p, r): of the errors, with the other terms' patterns
    shown: Array  # (m, monomials, p, `PATTERN_DRAWS`): of each term's own surface, or NaN


@dataclass(frozen=True, eq=False)
class SpatialErrors:
    independent: IndependentErrors
    simulator: Simulator
    link_slopes: Array | float  # of the working response that it simulates
    variation: Variation

    def _reporting(self, estimate: Estimate[KernelSmoother]) -> Array:
        """(p, p): from centred coefficients to the estimate's."""
        uncentring = np.eye(len(estimate.standardising))
        uncentring[0] -= self.simulator.basis.means
        return np.asarray(estimate.standardising @ uncentring)

    def _linear_map(self, smoother: KernelSmoother) -> LinearMap:
        responses, count = self.simulator.responses(), self.simulator.count
        # The same errors of the response, on the scale of the fit's own working response.
        responses[:, :count] *= np.reshape(self.link_slopes / smoother.working.slopes, (-1, 1))
        return smoother.linear_map(responses)

    def _smoothings(
        self, estimate: Estimate[KernelSmoother], linear_map: LinearMap, rows: Array
    ) -> Smoothings:
        simulator, count = self.simulator, self.simulator.count
        centring = np.linalg.inv(self._reporting(estimate)) * simulator.unit
        values = centring @ np.nan_to_num(linear_map.at(rows, Detail.PARAMETERS).parameters)
        lacking = estimate.parameters.shape[1] - values.shape[1]  # one regression's gradients
        values = np.pad(values, [(0, 0), (0, lacking), (0, 0), (0, 0)])
        errors, shape = values[..., :count], values.shape[:3]
        patterns = values[..., count:].reshape(*shape, len(simulator.groups), PATTERN_DRAWS)
        shown = np.zeros((*shape, PATTERN_DRAWS))
        for index, (kind, term, _, _) in enumerate(simulator.groups):
            if kind == SURFACE:
                shown[:, :, term] = patterns[:, :, term, index]
            # A curve truly moves its own slope and the intercept, so for those it is no leak.
            patterns[:, :, [term] if kind == SURFACE else [0, term], index] = 0.0
        leaks = patterns.reshape(math.prod(shape), patterns[0, 0, 0].size)
        errors += product(leaks, simulator.mixes.reshape(-1, count)).reshape(errors.shape)
        shown[np.isnan(estimate.parameters[rows])] = np.nan
        return Smoothings(errors, shown)

    def through(self, estimate: Estimate[KernelSmoother]) -> SpatialInference:
        independent = self.independent.through(estimate)
        estimate, simulator = independent.estimate, self.simulator
        linear_map, reporting = self._linear_map(estimate.smoother), self._reporting(estimate)
        rows_in_all, monomials, terms = estimate.parameters.shape
        sample = simulator.ordered.rows[simulator.ordered.ranks < _PLACES_FOR_BIAS]
        shown = self._smoothings(estimate, linear_map, sample).shown
        bias, hidden = _squared_bias(shown, simulator.surfaces(sample, monomials))
        reported_bias = bias @ np.square(reporting).T

        variances, largest = np.empty(estimate.parameters.shape), []
        covariances = np.empty((rows_in_all, terms, terms), dtype=np.float32)
        units = np.outer(*[simulator.basis.deviations / simulator.unit] * 2)
        for rows in compact_blocks(estimate):
            errors = self._smoothings(estimate, linear_map, rows).errors
            products = errors[:, 0] @ errors[:, 0].swapaxes(1, 2) / simulator.count
            covariances[rows] = (products + np.diag(bias[0])) * units
            errors = reporting @ errors
            errors[np.isnan(estimate.parameters[rows])] = np.nan
            variances[rows] = np.square(errors).mean(axis=3) + reported_bias
            largest.append(largest_t_of(errors, calibration.SURPLUS_BIAS * reported_bias[0]))
        covariances[np.isnan(estimate.parameters[:, 0]).any(axis=1)] = np.nan
        if not estimate.settings.family.least_squares:
            # A window without events has residuals that look far too calm.
            variances = np.maximum(variances, estimate.variances)
        df = (len(estimate.data.sites) * rows_in_all) ** 0.5 / calibration.ROWS_A_DEGREE
        maxima = np.max(largest, axis=0)
        maxima *= estimation_factors(df, len(maxima))[:, None]  # the covariance is an estimate
        scaling = np.array([simulator.basis.means, simulator.basis.deviations])
        unsettled = [] if linear_map.converged else [Note(NOT_CONVERGED)]
        return SpatialInference(
            independent=independent,
            variances=variances,
            covariances=covariances,
            term_scaling=scaling,
            hidden_variances=np.square(reporting) @ hidden,
            maxima=maxima,
            variation=self.variation,
            notes=tuple(dict.fromkeys([*self.variation.warnings, *independent.notes, *unsettled])),
            errors=self,
        )

    def draws(self, estimate: Estimate[KernelSmoother], rows: Array) -> Array:
        """As `Inference.error_draws`, with the whole of the bias."""
        simulator = self.simulator
        errors, shown = self._smoothings(estimate, self._linear_map(estimate.smoother), rows)
        bias = np.nan_to_num(shown - simulator.surfaces(rows, shown.shape[1]))
        for (kind, term, _, _), mix in zip(simulator.groups, simulator.mixes):
            if kind == SURFACE:
                errors[:, :, term] += bias[:, :, term] @ mix
        return np.asarray(self._reporting(estimate) @ errors)


def _squared_bias(shown: Array, surfaces: Array) -> tuple[Array, Array]:
    """What standard errors have of it (monomials, p), and what else the coefficients have (p,).

    It is a mean over the map. Place by place it would be least where two models happen to agree,
    and significance would draw rings and corridors along those places.
    """

    def mean(values: Array) -> Array:
        known = np.isfinite(values)
        total = np.where(known, values, 0.0).sum(axis=(0, -1))
        return np.asarray(total / known.sum(axis=(0, -1)).clip(min=1))

    bias = mean(np.square(shown - surfaces))
    level = surfaces[:, 0].mean(axis=0)
    pattern = surfaces[:, 0] - level
    share = mean((shown[:, 0] - level) * pattern) / mean(pattern**2).clip(min=1e-300)
    aimed_at = level + (share / calibration.SHOWN_FULLY).clip(0, 1)[:, None] * pattern
    whole, bias[0] = bias[0].copy(), mean(np.square(shown[:, 0] - aimed_at))
    return bias, (whole - bias[0]).clip(min=0)


@dataclass(frozen=True, eq=False)
class SpatialInference:
    """An `Inference` from draws of correlated errors, put through the smoother."""

    independent: IndependentInference
    variances: Array
    covariances: Array  # (n, p, p): of the standardised terms' coefficients, in any unit; or NaN
    term_scaling: Array  # (2, p): the means and deviations that standardise them
    hidden_variances: Array  # (p,): of the pattern that a nearly constant coefficient leaves out
    maxima: Array
    variation: Variation
    notes: tuple[Note, ...] = ()
    errors: SpatialErrors | None = None  # a model file does not hold them
    assumption = "spatial"

    @property
    def estimate(self) -> Estimate[KernelSmoother]:
        return self.independent.estimate

    def at(self, targets: Places, terms: Array) -> tuple[Solution, Array]:
        """Independent errors give the shape of the variances, and nearby observations their size.

        A new observation shares the correlated errors that its prediction has taken in, so those
        do not add to the variance of the one about the other.
        """
        solution, added = self.independent.at(targets, terms)
        rows, weights = _nearest_observations(self.estimate, targets)
        spatial, plain = self.variances[rows], self.estimate.variances[rows]
        ratios = np.where(plain > 0, spatial, 1.0) / np.where(plain > 0, plain, 1.0)
        ratios = np.square(np.einsum("mk,mkgp->mgp", weights, np.sqrt(ratios)))
        of_bias = np.einsum("mk,mkgp->mgp", weights, np.where(plain == 0, spatial, 0.0))
        variances = np.where(solution.variances == 0, of_bias, solution.variances * ratios)
        fitted = variances[:, 0, 0] * self._beside_intercept(rows, weights, terms)
        fitted = np.where(np.isnan(fitted), added * ratios[:, 0].max(axis=1), fitted)
        if not self.estimate.settings.family.least_squares:
            fitted = np.maximum(fitted, added)
        return solution._replace(variances=variances, fitted_variance=fitted), added

    def _beside_intercept(self, rows: Array, weights: Array, terms: Array) -> Array:
        """(m,): the variance of a prediction with these terms, over that of the intercept."""
        means, deviations = self.term_scaling
        at_terms = (terms - means) / deviations
        at_intercept = (self.estimate.standardising[0] - means) / deviations
        result = np.empty(len(terms))
        for block in index_blocks(len(terms), 4 * self.covariances[0].size):
            near = np.einsum("mk,mkpq->mpq", weights[block], self.covariances[rows[block]])
            whole = np.einsum("mp,mpq,mq->m", at_terms[block], near, at_terms[block]).clip(min=0)
            result[block] = whole / (near @ at_intercept @ at_intercept).clip(min=1e-300)
        return result

    def error_draws(self, rows: Array) -> Array:
        errors = self.errors or Spatial(Independent()).fit_or_refuse(self.estimate)
        return errors.draws(self.estimate, rows)

    def new_errors(self, targets: Places, terms: Array) -> NewErrors:
        return self.independent.new_errors(targets, terms)

    def largest_t(self) -> Array:
        return self.maxima

    def intervals(self, level: float) -> tuple[Array, Array]:
        return _about_estimate(self.estimate, self.variances[:, 0] + self.hidden_variances, level)

    def morans_p(self, morans_i: float, nearest: Array) -> float:
        return self.independent.morans_p(morans_i, nearest)


def _about_estimate(
    estimate: Estimate[Smoother], variances: Array, level: float
) -> tuple[Array, Array]:
    margins = critical_t(level, degrees_of_freedom(estimate)) * np.sqrt(variances)
    return estimate.parameters[:, 0] - margins, estimate.parameters[:, 0] + margins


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
    notes: tuple[Note, ...] = ()
    assumption = "spatial"

    @property
    def variances(self) -> Array:
        return self.estimate.variances

    def at(self, targets: Places, terms: Array) -> tuple[Solution, Array]:
        solution = self.estimate.smoother.at(targets, terms)
        return solution, solution.fitted_variance

    def error_draws(self, rows: Array) -> Array:
        return self.estimate.smoother.error_draws(self.estimate.windows.targets.subset(rows))

    def new_errors(self, targets: Places, terms: Array) -> NewErrors:
        df = np.full(len(targets), degrees_of_freedom(self.estimate))
        variances = self.estimate.smoother.error_variances(targets, terms)
        return NewErrors(variances, df, np.zeros(len(df), dtype=bool))

    def largest_t(self) -> Array:
        return self.estimate.smoother.largest_errors()

    def intervals(self, level: float) -> tuple[Array, Array]:
        return _about_estimate(self.estimate, self.variances[:, 0], level)

    def morans_p(self, morans_i: float, nearest: Array) -> float:
        return morans_p_if_independent(morans_i, nearest)
