"""Which tests suit which models."""

from __future__ import annotations

from ..base.messages import InputError
from ..results.fits import Fit
from ..single.smoother import SingleBandwidth


def single_bandwidth(fit: Fit, test: str) -> SingleBandwidth:
    if not isinstance(fit._estimator, SingleBandwidth):
        raise InputError(
            f"{test} apply only to a model with one bandwidth for all terms. For this model, use "
            "the bootstrap test of constancy."
        )
    return fit._estimator


def check_least_squares(fit: Fit, tests: str) -> None:
    settings = fit.settings
    if settings.family != "gaussian" or settings.ridge or fit.data.fit_weights is not None:
        raise InputError(
            f"{tests} do not apply to Poisson, logistic, weighted, robust or ridge models. Use the "
            "Monte Carlo test of each coefficient's spread."
        )
