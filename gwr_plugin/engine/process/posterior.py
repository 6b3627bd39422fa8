"""The process model as an estimator: its coefficients anywhere, and kriged predictions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..bandwidth.limits import usual_neighbours
from ..base.arrays import Array, index_blocks
from ..base.blas import product
from ..base.messages import InputError, Note
from ..estimate import Estimate, Precision, Smoothed, checked_goodness
from ..geometry.space import Places
from ..geometry.windows import Windows
from ..model.data import Data
from ..model.families import FULL_LEVERAGE
from ..model.settings import Settings
from ..run.running import check_cancelled, credit
from ..solver.least_squares import Solution
from .basis import Basis, Surfaces
from .fitting import ProcessModel, Spread, fit_process
from .problem import KNOTS, MOST_ROWS, Problem, basis_for
from .reml import Posterior
from .vecchia import Cliques, Covariance, Whitener, as_matrix

_KRIGING_NEIGHBOURS = 30
_DRAWS = 999
_MORE_KNOTS = 110, 240
_WORTH_MORE = 2.0  # a gain in −2 log likelihood
_MOST_COLUMNS, _MOST_ENTRIES = 1300, 5e7  # the second bounds rows times columns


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
    curves: bool  # were asked for, though no predictor may have enough values for one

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

    def mapped(self, surfaces: Array, level: float, mixes: Array) -> Array:
        """(m, p, r): the coefficients, from the `surfaces` at m places and the columns' `mixes`."""
        basis, busy = self.variances.basis, self.variances.busy
        values = np.empty((len(surfaces), len(basis.means), mixes.shape[1]))
        for term, block in enumerate(basis.blocks[: len(basis.means)]):
            own = block.has(busy)
            varying = product(surfaces[:, busy[own] - block.columns.start], mixes[own])
            values[:, term] = (level * mixes[term] + varying) / basis.deviations[term]
        values[:, 0] -= np.einsum("p,mpr->mr", basis.means[1:], values[:, 1:])
        return values

    def _shapes(self, targets: Places) -> list[tuple[Array, float]]:
        """The surfaces and a constant there, and then their derivatives along each axis."""
        surfaces = self.variances.basis.surfaces
        return [(surfaces.at(targets), 1.0), *((g, 0.0) for g in surfaces.gradients(targets))]

    def _block(self, targets: Places, terms: Array, echoes: Echoes | None) -> Solution:
        posterior = self._posterior
        mixes = np.column_stack([posterior.coefficients, posterior.root * posterior.sigma2**0.5])
        shapes = self._shapes(targets)
        parameters, variances = np.empty((2, len(targets), len(shapes), terms.shape[1]))
        for monomial, (shape, level) in enumerate(shapes):
            values = self.mapped(shape, level, mixes)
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

    def smoothed(self) -> Smoothed:
        data, posterior, basis = self.data, self._posterior, self.variances.basis
        places, matrix = self.settings.places(data.coords), self._whitener.matrix
        positions = np.argsort(self._problem.rows)
        precision, parts = (matrix.T @ matrix).tocsr(), []
        for rows in self._blocks(len(positions)):
            pulls = (precision[positions[rows]] @ self._values)[:, :-1]
            echoes = Echoes(
                positions[rows], product(product(pulls, posterior.root), posterior.root.T)
            )
            parts.append(self._block(places.subset(rows), data.terms[rows], echoes))
        solution = Solution(*map(np.concatenate, zip(*parts)))
        term_enp = np.ones(len(data.names))
        for block in basis.blocks[: len(data.names)]:
            term_enp[block.term] += posterior.enp[block.has(self.variances.busy)].sum()
        # Over σ², a fitted value's posterior variance is its leverage. So ν is n − tr S.
        relative = solution._replace(fitted_variance=solution.leverage / data.row_weights)
        return Smoothed(relative, term_enp, Precision())

    def _draws(self) -> Array:
        """(columns, r): of the coefficients' errors, from the posterior, at σ² = 1."""
        root, rng = self._posterior.root, np.random.default_rng(self.variances.seed)
        return product(root, rng.normal(size=(len(root), _DRAWS)))

    def error_draws(self, targets: Places) -> Array:
        """(m, monomials, p, r)."""
        draws = self._draws() * self._posterior.sigma2**0.5
        return np.stack([self.mapped(*shape, draws) for shape in self._shapes(targets)], axis=1)

    def largest_errors(self) -> Array:
        """(r, p): the largest |t| over the map, in draws from the posterior."""
        places, count = self.settings.places(self.data.coords), _DRAWS
        mixes = np.hstack([self._draws(), self._posterior.root])
        sample = places.subset(places.curve_order()[:: 1 + len(places) // 2000])
        values = self.mapped(self.variances.basis.surfaces.at(sample), 1.0, mixes)
        sizes = np.linalg.norm(values[..., count:], axis=2, keepdims=True)
        return np.abs(values[..., :count] / sizes).max(axis=0).T

    def error_variances(self, targets: Places, terms: Array) -> Array:
        """Of the independent part of a new observation with weight 1."""
        unit = self._posterior.sigma2 * self._whitener.unit
        return unit * np.square(self._spreads_at(targets, terms))


def fitted_process(
    data: Data, settings: Settings, curves: bool, seed: int
) -> tuple[ProcessSmoother, tuple[Note, ...]]:
    """With the variances that REML finds, and as many knots as the surfaces need."""
    problem = Problem(data, settings.great_circle, seed, MOST_ROWS)
    basis = basis_for(problem.data, settings.great_circle, KNOTS, curves)
    try:
        model = _grown(_better_start(fit_process(problem, basis)))
    except np.linalg.LinAlgError:
        raise InputError(
            "The process model did not converge. Drop or combine predictors that are strongly "
            "correlated."
        ) from None
    variances = Variances(
        model.basis, model.busy, model.posterior.deviations, model.covariance, model.spread, seed
    )
    return ProcessSmoother(data, settings, variances, curves), problem.notes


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


def _grown(model: ProcessModel) -> ProcessModel:
    """With more knots, for as long as the likelihood gains by them."""
    whole = model.problem.whole
    for knots in _MORE_KNOTS:
        size = knots * len(whole.names)
        too_large = size > _MOST_COLUMNS or size * len(whole.response) > _MOST_ENTRIES
        if too_large or knots > len(model.problem.places.distinct):
            break
        basis = replace(model.basis, surfaces=Surfaces.over(model.problem.places, knots))
        finer = model.with_basis(basis).with_best_priors()
        if finer.posterior.deviance > model.posterior.deviance - _WORTH_MORE:
            break
        model = _better_start(finer).with_best_spread().refined()
    return model


def _better_start(model: ProcessModel) -> ProcessModel:
    """Errors that took the intercept's pattern keep it, even where a surface would be likelier."""
    other = model.with_weak_errors().with_best_priors()
    return other.refined() if other.posterior.deviance < model.posterior.deviance else model
