"""For each predictor: whether its slope varies, whether its effect is curved, and its size."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.blas import product
from ..base.messages import InputError, Note
from ..model.data import Data
from ..model.families import Working
from ..model.settings import Settings
from ..process.basis import CURVE, SURFACE, ColumnGroup
from ..process.fitting import ProcessModel, fit_process, linearised
from ..process.problem import KNOTS, MOST_ROWS, Problem, basis_for
from .significance import Outcome, misjudgements, simulated_p

REPLICATES = 999
_ROWS_A_DEGREE_IN_THE_TEST = 2  # of freedom, for the errors' covariance being an estimate
# From smooth shapes to rough ones: the rank up to which a surface's modes count, and the power of
# its rank that a curve's fall by.
_KNEES = (2.5, 6.0, 20.0)
_POWERS = (3.0, 1.5, 0.5)
CURVE_POINTS = 41
_KEPT_BELOW = 0.05  # a p value, for a surface or a curve to count as signal and not as noise


def null_model(model: ProcessModel, *blocks: ColumnGroup) -> ProcessModel:
    """The errors are fitted again, since the blocks may have taken some of their pattern."""
    null = model.without(*blocks)
    return null.refined() if model.uses(*blocks) else null


def score_test(model: ProcessModel, block: ColumnGroup, rng: np.random.Generator) -> float:
    """The p value, from random signs on the whitened residuals."""
    null = (
        model.without(block).with_best_priors() if block.kind == CURVE else null_model(model, block)
    )
    posterior, (residuals, errors) = null.posterior, null.innovations
    tested = null.whitened[:, block.columns]
    root = posterior.root
    # What the null model leaves of the tested columns: in the rows, and in its own priors.
    absorbed = product(root, product(root.T, null.gram[null.busy, block.columns]))
    left = (tested - product(null.whitened[:, null.busy], absorbed)) * errors[:, None]
    of_priors = (
        posterior.coefficients / posterior.deviations**2 / np.sqrt(posterior.enp.clip(min=1e-6))
    )
    left = np.vstack([left, (absorbed * of_priors[:, None])[posterior.fixed :]])
    drawn = product(
        signs(rng, REPLICATES, len(left)), (left / np.abs(left).max()).astype(np.float32)
    )
    drawn *= misjudgements(len(errors) / _ROWS_A_DEGREE_IN_THE_TEST, REPLICATES)[:, None]
    scores = np.vstack([residuals @ tested / np.abs(left).max(), drawn])
    statistics = np.square(scores) @ _weights(block)
    # The roughness at which each stands out most. Ties go by how far it stands out.
    places = np.argsort(np.argsort(statistics, axis=0), axis=0)
    standing = (
        places + 1e-3 * np.tanh(statistics / statistics.mean(axis=0).clip(min=1e-300) / 10)
    ).max(axis=1)
    return float(simulated_p(standing[0], standing[1:]))


def _weights(block: ColumnGroup) -> Array:
    """(columns, roughnesses)."""
    ranks = np.arange(1.0, block.columns.stop - block.columns.start - block.simple + 1)[:, None]
    if block.kind == CURVE:
        return np.vstack([np.ones((block.simple, len(_POWERS))), ranks ** -np.array(_POWERS)])
    # The first modes are all but planes. Counting those twice would hide a dome.
    return np.vstack([np.zeros((block.simple, len(_KNEES))), 1 / (1 + (ranks / _KNEES) ** 4)])


def signs(rng: np.random.Generator, rows: int, columns: int) -> Array:
    return (2 * rng.integers(0, 2, (rows, columns), dtype=np.int8) - 1).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Variation(Outcome):
    """What `variation_test` returns: an `Outcome` for the hypothesis that a slope is constant.

    Its `statistics` are the effective parameters that each term's surface takes.

    Attributes
    ----------
    curve_p_values : (p,) ndarray
        For the hypothesis that the effect is a straight line. NaN for the intercept, and for a
        predictor with fewer than four values.
    coefficients, standard_errors : (p,) ndarray
        Each predictor's one slope for the whole map, in the data's units, with all else allowed
        for. NaN for the intercept.
    curves : (p, 3, 41) ndarray
        Values of each predictor, its effect there beside its mean's, and that one's standard error.
    """

    curve_p_values: Array
    coefficients: Array
    standard_errors: Array
    curves: Array

    @classmethod
    def untested(cls, names: tuple[str, ...], why: Note) -> Variation:
        unknown = np.full(len(names), np.nan)
        curves = np.full((len(names), 3, CURVE_POINTS), np.nan)
        return cls(names, unknown, unknown, 0, (why,), unknown, unknown, unknown, curves)


class Analysis(NamedTuple):
    variation: Variation
    model: ProcessModel  # without the surfaces and curves that the tests found no evidence for
    working: Working  # what it is a model of


def analyse(data: Data, settings: Settings, seed: int) -> Analysis:
    """Raises InputError if the process model cannot be fitted."""
    try:
        return _analysis(data, settings, seed)
    except np.linalg.LinAlgError:
        raise InputError("The process model did not converge.") from None


def _analysis(data: Data, settings: Settings, seed: int) -> Analysis:
    working = linearised(data, settings, seed)
    problem = Problem(working.data, settings.great_circle, seed, MOST_ROWS)
    basis = basis_for(problem.data, settings.great_circle, KNOTS, curves=True)
    terms = len(data.names)
    p_values = {kind: np.full(terms, np.nan) for kind in (SURFACE, CURVE)}
    enp = np.zeros(terms)
    model = fit_process(problem, basis, None if settings.family.least_squares else working.variance)
    for index, block in enumerate(basis.blocks):
        rng = np.random.default_rng([seed, index])
        p_values[block.kind][block.term] = score_test(model, block, rng)
    enp[:] = [model.enp(block) for block in basis.blocks[:terms]]
    idle = [b for b in basis.blocks[1:] if p_values[b.kind][b.term] > _KEPT_BELOW]
    if settings.family.least_squares:
        pruned = null_model(model, *idle)
    else:  # the weights of a pilot with those blocks would draw each slope towards zero
        pruned = model.without(*idle)
        working = linearised(data, settings, seed, pruned.left_out)
        again = Problem(working.data, settings.great_circle, seed, MOST_ROWS)
        pruned = pruned.of(again, working.variance).refined()
    posterior = pruned.posterior
    slopes = np.where(np.arange(terms), 1 / basis.deviations, np.nan)
    errors = np.linalg.norm(posterior.root[:terms], axis=1) * posterior.sigma2**0.5
    curves = np.full((terms, 3, CURVE_POINTS), np.nan)
    for block in basis.blocks[terms:]:
        curves[block.term] = _effect(model, block)
    variation = Variation(
        names=data.names,
        statistics=enp,
        p_values=p_values[SURFACE],
        replicates=REPLICATES,
        warnings=problem.notes,
        curve_p_values=p_values[CURVE],
        coefficients=posterior.coefficients[:terms] * slopes,
        standard_errors=errors * slopes,
        curves=curves,
    )
    return Analysis(variation, pruned, working)


def _effect(model: ProcessModel, block: ColumnGroup) -> Array:
    basis, posterior, term = model.basis, model.posterior, block.term
    curve, mean = basis.curves[term], basis.means[term]
    low, high = np.quantile(model.problem.data.terms[:, term], [0.005, 0.995])
    values = np.linspace(low, high, CURVE_POINTS)
    contrasts = np.zeros((CURVE_POINTS, basis.size))
    contrasts[:, term] = (values - mean) / basis.deviations[term]
    contrasts[:, block.columns] = curve.at(values) - curve.at(np.array([mean]))
    contrasts = contrasts[:, model.busy]
    errors = np.linalg.norm(contrasts @ posterior.root, axis=1) * posterior.sigma2**0.5
    return np.array([values, contrasts @ posterior.coefficients, errors])
