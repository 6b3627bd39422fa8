"""Conditional GWR (Leong and Yue 2017, section 2): Jacobi iteration from zero, with variants."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..bandwidth.search import Bounds
from ..base.arrays import Array
from ..geometry.space import Places
from ..model.settings import TermSpec
from ..solver.least_squares import Detail
from .backfitting import MOST_SWEEPS, Backfit
from .parts import TermTable
from .term_search import AxesSearch, term_searches

STOPPING_RULE = 5e-5  # the mean relative change in the coefficients
_NEW_SEARCH = 2e-3  # a partial residual that moved less than this keeps its bandwidth
_DIVERGED = 1e3
_MOST_OUTER_LOOPS = 100


class Jacobi:
    """Every term of a group is refitted to what the others left in the sweep before."""

    def __init__(
        self, table: TermTable, spec: TermSpec, indices: list[int], response: Array, bounds: Bounds
    ) -> None:
        self._table, self._indices, self._response, self._bounds = table, indices, response, bounds
        self._terms = term_searches(table, spec, indices, AxesSearch(table, table.settings))
        self.choices = [term.first for term in self._terms]
        self._partial_residuals, self._components = np.zeros((2, len(indices), *response.shape))
        self._coefficients = np.zeros((len(indices), len(response)))
        self._searched_at = np.full(self._components.shape, np.inf)
        self._searches = [0] * len(indices)
        self._changes: list[float] = []

    def run(self, groups: Sequence[Sequence[int]], damping: float) -> Backfit:
        """With several groups, each is iterated to convergence in turn, until all are at rest.

        `damping` averages each new estimate with the old one, which gets that share.
        """
        places = [[self._indices.index(term) for term in group] for group in groups]
        converged = False
        for _ in range(_MOST_OUTER_LOOPS):
            before = self._coefficients.copy()
            if not all(self._iterate(group, damping) for group in places):
                break
            converged = len(groups) == 1 or _change(self._coefficients, before) < STOPPING_RULE
            if converged:
                break
        return Backfit(self._partial_residuals, self._components, tuple(self._changes), converged)

    def _iterate(self, group: list[int], damping: float) -> bool:
        for _ in range(MOST_SWEEPS):
            residuals = self._response - self._components.sum(axis=0)
            if np.linalg.norm(residuals) > _DIVERGED * np.linalg.norm(self._response):
                return False
            before = self._coefficients[group]
            for index in group:
                self._refit(index, residuals + self._components[index], damping)
            self._changes.append(_change(self._coefficients[group], before))
            if self._changes[-1] < STOPPING_RULE:
                return True
        return False

    def _refit(self, index: int, partials: Array, damping: float) -> None:
        term, count = self._terms[index], self._searches[index]
        moved = np.linalg.norm(partials - self._searched_at[index])
        if term.searched and moved > _NEW_SEARCH * np.linalg.norm(partials - partials.mean()):
            now = self.choices[index]
            full_scan = count < 4 or count % 8 == 0
            self.choices[index] = term.choose(now, partials, self._bounds, full_scan=full_scan)
            self._searched_at[index] = partials
            self._searches[index] = count + 1
        part = self.choices[index].part
        solution = part.solve(part.windows, self._table.terms, partials, Detail.PARAMETERS)
        self._partial_residuals[index] = partials
        coefficients = np.nan_to_num(solution.parameters[:, 0, 0, 0])
        for old, new in ((self._components, solution.fitted), (self._coefficients, coefficients)):
            old[index] = damping * old[index] + (1 - damping) * new


def _change(new: Array, old: Array) -> float:
    return float(np.mean(np.abs(new - old) / np.abs(np.where(old != 0, old, new)).clip(min=1e-300)))


def published_bounds(places: Places) -> Bounds:
    """From five observations with a fifth of full weight, to the map's length (section 3.1)."""
    fifth_nearest = places.tree.query(places.points, [5])[0].max()
    lower = float(places.space.longest_distances(fifth_nearest)) / math.sqrt(2 * math.log(5))
    return min(lower, places.diameter), places.diameter


def coefficient_correlations(coefficients: Array) -> Array:
    """(p, p), over the places that have every coefficient. One that is constant has none."""
    whole = coefficients[np.isfinite(coefficients).all(axis=1)]
    centred = whole - whole.sum(axis=0) / max(len(whole), 1)
    lengths = np.linalg.norm(centred, axis=0)
    unit = centred / np.where(lengths > 1e-9 * np.linalg.norm(whole, axis=0), lengths, np.inf)
    correlations: Array = unit.T @ unit
    np.fill_diagonal(correlations, 1.0)
    return correlations


def proposed_first_group(correlations: Array) -> tuple[int, ...]:
    """The terms that move against the intercept, in the split that the correlations fit best."""
    leading = np.linalg.eigh(correlations)[1][:, -1]
    return tuple(np.flatnonzero(leading * leading[0] < 0).tolist())
