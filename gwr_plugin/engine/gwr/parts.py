"""The parts of an additive model: some terms that are smoothed together, or held global."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..bandwidth.scoring import SiteFolds
from ..base.arrays import Array
from ..geometry.patches import interpolates
from ..geometry.space import Places
from ..geometry.stored_weights import WeightCache
from ..geometry.windows import Windows
from ..model.data import Data
from ..model.families import Working, working_problem
from ..model.settings import Settings
from ..solver.equations import Design
from ..solver.least_squares import Detail, Solution
from ..solver.local_fit import solve
from ..solver.operator import Operator, cached_operator
from ..solver.penalties import Stabiliser
from .smoother import NullModel

Smooth = Callable[[Array], Solution]
"""A part's work on (n, r) responses."""

TERM_STRENGTHS = 0.1, 0.003, 1.0
"""Those that a stabilised term tries. It starts with the first."""
_BREAK_EVEN_NEIGHBOURS = 1500  # an exact window of so many costs as much as a quick one
_ABSORBED = 1e-6


@dataclass(frozen=True, eq=False)
class TermTable:
    """What all the parts of a model share. Its `terms` are the data's, less the `means`."""

    data: Data
    settings: Settings
    places: Places
    centre: bool = False
    linear: Array | None = None  # the linear predictor that a likelihood is linearised about

    @cached_property
    def working(self) -> Working:
        """What the parts are fitted to, by least squares."""
        if self.linear is None:
            return Working(self.data)
        return working_problem(self.data, self.settings.family, self.linear)

    @property
    def response(self) -> Array:
        """(n, 1): the working one."""
        return self.working.data.response[:, None]

    def subset(self, rows: Array) -> TermTable:
        linear = None if self.linear is None else self.linear[rows]
        places = self.places.subset(rows)
        return replace(self, data=self.data.subset(rows), places=places, linear=linear)

    def standardising(self) -> tuple[Array, float]:
        return self.data.standardising(with_response=self.linear is None)

    @cached_property
    def means(self) -> Array:
        means = self.data.mean(self.data.terms) if self.centre else np.zeros(len(self.data.names))
        return np.append(0.0, means[1:])

    @cached_property
    def terms(self) -> Array:
        return self.data.terms - self.means

    def design(
        self, smoothed: list[int], degree: int, whole: bool, strength: float, places: Places
    ) -> Design:
        """The same object each time, so that what was solved for it is found again."""
        key = *smoothed, degree, whole, strength, places
        if key not in self._designs:
            self._designs[key] = Design(
                self.terms[:, smoothed],
                degree,
                intercept=whole and smoothed[0] == 0,
                weights=self.working.data.fit_weights,
                stabiliser=self._stabiliser(smoothed, strength, places),
            )
        return self._designs[key]

    @cached_property
    def _designs(self) -> dict[tuple[object, ...], Design]:
        return {}

    def _stabiliser(
        self, smoothed: list[int], strength: float, places: Places
    ) -> Stabiliser | None:
        """For gradients alone: a term's own bandwidth does the work of shrinking its slope."""
        if not strength:
            return None
        terms = self.terms[:, smoothed]
        with_intercept = smoothed[0] == 0 and len(smoothed) > 1
        means = np.append(1.0, self.data.mean(terms[:, 1:])) if with_intercept else 0 * terms[0]
        variances = self.data.mean(np.square(terms - means))
        return Stabiliser((strength,), means, variances, places.extents, 1.0, anchor=None)

    @cached_property
    def site_folds(self) -> SiteFolds | None:
        return SiteFolds(self.data.sites) if self.settings.by_site else None


class TermAxes:
    """A term's axes and their scales. A further axis of scale zero is left out."""

    def __init__(self, table: TermTable, scales: tuple[float, ...] | None) -> None:
        """Without `scales`, the table's places as they are."""
        self.scales, self.places = scales, table.places
        self.indices = list(range(table.places.space.axes))
        if scales is not None:
            self.indices = [axis for axis in self.indices if axis < 2 or scales[axis]]
            space = replace(table.places.space, scales=tuple(scales[axis] for axis in self.indices))
            self.places = Places(space, table.places.coords[:, self.indices])

    def of(self, targets: Places) -> Places:
        if self.scales is None:
            return targets
        return Places(self.places.space, targets.coords[:, self.indices])

    def on_all_axes(self, values: Array) -> Array:
        """From (m, monomials, …) to the level, and a gradient along each of the model's axes."""
        if self.scales is None or len(self.indices) == len(self.scales) or values.shape[1] == 1:
            return values
        padded = np.zeros((len(values), 1 + len(self.scales), *values.shape[2:]))
        padded[:, [0, *(1 + axis for axis in self.indices)]] = values[:, : 1 + len(self.indices)]
        return padded


