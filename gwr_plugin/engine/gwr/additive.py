"""Additive models at settled bandwidths: linear maps from responses to each part's component."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..base.messages import InputError, quoted
from ..geometry.patches import FAINT, INTERPOLATED_ABOVE, Patch, interpolates
from ..geometry.windows import Windows, local_moments
from ..model.settings import TermSpec
from .backfitting import Accuracy, Backfit, Deflation, backfit, locally_scored
from .parts import Part, PartialRegression, TermAxes, TermTable, mixed_null_model
from .smoother import NotConverged, NullModel

_NULL_ACCURACY = Accuracy(1e-3, interpolate=True)


class AdditiveModel:
    """One part for each term, backfitted.

    `fit` is the decomposition of the data's own response: a provisional one until `solved`.
    """

    def __init__(self, table: TermTable, spec: TermSpec, degree: int) -> None:
        self.table, self.spec, self.degree = table, spec, degree
        self.parts = self._parts(list(range(len(spec.bandwidths))))
        self.fit: Backfit | None = None
        self._scoring_converged = True

    def _part(self, smoothed: list[int], kept: list[int] | None = None) -> Part:
        first = (kept or smoothed)[0]
        bandwidth = self.spec.bandwidths[first]
        constant = first in self.spec.constant or (
            math.isinf(bandwidth) and not self.table.settings.degree
        )
        degree = 0 if constant else self.degree
        strength = self.spec.strength(first)
        axes = TermAxes(self.table, self.spec.scales_of(first))
        return Part(self.table, smoothed, degree, bandwidth, kept, strength, axes)

    def _parts(self, terms: list[int]) -> list[Part]:
        return [self._part([term]) for term in terms]

    def decompose(
        self, responses: Array, accuracy: Accuracy, start: Array | None = None
    ) -> Backfit:
        """`start` are components to begin from."""
        return backfit(self.parts, responses, accuracy, start)

    def solved(self) -> Backfit:
        if self.fit is None or self.fit.provisional:
            response, earlier = self.table.response, self.fit
            small = len(response) <= INTERPOLATED_ABOVE and self.degree < 2
            accuracy = Accuracy(
                1e-10 if small else 1e-7, interpolate=False, deflation=self.deflation
            )
            fit = self.decompose(response, accuracy, earlier.components if earlier else None)
            changes = (earlier.changes if earlier else ()) + fit.changes
            converged = fit.converged and self._scoring_converged
            self.fit = replace(fit, changes=changes, converged=converged)
        return self.fit

    def scored(self, accuracy: Accuracy | None = None) -> AdditiveModel:
        """For a likelihood, the model of the working response that its fit is at rest with."""
        if self.table.linear is None:
            return self

        def decompose(table: TermTable, accuracy: Accuracy, start: Array | None) -> Backfit:
            model = self.reweighted(table.working.data.weights)
            return model.decompose(table.response, accuracy, start)

        small = len(self.table.linear) <= INTERPOLATED_ABOVE
        earlier = self.fit
        accuracy = accuracy or Accuracy(1e-8 if small else 1e-4, interpolate=not small)
        start = earlier.components if earlier else None
        table, fit = locally_scored(self.table, decompose, accuracy, start)
        model = self.reweighted(table.working.data.weights)
        changes = (earlier.changes if earlier else ()) + fit.changes
        model.table = table
        model.fit = replace(fit, changes=changes, provisional=True)
        model._scoring_converged = fit.converged
        return model

    def reweighted(self, weights: Array | None) -> AdditiveModel:
        """It keeps the table, so the terms stay centred as they were."""
        other = copy.copy(self)
        vars(other).pop("deflation", None)
        other.parts = [part.reweighted(weights) for part in self.parts]
        return other

    def null_model(self, term: int, surfaces: Array) -> NullModel:
        """The term is constant, which is the only shape that these models are tested for."""
        bandwidths = tuple(math.inf if k == term else b for k, b in enumerate(self.spec.bandwidths))
        spec = replace(self.spec, bandwidths=bandwidths, constant=(*self.spec.constant, term))
        reduced = AdditiveModel(self.table, spec, self.degree)

        def residuals(responses: Array) -> Array:
            fit = reduced.decompose(responses, _NULL_ACCURACY)
            if not fit.converged:
                raise NotConverged
            return responses - fit.components.sum(axis=0)

        return residuals

    @property
    def is_rough(self) -> bool:
        """Whether it is backfitted term by term, and its quick smoothers are approximate."""
        return all(len(part.smoothed) == 1 and interpolates(part.weighting) for part in self.parts)

    @cached_property
    def deflation(self) -> Deflation | None:
        return Deflation(self.parts) if self.is_rough and len(self.parts) > 1 else None

    @property
    def global_terms(self) -> tuple[int, ...]:
        """Those that cannot be freed, and so have no `null_model`."""
        return ()

    @property
    def forms(self) -> tuple[str, ...]:
        by_term = {term: part.form for part in self.parts for term in part.kept}
        return tuple(by_term[term] for term in sorted(by_term))

    def reported(self, parameters: list[Array]) -> Array:
        """The parts' (m, monomials, own terms, r) as the user's (m, monomials, p, r)."""
        table = self.table
        matrix = np.eye(len(table.means))
        matrix[0] -= table.means
        if self.spec.standardise:
            matrix = table.standardising()[0] @ matrix
        monomials = 1 + table.places.space.axes if self.degree else 1
        joined = np.zeros((len(parameters[0]), monomials, len(matrix), parameters[0].shape[3]))
        for part, of_part in zip(self.parts, parameters):
            for term in part.kept:
                values = of_part[:, :monomials, part.smoothed.index(term)]
                joined[:, : values.shape[1], term] += matrix[term, term] * values
                if term and matrix[0, term]:  # a NaN must reach only what depends on it
                    joined[:, : values.shape[1], 0] += matrix[0, term] * values
        return joined


class MixedModel(AdditiveModel):
    """One local part and one constant part, in two steps (Fotheringham and others 2002)."""

    @property
    def is_rough(self) -> bool:
        return False

    @property
    def global_terms(self) -> tuple[int, ...]:
        return self.spec.constant

    def _parts(self, terms: list[int]) -> list[Part]:
        local = [term for term in terms if term not in self.spec.constant]
        return [self._part(local), self._part(list(self.spec.constant))]

    def decompose(
        self, responses: Array, accuracy: Accuracy, start: Array | None = None
    ) -> Backfit:
        local, constant = self.parts
        columns = constant.design.terms
        both = local.smooth(np.hstack([columns, responses]), interpolate=accuracy.interpolate)
        of_columns, of_responses = np.split(both.fitted, [columns.shape[1]], axis=1)
        profile = PartialRegression(columns, of_columns, constant.design.weights)
        if profile.absorbed.any():
            names = np.array(self.table.data.names)[constant.kept][profile.absorbed]
            raise InputError(
                f"{quoted(names)} cannot be held constant: within the windows, the varying terms "
                "explain it entirely. Let it vary, or use a wider bandwidth."
            )
        varying, fixed = profile.components(responses, of_responses)
        return Backfit(np.array([responses - fixed, fixed]), np.array([varying, fixed]))

    def null_model(self, term: int, surfaces: Array) -> NullModel:
        local = self.parts[0]
        return mixed_null_model(self.table, local.kept, local.bandwidth, term, surfaces, local.axes)


class TwoStageModel(AdditiveModel):
    """Leong and Yue (2017, section 3.1.3): the first group from a fit of all, then the rest."""

    def _parts(self, terms: list[int]) -> list[Part]:
        first = list(self.spec.first_group)
        return [self._part(terms, first), *super()._parts([t for t in terms if t not in first])]

    def decompose(
        self, responses: Array, accuracy: Accuracy, start: Array | None = None
    ) -> Backfit:
        first = self.parts[0].smooth(responses, interpolate=accuracy.interpolate).fitted
        return backfit(self.parts[1:], responses - first, accuracy).after(responses, first)


def additive_model(table: TermTable, spec: TermSpec, degree: int | None = None) -> AdditiveModel:
    """By default of the settings' degree."""
    kind = MixedModel if spec.scheme == "mixed" else AdditiveModel
    if spec.scheme == "two-stage" and spec.first_group:
        kind = TwoStageModel
    return kind(table, spec, table.settings.degree if degree is None else degree)


