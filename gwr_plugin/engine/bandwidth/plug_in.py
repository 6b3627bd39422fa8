"""A fit's leading bias, and the bandwidth that balances it against the variance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.runner import Runner
from ..solver.equations import Design
from ..solver.least_squares import Detail, Solution, solve
from ..spatial.patches import Weighting
from ..spatial.windows import Windows, quick_windows
from .limits import Limits, dimensions, resized, roomy_bandwidth

_PILOT_VOLUME = 2.5  # times the fit's window: second derivatives need more data
_NOISE_COLUMNS = 4
_STEPS = 3
_LONGEST_STEP = 4


def _windows(weighting: Weighting, bandwidth: float, quick: bool) -> Windows:
    return quick_windows(weighting, bandwidth) if quick else Windows(weighting, [bandwidth])


def leading_bias(
    weighting: Weighting,
    design: Design,
    bandwidth: float,
    responses: Array,
    runner: Runner,
    quick: bool = False,
) -> tuple[Array, Solution]:
    """The bias (n, p, r), and the fit's solution for the `responses` themselves.

    A wider local quadratic fit supplies the second derivatives. Its surfaces are then fitted
    without noise, and what the estimator gets wrong of them is its bias. Unlike the asymptotic
    formula, that also holds at the edges.
    """
    curved = replace(design, degree=2)
    wider = replace(weighting, fewest=curved.size(weighting.observations.space.axes) + 1)
    width = roomy_bandwidth(wider, resized(wider, bandwidth, _PILOT_VOLUME), runner.part(0, 0))
    pilot = solve(
        _windows(wider, width, quick), curved, responses, runner.part(0, 0.7), Detail.PARAMETERS
    )
    both, count = np.hstack([responses, pilot.fitted]), responses.shape[1]
    own = solve(_windows(weighting, bandwidth, quick), design, both, runner.part(0.7, 1))
    return own.parameters[:, 0, :, count:] - pilot.parameters[:, 0], own


def plug_in_bandwidth(limits: Limits, design: Design, response: Array, runner: Runner) -> float:
    """Squared bias grows as h⁴ and variance falls as h⁻ᵈ, so one look at both gives the best h."""
    weighting, rows = limits.weighting, len(response)
    places, d = weighting.observations, dimensions(weighting)
    neighbours = min(rows, round(max(2 * rows ** (4 / (d + 4)), 4 * weighting.fewest)))
    bandwidth: float = max(2, round(neighbours / weighting.kernel.width**d))
    if not weighting.adaptive:
        radii = places.tree.query(places.points[:: 1 + rows // 100], [neighbours])[0]
        bandwidth = float(np.median(radii)) / weighting.kernel.width
    noise = np.random.default_rng(0).normal(size=(rows, _NOISE_COLUMNS))
    responses = np.column_stack(
        [response, noise[np.argsort(np.lexsort([response, *places.coords.T]))]]
    )
    for step in range(_STEPS):
        bandwidth = max(bandwidth, limits.smallest)
        bias, own = leading_bias(
            weighting, design, bandwidth, responses, runner.step(step, _STEPS), True
        )
        free = rows - 2 * own.leverage.sum() + own.fitted_variance.sum()
        sigma2 = max(np.square(response - own.fitted[:, 0]).sum() / max(free, 1.0), 1e-300)
        squares = np.ma.masked_invalid(bias**2).mean(axis=0)
        # The pilot's own noise would pass for curvature.
        squared_bias = squares[:, 0] / sigma2 - squares[:, 1:].mean(axis=1)
        ratio = (squared_bias / np.ma.masked_invalid(own.variances[:, 0]).mean(axis=0)).mean()
        volume = (d / 4 / max(ratio, 1e-9)) ** (d / (d + 4))
        bandwidth = resized(
            weighting, bandwidth, min(max(volume, 1 / _LONGEST_STEP), _LONGEST_STEP)
        )
    return min(max(bandwidth, limits.smallest), limits.largest)
