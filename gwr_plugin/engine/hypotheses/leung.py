"""The F tests of Leung, Mei and Zhang (2000)."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from ..base.arrays import Array
from ..base.messages import InputError
from ..base.runner import Progress, Runner
from ..inference.probes import USUAL_PROBES, Probes, probes_for
from ..multiscale.smoother import index_blocks
from ..results.fits import Fit
from ..single.smoother import SingleBandwidth
from ..solver.least_squares import Detail, solve
from .applies import check_least_squares, single_bandwidth
from .outcome import FTest, LeungOutcome

EXACT_UP_TO = 1000


def leung_test(fit: Fit, *, seed: int = 0, progress: Progress | None = None) -> LeungOutcome:
    """F1 and F2 compare the fit with OLS; F3 tests whether each coefficient varies.

    Above 1,000 rows, the traces that the tests need come from seeded random probes.
    """
    estimator = single_bandwidth(fit, "Leung's tests")
    check_least_squares(fit, "Leung's tests")
    if math.isinf(fit.bandwidth) and not fit.settings.degree:
        raise InputError(
            "This model is the ordinary regression, which Leung's tests would compare with itself. "
            "Fit a local model, or use the Monte Carlo test of the bandwidth."
        )
    n, terms = fit.data.terms.shape
    count = n if n <= EXACT_UP_TO else USUAL_PROBES
    probes = probes_for(estimator.windows.targets, fit.data.terms, count, seed)
    residuals, coefficients = _responses_to(probes, estimator, Runner(fit._threads, progress))
    first, second = probes.sets[0], probes.sets[-1]

    def gram(values: Array) -> Array:
        return values[:, first].T @ values[:, second]

    # (I − S)ᵀ(I − S) is nearly the identity, so only its difference from that is probed.
    delta1 = fit.residual_df
    delta2 = 2 * delta1 - n + np.square(gram(probes.responses) - gram(residuals)).sum()
    error_df, ols_df = delta1**2 / delta2, n - terms
    gained, gained_squares = ols_df - delta1, ols_df - 2 * delta1 + delta2
    f1, f2 = fit.sigma2 / fit.ols.sigma2, (fit.ols.rss - fit.rss) / gained / fit.ols.sigma2
    f2_df = gained**2 / gained_squares

    statistics, df = np.full(terms, np.nan), np.full((terms, 2), error_df)
    for term, values in enumerate(fit.coefficients.T):
        known = np.isfinite(values) & np.isfinite(coefficients[:, term]).all(axis=1)
        if known.sum() > 1:
            spread = coefficients[known, term] - coefficients[known, term].mean(axis=0)
            gamma1 = np.mean([np.square(spread[:, chosen]).sum() for chosen in probes.sets])
            statistics[term] = values[known].var() * known.sum() / gamma1 / fit.sigma2
            df[term, 0] = gamma1**2 / np.square(gram(spread)).sum()
    return LeungOutcome(
        names=fit.names,
        statistics=statistics,
        p_values=special.fdtrc(*df.T, statistics),
        replicates=0,
        df=df,
        f1=FTest(f1, (error_df, ols_df), float(special.fdtr(error_df, ols_df, f1))),
        f2=FTest(f2, (f2_df, ols_df), float(special.fdtrc(f2_df, ols_df, max(f2, 0.0)))),
        exact=probes.exact,
    )


def _responses_to(
    probes: Probes, estimator: SingleBandwidth, runner: Runner
) -> tuple[Array, Array]:
    """The residuals (n, r) and the coefficients (n, p, r)."""
    (rows, count), terms = probes.responses.shape, estimator.design.terms.shape[1]
    residuals, coefficients = probes.responses.copy(), np.empty((rows, terms, count))
    blocks = index_blocks(count, 3 * rows * terms)
    for index, block in enumerate(blocks):
        responses, step = probes.responses[:, block], runner.step(index, len(blocks))
        solution = solve(estimator.windows, estimator.design, responses, step, Detail.PARAMETERS)
        residuals[:, block] -= solution.fitted
        coefficients[:, :, block] = solution.parameters[:, 0]
    return residuals, coefficients
