"""Coefficients and their t tests, corrections for a map's many tests, and what a test returns."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..base import calibration
from ..base.arrays import Array, locked, read_only
from ..base.messages import Note, check_choice, check_level

_NORMAL_DF = 1e10
CORRECTIONS = ("da-silva", "bh", "by", "bonferroni", "none", "map")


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


def estimates(
    names: tuple[str, ...], parameters: Array, variances: Array, starved: Array, unbounded: Array
) -> Estimates:
    """From (m, monomials, p) parameters and their variances."""
    errors = np.sqrt(variances)
    has_gradients = parameters.shape[1] > 1
    return Estimates(
        names=names,
        coefficients=parameters[:, 0],
        standard_errors=errors[:, 0],
        gradients=parameters[:, 1:].swapaxes(1, 2) if has_gradients else None,
        gradient_standard_errors=errors[:, 1:].swapaxes(1, 2) if has_gradients else None,
        starved=starved,
        unbounded=unbounded,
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


def estimation_factors(df: float, count: int) -> Array:
    """Evenly spread factors by which a standard error with so many degrees of freedom is off."""
    return np.asarray(np.sqrt(df / special.chdtri(df, (np.arange(count) + 0.5) / count)))


@dataclass(frozen=True, eq=False)
class Significance:
    """Where each coefficient differs from zero.

    Attributes
    ----------
    alpha : float
    correction : str
    levels : (p,) ndarray
        The corrected level that each term's p values are held against.
    significant : (n, p) ndarray of bool
    """

    alpha: float
    correction: str
    levels: Array
    significant: Array

    def __post_init__(self) -> None:
        read_only(self)


def significance(
    p_values: Array, term_enp: Array, alpha: float, correction: str, map_levels: Callable[[], Array]
) -> Significance:
    """Each term's map is one family of tests."""
    check_level("The significance level", alpha)
    check_choice("correction", correction, CORRECTIONS)
    if correction == "map":
        levels = map_levels()
    else:
        families = zip(p_values.T, term_enp)
        levels = np.array(
            [_level(p[np.isfinite(p)], enp, alpha, correction) for p, enp in families]
        )
    return Significance(alpha, correction, levels, p_values <= levels)


def _level(p_values: Array, enp: float, alpha: float, correction: str) -> float:
    tests = max(len(p_values), 1)
    divisors = {"da-silva": max(enp, 1.0), "bonferroni": tests, "none": 1}
    if correction in divisors:
        return alpha / divisors[correction]
    ranks = np.arange(1, len(p_values) + 1)
    step = alpha / tests / (max((1 / ranks).sum(), 1.0) if correction == "by" else 1)
    return float(step * ranks[np.sort(p_values) <= step * ranks].max(initial=1))


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a test returns.

    Attributes
    ----------
    names : tuple of str
        The k things tested: as a rule the terms, the intercept first.
    statistics, p_values : (k,) ndarray
        NaN where there is nothing to test. They are not corrected for testing several terms.
    replicates : int
        0 for a test that draws none.
    warnings : tuple of Note
    """

    names: tuple[str, ...]
    statistics: Array
    p_values: Array
    replicates: int
    warnings: tuple[Note, ...]

    def __post_init__(self) -> None:
        read_only(self)


@dataclass(frozen=True)
class FTest:
    """One F test.

    Attributes
    ----------
    statistic, p_value : float
    df : (float, float)
        The degrees of freedom of the numerator and the denominator.
    """

    statistic: float
    df: tuple[float, float]
    p_value: float


@dataclass(frozen=True, eq=False)
class LeungOutcome(Outcome):
    """An `Outcome` with F3 for each term.

    Attributes
    ----------
    df : (p, 2) ndarray
        F3's degrees of freedom.
    f1, f2 : FTest
        The whole model against OLS.
    exact : bool
        Otherwise the traces come from Hutchinson probes.
    """

    df: Array
    f1: FTest
    f2: FTest
    exact: bool


def simulated_p(observed: Array, simulated: Array) -> Array:
    """(r + 1)/(B + 1), for replicates along the first axis. Ties count against rejecting."""
    at_least = ~(simulated < observed - 1e-9 * np.maximum(np.abs(observed), 1e-3))
    return np.where(np.isnan(observed), np.nan, (at_least.sum(axis=0) + 1) / (len(simulated) + 1))


def map_thresholds(largest: Array, alpha: float) -> tuple[Array, float]:
    """Each term's |t| that chance exceeds somewhere, and a factor for the level that it gives.

    The draws are too few for a small `alpha`, so its level is scaled down from the usual one's.
    """
    measured = max(alpha, calibration.USUAL_ALPHA)
    rank = max(math.floor(measured * (len(largest) + 1) + 1e-9), 1)
    return np.sort(largest, axis=0)[-rank], alpha / measured
