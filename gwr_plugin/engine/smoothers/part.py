"""One part of an additive model: some terms, smoothed together."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..bandwidth.site_folds import SiteFolds
from ..base.arrays import Array
from ..model.data import Data
from ..model.settings import Settings
from ..solver.equations import Design
from ..solver.least_squares import Detail, Solution
from ..solver.local_fit import solve
from ..solver.shrinkage import Stabiliser
from ..spatial.interpolation import interpolates
from ..spatial.space import Places
from ..spatial.windows import Windows, interpolated_windows

TERM_STRENGTHS = 0.1, 0.003, 1.0
"""Those that a stabilised term tries. It starts with the first."""


@dataclass(frozen=True, eq=False)
class TermTable:
    """What all the parts of a model share. Its `terms` are the data's, less the `means`."""

    data: Data
    settings: Settings
    places: Places
    centre: bool = False

    @cached_property
    def means(self) -> Array:
        means = self.data.mean(self.data.terms) if self.centre else np.zeros(len(self.data.names))
        return np.append(0.0, means[1:])

    @cached_property
    def terms(self) -> Array:
        return self.data.terms - self.means

    def stabiliser(self, smoothed: list[int], strength: float) -> Stabiliser | None:
        """For gradients alone: a term's own bandwidth does the work of shrinking its slope."""
        if not strength:
            return None
        terms = self.terms[:, smoothed]
        with_intercept = smoothed[0] == 0 and len(smoothed) > 1
        means = np.append(1.0, self.data.mean(terms[:, 1:])) if with_intercept else 0 * terms[0]
        variances = self.data.mean(np.square(terms - means))
        return Stabiliser((strength,), means, variances, self.places.extents, 1.0, anchor=None)

    @cached_property
    def site_folds(self) -> SiteFolds | None:
        return SiteFolds(self.data.sites) if self.settings.by_site else None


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
    ) -> None:
        self.smoothed, self.kept = list(smoothed), list(smoothed if kept is None else kept)
        self.whole = self.kept == self.smoothed
        self.bandwidth, self.strength = bandwidth, strength if degree == 1 else 0.0
        self.design = Design(
            table.terms[:, self.smoothed],
            degree,
            intercept=self.whole and self.smoothed[0] == 0,
            weights=table.data.fit_weights,
            stabiliser=table.stabiliser(self.smoothed, self.strength),
        )
        self.weighting = table.settings.weighting(table.places, len(self.smoothed), degree)
        self.windows = Windows(self.weighting, [bandwidth])
        self._terms = table.terms

    @property
    def form(self) -> str:
        if math.isfinite(self.bandwidth):
            return "local"
        return "plane" if self.design.degree else "constant"

    def reweighted(self, weights: Array | None) -> Part:
        """It shares the windows, and so their caches."""
        other = copy.copy(self)
        other.design = replace(self.design, weights=weights)
        return other

    @cached_property
    def _interpolated_windows(self) -> Windows:
        if not interpolates(self.weighting):
            return self.windows
        windows = interpolated_windows(self.weighting, self.bandwidth)
        windows.adopt_radii(self.windows.squared_radii)
        return windows

    def around(self, rows: Array) -> Windows:
        """For a step that can bear a small error."""
        return self._interpolated_windows.around(rows, self._interpolated_windows.interpolation)

    def solve(
        self,
        windows: Windows,
        terms: Array,
        responses: Array,
        detail: Detail,
        error_variances: Array | None = None,
    ) -> Solution:
        """`terms` (m, p) are all the table's terms at the windows' targets."""
        entering = terms[:, self.smoothed] * np.isin(self.smoothed, self.kept)
        return solve(
            windows,
            self.design,
            responses,
            detail,
            target_terms=entering,
            error_variances=error_variances,
        )

    def smooth(self, responses: Array, *, interpolate: bool) -> Solution:
        """This part's component of the fitted values, at the observations."""
        windows = self._interpolated_windows if interpolate else self.windows
        return self.solve(windows, self._terms, responses, Detail.FITTED)
