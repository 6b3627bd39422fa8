"""Fitting the process model: in turn the priors, the errors' covariance, and the errors' size."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
from scipy import optimize

from ..base import calibration
from ..base.arrays import Array, index_blocks
from ..base.blas import product
from ..base.messages import Note
from ..geometry.space import Places
from ..model.families import (
    Family,
    NegativeBinomial,
    Working,
    step_size,
    step_towards,
    working_problem,
)
from ..run.running import credit
from .basis import CURVE, SURFACE, Basis, ColumnGroup, Dropped, Surfaces, priors_for
from .ordering import OrderedData, plain_places
from .reml import OUT_OF_STEPS, Posterior, best_priors, picked
from .vecchia import Covariance, Whitener

_LOG_VARIANCE = (-7.0, 7.0)
_LOG_REACH = (-8.0, 1.0)
_LOG_SCALE = (-6.0, 3.0)
_WEAK = -3.0  # a log variance
_MOST_EVALUATIONS = 12  # for each of the covariance's parameters
_SETTLED = 0.05  # a step's gain in −2 log likelihood
_MOST_REFINEMENTS = 4

_MORE_KNOTS = 110, 240
_WORTH_MORE = 2.0  # a gain in −2 log likelihood
_MOST_COLUMNS, _MOST_ENTRIES = 1300, 5e7  # the second bounds rows times columns

_SIZE_MODES = 30
_FLOOR = 0.05  # of a typical squared error, so that one near zero does not rule the logarithms
_FAR = 3.0  # standard deviations of a predictor; the size changes no more beyond
_MOST_RATIO = 10.0  # between any size and the typical one

_PILOT_STEPS, _MOST_PILOT_STEPS, _WITH_NEW_PRIORS = 7, 40, (2, 4)
_PILOT_SETTLED = 0.01  # the root mean square of a step in the linear predictor

_UNSETTLED = Note(
    "The model of the errors did not converge, so standard errors and tests of variation may be "
    "off. Drop or combine predictors that are strongly correlated."
)


@dataclass(frozen=True, eq=False)
class ErrorSize:
    """The log of the errors' variance is a surface, plus a parabola in each predictor.

    It is a regression of the log squared residuals (Harvey 1976), shrunk as the model itself is.
    """

    means: Array  # of the terms, as a `Basis` has them
    deviations: Array
    surfaces: Surfaces
    coefficients: Array
    scale: float = 1.0

    @classmethod
    def even(cls, basis: Basis) -> ErrorSize:
        smooth = replace(basis.surfaces, mix=basis.surfaces.mix[:, :_SIZE_MODES])
        count = smooth.planes + smooth.modes + 2 * (len(basis.means) - 1)
        return cls(basis.means, basis.deviations, smooth, np.zeros(count))

    def fitted_to(self, residuals: Array, places: Places, terms: Array) -> ErrorSize:
        """The floor on the squares follows this size. From an even one it flattens the result."""
        variances = np.square(self.at(places, terms))
        squares = np.square(residuals) / variances
        floor = _FLOOR * max(np.median(squares), 1e-3 * squares.mean())
        logs = np.log((squares + floor) * variances)
        columns = np.column_stack([terms[:, 0], self._columns(places, terms), logs])
        end, count = 1 + self.surfaces.planes + self.surfaces.modes, terms.shape[1] - 1
        priors = priors_for(
            [
                ColumnGroup(SURFACE, 0, slice(1, end), self.surfaces.planes),
                ColumnGroup(CURVE, 0, slice(end, end + 2 * count), count),
            ]
        )
        priors.features[end:, -1] = 0.0  # the predictors have no order
        gram, everything = product(columns.T, columns), np.arange(end + 2 * count)
        parameters, _ = best_priors(gram, len(logs), priors, priors.start, everything)
        posterior = Posterior(gram, len(logs), 1, priors.deviations(parameters))
        return replace(self, coefficients=posterior.coefficients[1:])

    def by_predictors(self) -> ErrorSize:
        """Without its surface."""
        is_curve = np.arange(len(self.coefficients)) >= self.surfaces.planes + self.surfaces.modes
        return replace(self, coefficients=self.coefficients * is_curve)

    def _columns(self, places: Places, terms: Array) -> Array:
        scaled = ((terms - self.means) / self.deviations)[:, 1:].clip(-_FAR, _FAR)
        return np.hstack([self.surfaces.at(places), scaled, (scaled**2 - 1) / 2])

    def at(self, places: Places, terms: Array) -> Array:
        """(m,): standard deviations, beside a typical one."""
        blocks = index_blocks(len(places), 4 * len(self.surfaces.knots))
        logs = [self._columns(places.subset(b), terms[b]) @ self.coefficients for b in blocks]
        most = np.log(_MOST_RATIO)
        return np.asarray(self.scale * np.exp((np.concatenate(logs) / 2).clip(-most, most)))

    def variances_at(self, ordered: OrderedData) -> Array:
        """(n,): each row's, with its weight."""
        return np.square(self.at(ordered.places, ordered.data.terms)) / ordered.data.row_weights


