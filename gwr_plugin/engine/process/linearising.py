"""A working response for counts and yes/no outcomes, which owes nothing to any GWR.

It is taken about a pilot fit: the process model's surfaces and curves with independent errors,
by penalised quasi-likelihood. About one regression, a pattern in the intercept would pass for a
slope that varies.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import index_blocks
from ..base.products import product
from ..model.data import Data
from ..model.negative_binomial import NegativeBinomial
from ..model.settings import Settings
from ..model.working import Working, step_towards, working_problem
from .basis import LeftOut
from .problem import KNOTS, MOST_ROWS, Problem, basis_for, plain_places
from .reml import Posterior, best_priors, picked

_STEPS, _WITH_NEW_PRIORS = 7, (2, 4)


def linearised(
    data: Data, settings: Settings, seed: int, left_out: LeftOut = frozenset()
) -> Working:
    if settings.family.least_squares:
        return Working(data)
    family = settings.family if settings.family.binary else NegativeBinomial()
    problem = Problem(data, settings.great_circle, seed, MOST_ROWS)
    sample = problem.data
    basis = basis_for(problem.data, settings.great_circle, KNOTS, curves=True)
    columns = basis.columns(problem.places, sample.terms)
    priors = basis.priors
    rows = len(problem)
    linear = family.link(family.null_mean(sample)) - sample.offsets
    parameters = priors.start
    used = basis.columns_without(left_out)
    mix = np.zeros(basis.size)
    for step in range(_STEPS):
        family = family.fitted_to(sample.response, family.mean(linear + sample.offsets))
        working, noise, _ = working_problem(sample, family, linear)
        whitened = (
            np.column_stack([columns, working.response]) * working.row_weights[:, None] ** 0.5
        )
        gram = product(whitened.T, whitened)
        if step in _WITH_NEW_PRIORS:
            parameters = best_priors(gram, rows, priors, parameters, used, noise)
        deviations = priors.deviations(parameters)[used]
        mix[used] = Posterior(
            picked(gram, used), rows, priors.fixed, deviations, noise
        ).coefficients
        linear = linear + step_towards(linear, columns @ mix)
    places = plain_places(data.coords, settings.great_circle)
    blocks = index_blocks(len(places), basis.size)
    whole = np.concatenate([basis.columns(places.subset(b), data.terms[b]) @ mix for b in blocks])
    return working_problem(data, family, whole.clip(linear.min(), linear.max()))
