"""Solve the backfitting equations f_k = S_k·(y − Σ other f) at given bandwidths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..smoothers.part import Part, Smooth
from ..spatial.interpolation import interpolates
from .sweeps import Anderson, Deflation, sweep

MOST_SWEEPS = 500
_MENDED = 1e-3  # the share of a defect that quick sweeps may leave


@dataclass(frozen=True)
class Accuracy:
    tolerance: float  # on a sweep's change, beside the spread of the responses
    interpolate: bool  # wide windows may be interpolated
    most_sweeps: int = MOST_SWEEPS
    deflation: Deflation | None = None  # of the parts that are backfitted


PROVISIONAL = Accuracy(1e-4, interpolate=True, most_sweeps=30)
"""For a fit that only leads to the next bandwidths or weights."""


@dataclass(frozen=True)
class Backfit:
    """What each part is fitted to and what it gives, as (parts, n, r), and how sweeps went."""

    partial_residuals: Array
    components: Array
    changes: tuple[float, ...] = ()
    converged: bool = True
    provisional: bool = False

    def after(self, responses: Array, component: Array) -> Backfit:
        """With a part in front, which was fitted to the responses themselves."""
        return replace(
            self,
            partial_residuals=np.concatenate([responses[None], self.partial_residuals]),
            components=np.concatenate([component[None], self.components]),
        )


def backfit(
    parts: Sequence[Part], responses: Array, accuracy: Accuracy, start: Array | None = None
) -> Backfit:
    """In the precision of the `responses`."""
    if start is None:
        start = np.zeros((len(parts), *responses.shape), responses.dtype)
    weights = parts[0].design.weights
    # Changes are weighted, or rows that hardly count would decide when to stop.
    roots = np.ones((len(responses), 1)) if weights is None else np.sqrt(weights)[:, None]
    scale = np.linalg.norm(roots * (responses - np.average(responses, 0, weights))) or 1.0
    scales = (roots / scale).astype(responses.dtype)
    smoothers = [part.smoother(interpolate=accuracy.interpolate) for part in parts]
    if accuracy.interpolate or len(parts) == 1 or not interpolates(parts[0].weighting):
        return _swept(smoothers, responses, start, accuracy, scales)
    quick = [part.smoother(interpolate=True) for part in parts]
    return _refined(smoothers, quick, responses, start, accuracy, scales)


def _swept(
    smoothers: list[Smooth],
    responses: Array,
    components: Array,
    accuracy: Accuracy,
    scales: Array,
    offsets: Array | None = None,
) -> Backfit:
    """`scales` (n, 1) make changes relative. `offsets` are added to what the smoothers give."""
    mixer, changes = Anderson(components), []
    while True:
        partial_residuals, swept = sweep(smoothers, responses, components, offsets)
        change = swept - components
        changes.append(float(np.linalg.norm(change * scales)))
        converged = changes[-1] < accuracy.tolerance or len(smoothers) == 1
        if converged or len(changes) >= accuracy.most_sweeps:
            return Backfit(partial_residuals, swept, tuple(changes), converged)
        if accuracy.deflation is not None:
            swept += accuracy.deflation.correction(change)
            np.subtract(swept, components, out=change)
        change *= scales
        components = mixer.next_guess(swept.ravel(), change.ravel()).reshape(components.shape)


def _refined(
    exact: list[Smooth],
    quick: list[Smooth],
    responses: Array,
    components: Array,
    accuracy: Accuracy,
    scales: Array,
) -> Backfit:
    """Exact sweeps are dear, so they only measure what is amiss, and quick ones mend that."""
    changes: list[float] = []
    while True:
        partials = responses - components.sum(axis=0) + components
        smoothed = np.array([smooth(own).fitted for smooth, own in zip(exact, partials)])
        defects = smoothed - components
        changes.append(float(np.linalg.norm(defects * scales)))
        if changes[-1] < accuracy.tolerance:
            return Backfit(partials, smoothed, tuple(changes))
        if len(changes) > 2 and not changes[-1] < changes[-2] / 2:
            fit = _swept(exact, responses, components, accuracy, scales)
            return replace(fit, changes=(*changes, *fit.changes))
        inner = replace(accuracy, tolerance=max(_MENDED * changes[-1], accuracy.tolerance / 3))
        components = (
            components + _swept(quick, 0 * responses, defects, inner, scales, defects).components
        )
