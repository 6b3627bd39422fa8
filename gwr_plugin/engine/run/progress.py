"""A run's progress bar, and the forecast of its time that is read off the bar.

The forecast so fits the machine and the data. A figure from `cost` only stands in while the bar has
not moved, and refuses what is plainly too much.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic, process_time

import numpy as np

from ..base.messages import Cancelled, InputError

Progress = Callable[[float], object]
Log = Callable[[str], object]

MOST_CORE_HOURS = 24
_WORTH_TELLING = 20  # seconds: an estimate may be short, and 30 must be told
_FIRST_LOOK, _PATIENCE = 3.0, 6.0  # seconds of a step, before it is judged by its bar; without it
_SECOND_LOOK = 20.0  # the same, before what was told is doubted
_AFTER_SETTING_UP = 0.75  # the first seconds also build trees, and stages leave room to spare
_BEYOND = 2.0  # times what was told, a run is announced again

_shared: ContextVar[Forecast | None] = ContextVar("forecast", default=None)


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


class Forecast:
    """For one step after another. `later` are the seconds of those that are still to begin."""

    def __init__(self, log: Log | None) -> None:
        self._log, self.later = log, 0.0
        self._began, self._told = monotonic(), 0.0
        self.restart(0.0, 0.0, "")

    def restart(self, fraction: float, seconds: float, advice: str) -> None:
        """From this `fraction` of the bar on, work is of another kind, and takes about so long."""
        self._from = fraction
        self._since = monotonic()
        self._used = process_time()
        self._reckoned, self._advice = seconds, advice

    def check(self, core_seconds: float, cores: int = 1) -> None:
        hours = MOST_CORE_HOURS * cores
        if core_seconds > 3600 * hours:
            raise InputError(
                f"This would take about {core_seconds / 3600:,.0f} hours of processor time; the "
                f"limit is {hours}. {self._advice}".strip()
            )

    def watch(self, fraction: float) -> None:
        now, done = monotonic(), fraction - self._from
        spent = now - self._since
        if fraction >= 1:
            self._tell(self.later)
        elif done > 0 and spent >= _FIRST_LOOK:
            if spent >= _PATIENCE:  # by the processor's clock, which stops with a laptop's lid
                self.check((process_time() - self._used) * (1 - fraction) / done)
            if spent >= min(self._told / 4, _SECOND_LOOK):
                pace = 1.0 if self._told else _AFTER_SETTING_UP
                self._tell(pace * spent * (1 - fraction) / done + self.later)
        elif spent >= _PATIENCE:
            self._tell(self._reckoned + self.later)

    def _tell(self, to_go: float) -> None:
        total = monotonic() - self._began + to_go
        if self._log is None or total < max(_WORTH_TELLING, _BEYOND * self._told):
            return
        if to_go > _WORTH_TELLING / 2:
            if self._told:
                text = f"It takes longer than it seemed: about {_duration(to_go)} more."
            else:
                text = f"This will take about {_duration(total)}."
            self._log(f"{text} {self._advice}".strip())
            self._told = total


def forecast_for(log: Log | None) -> Forecast:
    return _shared.get() or Forecast(log)


@contextmanager
def sharing(forecast: Forecast | None) -> Iterator[None]:
    """Within this, all runs are steps of one whole."""
    token = _shared.set(forecast)
    try:
        yield
    finally:
        _shared.reset(token)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{round(seconds / 5) * 5} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.1f} hours"
