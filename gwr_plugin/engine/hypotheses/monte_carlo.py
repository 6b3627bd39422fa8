"""The permutation tests of Brunsdon, Fotheringham and Charlton (1996)."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.runner import Progress, Runner
from ..model.settings import check_choice, checked_count
from ..regression import problem_for
from ..results.fits import Fit
from ..solver.least_squares import Detail
from .applies import single_bandwidth
from .outcome import Outcome, simulated_p


def monte_carlo_test(
    fit: Fit,
    statistic: str = "spread",
    replicates: int = 99,
    seed: int | None = None,
    *,
    progress: Progress | None = None,
) -> Outcome:
    """Shuffle the observations among the locations, and fit again each time.

    Parameters
    ----------
    statistic : {"spread", "bandwidth"}
        Each coefficient's standard deviation over the map, at the fit's bandwidth; or the best
        bandwidth, which takes a search for each replicate and gives one p value. The null
        hypothesis of both is that *no* coefficient varies.
    """
    check_choice("statistic", statistic, ("spread", "bandwidth"))
    replicates = checked_count("replicates", replicates, least=19)
    estimator, data = single_bandwidth(fit, "The Monte Carlo tests"), fit.data
    runner, rng = Runner(fit._threads, progress), np.random.default_rng(seed)
    problem = problem_for(data, fit.settings, runner.part(0, 0))

    def measure(order: Array, runner: Runner) -> Array:
        shuffled = problem.with_data(data.shuffled(order))
        if statistic == "bandwidth":
            return np.array([shuffled.search((None, None), runner).best], dtype=float)
        solution = shuffled.estimator(estimator.windows).solution(runner, Detail.PARAMETERS)
        spread = np.ma.masked_invalid(solution.parameters[:, 0, :, 0]).std(axis=0)
        return np.ma.filled(spread, np.nan)

    found = np.array(
        [
            measure(
                rng.permutation(fit.n) if k else np.arange(fit.n), runner.step(k, replicates + 1)
            )
            for k in range(replicates + 1)
        ]
    )
    if statistic == "bandwidth":
        narrowness = fit._estimator.windows.targets.diameter / found
        return Outcome(
            ("bandwidth",), found[0], simulated_p(narrowness[0], narrowness[1:]), replicates
        )
    relative = (found / fit.ols.standard_errors).round(9)  # free of units, and of rounding
    return Outcome(fit.names, found[0], simulated_p(relative[0], relative[1:]), replicates)
