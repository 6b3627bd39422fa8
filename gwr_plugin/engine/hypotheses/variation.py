"""The advised test of whether slopes vary."""

from __future__ import annotations

from ..base.checks import checked_count
from ..base.messages import InputError
from ..base.progress import Progress
from ..base.running import running
from ..model.advice import FEWER_PREDICTORS, advice
from ..process.problem import process_work
from ..process.variation import Variation, analyse
from ..results.fit import Fit


def variation_test(fit: Fit, seed: int = 0, *, progress: Progress | None = None) -> Variation:
    """Test whether each term's slope varies, once all that can look like that is allowed for.

    That is: correlated errors, errors of unequal size, curved effects, and the other slopes. The
    test is of the fit's data and weights, so every estimator of one model gets the same answer.

    Parameters
    ----------
    fit : Fit
        Of any kind. With further axes, such as time, a slope may vary along those too.
    seed : int
        The same seed gives the same p values. A fit with spatial errors has those for 0 already.
    progress : callable, optional
        As in `fit`.

    Returns
    -------
    Variation
        Its p values are NaN, and a warning says why, if the process model cannot be fitted.

    Notes
    -----
    The process model of `fit_gaussian_process` is fitted without the term's surface. The statistic
    is the score of that surface's variance, at three roughnesses. Its null distribution comes from
    random signs on the whitened residuals. The intercept's test has little power, since correlated
    errors can stand in for its surface. Counts and yes/no outcomes are tested through their working
    response, which for counts allows for overdispersion whatever the fit's family.

    Examples
    --------
    >>> outcome = engine.variation_test(engine.fit(coords, X, y, bandwidth=60))
    >>> print(outcome.p_values[1:] < 0.01)
    [ True False]
    """
    seed = checked_count("seed", seed, least=0)
    if fit.variation is not None and seed == 0:
        return fit.variation
    try:
        passes = process_work(fit.data).passes
        cure = advice(fit.options, FEWER_PREDICTORS)
        with running(fit.threads, progress, passes=passes, advice=cure):
            return analyse(fit.data, fit.settings, seed).variation
    except InputError as error:
        return Variation.untested(fit.names, error.note)
