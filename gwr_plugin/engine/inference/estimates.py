"""Coefficients at some places, and their t tests."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import special

from ..base.arrays import Array, locked, read_only
from ..base.checks import check_level
from ..solver.least_squares import Solution

_Estimates = TypeVar("_Estimates", bound="Estimates")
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

    @property
    def all_standard_errors(self) -> Array:
        """(m, monomials, p): the coefficients', and then the gradients'."""
        errors = self.standard_errors[:, None]
        of_rates = self.gradient_standard_errors
        return errors if of_rates is None else np.hstack([errors, of_rates.swapaxes(1, 2)])

    def inflated(self: _Estimates, factors: Array) -> _Estimates:
        """With `all_standard_errors` multiplied by these."""
        errors = self.all_standard_errors * factors
        of_rates = None if self.gradients is None else errors[:, 1:].swapaxes(1, 2)
        return replace(self, standard_errors=errors[:, 0], gradient_standard_errors=of_rates)

    @cached_property
    def t_values(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return locked(self.coefficients / self.standard_errors)


def estimates(names: tuple[str, ...], solution: Solution, sigma2: float) -> Estimates:
    values = solution.parameters[..., 0]
    errors = np.sqrt(sigma2 * solution.variances)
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


def critical_t(level: float, df: Array | float) -> Array:
    check_level("The level", level)
    return special.stdtrit(np.minimum(df, _NORMAL_DF), (1 + level) / 2)


def t_at_level(levels: Array, df: float) -> Array:
    """The least |t| whose two-sided p value is within each level."""
    known = -special.stdtrit(min(df, _NORMAL_DF), levels.clip(1e-300, 1) / 2)
    return np.where(levels > 0, known, np.inf)


def misjudgements(df: float, count: int) -> Array:
    """Evenly spread factors by which a standard error with so many degrees of freedom is off."""
    return np.asarray(np.sqrt(df / special.chdtri(df, (np.arange(count) + 0.5) / count)))
