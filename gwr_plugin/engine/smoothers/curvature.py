"""The local quadratic fit behind bias-corrected intervals."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..bandwidth.limits import check_quadratic
from ..base import polynomials
from ..base.arrays import Array
from ..base.messages import InputError
from ..base.running import check_work
from ..inference.criteria import Goodness, goodness_of
from ..solver.least_squares import Solution
from ..solver.workload import pass_seconds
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
    check_work(smoother.work().seconds)
    solution, _, precision = smoother.smoothed()
    with refusing_divergence():
        if not precision.converged:
            raise NotConverged
    return solution


def quadratic_estimates(
    smoother: Smoother, scores: Goodness, own_variance: bool
) -> tuple[Array, Array, float]:
    """Its coefficients, standard errors and degrees of freedom. `scores` are the smoother's."""
    curved = smoother.quadratic()
    settings = smoother.settings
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


def quadratic_seconds(rows: int, terms: int, axes: int, neighbours: float | None) -> float:
    """Before any fit: refuse a local quadratic one that is too large, and reckon its time."""
    parameters = terms * len(polynomials.monomials(axes, 2))
    check_quadratic(parameters)
    # Its sums have far fewer distinct entries than its matrices.
    return pass_seconds(rows, min(neighbours or 10 * rows**0.5, rows), parameters * 2 // 3)
