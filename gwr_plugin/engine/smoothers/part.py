"""One part of an additive model: some terms, smoothed together."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ..base.arrays import Array
from ..solver.least_squares import Detail, Solution
from ..solver.local_fit import solve
from ..solver.operator import Operator, held_operator
from ..spatial.held import Store
from ..spatial.interpolation import interpolates
from ..spatial.space import Places
from ..spatial.windows import Windows
from .terms import Metric, TermTable

TERM_STRENGTHS = 0.1, 0.003, 1.0
"""Those that a stabilised term tries. It starts with the first."""

_AS_DEAR_AS_QUICK = 1500  # neighbours, in an exact window

Smooth = Callable[[Array], Solution]
"""A part's work on (n, r) responses."""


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
        metric: Metric | None = None,
    ) -> None:
        self.metric = metric or Metric(table, None)
        self.smoothed, self.kept = list(smoothed), list(smoothed if kept is None else kept)
        self.whole = self.kept == self.smoothed
        self.bandwidth = bandwidth
        self.strength = strength if degree == 1 else 0.0
        self.design = table.design(
            self.smoothed, degree, self.whole, self.strength, self.metric.places
        )
        self.weighting = table.settings.weighting(self.metric.places, len(self.smoothed), degree)
        self.windows = Windows(self.weighting, [bandwidth])
        if self.weighting.adaptive and interpolates(self.weighting) and math.isfinite(bandwidth):
            self.windows.cost = max(bandwidth / _AS_DEAR_AS_QUICK, 1.0)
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
        return self.windows.at(self.metric.of(targets))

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
            parameters=self.metric.on_all_axes(solution.parameters),
            variances=self.metric.on_all_axes(solution.variances),
        )

    def estimator(self, windows: Windows, terms: Array) -> Smooth:
        """What `solve` gives but for the variances, for any number of responses."""
        weighed, _ = Store.of_run().held(windows)
        operator = Operator(windows, weighed, self.design, self._entering(terms), Detail.PARAMETERS)

        def estimates(responses: Array) -> Solution:
            solution = operator(responses)
            return solution._replace(parameters=self.metric.on_all_axes(solution.parameters))

        return estimates

    def smoother(self, *, interpolate: bool) -> Smooth:
        """For this part's component of the fitted values, at the observations."""
        windows = self.quick_windows if interpolate else self.windows
        if len(self.smoothed) == 1 and (interpolate or not interpolates(self.weighting)):
            return held_operator(self.quick_windows, self.design, self.design.terms)
        return partial(self.solve, windows, self._terms, detail=Detail.FITTED)

    def smooth(self, responses: Array, *, interpolate: bool) -> Solution:
        return self.smoother(interpolate=interpolate)(responses)
