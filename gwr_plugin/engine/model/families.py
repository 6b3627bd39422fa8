"""Distributions of the response, with their links."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from ..base.arrays import Array
from ..base.messages import InputError, Note
from .data import Data
from .errors import FULL_LEVERAGE

_ID_NAME = re.compile(r"(?i)(\b|_)([fgou]|object|geo)?id(\b|_|\d)|fips|(key|code)$")
_LARGEST_ETA = 200.0
_OVERDISPERSED = 1.2, 1.5  # no warning below the first; always one above the second


class Family(ABC):
    """η is the linear predictor. The defaults suit a canonical link, and a dispersion of 1."""

    name: str  # as the keyword `family` has it
    title = ""  # before a model's name
    scale = ""  # what exp(η) is, if the link is a logarithm
    method: str  # a sentence for a paper
    least_squares = False  # otherwise it takes local likelihood, by IRLS
    quasi = False
    estimates_dispersion = False
    binary = False  # its outcomes are 0 and 1
    overdispersion: float | None = None  # a parameter of the variance, which `fitted_to` estimates

    @abstractmethod
    def mean(self, eta: Array) -> Array: ...

    @abstractmethod
    def link(self, mean: Array) -> Array: ...

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """At a dispersion of 1."""

    @abstractmethod
    def deviances(self, response: Array, mean: Array) -> Array: ...

    @abstractmethod
    def cumulant(self, eta: Array, mean: Array) -> Array:
        """The log likelihood is y·η less this."""

    @abstractmethod
    def level(self, total: Array, exposure: Array) -> Array:
        """η from a total response and its exposure, kept finite."""

    def score_factor(self, mean: Array) -> Array | float:
        """The log likelihood's derivative by η is y − μ times this."""
        return 1.0

    def slope(self, mean: Array) -> Array:
        """The mean's derivative by η."""
        return self.variance(mean) * self.score_factor(mean)

    def information(self, mean: Array) -> Array:
        """Fisher's, about η: a row's working weight."""
        return self.slope(mean) * self.score_factor(mean)

    def newton_terms(self, response: Array, eta: Array, mean: Array) -> tuple[Array, Array, Array]:
        """Each row's log likelihood, its derivative by η, and minus its second derivative."""
        return response * eta - self.cumulant(eta, mean), response - mean, self.variance(mean)

    def null_mean(self, data: Data) -> Array:
        """Of the model with an intercept alone."""
        exposures = np.exp(data.offsets)
        return np.asarray(exposures * (data.mean(data.response) / data.mean(exposures)))

    def fitted_to(self, response: Array, mean: Array) -> Family:
        """With the likeliest `overdispersion`, if it has one."""
        return self

    def left_out(self, response: Array, mean: Array, leverage: Array) -> Array:
        """One Newton step away from each row, which for least squares is the fit without it."""
        odds = leverage / (1 - np.minimum(leverage, FULL_LEVERAGE))
        step = odds * (response - mean) / self.slope(mean).clip(min=1e-16)
        return self.mean(self.link(mean) - step)

    def parameters(self, response: Array, mean: Array, leverage: Array) -> Array:
        """The number that AIC and BIC charge for."""
        return leverage.sum(axis=-1) + (1 if self.estimates_dispersion else 0)

    def misfit(self, response: Array, mean: Array, deviance: Array, rows: int) -> Array:
        """−2 log likelihood, at the best dispersion if that is estimated."""
        return deviance

    def check_response(self, data: Data) -> None:  # noqa: B027 (any number will do by default)
        """Refuse values that the family cannot have."""

    def warnings(self, data: Data, dispersion: float, residual_df: float) -> list[Note]:
        return []


class Gaussian(Family):
    name = "gaussian"
    method = "The error variance is RSS / (n − 2 tr S + tr SᵀS), where S is the hat matrix."
    least_squares = estimates_dispersion = True

    def mean(self, eta: Array) -> Array:
        return eta

    def link(self, mean: Array) -> Array:
        return mean

    def variance(self, mean: Array) -> Array:
        return np.ones(mean.shape[-1])

    def deviances(self, response: Array, mean: Array) -> Array:
        return np.square(response - mean)

    def cumulant(self, eta: Array, mean: Array) -> Array:
        return eta * mean / 2

    def level(self, total: Array, exposure: Array) -> Array:
        return total / exposure

    def misfit(self, response: Array, mean: Array, deviance: Array, rows: int) -> Array:
        return rows * (np.log(2 * np.pi * deviance / rows) + 1)

    def warnings(self, data: Data, dispersion: float, residual_df: float) -> list[Note]:
        name = data.response_name
        values = np.unique(data.response)
        if len(values) == 2:
            text = (
                f"“{name}” has only the values {values[0]:g} and {values[1]:g}, but was fitted "
                "as a number: a linear probability model, whose fitted values can fall outside "
                "those. For yes/no outcomes use the logistic model (gwr:generalised)."
            )
            return [Note(text)]
        distinct = len(values) == len(data.response) and not (values % 1).any()
        if distinct and (np.median(np.diff(values)) == 1 or _ID_NAME.search(name)):
            text = (
                f"“{name}” looks like an id: it is a different whole number in every row. If it is "
                "one, the fit means nothing; choose another response."
            )
            return [Note(text)]
        return []


