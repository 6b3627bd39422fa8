"""How the size of the errors changes over the map, and with the predictors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..base.products import product
from ..spatial.space import Places
from .basis import CURVE, SURFACE, Basis, Block, priors_for
from .reml import Posterior, best_priors
from .surfaces import Surfaces

_MODES = 30
_FLOOR = 0.05  # of a typical squared error, so that one near zero does not rule the logarithms
_FAR = 3.0  # standard deviations of a predictor; the spread changes no more beyond
_MOST_RATIO = 10.0  # between any spread and the typical one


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
        blocks = [Block(SURFACE, 0, slice(1, end), even.surfaces.planes)]
        priors = priors_for([*blocks, Block(CURVE, 0, slice(end, end + 2 * count), count)])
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