def _covariance(logs: Array, further_axes: int) -> Covariance:
    """`logs` are those of the variance, the reach, the axes' scales, and any lasting variance."""
    values = np.exp(logs).tolist()
    scales, lasting = values[2 : 2 + further_axes], values[2 + further_axes :]
    return Covariance(values[0], values[1], sum(lasting), tuple(scales))


@dataclass(frozen=True, eq=False)
class BasisColumns:
    """The basis at the ordered rows, and then the response."""

    ordered: OrderedData
    basis: Basis

    @cached_property
    def values(self) -> Array:
        ordered = self.ordered
        columns = self.basis.columns(ordered.places, ordered.data.terms)
        return np.column_stack([columns, ordered.response])


@dataclass(frozen=True, eq=False)
class WhitenedSystem:
    """The columns, with the errors' covariance taken out.

    Their size scales only the independent part. A correlated error times a function of a predictor
    could stand in for that predictor's slope.
    """

    columns: BasisColumns
    log_covariance: Array
    size: ErrorSize

    @property
    def covariance(self) -> Covariance:
        return _covariance(self.log_covariance, self.columns.ordered.further_axes)

    @cached_property
    def noise(self) -> Array:
        """(n,): each row's independent variance, beside a typical one's."""
        return self.size.variances_at(self.columns.ordered)

    @cached_property
    def whitener(self) -> Whitener:
        return self.columns.ordered.vecchia.whitener(self.covariance, self.noise)

    @cached_property
    def values(self) -> Array:
        return np.asarray(self.whitener.matrix @ self.columns.values)

    @cached_property
    def gram(self) -> Array:
        credit(1)
        return product(self.values.T, self.values)


