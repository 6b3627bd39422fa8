"""What the parts of an additive model share: the terms and their designs, and each one's scales."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..bandwidth.site_folds import SiteFolds
from ..base.arrays import Array
from ..model.data import Data
from ..model.settings import Settings
from ..model.working import Working, working_problem
from ..solver.equations import Design
from ..solver.shrinkage import Stabiliser
from ..spatial.space import Places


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


class Metric:
    """A term's own scales. It is steady along a further axis of scale zero, which is left out."""

    def __init__(self, table: TermTable, scales: tuple[float, ...] | None) -> None:
        """Without `scales`, the table's places as they are."""
        self.scales, self.places = scales, table.places
        self.axes = list(range(table.places.space.axes))
        if scales is not None:
            self.axes = [axis for axis in self.axes if axis < 2 or scales[axis]]
            space = replace(table.places.space, scales=tuple(scales[axis] for axis in self.axes))
            self.places = Places(space, table.places.coords[:, self.axes])

    def of(self, targets: Places) -> Places:
        if self.scales is None:
            return targets
        return Places(self.places.space, targets.coords[:, self.axes])

    def on_all_axes(self, values: Array) -> Array:
        """From (m, monomials, …) to the level, and a gradient along each of the model's axes."""
        if self.scales is None or len(self.axes) == len(self.scales) or values.shape[1] == 1:
            return values
        padded = np.zeros((len(values), 1 + len(self.scales), *values.shape[2:]))
        padded[:, [0, *(1 + axis for axis in self.axes)]] = values[:, : 1 + len(self.axes)]
        return padded
