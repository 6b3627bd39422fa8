"""How much a stabilised fit was shrunk."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..solver.least_squares import Solution


@dataclass(frozen=True)
class Shrinkage:
    """How much a stabilised fit was shrunk.

    Attributes
    ----------
    strength : float
        In observations: a window is fitted as if so many more had shown the whole map's slopes.
        It is infinite when one regression won the search.
    departures, gradients : float
        From 0 to 1: the share taken, at a typical place, off the slopes' departures from the whole
        map's, and off their gradients on the map.
    """

    strength: float
    departures: float
    gradients: float


def shrinkage_of(strength: float, solution: Solution) -> Shrinkage:
    if math.isinf(strength):
        return Shrinkage(strength, 1.0, 1.0)
    return Shrinkage(strength, *np.median(solution.shrunk, axis=0).clip(0, 1).tolist())
