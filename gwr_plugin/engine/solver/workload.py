"""How much work a fit is, reckoned beforehand. Times are rough, and for one core of a laptop."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..model.settings import Settings
from ..spatial.patches import Weighting

_TYPICAL_WINDOW = 600  # observations: what a searched one costs, once wide ones are interpolated


class Work(NamedTuple):
    passes: float  # over the data, as the bar counts them
    seconds: float

    @classmethod
    def typical(cls, passes: float, rows: int, parameters: int) -> Work:
        """For windows of so many local parameters, whose bandwidth is not known yet."""
        window = min(rows, _TYPICAL_WINDOW)
        return cls(passes, passes * pass_seconds(rows, window, parameters))

    def times(self, factor: float) -> Work:
        return Work(factor * self.passes, factor * self.seconds)


def pairs(weighting: Weighting, bandwidth: float) -> float:
    """About how many weights an exact fit works out: the observations in all the windows."""
    places = weighting.observations
    if math.isinf(bandwidth):
        return float(len(places)) ** 2 / 2 if places.space.past_only else 0.0
    if weighting.adaptive:
        return len(places) * min(len(places), bandwidth * weighting.kernel.reach**2)
    sample = places.points[:: 1 + len(places) // 32]
    radius = bandwidth * weighting.kernel.reach
    reached = places.tree.query_ball_point(sample, radius, return_length=True)
    return float(len(places) * reached.mean())


def pass_seconds(targets: int, window: float, parameters: int) -> float:
    """With so many observations in each window."""
    each = (window + 500) * (6e-9 + 6e-11 * parameters**2) + 1e-9 * parameters**3
    return 2e-3 + targets * each


def exact_seconds(weighting: Weighting, bandwidth: float, targets: int) -> float:
    window = pairs(weighting, bandwidth) / len(weighting.observations)
    return pass_seconds(targets, window, weighting.parameters)


def dearness(settings: Settings) -> float:
    """Of a pass, beside one of plain least squares."""
    return (1.0 if settings.family.least_squares else 5.0) * (1.5 if settings.stabilised else 1.0)
