"""Fitting the process model: in turn the priors, the errors' covariance, and their spread."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from ..base.arrays import Array, index_blocks
from ..base.blas import product
from ..geometry.space import Places
from ..model.data import Data
from ..model.families import NegativeBinomial, Working, step_towards, working_problem
from ..model.settings import Settings
from ..run.running import credit
from .basis import CURVE, SURFACE, Basis, ColumnGroup, LeftOut, Surfaces, priors_for
from .problem import KNOTS, MOST_ROWS, Problem, basis_for, plain_places
from .reml import Posterior, best_priors, picked
from .vecchia import Covariance, Whitener

_MODES = 30
_FLOOR = 0.05  # of a typical squared error, so that one near zero does not rule the logarithms
_FAR = 3.0  # standard deviations of a predictor; the spread changes no more beyond
_MOST_RATIO = 10.0  # between any spread and the typical one
_LOG_VARIANCE = (-7.0, 7.0)
_LOG_REACH = (-8.0, 1.0)
_LOG_SCALE = (-6.0, 3.0)
_IN_USE = 0.2  # effective parameters; without blocks that have fewer, the rest stay as they are
_WEAK = -3.0  # a log variance
_MOST_EVALUATIONS = 12  # for each of the errors' parameters
_SETTLED = 0.05  # a step's gain in −2 log likelihood
_STEPS, _WITH_NEW_PRIORS = 7, (2, 4)


@dataclass(frozen=True, eq=False)
class Spread:
    """The log of the errors' variance is a surface, plus a parabola in each predictor."""

    surfaces: Surfaces
    coefficients: Array

    @classmethod
    def even(cls, basis: Basis) -> Spread:
        surfaces = basis.surfaces
        few = Surfaces(surfaces.centre, surfaces.factors, surfaces.knots, surfaces.mix[:, :_MODES])
        return cls(few, np.zeros(few.planes + few.modes + 2 * (len(basis.means) - 1)))

    @classmethod
    def of(cls, errors: Array, basis: Basis, places: Places, terms: Array) -> Spread:
        even, squares = cls.even(basis), np.square(errors)
        logs = np.log(squares + _FLOOR * max(np.median(squares), 1e-3 * squares.mean()))
        columns = np.column_stack([terms[:, 0], even._columns(basis, places, terms), logs])
        end = 1 + even.surfaces.planes + even.surfaces.modes
        count = terms.shape[1] - 1
        blocks = [ColumnGroup(SURFACE, 0, slice(1, end), even.surfaces.planes)]
        priors = priors_for([*blocks, ColumnGroup(CURVE, 0, slice(end, end + 2 * count), count)])
        priors.features[end:, -1] = 0.0  # the predictors have no order
        gram = product(columns.T, columns)
        everything = np.arange(end + 2 * count)
        found = best_priors(gram, len(logs), priors, priors.start, everything)
        posterior = Posterior(gram, len(logs), 1, priors.deviations(found))
        return cls(even.surfaces, posterior.coefficients[1:])

    def _columns(self, basis: Basis, places: Places, terms: Array) -> Array:
        scaled = basis.standardised(terms)[:, 1:].clip(-_FAR, _FAR)
        return np.hstack([self.surfaces.at(places), scaled, (scaled**2 - 1) / 2])

    def at(self, basis: Basis, places: Places, terms: Array) -> Array:
        logs = self._columns(basis, places, terms) @ self.coefficients / 2
        return np.exp(logs.clip(-np.log(_MOST_RATIO), np.log(_MOST_RATIO)))


def covariance_from(logs: Array, further_axes: int) -> Covariance:
    """`logs` are those of the variance, the reach, the axes' scales, and any lasting variance."""
    values = np.exp(logs).tolist()
    scales, lasting = values[2 : 2 + further_axes], values[2 + further_axes :]
    return Covariance(values[0], values[1], sum(lasting), tuple(scales))


