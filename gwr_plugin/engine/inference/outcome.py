"""What a test returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, read_only
from ..base.messages import Note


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
