"""Coefficients at some places, and predictions from them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..base.arrays import Array, locked, read_only
from ..base.messages import InputError, Note
from ..model.families import Family
from ..model.settings import check_level
from ..solver.least_squares import Solution

_NORMAL_DF = 1e10


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """Coefficients at m places, intercept first. Gradients are per coordinate unit."""

    names: tuple[str, ...]
    coefficients: Array  # (m, p)
    standard_errors: Array  # (m, p)
    gradients: Array | None  # (m, p, d); None at degree 0
    gradient_standard_errors: Array | None  # (m, p, d)
    starved: Array  # (m,): too few observations in reach
    unbounded: Array  # (m,): the likelihood has no finite maximum

    def __post_init__(self) -> None:
        read_only(self)

    @property
    def lacking(self) -> Array:
        """(m,): the places that have no estimates at all."""
        return self.starved | self.unbounded

    @property
    def unknown_axes(self) -> Array:
        """(m, d): the axes along which no term has a derivative. No columns at degree 0."""
        if self.gradients is None:
            return np.zeros((len(self.starved), 0), dtype=bool)
        return np.asarray(np.isnan(self.gradients).all(axis=1))

    @cached_property
    def t_values(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return locked(self.coefficients / self.standard_errors)


def estimates(names: tuple[str, ...], solution: Solution, sigma2: float) -> Estimates:
    values, errors = solution.parameters[..., 0], np.sqrt(sigma2 * solution.variances)
    slopes = values.shape[1] > 1
    return Estimates(
        names=names,
        coefficients=values[:, 0],
        standard_errors=errors[:, 0],
        gradients=values[:, 1:].swapaxes(1, 2) if slopes else None,
        gradient_standard_errors=errors[:, 1:].swapaxes(1, 2) if slopes else None,
        starved=solution.starved,
        unbounded=solution.unbounded,
    )


def two_sided_p(t_values: Array, df: float) -> Array:
    return locked(2 * special.stdtr(min(df, _NORMAL_DF), -np.abs(t_values)))


def critical_t(level: float, df: float) -> float:
    check_level("The level", level)
    return float(special.stdtrit(min(df, _NORMAL_DF), (1 + level) / 2))


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Estimates):
    """A model at new places. Without predictors, the three about the response are None."""

    predicted: Array | None  # (m,)
    predicted_standard_errors: Array | None  # (m,), of the mean response
    prediction_variance: Array | None  # (m,), of a new observation
    extrapolated: Array  # (m,): outside the data's hull, or a predictor outside its range
    test_df: float
    _linear: tuple[Family, Array, Array] | None  # for counts and yes/no: η and its standard error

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
        }
        return tuple(
            Note.about(f"{where.sum():,} of {len(where):,} places {what}.", np.flatnonzero(where))
            for what, where in troubles.items()
            if where.any()
        )

    def intervals(self, level: float = 0.95) -> tuple[Array, Array]:
        """The lower and upper bounds for a new observation at each place.

        For counts and yes/no outcomes they are bounds for the mean.
        """
        if self.predicted is None or self.prediction_variance is None:
            raise InputError("Prediction intervals need the predictors. Pass X to predict.")
        critical = critical_t(level, self.test_df)
        if self._linear is not None:
            family, eta, errors = self._linear
            return family.mean(eta - critical * errors), family.mean(eta + critical * errors)
        margin = critical * np.sqrt(self.prediction_variance)
        return self.predicted - margin, self.predicted + margin
