"""Solve the backfitting equations f_k = S_k·(y − Σ other f) at given bandwidths.

A Gauss-Seidel sweep is then a linear map, so Anderson's method applies: the next guess is the
mix of recent sweeps whose changes cancel best. That converges where plain sweeps crawl.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..base.runner import Runner
from ..smoothers.part import Part

MOST_SWEEPS = 500
_HISTORY_BYTES = 2**28
_DEPTHS = 3, 40


@dataclass(frozen=True)
class Accuracy:
    tolerance: float  # on a sweep's change, beside the spread of the responses
    quick: bool  # wide windows may be interpolated
    most_sweeps: int = MOST_SWEEPS


@dataclass(frozen=True)
class Split:
    """What each part is fitted to, (parts, n, r), and how the sweeps went."""

    partials: Array
    shares: Array
    changes: tuple[float, ...] = ()
    converged: bool = True


def backfit(
    parts: Sequence[Part],
    responses: Array,
    accuracy: Accuracy,
    runner: Runner,
    start: Array | None = None,
) -> Split:
    shares = np.zeros((len(parts), *responses.shape)) if start is None else start
    scale = np.linalg.norm(responses - responses.mean(axis=0)) or 1.0
    mixer, partials = _Anderson(shares.size), np.empty(shares.shape)
    changes: list[float] = []
    while True:
        step = runner.open_step(len(changes), 8)
        swept, residuals = np.empty(shares.shape), responses - shares.sum(axis=0)
        for index, part in enumerate(parts):
            np.add(residuals, shares[index], out=partials[index])
            swept[index] = part.smooth(
                partials[index], step.step(index, len(parts)), accuracy.quick
            )
            residuals = partials[index] - swept[index]
        change = swept - shares
        changes.append(float(np.linalg.norm(change) / scale))
        converged = changes[-1] < accuracy.tolerance or len(parts) == 1
        if converged or len(changes) >= accuracy.most_sweeps:
            return Split(partials, swept, tuple(changes), converged)
        shares = mixer.next_guess(swept.ravel(), change.ravel()).reshape(shares.shape)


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
        self._guess_steps[slot], self._change_steps[slot] = (
            (guess - last[0]) / length,
            step / length,
        )
        steps = self._change_steps[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = steps @ steps[slot]
        mix = np.linalg.lstsq(self._gram[:used, :used], steps @ change, rcond=1e-13)[0]
        return guess - mix @ self._guess_steps[:used]