class Poisson(Family):
    name, title, scale = "poisson", "Poisson", "rate"
    method = "Counts were Poisson, with a log link (Nakaya and others 2005)."

    def mean(self, eta: Array) -> Array:
        return _exp(eta)

    def link(self, mean: Array) -> Array:
        return np.log(mean)

    def variance(self, mean: Array) -> Array:
        return mean

    def deviances(self, response: Array, mean: Array) -> Array:
        return 2 * special.kl_div(response, mean).clip(min=0)

    def cumulant(self, eta: Array, mean: Array) -> Array:
        return mean

    def level(self, total: Array, exposure: Array) -> Array:
        return np.log(np.maximum(total, 0.5) / exposure)

    def check_response(self, data: Data) -> None:
        if (data.response < 0).any():
            raise InputError(
                f"“{data.response_name}” has negative values, which cannot be counts. Correct or "
                "empty them.",
                np.flatnonzero(data.response < 0),
            )

    def warnings(self, data: Data, dispersion: float, residual_df: float) -> list[Note]:
        texts = []
        if (data.response % 1).any():
            texts.append(
                "Some counts are not whole numbers. If they are rates, use the counts and an "
                "exposure."
            )
        by_chance = 1 + 3 * math.sqrt(2 / residual_df)
        allowed_for = self.estimates_dispersion or self.overdispersion is not None
        if not allowed_for and dispersion > np.clip(by_chance, *_OVERDISPERSED):
            texts.append(
                f"The counts are overdispersed: they vary {dispersion:.1f} times as much as a "
                "Poisson model allows. Standard errors are then too small, and a searched "
                "bandwidth too narrow. Use the negative binomial model, which allows for that."
            )
        return [Note(text) for text in texts]


class QuasiPoisson(Poisson):
    title = "quasi-Poisson"
    method = (
        f"{Poisson.method} Standard errors are scaled by Pearson's dispersion, and the criteria "
        "use the extended quasi-likelihood (Nelder and Pregibon 1987)."
    )
    quasi = estimates_dispersion = True

    def parameters(self, response: Array, mean: Array, leverage: Array) -> Array:
        """Takeuchi's count: each row's leverage weighs as much as that row is dispersed.

        Real counts are most overdispersed where they are largest, which is where the leverage is.
        """
        dispersions = self.deviances(response, mean) / (1 - np.minimum(leverage, FULL_LEVERAGE))
        shares = dispersions / dispersions.mean(axis=-1, keepdims=True).clip(min=1e-300)
        return np.maximum((leverage * shares).sum(axis=-1), leverage.sum(axis=-1)) + 1

    def misfit(self, response: Array, mean: Array, deviance: Array, rows: int) -> Array:
        # Below 1 the likelihood would reward a fit that passes through sparse counts.
        dispersion = np.maximum(deviance / rows, 1.0)
        return deviance / dispersion + rows * np.log(dispersion)


class Logistic(Family):
    name, title, scale = "logistic", "logistic", "odds"
    method = "Outcomes were binomial, with a logit link."
    binary = True

    def mean(self, eta: Array) -> Array:
        odds = _exp(eta)
        return odds / (1 + odds)

    def link(self, mean: Array) -> Array:
        return special.logit(mean)

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def deviances(self, response: Array, mean: Array) -> Array:
        return -2 * np.log(np.where(response > 0, mean, 1 - mean).clip(min=1e-16))

    def cumulant(self, eta: Array, mean: Array) -> Array:
        return np.maximum(eta, 0) - np.log(np.maximum(mean, 1 - mean))

    def level(self, total: Array, exposure: Array) -> Array:
        return special.logit((total + 0.5) / (exposure + 1))

    def check_response(self, data: Data) -> None:
        if not np.isin(data.response, (0, 1)).all():
            raise InputError(
                f"“{data.response_name}” must be 0 or 1 for a logistic model. Correct or empty the "
                "other values.",
                np.flatnonzero(~np.isin(data.response, (0, 1))),
            )


def _exp(eta: Array) -> Array:
    return np.exp(eta.clip(-_LARGEST_ETA, _LARGEST_ETA))


GAUSSIAN = Gaussian()
