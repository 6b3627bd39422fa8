"""Responses like the data's, as a process model sees them: its errors, and each of its patterns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.arrays import Array, index_blocks
from ..model.settings import Settings
from ..run.running import check_cancelled
from .basis import SURFACE, Basis, ColumnGroup
from .fitting import ProcessModel
from .ordering import OrderedData, draw_count, plain_places
from .vecchia import Whitener

PATTERN_DRAWS = 8


@dataclass(frozen=True, eq=False)
class Simulator:
    """What is kept of a fitted model, for all of the rows. Its draws follow the data."""

    ordered: OrderedData
    basis: Basis
    whitener: Whitener
    innovations: Array
    groups: list[ColumnGroup]  # the surfaces and curves that are in use
    coefficients: Array  # (columns, `PATTERN_DRAWS`), from the posterior
    patterns: Array  # (rows, groups · `PATTERN_DRAWS`): each one's part of the response, in `unit`
    unit: float  # so that any response suits single precision

    @classmethod
    def of(cls, model: ProcessModel, settings: Settings) -> Simulator:
        ordered, basis, posterior = model.ordered, model.basis, model.posterior
        groups = [group for group in basis.groups if model.uses(group)]
        normals = basis.normals(ordered, PATTERN_DRAWS, stream=2)[model.active]
        drawn = np.zeros((basis.size, 1 + PATTERN_DRAWS))
        drawn[model.active] = posterior.coefficients[:, None]
        drawn[model.active, 1:] += posterior.errors_from(normals)
        if ordered.is_sample:
            ordered = OrderedData.of(ordered.whole, settings, ordered.seed, sample=False)
        unit, terms = float(np.std(model.innovations[1])), ordered.data.terms
        fitted = np.empty(len(ordered))
        patterns = np.empty((len(ordered), len(groups), PATTERN_DRAWS), dtype=np.float32)
        for rows in index_blocks(len(ordered), basis.size):
            check_cancelled()
            columns = basis.columns(ordered.places.subset(rows), terms[rows])
            fitted[rows] = columns @ drawn[:, 0]
            for index, (_, _, members, _) in enumerate(groups):
                patterns[rows, index] = columns[:, members] @ drawn[members, 1:] / unit
        whitener, innovations = model.system.whitener, model.innovations[1]
        if ordered is not model.ordered:
            noise = model.system.size.variances_at(ordered)
            whitener = ordered.vecchia.whitener(model.system.covariance, noise)
            innovations = whitener.matrix @ (ordered.response - fitted)
        flat = patterns.reshape(len(ordered), -1)
        ordered = replace(ordered)  # without its large caches
        return cls(ordered, basis, whitener, innovations, groups, drawn[:, 1:], flat, unit)

    @property
    def count(self) -> int:
        return draw_count(len(self.ordered.twins))

    def responses(self) -> Array:
        """For the whole data, in `unit`: `count` draws of the errors, and then the `patterns`.

        The errors are the model's own innovations with random signs, coloured again.
        """
        ordered, count, colour = self.ordered, self.count, self.whitener.inverse()
        signs = ordered.signs(count, stream=2)
        responses = np.zeros((len(ordered) + 1, count + self.patterns.shape[1]), dtype=np.float32)
        for draws in index_blocks(count, len(ordered)):
            check_cancelled()
            responses[:-1, draws] = colour(signs[:, draws] * self.innovations[:, None]) / self.unit
        responses[:-1, count:] = self.patterns
        return np.asarray(responses[ordered.positions])  # a row without weight gets the zeros

    @cached_property
    def mixes(self) -> Array:
        """(groups, `PATTERN_DRAWS`, count): a draw takes one of each pattern, with a sign."""
        signs = np.sign(self.basis.normals(self.ordered, self.count, stream=3))
        turns = np.arange(self.count) % PATTERN_DRAWS == np.arange(PATTERN_DRAWS)[:, None]
        return np.asarray(signs[[group.columns.start for group in self.groups], None] * turns)

    def surfaces(self, rows: Array, monomials: int) -> Array:
        """(m, monomials, p, `PATTERN_DRAWS`): what the patterns add to the centred coefficients."""
        basis, coords = self.basis, self.ordered.whole.coords[rows]
        places = plain_places(coords, self.ordered.great_circle)
        shapes = [basis.surfaces.at(places)]
        shapes += basis.surfaces.gradients(places) if monomials > 1 else []
        values = np.zeros((len(rows), monomials, len(basis.means), PATTERN_DRAWS))
        for kind, term, members, _ in self.groups:
            if kind == SURFACE:
                drawn = self.coefficients[members] / basis.deviations[term]
                values[:, :, term] = np.stack([shape @ drawn for shape in shapes], axis=1)
        return values
