"""When and how a wide window's sums are interpolated from a few nodes of a tile."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..base.products import product
from .patches import Patch, Weighting
from .tiles import Tile

INTERPOLATED_ABOVE = 1500
"""With more observations than this, steps on the way to a result interpolate wide windows."""

_WITH_AN_EDGE_ABOVE = 10_000  # a kernel with an edge interpolates poorly
_RADIUS_STEP = 1e-3


def interpolates(weighting: Weighting) -> bool:
    has_edge = weighting.kernel.tolerance > 0.1
    return len(weighting.observations) > (_WITH_AN_EDGE_ABOVE if has_edge else INTERPOLATED_ABOVE)


@dataclass(frozen=True)
class Interpolation:
    """Tiles are interpolated if they are small beside a window of `bandwidth`."""

    bandwidth: float
    span: float = 1.5  # the greatest diameter of such a tile, in window radii
    least_rows: int = 90  # a tile with fewer targets is quicker done exactly
    provisional: bool = True  # radii may be sampled, and a tile is judged by its weights alone
    own_radii: bool = False  # allow for each target's own adaptive radius, at a price

    def suits(self, tile: Tile, weighting: Weighting) -> bool:
        if len(tile) < self.least_rows:
            return False
        radius, width = self.bandwidth, weighting.kernel.width
        if weighting.adaptive:
            if len(tile) > radius * (self.span * width) ** 2:
                return False
            radius = weighting.observations.reach(tile.centre, int(radius))
            width = min(width, 1.4)  # the radius itself varies on the scale of one radius
        return bool(tile.diameter <= self.span * width * radius)

    def holds(self, trial: Patch, interpolator: Array) -> bool:
        """Whether the weights at the trial's first nodes predict those at the rest."""
        if not self.provisional:
            return True
        weights = next(trial.weights(trial.near[:: 1 + len(trial.near) // 1000]))
        at_nodes, exact = np.split(weights, [len(interpolator)])
        errors = np.abs(product(interpolator.T, at_nodes) - exact).sum(axis=1)
        return bool((errors <= trial.weighting.kernel.tolerance * exact.sum(axis=1)).all())


def with_own_radii(patch: Patch, interpolator: Array, squared_radii: Array) -> Patch:
    """Give each node a second, smaller window, which tells how its sums follow the radius.

    The distance to the k-th neighbour jitters from place to place, which no polynomial follows.
    """
    smaller = (1 - squared_radii / (patch.squared_radii[0] @ interpolator)) / _RADIUS_STEP
    return replace(
        patch,
        nodes=np.tile(patch.nodes, 2),
        interpolator=np.vstack([interpolator * (1 - smaller), interpolator * smaller]),
        squared_radii=np.hstack([patch.squared_radii, patch.squared_radii * (1 - _RADIUS_STEP)]),
    )
