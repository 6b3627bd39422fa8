"""A fitted model at new places."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import cost
from ..base.arrays import Array
from ..base.messages import InputError, Note, quoted
from ..geometry.space import Hull
from ..inference.errors import Inference, degrees_of_freedom
from ..inference.significance import Estimates, critical_t, estimates, two_sided_p
from ..model.combinations import check_combination
from ..model.data import Data, check_rows, checked_coords, column_labels, numbers, with_ones
from ..model.families import Family
from ..run.running import check_work, stage


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Estimates):
    """A model at m new places, as `Fit.predict` returns it. NaN marks what it cannot tell.

    Attributes
    ----------
    names : tuple of str
        The p terms, the intercept first.
    coefficients, standard_errors, t_values, p_values : (m, p) ndarray
    gradients, gradient_standard_errors : (m, p, d) ndarray or None
    starved, unbounded : (m,) ndarray of bool
        As in `Fit`.
    predicted, predicted_standard_errors : (m,) ndarray or None
        The mean response and its standard error. None without the predictors.
    prediction_variance : (m,) ndarray or None
        Of a new observation with weight 1, about its prediction. With spatial errors it follows
        their local size, and leaves out the correlated part that the two share. At a new site, a
        model that was searched by leaving out sites has the error that it made at those.
    extrapolated : (m,) ndarray of bool
        The place lies outside the data's hull, or a predictor outside its range.
    warnings : tuple of Note
    """

    predicted: Array | None
    predicted_standard_errors: Array | None
    prediction_variance: Array | None
    extrapolated: Array
    test_df: float
    _interval_df: Array
    _noise: Array | None  # the part of `prediction_variance` that a weight would divide
    _unproven: Array  # new sites, where the intervals are those for a site that was seen
    _linear: tuple[Family, Array, Array] | None  # for local likelihood: η and its standard error

    @cached_property
    def p_values(self) -> Array:
        return two_sided_p(self.t_values, self.test_df)

    @property
    def warnings(self) -> tuple[Note, ...]:
        troubles = {
            "lie outside the model's data, in location or in a predictor, and may be far off": (
                self.extrapolated & ~self.starved
            ),
            "have too few observations in reach, and so no results": self.starved,
            "are new sites, but the model's rows repeat sites. Its intervals leave out what sets "
            "one site apart, so they will not hold their level there": self._unproven,
        }
        return tuple(
            Note.about(f"{where.sum():,} of {len(where):,} places {what}.", np.flatnonzero(where))
            for what, where in troubles.items()
            if where.any()
        )

    def intervals(self, level: float = 0.95) -> tuple[Array, Array]:
        """Bounds for a new observation; for counts and yes/no outcomes, for the mean.

        Parameters
        ----------
        level : float
            The share of new observations that should fall inside.

        Returns
        -------
        lower, upper : (m,) ndarray
        """
        if self.predicted is None or self.prediction_variance is None:
            raise InputError("Prediction intervals need the predictors. Pass X to predict.")
        critical = critical_t(level, self._interval_df)
        if self._linear is not None:
            family, eta, errors = self._linear
            return family.mean(eta - critical * errors), family.mean(eta + critical * errors)
        margin = critical * np.sqrt(self.prediction_variance)
        return self.predicted - margin, self.predicted + margin

    def weighted(self, weights: Array) -> Prediction:
        variances = np.asarray(self.prediction_variance) + np.asarray(self._noise) * (
            1 / weights - 1
        )
        return replace(self, prediction_variance=variances)


def predict(
    inference: Inference, hull: Hull, coords: Any, predictors: Any, exposure: Any
) -> Prediction:
    estimate = inference.estimate
    data, settings, family = estimate.data, estimate.settings, estimate.settings.family
    check_combination(family.name, exposure=exposure is not None)
    axes = data.coords.shape[1]
    coords = checked_coords(_as_rows(coords, axes), settings.great_circle)
    if coords.shape[1] != axes or not len(coords):
        raise InputError(
            f"coords must have at least one row, and {axes} columns as in the fit; its shape is "
            f"{coords.shape}."
        )
    places = settings.places(coords)
    x = np.zeros((len(coords), len(data.names) - 1))
    if predictors is not None:
        x = _checked_predictors(predictors, data, len(coords))
    complete = np.asarray(np.isfinite(x).all(axis=1))
    terms = with_ones(np.where(complete[:, None], x, 0.0))
    work = cost.smoothing_work(estimate.smoother, len(places))
    check_work(work.seconds)
    with stage(0.95, work.passes):
        solution, added = inference.at(places, terms)
    extrapolated, df = hull.outside(coords), degrees_of_freedom(estimate)
    mean = errors = linear = new = noise = variances = None
    if predictors is not None:
        known = np.where(complete & solution.fitted_known & ~solution.starved, 1.0, np.nan)
        eta = (solution.fitted[:, 0] + _offsets(exposure, len(coords))) * known
        eta_errors = np.sqrt(solution.fitted_variance) * known
        mean = family.mean(eta)
        linear = None if family.least_squares else (family, eta, eta_errors)
        errors = eta_errors * family.slope(mean)
        new = inference.new_errors(places, terms)
        noise = new.dispersions * family.variance(mean)
        variances = added * known * family.slope(mean) ** 2 + noise
        seen = data.terms[:, 1:]
        extrapolated |= ((x < seen.min(axis=0)) | (x > seen.max(axis=0))).any(axis=1)
    parameters = solution.parameters[..., 0]
    local = estimates(
        data.names, parameters, solution.variances, solution.starved, solution.unbounded
    )
    return Prediction(
        **vars(local),
        predicted=mean,
        predicted_standard_errors=errors,
        prediction_variance=variances,
        extrapolated=extrapolated,
        test_df=df,
        _interval_df=new.df if new else np.full(len(coords), df),
        _noise=noise,
        _unproven=new.unproven & (known > 0) if new else np.zeros(len(coords), dtype=bool),
        _linear=linear,
    )


def _offsets(exposure: Any, rows: int) -> Array:
    """NaN where the exposure is missing or not above zero."""
    values = np.ones((rows, 1)) if exposure is None else numbers(exposure, "exposure")
    check_rows("exposure", values, rows)
    return np.log(np.where(values[:, 0] > 0, values[:, 0], np.nan))


def _as_rows(values: Any, columns: int) -> Any:
    """One place may be given as a flat list."""
    is_one_row = columns > 1 and isinstance(values, (list, tuple, np.ndarray))
    return [values] if is_one_row and len(values) and np.isscalar(values[0]) else values


def _checked_predictors(predictors: Any, data: Data, rows: int) -> Array:
    """A table's columns go by name. They go by place only where one side has no names."""
    names = data.names[1:]
    labels = column_labels(predictors)
    array = numbers(_as_rows(predictors, len(names)), "X")
    check_rows("X", array, rows)
    if array.shape[1] != len(names):
        raise InputError(
            f"X has {array.shape[1]} columns, but the model has {len(names)} predictors: "
            f"{quoted(names)}."
        )
    for known in (names, data.labels):
        if labels != known and sorted(labels) == sorted(known):
            return array[:, [labels.index(name) for name in known]]
    unnamed = not data.labels and names == tuple(f"x{k + 1}" for k in range(len(names)))
    if labels in (names, data.labels) or unnamed or all(label.isdigit() for label in labels):
        return array
    raise InputError(
        f"X lacks {quoted(name for name in names if name not in labels)}; its columns are "
        f"{quoted(labels)}. Rename them, or pass a plain array in the order {quoted(names)}."
    )