@dataclass(frozen=True, eq=False)
class ProcessModel:
    """One state of the fit. Each step gives a new one."""

    problem: Problem
    basis: Basis
    columns: Array  # (n, size + 1): the basis at the problem's rows, and then the response
    priors: Array
    errors: Array  # for `covariance_from`
    spread: Spread
    noise: float | None  # the variance of a row's independent part at weight 1, if that is known
    left_out: LeftOut = frozenset()

    @classmethod
    def start(cls, problem: Problem, basis: Basis, noise: float | None) -> ProcessModel:
        """At first the errors get all the pattern that one regression leaves."""
        more = [-1.0] * (problem.further_axes + (1 if problem.whole.sites.repeated else 0))
        model = cls(
            problem,
            basis,
            _columns(problem, basis),
            basis.priors.start,
            np.zeros(0),
            Spread.even(basis),
            noise,
        )
        fixed = np.arange(basis.priors.fixed)
        guesses = [np.array([size, reach, *more]) for size in (-2, 1) for reach in (-4.5, -3, -1.5)]
        errors = min(guesses, key=lambda logs: model._deviance(logs, model._picked(fixed), fixed))
        return replace(model, errors=errors)._with_best_errors(fixed)

    @property
    def covariance(self) -> Covariance:
        return covariance_from(self.errors, self.problem.further_axes)

    @cached_property
    def spreads(self) -> Array:
        return self.spread.at(self.basis, self.problem.places, self.problem.data.terms)

    @cached_property
    def whitener(self) -> Whitener:
        return self.problem.vecchia.whitener(self.covariance, self.spreads)

    @cached_property
    def whitened(self) -> Array:
        return np.asarray(self.whitener.matrix @ self.columns)

    @cached_property
    def gram(self) -> Array:
        credit(1)
        return product(self.whitened.T, self.whitened)

    @property
    def used(self) -> Array:
        return self.basis.columns_without(self.left_out)

    def _known(self, whitener: Whitener) -> float | None:
        return self.noise and self.noise / whitener.unit

    def _posterior(
        self, gram: Array, columns: Array, whitener: Whitener | None = None
    ) -> Posterior:
        priors = self.basis.priors
        known = self._known(whitener or self.whitener)
        deviations = priors.deviations(self.priors)[columns]
        return Posterior(gram, len(self.problem), priors.fixed, deviations, known)

    @cached_property
    def busy(self) -> Array:
        """The columns that matter, and that `posterior` has."""
        return self.used[self._posterior(picked(self.gram, self.used), self.used).busy]

    @cached_property
    def posterior(self) -> Posterior:
        return self._posterior(picked(self.gram, self.busy), self.busy)

    def enp(self, block: ColumnGroup) -> float:
        return float(self.posterior.enp[block.has(self.busy)].sum())

    def uses(self, *blocks: ColumnGroup) -> bool:
        return sum(map(self.enp, blocks)) > _IN_USE

    @cached_property
    def innovations(self) -> tuple[Array, Array]:
        """The whitened residuals, and the same enlarged to the size of the errors, as in HC2."""
        columns = self.whitened[:, self.busy]
        posterior = self.posterior
        residuals = self.whitened[:, -1] - columns @ posterior.coefficients
        leverage = np.square(product(columns, posterior.root)).sum(axis=1)
        return residuals, residuals / np.sqrt((1 - leverage).clip(min=0.02))

    def _keeping(self, *cached: str, **changes: object) -> ProcessModel:
        """With changes that leave these cached values as they are."""
        other = replace(self, **changes)  # type: ignore[arg-type]
        vars(other).update({name: vars(self)[name] for name in cached if name in vars(self)})
        return other

    def without(self, *blocks: ColumnGroup) -> ProcessModel:
        left_out = self.left_out | {(block.kind, block.term) for block in blocks}
        return self._keeping("spreads", "whitener", "whitened", "gram", left_out=left_out)

    def with_basis(self, basis: Basis) -> ProcessModel:
        columns = _columns(self.problem, basis)
        return self._keeping("spreads", "whitener", basis=basis, columns=columns)

    def of(self, problem: Problem, noise: float) -> ProcessModel:
        """For another working response."""
        return replace(self, problem=problem, columns=_columns(problem, self.basis), noise=noise)

    def with_weak_errors(self) -> ProcessModel:
        errors = np.append(_WEAK, self.errors[1:])
        priors = self.basis.priors.start
        return self._keeping("spreads", errors=errors, priors=priors)

    def with_best_priors(self) -> ProcessModel:
        rows = len(self.problem)
        known = self._known(self.whitener)
        priors = best_priors(self.gram, rows, self.basis.priors, self.priors, self.used, known)
        return self._keeping("spreads", "whitener", "whitened", "gram", priors=priors)

    def _picked(self, columns: Array) -> Array:
        return np.ascontiguousarray(self.columns[:, np.append(columns, -1)])

    def _deviance(self, errors: Array, values: Array, columns: Array) -> float:
        credit(1)
        covariance = covariance_from(errors, self.problem.further_axes)
        whitener = self.problem.vecchia.whitener(covariance, self.spreads)
        whitened = whitener.matrix @ values
        return self._posterior(product(whitened.T, whitened), columns, whitener).deviance

    def _with_best_errors(self, columns: Array) -> ProcessModel:
        values = self._picked(columns)
        axes = self.problem.further_axes
        bounds = [_LOG_VARIANCE, _LOG_REACH, *[_LOG_SCALE] * axes, _LOG_VARIANCE]
        first = self._deviance(self.errors, values, columns)
        rows = len(self.problem)
        # On this scale the first step is about as long as a Newton step would be.
        found = optimize.minimize(
            lambda logs: (self._deviance(logs, values, columns) - first) / rows**0.5,
            self.errors,
            method="L-BFGS-B",
            bounds=bounds[: len(self.errors)],
            options={
                "maxfun": _MOST_EVALUATIONS * (1 + len(self.errors)),
                "ftol": _SETTLED / rows**0.5,
                "eps": 1e-5,
            },
        )
        return self._keeping("spreads", errors=found.x)

    def refined(self) -> ProcessModel:
        model = self.with_best_priors()
        return model._with_best_errors(model.busy).with_best_priors()

    def with_best_spread(self) -> ProcessModel:
        places, terms = self.problem.places, self.problem.data.terms
        errors = self.innovations[1] * self.spreads
        return replace(self, spread=Spread.of(errors, self.basis, places, terms))