@dataclass(frozen=True, eq=False)
class ProcessModel:
    """One state of the fit. Each step gives a new one, which shares what has not changed."""

    system: WhitenedSystem
    priors: Array
    known_variance: float | None  # of a row's independent part at weight 1, as a likelihood has it
    dropped: Dropped = frozenset()
    settled: bool = True  # no optimiser of the last refinement ran out of steps

    @property
    def ordered(self) -> OrderedData:
        return self.system.columns.ordered

    @property
    def basis(self) -> Basis:
        return self.system.columns.basis

    @property
    def used(self) -> Array:
        return self.basis.columns_without(self.dropped)

    @property
    def notes(self) -> tuple[Note, ...]:
        return () if self.settled else (_UNSETTLED,)

    def _known(self, whitener: Whitener) -> float | None:
        return self.known_variance and self.known_variance / whitener.unit

    def _posterior(self, gram: Array, columns: Array, whitener: Whitener) -> Posterior:
        priors = self.basis.priors
        deviations = priors.deviations(self.priors)[columns]
        return Posterior(gram, len(self.ordered), priors.fixed, deviations, self._known(whitener))

    def _posterior_of(self, columns: Array) -> Posterior:
        return self._posterior(picked(self.system.gram, columns), columns, self.system.whitener)

    @cached_property
    def active(self) -> Array:
        """The columns that matter, and that `posterior` has."""
        return self.used[self._posterior_of(self.used).active]

    @cached_property
    def posterior(self) -> Posterior:
        return self._posterior_of(self.active)

    def enp(self, group: ColumnGroup) -> float:
        return float(self.posterior.enp[group.has(self.active)].sum())

    def uses(self, group: ColumnGroup) -> bool:
        return self.enp(group) > calibration.IN_USE

    @cached_property
    def innovations(self) -> tuple[Array, Array]:
        """The whitened residuals, and the same enlarged to the size of the errors, as in HC2."""
        columns = self.system.values[:, self.active]
        residuals = self.system.values[:, -1] - columns @ self.posterior.coefficients
        leverage = np.square(product(columns, self.posterior.root)).sum(axis=1)
        return residuals, residuals / np.sqrt((1 - leverage).clip(min=0.02))

    def without(self, *groups: ColumnGroup) -> ProcessModel:
        return replace(self, dropped=self.dropped | {(group.kind, group.term) for group in groups})

    def with_system(self, **changes: Any) -> ProcessModel:
        return replace(self, system=replace(self.system, **changes))

    def with_best_priors(self) -> ProcessModel:
        known, rows = self._known(self.system.whitener), len(self.ordered)
        priors, settled = best_priors(
            self.system.gram, rows, self.basis.priors, self.priors, self.used, known
        )
        return replace(self, priors=priors, settled=settled)

    def _deviance_of(self, columns: Array) -> Callable[[Array], float]:
        """Of a model of only these columns, as a function of the covariance's logs."""
        system = self.system
        values = np.ascontiguousarray(system.columns.values[:, np.append(columns, -1)])

        def deviance(logs: Array) -> float:
            credit(1)
            covariance = _covariance(logs, self.ordered.further_axes)
            whitener = self.ordered.vecchia.whitener(covariance, system.noise)
            whitened = whitener.matrix @ values
            return self._posterior(product(whitened.T, whitened), columns, whitener).deviance

        return deviance

    def with_best_covariance(self, columns: Array, starts: Sequence[Array] = ()) -> ProcessModel:
        deviance, rows = self._deviance_of(columns), len(self.ordered)
        tried = ((deviance(logs), logs) for logs in starts or [self.system.log_covariance])
        first, start = min(tried, key=itemgetter(0))
        scales = [_LOG_SCALE] * self.ordered.further_axes
        # On this scale the first step is about as long as a Newton step would be.
        result = optimize.minimize(
            lambda logs: (deviance(logs) - first) / rows**0.5,
            start,
            method="L-BFGS-B",
            bounds=[_LOG_VARIANCE, _LOG_REACH, *scales, _LOG_VARIANCE][: len(start)],
            options={
                "maxfun": _MOST_EVALUATIONS * (1 + len(start)),
                "ftol": _SETTLED / rows**0.5,
                "eps": 1e-5,
            },
        )
        return replace(
            self.with_system(log_covariance=result.x), settled=result.status != OUT_OF_STEPS
        )

    def refined(self) -> ProcessModel:
        model = self.with_best_priors()
        for _ in range(_MOST_REFINEMENTS):
            with_covariance = model.with_best_covariance(model.active)
            model = with_covariance.with_best_priors()
            if with_covariance.settled and model.settled:
                return model
        return replace(model, settled=False)

    def with_best_size(self) -> ProcessModel:
        """From each row's residual given all the others, with errors of one size."""
        even = (
            self.with_system(size=ErrorSize.even(self.basis))
            if self.system.size.coefficients.any()
            else self
        )
        back = even.system.whitener.matrix.T
        explained = back @ product(even.system.values[:, even.active], even.posterior.root)
        precisions = np.asarray(back.power(2).sum(axis=1)).ravel()
        free = np.maximum(precisions - np.square(explained).sum(axis=1), 0.02 * precisions)
        residuals = back @ even.innovations[0] / np.sqrt(free)
        size = even.system.size.fitted_to(residuals, self.ordered.places, self.ordered.data.terms)
        return self.with_system(size=size)


