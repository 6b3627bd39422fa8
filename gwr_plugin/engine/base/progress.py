"""A progress bar that can be cut into stretches."""

from __future__ import annotations

import copy
from typing import Callable

import numpy as np

from .messages import Cancelled

Progress = Callable[[float], object]


class ProgressBar:
    """One stretch of a bar. `progress` gets a fraction that never falls, and cancels with True."""

    def __init__(self, progress: Progress | None = None) -> None:
        self._progress = progress
        self._done = [0.0]  # shared by all stretches
        self._start, self._span = 0.0, 1.0

    def part(self, start: float, end: float) -> ProgressBar:
        """The given share of this stretch."""
        part = copy.copy(self)
        part._start = self._start + start * self._span
        part._span = (end - start) * self._span
        return part

    @property
    def done(self) -> float:
        """Of the whole bar."""
        return self._done[0]

    def step(self, index: int, count: int) -> ProgressBar:
        return self.part(index / count, (index + 1) / count)

    def report(self, fraction: float) -> None:
        self._done[0] = min(1.0, max(self._done[0], self._start + fraction * self._span))
        answer = self._progress(self._done[0]) if self._progress else None
        # Not any true value: a callback may well return what file.write returned.
        if isinstance(answer, (bool, np.bool_)) and answer:
            raise Cancelled
