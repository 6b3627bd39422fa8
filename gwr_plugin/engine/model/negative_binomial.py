"""Counts whose variance is μ + αμ², and the overdispersion α that is likeliest."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from ..base.arrays import Array
from .data import Data
from .families import Family, Poisson

_LEAST_EXCESS = 1e-8  # α times the largest count, at which the model is Poisson's
_MOST = 1e3
_MOST_TURNS = 30


class NegativeBinomial(Poisson):
    """Before α has been estimated, the fit that it gives is all but Poisson's."""

    name, title = "negative-binomial", "negative binomial"
    method = (
        "Counts were negative binomial, with a log link and the variance μ + αμ². One α for the "
        "whole map maximised the likelihood of the fitted means."
    )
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
        for _ in range(_MOST_TURNS):
            factor = self.score_factor(mean)
            mean = mean * (factor @ data.response / (factor @ mean))
        return mean

    def fitted_to(self, response: Array, mean: Array) -> NegativeBinomial:
        return NegativeBinomial(_Profile(response).best(mean)[0])

    def parameters(self, response: Array, mean: Array, leverage: Array) -> Array:
        return np.asarray(leverage.sum(axis=-1) + 1)

    def misfit(self, response: Array, mean: Array, deviance: Array, rows: int) -> Array:
        """Each fit has its own best α. The zero is Poisson's, so the two can be compared."""
        profile = _Profile(response)
        misfits = [profile.best(own)[1] for own in mean.reshape(-1, len(response))]
        return np.reshape(misfits, mean.shape[:-1])


class _Profile:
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
            return _MOST, math.inf
        rest = 2 * float(np.sum(special.xlogy(response, response / mean) - response))
        as_poisson = self._least, rest + 2 * float(mean.sum())
        excess = np.square(response - mean) - response
        if excess.sum() <= 0 and excess @ (1 / (1 + mean)) <= 0:
            return as_poisson
        # In the log of a typical count's dispersion, the curve is nearly a parabola.
        found = optimize.minimize_scalar(
            lambda log: self._misfit(math.expm1(log) / typical, mean),
            bounds=(self._least * typical, math.log1p(_MOST * typical)),
            method="bounded",
            options={"xatol": 1e-7},
        )
        best = math.expm1(found.x) / typical, rest + float(found.fun)
        return best if best[1] < as_poisson[1] else as_poisson


def variance_change(new: Family, old: Family, mean: Array) -> float:
    """How far the two families' variances lie apart, as a typical log ratio."""
    ratios = new.variance(mean).clip(min=1e-300) / old.variance(mean).clip(min=1e-300)
    return float(np.abs(np.log(ratios)).mean())


def settled_family(
    family: Family, data: Data, linear_with: Callable[[Family], Array], tolerance: float
) -> Family:
    """Estimate any overdispersion and the linear predictor in turn. They hardly sway each other."""
    for _ in range(0 if family.overdispersion is None else _MOST_TURNS):
        mean = family.mean(linear_with(family) + data.offsets)
        before = family
        family = family.fitted_to(data.response, mean)
        if variance_change(family, before, mean) < tolerance:
            break
    return family
