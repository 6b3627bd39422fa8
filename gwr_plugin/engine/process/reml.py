"""A linear model with random coefficients, and their variances by REML.

The priors are independent, so everything follows from one Gram matrix of the whitened columns
and response, at a cost that does not depend on the number of rows.

References
----------
Patterson and Thompson (1971), Recovery of inter-block information when block sizes are unequal.
Bates, Mächler, Bolker and Walker (2015), Fitting linear mixed-effects models using lme4, whose
penalised least squares this is.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..base.arrays import Array
from ..base.blas import product
from ..run.running import credit

OUT_OF_STEPS = 1  # the status of L-BFGS-B
_MOST_STEPS = 60
_SETTLED = 2e-3  # a step's gain in −2 log likelihood
_IDLE = 1e-3  # effective parameters, below which a column is not worth its cost


class Priors(NamedTuple):
    """The columns' log variances, over σ², are `features` times some parameters."""

    features: Array  # (columns, parameters)
    fixed: int  # the first columns, which have no prior
    least: Array
    start: Array
    most: Array
    precision: Array  # of a normal prior about the start; without it, few rows are overfitted

    def deviations(self, parameters: Array) -> Array:
        return np.exp((self.features @ parameters).clip(-60, 24) / 2)


class Posterior:
    """`gram` is that of the columns, with the response last. `deviations` are the priors'.

    The errors' variance is estimated, unless it is `known`.
    """

    def __init__(
        self, gram: Array, rows: int, fixed: int, deviations: Array, known: float | None = None
    ) -> None:
        self.gram, self.rows, self.fixed, self.deviations = gram, rows, fixed, deviations
        self._known = known
        scaled = gram[:-1, :-1] * deviations[:, None] * deviations
        random = np.arange(fixed, len(scaled))
        scaled[random, random] = scaled[random, random] * (1 + 1e-12) + 1
        self._factor = linalg.cholesky(scaled.T, lower=True, overwrite_a=True, check_finite=False)
        crossed = deviations * gram[:-1, -1]
        self._explained = linalg.solve_triangular(
            self._factor, crossed, lower=True, check_finite=False
        )

    @property
    def rss(self) -> float:
        total = self.gram[-1, -1]
        return float(max(total - self._explained @ self._explained, 1e-13 * total))

    @property
    def sigma2(self) -> float:
        return self._known or self.rss / (self.rows - self.fixed)

    @property
    def deviance(self) -> float:
        """−2 log restricted likelihood, less a constant."""
        log_determinant = 2 * np.log(self._factor.diagonal()).sum()
        free = self.rows - self.fixed
        return float(
            free * np.log(free * self.sigma2) + (self.rss / self.sigma2 - free) + log_determinant
        )

    @cached_property
    def _inverse(self) -> Array:
        return np.asarray(linalg.lapack.dtrtri(self._factor, lower=1)[0])

    @property
    def root(self) -> Array:
        """R, such that σ²·R·Rᵀ is the coefficients' covariance."""
        return self.deviations[:, None] * self._inverse.T

    @property
    def coefficients(self) -> Array:
        return self.deviations * (self._explained @ self._inverse)

    def errors_from(self, normals: Array) -> Array:
        """Draws of the coefficients' errors, from standard normal ones (columns, r).

        The root is the symmetric one, so that the order of the columns has no say.
        """
        values, vectors = np.linalg.eigh(product(self._inverse.T, self._inverse))
        rotated = np.sqrt(self.sigma2 * values.clip(min=0))[:, None] * product(vectors.T, normals)
        return np.asarray(self.deviations[:, None] * product(vectors, rotated))

    @property
    def enp(self) -> Array:
        """Each column's effective parameters."""
        shares = 1 - np.einsum("ij,ij->j", self._inverse, self._inverse)
        shares[: self.fixed] = 1.0
        return shares

    @property
    def active(self) -> Array:
        return np.flatnonzero(self.enp > _IDLE)


def picked(gram: Array, columns: Array) -> Array:
    with_response = np.append(columns, len(gram) - 1)
    return gram[np.ix_(with_response, with_response)]


def best_priors(
    gram: Array, rows: int, priors: Priors, start: Array, columns: Array, known: float | None = None
) -> tuple[Array, bool]:
    """The priors' parameters for a model of only these `columns`, and whether they settled."""
    gram = picked(gram, columns)
    priors = priors._replace(features=priors.features[columns])

    def deviance_and_slope(parameters: Array) -> tuple[float, Array]:
        credit(min(len(columns) / rows, 1.0))
        posterior = Posterior(gram, rows, priors.fixed, priors.deviations(parameters), known)
        used = np.square(posterior.coefficients / posterior.deviations) / posterior.sigma2
        away = priors.precision @ (parameters - priors.start)
        deviance = posterior.deviance + away @ (parameters - priors.start)
        return deviance, (posterior.enp - used) @ priors.features + 2 * away

    size = max(abs(deviance_and_slope(start)[0]), 1.0)
    result = optimize.minimize(
        deviance_and_slope,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(priors.least, priors.most)),
        options={"maxiter": _MOST_STEPS, "ftol": _SETTLED / size, "gtol": 0.01, "maxcor": 30},
    )
    return np.asarray(result.x), result.status != OUT_OF_STEPS