def _columns(problem: Problem, basis: Basis) -> Array:
    return np.column_stack([basis.columns(problem.places, problem.data.terms), problem.response])


def fit_process(problem: Problem, basis: Basis, noise: float | None = None) -> ProcessModel:
    """A likelihood knows its `noise`. Estimating that would mistake rare outcomes for none."""
    model = ProcessModel.start(problem, basis, noise).refined()
    return (model if noise else model.with_best_spread()).refined()


def linearised(
    data: Data, settings: Settings, seed: int, left_out: LeftOut = frozenset()
) -> Working:
    """A working response for counts and yes/no outcomes, which owes nothing to any GWR.

    It is taken about a pilot fit: the surfaces and curves with independent errors, by penalised
    quasi-likelihood (Breslow and Clayton 1993). About one regression, a pattern in the intercept
    would pass for a slope that varies.
    """
    if settings.family.least_squares:
        return Working(data)
    family = settings.family if settings.family.binary else NegativeBinomial()
    problem = Problem(data, settings.great_circle, seed, MOST_ROWS)
    sample = problem.data
    basis = basis_for(problem.data, settings.great_circle, KNOTS, curves=True)
    columns = basis.columns(problem.places, sample.terms)
    priors = basis.priors
    rows = len(problem)
    linear = family.link(family.null_mean(sample)) - sample.offsets
    parameters = priors.start
    used = basis.columns_without(left_out)
    mix = np.zeros(basis.size)
    for step in range(_STEPS):
        family = family.fitted_to(sample.response, family.mean(linear + sample.offsets))
        working, noise, _ = working_problem(sample, family, linear)
        whitened = (
            np.column_stack([columns, working.response]) * working.row_weights[:, None] ** 0.5
        )
        gram = product(whitened.T, whitened)
        if step in _WITH_NEW_PRIORS:
            parameters = best_priors(gram, rows, priors, parameters, used, noise)
        deviations = priors.deviations(parameters)[used]
        mix[used] = Posterior(
            picked(gram, used), rows, priors.fixed, deviations, noise
        ).coefficients
        linear = linear + step_towards(linear, columns @ mix)
    places = plain_places(data.coords, settings.great_circle)
    blocks = index_blocks(len(places), basis.size)
    whole = np.concatenate([basis.columns(places.subset(b), data.terms[b]) @ mix for b in blocks])
    return working_problem(data, family, whole.clip(linear.min(), linear.max()))
