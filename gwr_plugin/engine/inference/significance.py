"""Which local coefficients differ from zero, allowing for the many tests on one map."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, read_only
from ..base.checks import check_choice, check_level

CORRECTIONS = ("da-silva", "bh", "by", "bonferroni", "none", "map")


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