class Part:
    """The local fit of the terms `smoothed`, of which `kept` (by default all) enter the model."""

    def __init__(
        self,
        table: TermTable,
        smoothed: Sequence[int],
        degree: int,
        bandwidth: float,
        kept: Sequence[int] | None = None,
        strength: float = 0.0,
        axes: TermAxes | None = None,
    ) -> None:
        self.axes = axes or TermAxes(table, None)
        self.smoothed, self.kept = list(smoothed), list(smoothed if kept is None else kept)
        self.whole = self.kept == self.smoothed
        self.bandwidth = bandwidth
        self.strength = strength if degree == 1 else 0.0
        self.design = table.design(
            self.smoothed, degree, self.whole, self.strength, self.axes.places
        )
        self.weighting = table.settings.weighting(self.axes.places, len(self.smoothed), degree)
        self.windows = Windows(self.weighting, [bandwidth])
        if self.weighting.adaptive and interpolates(self.weighting) and math.isfinite(bandwidth):
            self.windows.passes = max(bandwidth / _BREAK_EVEN_NEIGHBOURS, 1.0)
        self._terms = table.terms
        self._quick: list[Windows] = []  # a cache that reweighted copies share

    @property
    def form(self) -> str:
        if math.isfinite(self.bandwidth):
            return "local"
        return "plane" if self.design.degree else "constant"

    def reweighted(self, weights: Array | None) -> Part:
        """It shares the windows, and so their caches."""
        if weights is self.design.weights:
            return self
        other = copy.copy(self)
        other.design = replace(self.design, weights=weights)
        return other

    @property
    def quick_windows(self) -> Windows:
        """For a step that can bear a small error."""
        if not self._quick:
            self._quick.append(self.windows.quick())
        return self._quick[0]

    def share(self, quick_windows: Windows) -> None:
        """Take these, whose weights may be known already."""
        self._quick[:] = [quick_windows]

    def at(self, targets: Places) -> Windows:
        return self.windows.at(self.axes.of(targets))

    def _entering(self, terms: Array) -> Array:
        return terms[:, self.smoothed] * [term in self.kept for term in self.smoothed]

    def solve(
        self,
        windows: Windows,
        terms: Array,
        responses: Array,
        detail: Detail,
        error_variances: Array | None = None,
    ) -> Solution:
        """`terms` (m, p) are all the table's terms at the windows' targets."""
        solution = solve(
            windows,
            self.design,
            responses,
            detail,
            target_terms=self._entering(terms),
            error_variances=error_variances,
        )
        return solution._replace(
            parameters=self.axes.on_all_axes(solution.parameters),
            variances=self.axes.on_all_axes(solution.variances),
        )

    def estimator(self, windows: Windows, terms: Array) -> Smooth:
        """What `solve` gives but for the variances, for any number of responses."""
        stored, _ = WeightCache.of_run().get(windows)
        operator = Operator(windows, stored, self.design, self._entering(terms), Detail.PARAMETERS)

        def estimates(responses: Array) -> Solution:
            solution = operator(responses)
            return solution._replace(parameters=self.axes.on_all_axes(solution.parameters))

        return estimates

    def smoother(self, *, interpolate: bool) -> Smooth:
        """For this part's component of the fitted values, at the observations."""
        windows = self.quick_windows if interpolate else self.windows
        if len(self.smoothed) == 1 and (interpolate or not interpolates(self.weighting)):
            return cached_operator(self.quick_windows, self.design, self.design.terms)
        return partial(self.solve, windows, self._terms, detail=Detail.FITTED)

    def smooth(self, responses: Array, *, interpolate: bool) -> Solution:
        return self.smoother(interpolate=interpolate)(responses)


class PartialRegression:
    """Speckman (1988): with local smoother S and global columns G, regress (I − S)y on (I − S)G."""

    def __init__(self, columns: Array, smoothed: Array, weights: Array | None) -> None:
        self._columns = columns
        self._smoothed = smoothed
        self.remainder = columns - smoothed
        roots = 1.0 if weights is None else np.sqrt(weights)[:, None]
        levels = np.where(np.ptp(columns, axis=0) > 0, columns.mean(axis=0), 0.0)
        sizes = np.linalg.norm(roots * (columns - levels), axis=0)
        left, values, right = np.linalg.svd(roots * self.remainder / sizes, full_matrices=False)
        kept = values > _ABSORBED
        self.absorbed = np.square(right[~kept]).sum(axis=0) > 1e-3
        """The columns that the local fit could take over entirely."""
        self.solver = (right[kept].T / values[kept] / sizes[:, None]) @ (roots * left[:, kept]).T

    def components(self, responses: Array, smoothed: Array) -> tuple[Array, Array]:
        """The local and the global fitted values, from responses y and Sy."""
        coefficients = self.solver @ (responses - smoothed)
        return smoothed - self._smoothed @ coefficients, self._columns @ coefficients


def mixed_null_model(
    table: TermTable,
    varying: list[int],
    bandwidth: float,
    term: int,
    surfaces: Array,
    axes: TermAxes | None = None,
) -> NullModel:
    """The other `varying` terms keep their bandwidth; this one and the rest are global."""
    local = [other for other in varying if other != term]
    part = Part(table, local, table.settings.degree, bandwidth, axes=axes) if local else None
    constant = np.delete(table.terms, varying, axis=1)
    columns = np.hstack([constant, table.terms[:, [term]] * surfaces])

    def smooth(responses: Array) -> Array:
        return 0 * responses if part is None else part.smooth(responses, interpolate=True).fitted

    regression = PartialRegression(columns, smooth(columns), table.data.fit_weights)
    return lambda responses: (
        responses - np.add(*regression.components(responses, smooth(responses)))
    )
