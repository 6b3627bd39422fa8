"""Poisson and logistic GWR: scores and results on the scale of the deviance."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array, locked
from ..base.messages import InputError, Note
from ..base.runner import Runner
from ..inference.criteria import FULL_LEVERAGE, Goodness
from ..inference.global_model import GlobalFit
from ..model.data import Data
from ..model.families import FAMILIES
from ..results.fits import Fit
from ..solver.least_squares import Solution
from .structure import Problem

_OVERDISPERSED = 1.5


def check_response(data: Data, family: str) -> None:
    response, name = data.response, data.response_name
    if family == "poisson" and (response < 0).any():
        raise InputError(
            f"“{name}” has negative values, which cannot be counts. Correct or empty them.",
            np.flatnonzero(response < 0),
        )
    if family == "logistic" and not np.isin(response, (0, 1)).all():
        raise InputError(
            f"“{name}” must be 0 or 1 for a logistic model. Correct or empty the other values.",
            np.flatnonzero(~np.isin(response, (0, 1))),
        )


@dataclass(frozen=True, eq=False, repr=False)
class GeneralisedFit(Fit):
    """Coefficients are on the link's scale, and `fitted` are counts or probabilities.

    `r2` is the deviance explained, `sigma2` the dispersion that the standard errors use, and
    `ols` the ordinary generalised linear model.
    """

    @cached_property
    def deviance_residuals(self) -> Array:
        deviances = FAMILIES[self.settings.family].deviances(self.data.response, self.fitted)
        return locked(np.sign(self.residuals) * np.sqrt(deviances))

    @property
    def deviance(self) -> float:
        return float(np.square(self.deviance_residuals).sum())

    @property
    def deviance_explained(self) -> float:
        return self.r2

    @property
    def dispersion(self) -> float:
        """Pearson's: near 1 if the family's variance is right."""
        return _dispersion(self.data, self.settings.family, self.fitted, self.residual_df)

    @cached_property
    def ratios(self) -> Array:
        """(n, p): rate ratios or odds ratios, for one more unit of each predictor."""
        return locked(np.exp(self.coefficients.clip(max=700)))

    @property
    def scaled_residuals(self) -> Array:
        return self.deviance_residuals

    @property
    def test_df(self) -> float:
        return self.residual_df if self.settings.quasi else math.inf

    @cached_property
    def ols(self) -> GlobalFit:
        runner = Runner(self._threads)
        problem = GeneralisedProblem(
            self.data, replace(self.settings, degree=0, past_only=False), runner
        )
        fit = problem.fit(math.inf, (None, None), runner)
        scores = {name: getattr(fit, name) for name in Goodness.__dataclass_fields__}
        return GlobalFit(
            coefficients=fit.coefficients[0], standard_errors=fit.standard_errors[0], **scores
        )


def _dispersion(data: Data, family: str, fitted: Array, residual_df: float) -> float:
    variances = FAMILIES[family].variance(fitted).clip(min=1e-16)
    return float((np.square(data.response - fitted) / variances).sum() / residual_df)


class GeneralisedProblem(Problem):
    def _criteria(self, fitted: Array, leverage: Array) -> dict[str, Array]:
        family, y, n = FAMILIES[self.settings.family], self.data.response, len(self.data.response)
        eta = fitted + self.data.offsets
        mean, enp = family.mean(eta), leverage.sum(axis=-1)
        deviance = family.deviances(y, mean).sum(axis=-1).clip(min=1e-300)
        # One Newton step away from each row stands in for refitting without it.
        odds = leverage / (1 - np.minimum(leverage, FULL_LEVERAGE))
        left_out = family.mean(eta - odds * (y - mean) / family.variance(mean).clip(min=1e-16))
        errors = np.where(leverage < FULL_LEVERAGE, family.deviances(y, left_out), np.inf)
        spare = np.maximum(n - enp - 1, 1e-9)
        return {
            "aicc": np.where(enp < n - 1, deviance + 2 * enp + 2 * enp * (enp + 1) / spare, np.inf),
            "cv": np.where(self.excused(leverage), 0.0, errors).sum(axis=-1),
            "gcv": n * deviance / np.square(spare + 1),
            "aic": deviance + 2 * enp,
            "bic": deviance + math.log(n) * enp,
        }

    def _judged(self, solution: Solution) -> tuple[Array, Goodness]:
        data, family = self.data, FAMILIES[self.settings.family]
        y, n, exposures = data.response, len(data.response), np.exp(data.offsets)
        mean, enp = (
            family.mean(solution.fitted[:, 0] + data.offsets),
            float(solution.leverage.sum()),
        )
        trace_sts = float((solution.fitted_variance * family.variance(mean)).sum())
        residual_df = max(n - 2 * enp + trace_sts, 1e-300)
        null_deviance = max(
            family.deviances(y, exposures * y.sum() / exposures.sum()).sum(), 1e-300
        )
        unexplained = float(family.deviances(y, mean).sum() / null_deviance)
        scores = self._criteria(solution.fitted[:, 0], solution.leverage)
        return mean, Goodness(
            n=n,
            rss=float(np.square(y - mean).sum()),
            enp=enp,
            trace_sts=trace_sts,
            residual_df=residual_df,
            sigma2=_dispersion(data, self.settings.family, mean, residual_df)
            if self.settings.quasi
            else 1.0,
            r2=1 - unexplained,
            adjusted_r2=1 - unexplained * (n - 1) / residual_df,
            **{name: float(score) for name, score in scores.items()},
        )

    def _result(self, **fields: Any) -> Fit:
        fit, notes = GeneralisedFit(**fields), []
        if fit.unbounded.any():
            why = "are all zero" if self.settings.family == "poisson" else "are all alike"
            notes.append(
                Note(
                    f"At {fit.unbounded.sum():,} of {fit.n:,} places the window's responses {why}, "
                    "or the predictors separate them completely, so no estimate is finite. Those "
                    "places have no coefficients; a wider bandwidth or the basic method may give "
                    "them some."
                )
            )
        if self.settings.family == "poisson" and (self.data.response % 1).any():
            notes.append(
                Note(
                    "Some counts are not whole numbers. If they are rates, use the counts and an "
                    "exposure."
                )
            )
        if self.settings.family == "poisson" and not self.settings.quasi:
            chance = 1 + 3 * math.sqrt(2 / fit.residual_df)
            if fit.dispersion > min(max(chance, 1.2), _OVERDISPERSED):
                notes.append(
                    Note(
                        f"The counts are overdispersed: they vary {fit.dispersion:.1f} times as "
                        "much as a Poisson model allows. Standard errors are then too small, and a "
                        "searched bandwidth too narrow. Use quasi-Poisson standard errors."
                    )
                )
        return replace(fit, warnings=(*fit.warnings, *notes))