def unknown_terms(model: AdditiveModel, windows: list[Windows]) -> Array:
    """(m, p): where a term that is smoothed alone has nothing to go on, at the `windows`' targets.

    A centred dummy is not zero where it is absent, so its smoother returns a number there. That
    number is only a second intercept, and must not be reported as the dummy's effect.
    """
    terms, weights = model.table.data.terms, model.table.data.fit_weights
    unknown = np.zeros((len(windows[0].targets), terms.shape[1]), dtype=bool)
    of_intercept = next(around for part, around in zip(model.parts, windows) if 0 in part.kept)
    for part, around in zip(model.parts, windows):
        term = part.smoothed[0]
        if len(part.smoothed) > 1 or term == 0 or len(np.unique(terms[:, term])) == len(terms):
            continue
        flat, absent = _flat(around, terms[:, term], weights)
        like_intercept = flat & ~absent
        if like_intercept.any():
            like_intercept &= _flat(of_intercept, terms[:, term], weights)[0]
        unknown[:, term] = absent | like_intercept
        unknown[:, 0] |= like_intercept
    return unknown


def _flat(windows: Windows, values: Array, weights: Array | None) -> tuple[Array, Array]:
    """Where the values are all alike in the window, and where they are all zero."""
    moments = local_moments(windows, values[:, None], weights)
    flat = ~(moments.variances[:, 0] > 1e-12 * values.var())
    return flat, flat & ~(np.abs(moments.means[:, 0]) > 1e-6 * values.std())


def unbounded_places(model: AdditiveModel, windows: list[Windows]) -> Array:
    """(m,): where some term's window has outcomes that are all alike, or that it separates."""
    response, family = model.table.data.response, model.table.settings.family
    unbounded = np.zeros(len(windows[0].targets), dtype=bool)
    largest = 1 if family.binary else np.inf
    sides = response > 0, response < largest  # the rows that could be lower; higher
    for part, around in zip(model.parts, windows):
        if part.form == "local" and not family.least_squares:
            for values in part.design.terms.T:
                unbounded |= _separated(around, values, sides)
    return unbounded


def _separated(windows: Windows, values: Array, sides: tuple[Array, Array]) -> Array:
    least = np.full((2, len(windows.targets)), np.inf)
    most = -least

    def work(patch: Patch) -> None:
        rows = patch.rows
        for near in patch.blocks(1):
            inside = next(patch.weights(near)) > FAINT
            for side, members in enumerate(sides):
                seen = np.where(inside & members[near], values[near], np.nan)
                least[side, rows] = np.fmin(least[side, rows], np.fmin.reduce(seen, axis=1))
                most[side, rows] = np.fmax(most[side, rows], np.fmax.reduce(seen, axis=1))

    windows.for_each_patch(work)
    alike = np.isinf(least).any(axis=0)
    varies = most.max(axis=0) > least.min(axis=0)
    return np.asarray(alike | varies & (most <= least[::-1]).any(axis=0))
