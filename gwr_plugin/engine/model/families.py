"""Distributions of the response, and the least squares problem that each is near a fit.

Links, deviances and working responses are those of McCullagh and Nelder (1989).
"""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..base.arrays import Array
from ..base.messages import InputError, Note
from .data import Data

FULL_LEVERAGE = 1 - 1e-8
"""From here on, a fit passes through the observation."""

# Warnings about the response
_ID_NAME = re.compile(r"(?i)(\b|_)([fgou]|object|geo)?id(\b|_|\d)|fips|(key|code)$")
_OVERDISPERSED = 1.2, 1.5  # no warning below the first; always one above the second

# The negative binomial's α
_LEAST_EXCESS = 1e-8  # α times the largest count, at which the model is Poisson's
_LARGEST_ALPHA = 1e3
_MOST_ITERATIONS = 30

# What keeps IRLS finite
_LARGEST_ETA = 200.0
_LEAST_WEIGHT = 1e-6  # of the mean one
_LONGEST_STEP = 2.0


class Family(ABC):
    """η is the linear predictor. The defaults suit a canonical link, and a dispersion of 1."""

    name: str  # as the keyword `family` has it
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
        """One Newton step away from each row (Pregibon 1981); exact for least squares."""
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


GAUSSIAN = Gaussian()


class Poisson(Family):
    name = "poisson"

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
    quasi = estimates_dispersion = True

    def parameters(self, response: Array, mean: Array, leverage: Array) -> Array:
        """Takeuchi's (1976) count: each row's leverage weighs as much as that row is dispersed.

        Real counts are most overdispersed where they are largest, which is where the leverage is.
        """
        dispersions = self.deviances(response, mean) / (1 - np.minimum(leverage, FULL_LEVERAGE))
        shares = dispersions / dispersions.mean(axis=-1, keepdims=True).clip(min=1e-300)
        return np.maximum((leverage * shares).sum(axis=-1), leverage.sum(axis=-1)) + 1

    def misfit(self, response: Array, mean: Array, deviance: Array, rows: int) -> Array:
        # Nelder and Pregibon (1987). Below 1 it would reward passing through sparse counts.
        dispersion = np.maximum(deviance / rows, 1.0)
        return deviance / dispersion + rows * np.log(dispersion)


class NegativeBinomial(Poisson):
    """Variance μ + αμ² (da Silva and Rodrigues 2014). Until α is estimated, all but Poisson."""

    name = "negative-binomial"
    overdispersion: float

    def __init__(self, overdispersion: float = 1e-12) -> None:
        self.overdispersion = overdispersion

    def variance(self, mean: Array) -> Array:
        return mean * (1 + self.overdispersion * mean)

    def score_factor(self, mean: Array) -> Array:
        return 1 / (1 + self.overdispersion * mean)

    def deviances(self, response: Array, mean: Array) -> Array:
        alpha = self.overdispersion
        ratios = response / np.maximum(mean, 1e-300)
        excess = np.log1p(alpha * response) - np.log1p(alpha * mean)
        return 2 * (special.xlogy(response, ratios) - (response + 1 / alpha) * excess).clip(min=0)

    def newton_terms(self, response: Array, eta: Array, mean: Array) -> tuple[Array, Array, Array]:
        alpha = self.overdispersion
        factor = self.score_factor(mean)
        likelihood = response * eta - (response + 1 / alpha) * np.log1p(alpha * mean)
        return likelihood, (response - mean) * factor, mean * factor**2 * (1 + alpha * response)

    def null_mean(self, data: Data) -> Array:
        mean = super().null_mean(data)
        for _ in range(_MOST_ITERATIONS):
            factor = self.score_factor(mean)
            mean = mean * (factor @ data.response / (factor @ mean))
        return mean

    def fitted_to(self, response: Array, mean: Array) -> NegativeBinomial:
        return NegativeBinomial(_AlphaLikelihood(response).best(mean)[0])

    def parameters(self, response: Array, mean: Array, leverage: Array) -> Array:
        return np.asarray(leverage.sum(axis=-1) + 1)

    def misfit(self, response: Array, mean: Array, deviance: Array, rows: int) -> Array:
        """Each fit has its own best α. The zero is Poisson's, so the two can be compared."""
        likelihood = _AlphaLikelihood(response)
        misfits = [likelihood.best(row)[1] for row in mean.reshape(-1, len(response))]
        return np.reshape(misfits, mean.shape[:-1])


