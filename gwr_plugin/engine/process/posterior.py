"""The process model as an estimator: its coefficients anywhere, and kriged predictions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..bandwidth.limits import usual_neighbours
from ..base.arrays import Array, index_blocks
from ..base.blas import product
from ..estimate import Estimate, Precision, Smoothed, checked_goodness
from ..geometry.space import Places
from ..geometry.windows import Windows
from ..model.data import Data
from ..model.families import FULL_LEVERAGE
from ..model.settings import Settings
from ..run.running import check_cancelled, credit
from ..solver.least_squares import Solution
from .basis import Basis
from .fitting import ErrorSize, ProcessModel
from .ordering import OrderedData
from .reml import Posterior
from .vecchia import Cliques, Covariance, Whitener, as_matrix

_KRIGING_NEIGHBOURS = 30
_DRAWS, _PLACES_DRAWN = 999, 2000


class ProcessParameters(NamedTuple):
    """All that REML chose. With the ordered data, it defines the estimator."""

    basis: Basis
    active: Array  # the basis's columns that are used
    deviations: Array  # their priors'
    covariance: Covariance
    size: ErrorSize
    size_scales_all: bool = False  # and not only the independent part, as in version 2 model files

    @classmethod
    def of(cls, model: ProcessModel) -> ProcessParameters:
        system, deviations = model.system, model.posterior.deviations
        return cls(model.basis, model.active, deviations, system.covariance, system.size)


@dataclass(frozen=True, eq=False)
class ProcessSmoother:
    """A `Smoother`, whose variances are the posterior's."""

    ordered: OrderedData  # all of the rows
    settings: Settings
    parameters: ProcessParameters
    curves: bool  # were asked for, though no predictor may have enough values for one

    @property
    def data(self) -> Data:
        return self.ordered.whole

    def _columns_at(self, places: Places, terms: Array) -> Array:
        check_cancelled()
        return self.parameters.basis.columns(places, terms)[:, self.parameters.active]

    @cached_property
    def _values(self) -> Array:
        """The columns at the ordered rows, and then the response."""
        ordered = self.ordered
        values = np.empty((len(ordered), len(self.parameters.active) + 1))
        values[:, -1] = ordered.response
        for rows in index_blocks(len(ordered), self.parameters.basis.size):
            values[rows, :-1] = self._columns_at(
                ordered.places.subset(rows), ordered.data.terms[rows]
            )
        return values

    def _sizes_at(self, places: Places, terms: Array) -> tuple[Array, Array]:
        """The factors on the errors' independent part alone, and on the whole of them."""
        sizes = self.parameters.size.at(places, terms)
        return (sizes**0, sizes) if self.parameters.size_scales_all else (sizes, sizes**0)

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        return self._sizes_at(self.ordered.places, self.ordered.data.terms)

    @cached_property
    def _noise(self) -> Array:
        return np.asarray(self._sizes[0] ** 2 / self.ordered.data.row_weights)

    @cached_property
    def _whitener(self) -> Whitener:
        whitener = self.ordered.vecchia.whitener(self.parameters.covariance, self._noise)
        typical = np.exp(np.log(self._sizes[1]).mean())  # which keeps the determinant at 1
        scaling = sparse.diags(typical / self._sizes[1])
        return Whitener(whitener.matrix @ scaling, whitener.unit / typical**2)

    @cached_property
    def _posterior(self) -> Posterior:
        whitened = self._whitener.matrix @ self._values
        gram = product(whitened.T, whitened)
        return Posterior(gram, len(whitened), len(self.data.names), self.parameters.deviations)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.ordered.vecchia.points)

    def _kriging(self, targets: Places, terms: Array) -> tuple[sparse.csr_matrix, Array]:
        """From the errors to their correlated part at the targets, and the variance left."""
        ordered, vecchia = self.ordered, self.ordered.vecchia
        points, overall = ordered.points(targets), self._sizes_at(targets, terms)[1]
        near = self._tree.query(points, min(_KRIGING_NEIGHBOURS, len(ordered)))[1]
        cliques = Cliques(vecchia.points, near, points, vecchia.on_map)
        weights, unexplained = cliques.regress(self.parameters.covariance, self._noise)
        matrix = as_matrix(weights * overall[:, None] / self._sizes[1][near], near, len(ordered))
        return matrix, unexplained * self._whitener.unit * overall**2

    def mapped(self, surfaces: Array, level: float, mixes: Array) -> Array:
        """(m, p, r): the coefficients, from the `surfaces` at m places and the columns' `mixes`."""
        basis, active = self.parameters.basis, self.parameters.active
        values = np.empty((len(surfaces), len(basis.means), mixes.shape[1]))
        for term, group in enumerate(basis.groups[: len(basis.means)]):
            members = group.has(active)
            varying = product(surfaces[:, active[members] - group.columns.start], mixes[members])
            values[:, term] = (level * mixes[term] + varying) / basis.deviations[term]
        values[:, 0] -= np.einsum("p,mpr->mr", basis.means[1:], values[:, 1:])
        return values

    def _shapes(self, targets: Places) -> list[tuple[Array, float]]:
        """The surfaces and a constant there, and then their derivatives along each axis."""
        surfaces = self.parameters.basis.surfaces
        return [(surfaces.at(targets), 1.0), *((g, 0.0) for g in surfaces.gradients(targets))]

    def _block(self, targets: Places, terms: Array, positions: Array | None = None) -> Solution:
        """`positions` are the targets' in the order, if they are observations."""
        posterior = self._posterior
        mixes = np.column_stack([posterior.coefficients, posterior.root * posterior.sigma2**0.5])
        shapes = self._shapes(targets)
        parameters, variances = np.empty((2, len(targets), len(shapes), terms.shape[1]))
        for monomial, (shape, level) in enumerate(shapes):
            values = self.mapped(shape, level, mixes)
            parameters[:, monomial] = values[..., 0]
            variances[:, monomial] = np.einsum("mpr,mpr->mp", values[..., 1:], values[..., 1:])
        parameters[:, 0, 0] += self.ordered.level
        kriging, unexplained = self._kriging(targets, terms)
        kriged = kriging @ self._values
        columns = self._columns_at(targets, terms) - kriged[:, :-1]
        means = product(columns, mixes)
        count = len(targets)
        credit(count / len(self.data.response))
        return Solution(
            fitted=self.ordered.level + means[:, :1] + kriged[:, -1:],
            leverage=np.zeros(count)
            if positions is None
            else self._leverage(positions, kriging, columns),
            starved=np.zeros(count, dtype=bool),
            unbounded=np.zeros(count, dtype=bool),
            penalties=np.empty(0),
            shrunk=np.empty((0, 2)),
            parameters=parameters[..., None],
            fitted_known=np.ones(count, dtype=bool),
            variances=variances,
            fitted_variance=np.square(means[:, 1:]).sum(axis=1) + posterior.sigma2 * unexplained,
        )

    @cached_property
    def _precision(self) -> sparse.csr_matrix:
        return (self._whitener.matrix.T @ self._whitener.matrix).tocsr()

    def _leverage(self, positions: Array, kriging: sparse.csr_matrix, columns: Array) -> Array:
        """A row moves its fitted value through the kriging, and through the coefficients."""
        root, pulls = self._posterior.root, (self._precision[positions] @ self._values)[:, :-1]
        direct = np.asarray(kriging[np.arange(len(positions)), positions]).ravel()
        return direct + np.einsum("mc,mc->m", product(columns, root), product(pulls, root))

    def _blocks(self, count: int) -> list[Array]:
        return index_blocks(count, max(len(self.parameters.active) * len(self.data.names), 4000))

    def at(self, targets: Places, terms: Array) -> Solution:
        parts = [
            self._block(targets.subset(rows), terms[rows]) for rows in self._blocks(len(targets))
        ]
        return Solution(*map(np.concatenate, zip(*parts)))

    def smoothed(self) -> Smoothed:
        data, posterior, basis = self.data, self._posterior, self.parameters.basis
        places, positions = self.settings.places(data.coords), self.ordered.positions
        parts = [
            self._block(places.subset(rows), data.terms[rows], positions[rows])
            for rows in self._blocks(len(places))
        ]
        solution = Solution(*map(np.concatenate, zip(*parts)))
        solution.leverage[:] /= np.bincount(positions)[positions]  # twins share theirs
        term_enp = np.ones(len(data.names))
        for group in basis.groups[: len(data.names)]:
            term_enp[group.term] += posterior.enp[group.has(self.parameters.active)].sum()
        # Over σ², a fitted value's posterior variance is its leverage. So ν is n − tr S.
        relative = solution._replace(fitted_variance=solution.leverage / data.row_weights)
        return Smoothed(relative, term_enp, Precision())

    def _draws(self) -> Array:
        """(columns, r): of the coefficients' errors, from the posterior."""
        normals = self.parameters.basis.normals(self.ordered, _DRAWS, stream=0)
        return self._posterior.errors_from(normals[self.parameters.active])

    def error_draws(self, targets: Places) -> Array:
        """(m, monomials, p, r)."""
        draws = self._draws()
        return np.stack([self.mapped(*shape, draws) for shape in self._shapes(targets)], axis=1)

    def largest_errors(self) -> Array:
        """(r, p): the largest |t| over the map, in draws from the posterior."""
        posterior, count = self._posterior, _DRAWS
        mixes = np.hstack([self._draws(), posterior.root * posterior.sigma2**0.5])
        sample = self.ordered.places.subset(np.flatnonzero(self.ordered.ranks < _PLACES_DRAWN))
        values = self.mapped(self.parameters.basis.surfaces.at(sample), 1.0, mixes)
        sizes = np.linalg.norm(values[..., count:], axis=2, keepdims=True)
        return np.abs(values[..., :count] / sizes).max(axis=0).T

    def error_variances(self, targets: Places, terms: Array) -> Array:
        """Of the independent part of a new observation with weight 1."""
        unit = self._posterior.sigma2 * self._whitener.unit
        return unit * np.square(self.parameters.size.at(targets, terms))


def process_estimate(smoother: ProcessSmoother) -> Estimate[ProcessSmoother]:
    solution, term_enp, precision = smoother.smoothed()
    return Estimate(
        smoother,
        parameters=solution.parameters[..., 0],
        variances=solution.variances,
        starved=solution.starved,
        unbounded=solution.unbounded,
        fitted=solution.fitted[:, 0],
        leverage=solution.leverage,
        term_enp=term_enp,
        ridge_penalties=None,
        scores=checked_goodness(smoother, solution, solution.leverage >= FULL_LEVERAGE),
        precision=precision,
        windows=diagnostic_windows(smoother.data, smoother.settings),
        standardising=np.eye(len(term_enp)),
    )


def diagnostic_windows(data: Data, settings: Settings) -> Windows:
    """The model has none, so local R² and collinearity get those of a usual size."""
    weighting = settings.weighting(settings.places(data.coords), len(data.names), 0)
    return Windows(weighting, [usual_neighbours(len(data.response))])
