"""What a test returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, read_only


@dataclass(frozen=True, eq=False)
class Outcome:
    """A statistic and a p value for each of `names`; NaN where there is nothing to test."""

    names: tuple[str, ...]
    statistics: Array
    p_values: Array
    replicates: int  # 0 for a test that draws none

    def __post_init__(self) -> None:
        read_only(self)


@dataclass(frozen=True)
class FTest:
    statistic: float
    df: tuple[float, float]
    p_value: float


@dataclass(frozen=True, eq=False)
class LeungOutcome(Outcome):
    """F3 for each term, and F1 and F2 for the whole model against OLS."""

    df: Array  # (p, 2)
    f1: FTest
    f2: FTest
    exact: bool  # otherwise traces come from random probes


def simulated_p(observed: Array, simulated: Array) -> Array:
    """(r + 1)/(B + 1), for replicates along the first axis. Ties count against rejecting."""
    at_least = ~(simulated < observed - 1e-9 * np.maximum(np.abs(observed), 1e-3))
    return np.where(np.isnan(observed), np.nan, (at_least.sum(axis=0) + 1) / (len(simulated) + 1))
