"""For each predictor: whether its slope varies, whether its effect is curved, and its size."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.messages import InputError, Note
from ..inference.outcome import Outcome
from ..model.data import Data
from ..model.settings import Settings
from ..model.working import Working
from .basis import CURVE, SURFACE, Block
from .linearising import linearised
from .model import ProcessModel, fit_process
from .problem import KNOTS, MOST_ROWS, Problem, basis_for
from .score_test import REPLICATES, null_model, score_test

CURVE_POINTS = 41
_KEPT_BELOW = 0.05  # a p value, for a surface or a curve to count as signal and not as noise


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


def _effect(model: ProcessModel, block: Block) -> Array:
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
