"""The permutation tests of Brunsdon, Fotheringham and Charlton (1996)."""

from __future__ import annotations

from typing import cast

import numpy as np

from ..bandwidth.search import search
from ..base.arrays import Array
from ..base.checks import check_choice, checked_count
from ..base.progress import Progress
from ..base.running import in_stages, running
from ..inference.outcome import Outcome, simulated_p
from ..model.combinations import check_combination
from ..results.fit import Fit
from ..single.scoring import Scoring
from ..single.smoother import SingleSmoother
from ..single.structure import SEARCH_PASSES
from ..solver.least_squares import Detail


def monte_carlo_test(
    fit: Fit,
    statistic: str = "spread",
    replicates: int = 99,
    seed: int | None = None,
    *,
    progress: Progress | None = None,
) -> Outcome:
    """Shuffle the observations among the locations, and fit again each time.

    The null hypothesis is that *no* coefficient varies, so it cannot cleanly tell which does.

    Parameters
    ----------
    fit : Fit
        With one bandwidth.
    statistic : {"spread", "bandwidth"}
        Each coefficient's standard deviation over the map, at the fit's bandwidth; or the best
        bandwidth, which takes a search for each replicate and gives one p value.
    replicates : int
        The number of shuffles, from 19 up. No p value can be below 1 / (replicates + 1).
    seed : int, optional
        The same seed gives the same shuffles.
    progress : callable, optional
        As in `fit`.

    Returns
    -------
    Outcome

    Examples
    --------
    >>> result = engine.fit(coords, X, y, bandwidth=60)
    >>> print(engine.monte_carlo_test(result, replicates=19, seed=0).p_values[1])
    0.05
    """
    check_choice("statistic", statistic, ("spread", "bandwidth"))
    replicates = checked_count("replicates", replicates, least=19)
    check_combination("monte carlo", *fit.options)
    smoother = cast(SingleSmoother, fit.smoother)
    rng = np.random.default_rng(seed)
    windows = smoother.windows
    limits = smoother.limits
    by_bandwidth = statistic == "bandwidth"

    def measure(order: Array) -> Array:
        data = fit.data.shuffled(order)
        if by_bandwidth:
            scorer = Scoring(data, fit.settings).scorer(limits)
            return np.array([search(scorer).best], dtype=float)
        coefficients = smoother.of(data).solve(windows, Detail.PARAMETERS).parameters[:, 0, :, 0]
        return np.ma.filled(np.ma.masked_invalid(coefficients).std(axis=0), np.nan)

    with running(fit.threads, progress, advice="Try fewer replicates, or the test of variation."):
        turns = in_stages(range(replicates + 1), SEARCH_PASSES if by_bandwidth else 1)
        values = np.array(
            [measure(rng.permutation(fit.n) if k else np.arange(fit.n)) for k in turns]
        )
    # Free of units, and of rounding; the larger, the more sign of variation.
    if by_bandwidth:
        sizes = windows.targets.diameter / values
    else:
        sizes = (values / fit.ols.standard_errors).round(9)
    names = ("bandwidth",) if by_bandwidth else fit.names
    return Outcome(names, values[0], simulated_p(sizes[0], sizes[1:]), replicates, ())
