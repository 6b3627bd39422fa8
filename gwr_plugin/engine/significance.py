"""Which local coefficients differ from zero, allowing for the many tests on one map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Array, read_only
from .settings import check_level


@dataclass(frozen=True, eq=False)
class Significance:
    alpha: float
    levels: Array  # (p,): the level that each term's p values are held against
    significant: Array  # (n, p)

    def __post_init__(self) -> None:
        read_only(self)


def significance(p_values: Array, tests_per_term: Array, alpha: float) -> Significance:
    """Da Silva and Fotheringham's rule: divide alpha by the effective number of tests."""
    check_level("The significance level", alpha)
    levels = alpha / np.maximum(tests_per_term, 1.0)
    return Significance(alpha, levels, p_values <= levels)
