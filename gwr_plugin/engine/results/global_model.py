"""One regression over the whole map, which every local fit is compared with."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..bandwidth.criteria import Goodness, goodness
from ..bandwidth.limits import Limits
from ..base.arrays import Array, read_only
from ..model.data import Data
from ..model.families import FULL_LEVERAGE
from ..model.settings import Settings
from ..solver.local_fit import ordinary_glm, with_ordinary_overdispersion


@dataclass(frozen=True, eq=False)
class GlobalFit(Goodness):
    """Ordinary least squares or, for counts and yes/no outcomes, the ordinary GLM.

    It has the local fit's weights, and is standardised if that is.

    Attributes
    ----------
    coefficients, standard_errors : (p,) ndarray
    deviance : float
    n, rss, enp, trace_sts, residual_df, sigma2, r2, adjusted_r2, cv, gcv, aic, aicc, bic : float
        As in `Fit`.
    """

    coefficients: Array
    standard_errors: Array
    deviance: float

    def __post_init__(self) -> None:
        read_only(self)


class _Regression(NamedTuple):
    """Variances are for a dispersion of 1."""

    coefficients: Array
    variances: Array
    fitted: Array
    fitted_variances: Array
    leverage: Array
    isolated: Array | bool = False  # rows that CV leaves out


def fit_global(data: Data, settings: Settings, standardise: bool) -> GlobalFit:
    family = settings.family
    model = _ols(data, standardise) if family.least_squares else _glm(data, settings, standardise)
    cv_excluded = model.isolated | (model.leverage >= FULL_LEVERAGE)
    scores = goodness(
        data, family, model.fitted, model.leverage, model.fitted_variances, cv_excluded
    )
    deviances = family.deviances(data.response, family.mean(model.fitted + data.offsets))
    return GlobalFit(
        coefficients=model.coefficients,
        standard_errors=np.sqrt(scores.sigma2 * model.variances),
        deviance=float(deviances @ data.row_weights),
        **vars(scores),
    )


def _ols(data: Data, standardise: bool) -> _Regression:
    """By QR, which bears nearer collinearity than the local solver's normal equations."""
    shift = np.append(0.0, data.terms[:, 1:].mean(axis=0))
    roots = np.sqrt(data.row_weights.clip(min=1e-12))
    orthogonal, triangle = np.linalg.qr((data.terms - shift) * roots[:, None])
    inverse = solve_triangular(triangle, np.eye(len(shift)))
    projected = orthogonal.T @ (data.response * roots)
    leverage = np.square(orthogonal).sum(axis=1)
    fitted = (data.terms - shift) @ (inverse @ projected)
    inverse[0] -= shift @ inverse
    matrix, intercept = (
        data.standardising(with_response=True) if standardise else (np.eye(len(shift)), 0.0)
    )
    coefficients = matrix @ inverse @ projected
    coefficients[0] += intercept
    variances = np.square(matrix @ inverse).sum(axis=1)
    return _Regression(coefficients, variances, fitted, leverage / roots**2, leverage)


def _glm(data: Data, settings: Settings, standardise: bool) -> _Regression:
    """It has its own overdispersion, but is scored at the local fit's, so that they compare."""
    if standardise:
        inverse = np.linalg.inv(data.standardising(with_response=False)[0])
        data = replace(data, terms=data.terms @ inverse)
    solution = ordinary_glm(data, with_ordinary_overdispersion(data, settings))
    plain = replace(settings, past_only=False)
    family = settings.family
    fitted = solution.fitted[:, 0]
    information = family.information(family.mean(fitted + data.offsets)).clip(min=1e-300)
    return _Regression(
        coefficients=solution.parameters[0, 0, :, 0],
        variances=solution.variances[0, 0],
        fitted=fitted,
        fitted_variances=solution.leverage / information,
        leverage=solution.leverage,
        isolated=Limits(plain.weighting(plain.places(data.coords), len(data.names), 0)).isolated,
    )
