"""Solve the backfitting equations f_k = S_k·(y − Σ other f) at given bandwidths.

A Gauss-Seidel sweep is then a linear map, so Anderson's method applies: the next guess is the
mix of recent sweeps whose changes cancel best. That converges where plain sweeps crawl.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..smoothers.part import Part

MOST_SWEEPS = 500
_HISTORY_BYTES = 2**28
_DEPTHS = 3, 40


@dataclass(frozen=True)
class Accuracy:
    tolerance: float  # on a sweep's change, beside the spread of the responses
    interpolate: bool  # wide windows may be interpolated
    most_sweeps: int = MOST_SWEEPS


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
    components = np.zeros((len(parts), *responses.shape)) if start is None else start
    weights = parts[0].design.weights
    # Changes are weighted, or rows that hardly count would decide when to stop.
    roots = 1.0 if weights is None else np.sqrt(weights)[:, None]
    scale = np.linalg.norm(roots * (responses - np.average(responses, 0, weights))) or 1.0
    mixer, partial_residuals = _Anderson(components.size), np.empty(components.shape)
    changes: list[float] = []
    while True:
        swept, residuals = np.empty(components.shape), responses - components.sum(axis=0)
        for index, part in enumerate(parts):
            partials = np.add(residuals, components[index], out=partial_residuals[index])
            swept[index] = part.smooth(partials, interpolate=accuracy.interpolate).fitted
            residuals = partials - swept[index]
        change = swept - components
        if weights is not None:
            change *= roots
        changes.append(float(np.linalg.norm(change) / scale))
        converged = changes[-1] < accuracy.tolerance or len(parts) == 1
        if converged or len(changes) >= accuracy.most_sweeps:
            return Backfit(partial_residuals, swept, tuple(changes), converged)
        components = mixer.next_guess(swept.ravel(), change.ravel()).reshape(components.shape)


class _Anderson:
    def __init__(self, size: int) -> None:
        depth = int(np.clip(_HISTORY_BYTES // (16 * size), *_DEPTHS))
        self._guess_steps, self._change_steps = np.empty((2, depth, size))
        self._gram = np.zeros((depth, depth))
        self._last: tuple[Array, Array] | None = None
        self._count = 0

    def next_guess(self, guess: Array, change: Array) -> Array:
        last, self._last = self._last, (guess, change)
        if last is None:
            return guess
        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        step = change - last[1]
        length = np.linalg.norm(step) or 1.0
        self._guess_steps[slot] = (guess - last[0]) / length
        self._change_steps[slot] = step / length
        steps = self._change_steps[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = steps @ steps[slot]
        mix = np.linalg.lstsq(self._gram[:used, :used], steps @ change, rcond=1e-13)[0]
        return guess - mix @ self._guess_steps[:used]
