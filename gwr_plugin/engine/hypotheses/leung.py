"""The F tests of Leung, Mei and Zhang (2000)."""

from __future__ import annotations

from typing import cast

import numpy as np
from scipy import special

from ..base.arrays import Array, index_blocks
from ..base.messages import InputError, Note
from ..base.progress import Progress
from ..base.running import in_stages, running
from ..inference.outcome import FTest, LeungOutcome
from ..inference.probes import USUAL_PROBES, Probes, probes_for
from ..model.combinations import check_combination
from ..results.fit import Fit
from ..single.smoother import SingleSmoother
from ..solver.least_squares import Detail
from ..solver.local_fit import solve

_PROBED_ABOVE = 1000  # rows
_UNEQUAL = Note(
    "Leung's tests assume equal error variances, which this model does not. The bootstrap test of "
    "constancy allows for unequal ones."
)


def leung_test(fit: Fit, *, seed: int = 0, progress: Progress | None = None) -> LeungOutcome:
    """F1 and F2 compare the fit with OLS; F3 tests whether each coefficient varies.

    They assume independent normal errors of one variance, and a bandwidth that was not searched.

    Parameters
    ----------
    fit : Fit
        Gaussian, with one bandwidth, and without weights, robust weights or a ridge.
    seed : int
        Of the Hutchinson probes that give the traces above 1,000 rows.
    progress : callable, optional
        As in `fit`.

    Returns
    -------
    LeungOutcome

    References
    ----------
    Leung, Mei and Zhang (2000), Statistical tests for spatial nonstationarity based on the
    geographically weighted regression model.

    Examples
    --------
    >>> outcome = engine.leung_test(engine.fit(coords, X, y, bandwidth=60))
    >>> print(outcome.p_values < 0.001)
    [False  True False]
    """
    check_combination("leung", *fit.options)
    if fit.is_one_regression:
        raise InputError(
            "This model is the ordinary regression, which Leung's tests would compare with itself. "
            "Fit a local model, or use the Monte Carlo test of the bandwidth."
        )
    n, terms = fit.data.terms.shape
    count = USUAL_PROBES if n > _PROBED_ABOVE else n
    probes = probes_for(fit.smoother.windows.targets, fit.data, fit.data.terms, count, seed)
    with running(fit.threads, progress, advice="Try the test of variation."):
        residuals, coefficients = _responses_to(probes, fit)
    first, second = probes.sets[0], probes.sets[-1]

    def gram(values: Array) -> Array:
        return values[:, first].T @ values[:, second]

    # (I − S)ᵀ(I − S) is nearly the identity, so only its difference from that is probed.
    delta1 = fit.residual_df
    delta2 = 2 * delta1 - n + np.square(gram(probes.responses) - gram(residuals)).sum()
    error_df, ols_df = delta1**2 / delta2, n - terms
    gained = ols_df - delta1
    gained_squares = ols_df - 2 * delta1 + delta2
    f1 = fit.sigma2 / fit.ols.sigma2
    f2 = (fit.ols.rss - fit.rss) / gained / fit.ols.sigma2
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
        warnings=(_UNEQUAL,) if fit.settings.errors.heteroscedastic else (),
        df=df,
        f1=FTest(f1, (error_df, ols_df), float(special.fdtr(error_df, ols_df, f1))),
        f2=FTest(f2, (f2_df, ols_df), float(special.fdtrc(f2_df, ols_df, max(f2, 0.0)))),
        exact=probes.exact,
    )


def _responses_to(probes: Probes, fit: Fit) -> tuple[Array, Array]:
    """The residuals (n, r) and the coefficients (n, p, r)."""
    rows, count = probes.responses.shape
    terms = len(fit.names)
    residuals = probes.responses.copy()
    coefficients = np.empty((rows, terms, count))
    windows = fit.smoother.windows
    design = cast(SingleSmoother, fit.smoother).design
    for block in in_stages(index_blocks(count, 3 * rows * terms), passes=1):
        solution = solve(windows, design, probes.responses[:, block], Detail.PARAMETERS)
        residuals[:, block] -= solution.fitted
        coefficients[:, :, block] = solution.parameters[:, 0]
    return residuals, coefficients
