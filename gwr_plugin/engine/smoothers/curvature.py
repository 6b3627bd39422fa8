"""The local quadratic fit behind bias-corrected intervals."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..base.arrays import Array
from ..base.messages import InputError
from ..inference.criteria import Goodness, goodness_of
from ..solver.least_squares import Solution
from .protocol import NotConverged, Smoother, as_kernel


@contextmanager
def refusing_divergence() -> Iterator[None]:
    try:
        yield
    except NotConverged:
        raise InputError(
            "Intervals and bias come from a local quadratic fit, which did not converge. Drop or "
            "combine predictors that are strongly correlated, or hold wider bandwidths."
        ) from None


def _converged_solution(smoother: Smoother) -> Solution:
    solution, _, precision = smoother.smoothed()
    with refusing_divergence():
        if not precision.converged:
            raise NotConverged
    return solution


def quadratic_estimates(
    smoother: Smoother, scores: Goodness, own_variance: bool
) -> tuple[Array, Array, float]:
    """Its coefficients, standard errors and degrees of freedom. `scores` are the smoother's."""
    curved, settings = smoother.quadratic(), smoother.settings
    solution = _converged_solution(curved)
    if settings.family.least_squares and own_variance:
        # The smoother's σ² has its bias in it, so the quadratic fit's own is better.
        quadratic = goodness_of(smoother.data, settings.family, solution, solution.starved)
        scores = quadratic if quadratic.residual_df > 1 else scores
    if smoother.error_variances is not None:
        solution = _converged_solution(
            as_kernel(curved).with_error_variances(smoother.error_variances)
        )
    variances = settings.errors.variance_factor(scores.sigma2) * solution.variances[:, 0]
    return solution.parameters[:, 0, :, 0], np.sqrt(variances), scores.residual_df
