"""A fit's leading bias, and the plug-in bandwidth (after Fan and Gijbels 1996)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..geometry.windows import Windows, interpolated_windows
from ..model.data import Data
from ..solver.equations import Design
from ..solver.least_squares import Detail, Solution
from ..solver.local_fit import solve
from .criteria import goodness_of
from .limits import Limits, dimensions, quadratic_bandwidth, resized

_PILOT_VOLUME = 2.5  # times the fit's window: second derivatives need more data
_NOISE_COLUMNS = 4
_STEPS = 3
_LONGEST_STEP = 4


def leading_bias(windows: Windows, design: Design, responses: Array) -> tuple[Array, Solution]:
    """The bias (n, p, r), and the fit's solution for the `responses` themselves.

    A wider local quadratic fit supplies the second derivatives. Its surfaces are then fitted
    without noise, and what the estimator gets wrong of them is its bias. Unlike the asymptotic
    formula, that also holds at the edges.
    """
    curved = replace(design, degree=2, stabiliser=None)
    wider = replace(windows.weighting, min_neighbours=curved.size(windows.targets.space.axes) + 1)
    width = quadratic_bandwidth(wider, resized(wider, windows.bandwidth, _PILOT_VOLUME))
    around = (
        interpolated_windows(wider, width) if windows.interpolation else Windows(wider, [width])
    )
    pilot = solve(around, curved, responses, Detail.PARAMETERS)
    solution = solve(windows, design, np.hstack([responses, pilot.fitted]))
    return solution.parameters[:, 0, :, responses.shape[1] :] - pilot.parameters[:, 0], solution


def plug_in_bandwidth(limits: Limits, design: Design, data: Data) -> float:
    """Squared bias grows as h⁴ and variance falls as h⁻ᵈ, so one look at both gives the best h."""
    weighting = limits.weighting
    rows = len(data.response)
    places = weighting.observations
    d = dimensions(weighting)
    neighbours = min(rows, round(max(2 * rows ** (4 / (d + 4)), 4 * weighting.min_neighbours)))
    bandwidth: float = max(2, round(neighbours / weighting.kernel.width**d))
    if not weighting.adaptive:
        radii = places.tree.query(places.points[:: 1 + rows // 100], [neighbours])[0]
        bandwidth = float(np.median(radii)) / weighting.kernel.width
    # Noise like the errors, dealt out in an order that does not depend on the rows' own.
    noise = np.random.default_rng(0).normal(size=(rows, _NOISE_COLUMNS))
    noise = noise[np.argsort(np.lexsort([data.response, *places.coords.T]))]
    responses = np.column_stack([data.response, data.unwhitened(noise)])
    for _ in range(_STEPS):
        bandwidth = max(bandwidth, limits.smallest)
        bias, solution = leading_bias(interpolated_windows(weighting, bandwidth), design, responses)
        scores = goodness_of(data, design.family, solution, solution.starved)
        sigma2 = max(scores.rss / max(scores.residual_df, 1.0), 1e-300)
        squares = np.ma.masked_invalid(bias**2).mean(axis=0)
        # The pilot's own noise would pass for curvature.
        squared_bias = squares[:, 0] / sigma2 - squares[:, 1:].mean(axis=1)
        ratio = (squared_bias / np.ma.masked_invalid(solution.variances[:, 0]).mean(axis=0)).mean()
        volume = (d / 4 / max(ratio, 1e-9)) ** (d / (d + 4))
        volume = min(max(volume, 1 / _LONGEST_STEP), _LONGEST_STEP)
        bandwidth = resized(weighting, bandwidth, volume)
    return min(max(bandwidth, limits.smallest), limits.largest)
