"""A fitted model at new places."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array
from ..base.messages import InputError, quoted
from ..base.runner import Runner
from ..inference.estimates import Prediction, estimates
from ..model.data import check_rows, checked_coords, numbers, with_ones
from ..model.families import FAMILIES, check_exposure
from ..spatial.moments import local_moments
from ..spatial.space import Places

if TYPE_CHECKING:
    from .fits import Fit


def predict(
    fit: Fit, coords: Any, predictors: Any, runner: Runner, exposure: Any = None
) -> Prediction:
    data = fit.data
    check_exposure(fit.settings.family, exposure)
    axes, terms = data.coords.shape[1], data.terms.shape[1]
    located = checked_coords(_as_rows(coords, axes), fit.settings.great_circle)
    if located.shape[1] != axes or not len(located):
        raise InputError(
            f"coords must have at least one row, and {axes} columns as in the fit; its shape is "
            f"{located.shape}."
        )
    places = Places(fit.settings.space(axes), located)
    given = np.zeros((len(located), terms - 1))
    if predictors is not None:
        given = _checked_predictors(predictors, data.names[1:], len(located))
    complete = np.asarray(np.isfinite(given).all(axis=1))
    solution = fit._estimator.at(places, with_ones(np.where(complete[:, None], given, 0.0)), runner)
    extrapolated = fit.hull.outside(places)
    factor = fit.settings.variance_factor(fit.sigma2)
    predicted = errors = variance = linear = None
    if predictors is not None:
        known = np.where(complete & solution.fitted_known & ~solution.starved, 1.0, np.nan)
        predicted = solution.fitted[:, 0] * known
        errors = np.sqrt(factor * solution.fitted_variance) * known
        if fit.settings.family == "gaussian":
            variance = errors**2 + _error_variance(fit, places, runner.part(1, 1))
        else:
            family = FAMILIES[fit.settings.family]
            linear = family, predicted + _offsets(exposure, len(located)), errors
            predicted = family.mean(linear[1])
            errors = errors * family.variance(predicted)
            variance = errors**2 + fit.sigma2 * family.variance(predicted)
        seen = data.terms[:, 1:]
        extrapolated |= ((given < seen.min(axis=0)) | (given > seen.max(axis=0))).any(axis=1)
    return Prediction(
        **vars(estimates(data.names, solution, factor)),
        predicted=predicted,
        predicted_standard_errors=errors,
        prediction_variance=variance,
        extrapolated=extrapolated,
        test_df=fit.test_df,
        _linear=linear,
    )


def _offsets(exposure: Any, rows: int) -> Array:
    """NaN where the exposure is missing or not above zero."""
    values = np.ones((rows, 1)) if exposure is None else numbers(exposure, "exposure")
    check_rows("exposure", values, rows)
    return np.log(np.where(values[:, 0] > 0, values[:, 0], np.nan))


def _error_variance(fit: Fit, places: Places, runner: Runner) -> Array | float:
    own = fit._estimator.error_variances
    if own is None:
        return fit.sigma2
    return local_moments(fit._estimator.windows.at(places), own[:, None], runner).means[:, 0]


def _as_rows(values: Any, columns: int) -> Any:
    """One place may be given as a flat list."""
    is_one_row = columns > 1 and isinstance(values, (list, tuple, np.ndarray))
    return [values] if is_one_row and len(values) and np.isscalar(values[0]) else values


def _checked_predictors(predictors: Any, names: tuple[str, ...], rows: int) -> Array:
    labels = [str(label) for label in getattr(predictors, "columns", ())]
    array = numbers(_as_rows(predictors, len(names)), "X")
    check_rows("X", array, rows)
    if array.shape[1] != len(names):
        raise InputError(
            f"X has {array.shape[1]} columns, but the model has {len(names)} predictors: "
            f"{quoted(names)}."
        )
    if sorted(labels) == sorted(names):
        return array[:, [labels.index(name) for name in names]]
    return array