class _AlphaLikelihood:
    """The likelihood of α, for any means."""

    def __init__(self, response: Array) -> None:
        self._response = response
        self._typical = max(float(response.mean()), 1e-3)
        self._values, self._repeats = np.unique(response[response > 0], return_counts=True)
        self._least = _LEAST_EXCESS / max(response.max(), 1.0)

    def _misfit(self, alpha: float, mean: Array) -> float:
        """−2 log likelihood, without the terms that α has no part in."""
        values, size = self._values, 1 / alpha
        # The log of Γ(y + size) / (Γ(size)·size^y), in a form that stays exact for a small α.
        rising = special.gammaln(values) - special.betaln(size, values) - values * math.log(size)
        spread = (self._response + size) @ np.log1p(alpha * mean)
        return float(2 * (spread - rising @ self._repeats))

    def best(self, mean: Array) -> tuple[float, float]:
        """α, and the misfit there."""
        response = self._response
        typical = self._typical
        mean = np.maximum(mean, 1e-300)
        if not np.isfinite(mean).all():
            return _LARGEST_ALPHA, math.inf
        rest = 2 * float(np.sum(special.xlogy(response, response / mean) - response))
        as_poisson = self._least, rest + 2 * float(mean.sum())
        excess = np.square(response - mean) - response
        if excess.sum() <= 0 and excess @ (1 / (1 + mean)) <= 0:
            return as_poisson
        # In the log of a typical count's dispersion, the curve is nearly a parabola.
        optimum = optimize.minimize_scalar(
            lambda log: self._misfit(math.expm1(log) / typical, mean),
            bounds=(self._least * typical, math.log1p(_LARGEST_ALPHA * typical)),
            method="bounded",
            options={"xatol": 1e-7},
        )
        best = math.expm1(optimum.x) / typical, rest + float(optimum.fun)
        return best if best[1] < as_poisson[1] else as_poisson


class Logistic(Family):
    name = "logistic"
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


def settled_family(
    family: Family, data: Data, linear_with: Callable[[Family], Array], tolerance: float
) -> Family:
    """Estimate any overdispersion and the linear predictor in turn. They hardly sway each other."""
    for _ in range(0 if family.overdispersion is None else _MOST_ITERATIONS):
        mean = family.mean(linear_with(family) + data.offsets)
        before = family
        family = family.fitted_to(data.response, mean)
        if variance_change(family, before, mean) < tolerance:
            break
    return family


def variance_change(new: Family, old: Family, mean: Array) -> float:
    """How far the two families' variances lie apart, as a typical log ratio."""
    ratios = new.variance(mean).clip(min=1e-300) / old.variance(mean).clip(min=1e-300)
    return float(np.abs(np.log(ratios)).mean())


class Working(NamedTuple):
    """For a numeric response, the data themselves."""

    data: Data  # with the working response and weights, and no exposure
    variance: float = 1.0  # of a row of weight 1, at a dispersion of 1
    slopes: Array | float = 1.0  # the mean's change for a unit of the working response


def working_problem(data: Data, family: Family, linear: Array) -> Working:
    """`linear` is the linear predictor, without the offsets."""
    mean = family.mean(linear + data.offsets)
    information = family.information(mean)
    # With this floor the response stays finite, while weight times residual stays the score.
    weights = information.clip(min=_LEAST_WEIGHT * information.mean() + 1e-150)
    slopes = weights / family.score_factor(mean)
    typical = float(weights.mean())
    response = linear + (data.response - mean) / slopes
    return Working(
        replace(data, response=response, weights=weights / typical, exposure=None),
        1 / typical,
        slopes,
    )


def step_towards(linear: Array, target: Array) -> Array:
    """Where the outcomes are alike, the working response would throw a full step far off."""
    return np.asarray((target - linear).clip(-_LONGEST_STEP, _LONGEST_STEP))


def step_size(working: Working, step: Array) -> float:
    """Rows whose mean is all but zero or certain drift on without end, and do not count."""
    weights = working.data.row_weights
    return float(np.sqrt(np.mean(np.where(weights > 2 * _LEAST_WEIGHT, weights, 0.0) * step**2)))