def fit_process(columns: BasisColumns, known_variance: float | None = None) -> ProcessModel:
    """A likelihood knows its variance. Estimating that would mistake rare outcomes for none."""
    ordered, basis = columns.ordered, columns.basis
    more = [-1.0] * (ordered.further_axes + (1 if ordered.data.sites.repeated else 0))
    starts = [np.array([size, reach, *more]) for size in (-2, 1) for reach in (-4.5, -3, -1.5)]
    system = WhitenedSystem(columns, starts[0], ErrorSize.even(basis))
    # At first the errors get all the pattern that one regression leaves.
    model = ProcessModel(system, basis.priors.start, known_variance)
    model = model.with_best_covariance(np.arange(basis.priors.fixed), starts).refined()
    return (model if known_variance else model.with_best_size()).refined()


def with_enough_knots(model: ProcessModel) -> ProcessModel:
    """More of them, for as long as the likelihood gains by them."""
    model, ordered = _better_start(model), model.ordered
    for knots in _MORE_KNOTS:
        size = knots * len(ordered.whole.names)
        too_large = size > _MOST_COLUMNS or size * len(ordered.whole.response) > _MOST_ENTRIES
        if too_large or knots > len(ordered.places.distinct):
            break
        basis = replace(model.basis, surfaces=Surfaces.over(ordered, knots))
        finer = model.with_system(columns=BasisColumns(ordered, basis)).with_best_priors()
        if finer.posterior.deviance > model.posterior.deviance - _WORTH_MORE:
            break
        model = _better_start(finer).with_best_size().refined()
    return model


def _better_start(model: ProcessModel) -> ProcessModel:
    """Errors that took the intercept's pattern keep it, even where a surface would be likelier."""
    weak = model.with_system(log_covariance=np.append(_WEAK, model.system.log_covariance[1:]))
    other = replace(weak, priors=model.basis.priors.start).with_best_priors()
    return other.refined() if other.posterior.deviance < model.posterior.deviance else model


def linearised(
    columns: BasisColumns, family: Family, dropped: Dropped = frozenset()
) -> tuple[Working, tuple[Note, ...]]:
    """A working response for the whole of counts or yes/no outcomes, which owes nothing to any GWR.

    It is taken about a pilot fit: the surfaces and curves with independent errors, by penalised
    quasi-likelihood (Breslow and Clayton 1993). About one regression, a pattern in the intercept
    would pass for a slope that varies.
    """
    ordered, basis, values = columns.ordered, columns.basis, columns.values[:, :-1]
    whole, sample, priors, rows = ordered.whole, ordered.data, basis.priors, len(ordered)
    if family.least_squares:
        return Working(whole), ()
    family = family if family.binary else NegativeBinomial()
    linear = family.link(family.null_mean(sample)) - sample.offsets
    parameters, used, mix = priors.start, basis.columns_without(dropped), np.zeros(basis.size)
    for turn in range(1, _MOST_PILOT_STEPS + 1):
        family = family.fitted_to(sample.response, family.mean(linear + sample.offsets))
        working = working_problem(sample, family, linear)
        roots = np.sqrt(working.data.row_weights)[:, None]
        whitened = np.column_stack([values, working.data.response]) * roots
        gram = product(whitened.T, whitened)
        if turn - 1 in _WITH_NEW_PRIORS:
            parameters, _ = best_priors(gram, rows, priors, parameters, used, working.variance)
        deviations = priors.deviations(parameters)[used]
        posterior = Posterior(picked(gram, used), rows, priors.fixed, deviations, working.variance)
        mix[used] = posterior.coefficients
        step = step_towards(linear, values @ mix)
        linear = linear + step
        settled = step_size(working, step) < _PILOT_SETTLED
        if settled and turn >= _PILOT_STEPS:
            break
    places = plain_places(whole.coords, ordered.great_circle)
    blocks = index_blocks(len(places), basis.size)
    everywhere = np.concatenate(
        [basis.columns(places.subset(b), whole.terms[b]) @ mix for b in blocks]
    )
    working = working_problem(whole, family, everywhere.clip(linear.min(), linear.max()))
    return working, () if settled else (_UNSETTLED,)
