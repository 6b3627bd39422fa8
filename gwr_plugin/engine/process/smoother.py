"""The process model as an estimator: its coefficients anywhere, and kriged predictions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..bandwidth.limits import usual_neighbours
from ..base.arrays import Array, index_blocks
from ..base.messages import InputError, Note
from ..base.products import product
from ..base.running import check_cancelled, credit
from ..inference.precision import Precision
from ..model.data import Data
from ..model.errors import FULL_LEVERAGE
from ..model.settings import Settings
from ..model.working import Working
from ..smoothers.protocol import Smoothed
from ..solver.least_squares import Solution
from ..solver.workload import Work
from ..spatial.space import Places
from ..spatial.windows import Windows
from .basis import Basis
from .problem import Problem, estimating_work
from .reml import Posterior
from .spread import Spread
from .vecchia import Cliques, Covariance, Whitener, as_matrix

_KRIGING_NEIGHBOURS = 30


class Variances(NamedTuple):
    """All that REML chose. With the data, it defines the estimator."""

    basis: Basis
    busy: Array  # the basis's columns that are used
    deviations: Array  # their priors'
    covariance: Covariance
    spread: Spread
    seed: int


class Echoes(NamedTuple):
    """For targets that are observations."""

    rows: Array  # the problem's
    coefficients: Array  # (m, columns): how those follow each target's own response

    def leverage(self, kriging: sparse.csr_matrix, columns: Array) -> Array:
        own = np.asarray(kriging[np.arange(len(self.rows)), self.rows]).ravel()
        return own + np.einsum("mc,mc->m", columns, self.coefficients)


@dataclass(frozen=True, eq=False)
class ProcessSmoother:
    """A `Smoother`, whose variances are the posterior's."""

    data: Data
    settings: Settings
    variances: Variances
    error_variances = None

    @cached_property
    def windows(self) -> Windows:
        rows = len(self.data.response)
        places = self.settings.places(self.data.coords)
        weighting = self.settings.weighting(places, len(self.data.names), 0)
        return Windows(weighting, [usual_neighbours(rows)])

    @property
    def working(self) -> Working:
        return Working(self.data)

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.data, self.settings.great_circle, self.variances.seed)

    def _columns_at(self, places: Places, terms: Array) -> Array:
        check_cancelled()
        return self.variances.basis.columns(places, terms)[:, self.variances.busy]

    def _spreads_at(self, places: Places, terms: Array) -> Array:
        spread, basis = self.variances.spread, self.variances.basis
        blocks = index_blocks(len(places), basis.size)
        return np.concatenate([spread.at(basis, places.subset(b), terms[b]) for b in blocks])

    @cached_property
    def _values(self) -> Array:
        """The columns at the problem's rows, and then the response."""
        problem = self._problem
        values = np.empty((len(problem), len(self.variances.busy) + 1))
        for rows in index_blocks(len(problem), self.variances.basis.size):
            places = problem.places.subset(rows)
            terms = problem.data.terms[rows]
            values[rows] = np.column_stack(
                [self._columns_at(places, terms), problem.response[rows]]
            )
        return values

    @cached_property
    def _spreads(self) -> Array:
        return self._spreads_at(self._problem.places, self._problem.data.terms)

    @cached_property
    def _whitener(self) -> Whitener:
        return self._problem.vecchia.whitener(self.variances.covariance, self._spreads)

    @cached_property
    def _posterior(self) -> Posterior:
        whitened = self._whitener.matrix @ self._values
        gram = product(whitened.T, whitened)
        fixed = len(self.data.names)
        return Posterior(gram, len(whitened), fixed, self.variances.deviations)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self._problem.vecchia.points)

    def _kriging(self, targets: Places, terms: Array) -> tuple[sparse.csr_matrix, Array]:
        """From the errors to their correlated part at the targets, and the variance left."""
        problem, vecchia = self._problem, self._problem.vecchia
        points = problem.points(targets)
        spreads = self._spreads_at(targets, terms)
        near = self._tree.query(points, min(_KRIGING_NEIGHBOURS, len(problem)))[1]
        cliques = Cliques(vecchia.points, near, points, vecchia.on_map)
        weights, left = cliques.regress(self.variances.covariance, vecchia.noise)
        matrix = as_matrix(weights * spreads[:, None] / self._spreads[near], near, len(problem))
        return matrix, left * self._whitener.unit * spreads**2

    def mapped(self, surfaces: Array, mixes: Array, level: float = 1.0) -> Array:
        """(m, p, r): the coefficients, from the `surfaces` at m places and the columns' `mixes`."""
        basis, busy = self.variances.basis, self.variances.busy
        values = np.empty((len(surfaces), len(basis.means), mixes.shape[1]))
        for term, block in enumerate(basis.blocks[: len(basis.means)]):
            own = block.has(busy)
            varying = product(surfaces[:, busy[own] - block.columns.start], mixes[own])
            values[:, term] = (level * mixes[term] + varying) / basis.deviations[term]
        values[:, 0] -= np.einsum("p,mpr->mr", basis.means[1:], values[:, 1:])
        return values

    def _block(self, targets: Places, terms: Array, echoes: Echoes | None) -> Solution:
        posterior, surfaces = self._posterior, self.variances.basis.surfaces
        mixes = np.column_stack([posterior.coefficients, posterior.root * posterior.sigma2**0.5])
        shapes = [(surfaces.at(targets), 1.0), *((g, 0.0) for g in surfaces.gradients(targets))]
        parameters, variances = np.empty((2, len(targets), len(shapes), terms.shape[1]))
        for monomial, (shape, level) in enumerate(shapes):
            values = self.mapped(shape, mixes, level)
            parameters[:, monomial] = values[..., 0]
            variances[:, monomial] = np.einsum("mpr,mpr->mp", values[..., 1:], values[..., 1:])
        parameters[:, 0, 0] += self._problem.level
        kriging, left = self._kriging(targets, terms)
        kriged = kriging @ self._values
        columns = self._columns_at(targets, terms) - kriged[:, :-1]
        means = product(columns, mixes)
        count = len(targets)
        credit(count / len(self.data.response))
        return Solution(
            fitted=self._problem.level + means[:, :1] + kriged[:, -1:],
            leverage=np.zeros(count) if echoes is None else echoes.leverage(kriging, columns),
            starved=np.zeros(count, dtype=bool),
            unbounded=np.zeros(count, dtype=bool),
            penalties=np.empty(0),
            shrunk=np.empty((0, 2)),
            parameters=parameters[..., None],
            fitted_known=np.ones(count, dtype=bool),
            variances=variances,
            fitted_variance=np.square(means[:, 1:]).sum(axis=1) + posterior.sigma2 * left,
        )

    def _blocks(self, count: int) -> list[Array]:
        return index_blocks(count, max(len(self.variances.busy) * len(self.data.names), 4000))

    def at(self, targets: Places, terms: Array) -> Solution:
        parts = [
            self._block(targets.subset(rows), terms[rows], None)
            for rows in self._blocks(len(targets))
        ]
        return Solution(*map(np.concatenate, zip(*parts)))

    def work(self, targets: int | None = None) -> Work:
        return estimating_work(self.data, targets)

    def smoothed(self) -> Smoothed:
        data, posterior, basis = self.data, self._posterior, self.variances.basis
        matrix = self._whitener.matrix
        positions = np.argsort(self._problem.rows)
        precision, parts = (matrix.T @ matrix).tocsr(), []
        for rows in self._blocks(len(positions)):
            pulls = (precision[positions[rows]] @ self._values)[:, :-1]
            echoes = Echoes(
                positions[rows], product(product(pulls, posterior.root), posterior.root.T)
            )
            parts.append(self._block(self.windows.targets.subset(rows), data.terms[rows], echoes))
        solution = Solution(*map(np.concatenate, zip(*parts)))
        term_enp = np.ones(len(data.names))
        for block in basis.blocks[: len(data.names)]:
            term_enp[block.term] += posterior.enp[block.has(self.variances.busy)].sum()
        # Over σ², a fitted value's posterior variance is its leverage. So ν is n − tr S.
        relative = solution._replace(fitted_variance=solution.leverage / data.row_weights)
        return Smoothed(relative, term_enp, Precision())

    def largest_errors(self, count: int) -> Array:
        """(count, p): the largest |t| over the map, in draws from the posterior."""
        posterior, places = self._posterior, self.windows.targets
        rng = np.random.default_rng(self.variances.seed)
        root = posterior.root
        mixes = np.hstack([product(root, rng.normal(size=(len(root), count))), root])
        sample = places.subset(places.curve_order()[:: 1 + len(places) // 2000])
        values = self.mapped(self.variances.basis.surfaces.at(sample), mixes)
        sizes = np.linalg.norm(values[..., count:], axis=2, keepdims=True)
        return np.abs(values[..., :count] / sizes).max(axis=0).T

    def new_variances(self, targets: Places, terms: Array, sigma2: float) -> Array:
        unit = self._posterior.sigma2 * self._whitener.unit
        return unit * np.square(self._spreads_at(targets, terms))

    def check_windows(self, starved: Array) -> list[Note]:
        return []

    def cv_excluded(self, leverage: Array, starved: Array) -> Array:
        return leverage >= FULL_LEVERAGE

    def term_windows(self) -> list[tuple[Windows, int]]:
        return []

    def linear_map(self, responses: Array) -> None:
        return None

    def quadratic(self) -> ProcessSmoother:
        return self  # the posterior allows for the bias already

    def bias(self, coefficients: Array) -> NoReturn:
        raise InputError("The process model has no bias to add: its standard errors include it.")
