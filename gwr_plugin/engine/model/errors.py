"""What is assumed of the errors. Residuals and variances here are for a row of weight 1."""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Array

FULL_LEVERAGE = 1 - 1e-8
"""From here on, a fit passes through the observation."""


class ErrorModel:
    """Independent errors with one variance, σ²."""

    heteroscedastic = False
    method = ""  # a sentence for a paper

    def variances(self, residuals: Array, leverage: Array, sigma2: float) -> Array | None:
        """Each row's error variance, for a sandwich; None where σ² serves for all."""
        return None

    def variance_factor(self, sigma2: float) -> float:
        """What the solver's variances are multiplied by."""
        return sigma2

    def draw(
        self, residuals: Array, leverage: Array, sigma2: float, rng: np.random.Generator
    ) -> Array:
        """New errors for a bootstrap: the residuals, rescaled and resampled."""
        centred = residuals - residuals.mean()
        return rng.choice(centred * math.sqrt(sigma2) / (centred.std() or 1.0), len(residuals))


class HC2(ErrorModel):
    """Independent errors, each with a variance of its own (MacKinnon and White 1985)."""

    heteroscedastic = True
    method = "Standard errors are sandwich estimates (HC2), robust to unequal error variances."

    def variances(self, residuals: Array, leverage: Array, sigma2: float) -> Array:
        free = 1 - np.minimum(leverage, FULL_LEVERAGE)
        return np.where(leverage < FULL_LEVERAGE, np.square(residuals) / free, sigma2)

    def variance_factor(self, sigma2: float) -> float:
        return 1.0  # the sandwich has the errors' size in it

    def draw(
        self, residuals: Array, leverage: Array, sigma2: float, rng: np.random.Generator
    ) -> Array:
        """The wild bootstrap: each row's own error, with a random sign."""
        sizes = np.sqrt(self.variances(residuals, leverage, sigma2))
        return sizes * rng.choice([-1.0, 1.0], len(residuals))


class PosteriorErrors(ErrorModel):
    """For a smoother whose variances are whole already."""

    def variance_factor(self, sigma2: float) -> float:
        return 1.0
