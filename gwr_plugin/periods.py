"""The few times at which a space-time result is mapped. So it is with any last axis."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from .engine.for_plugin import Array
from .schema import Axis

DAYS_IN_YEAR, EPOCH = 365.25, datetime(1970, 1, 1)
_MOST_PERIODS = 4
_ROUNDING = 1e-12  # of a time, as a file may keep it


@dataclass(frozen=True)
class Period:
    label: str
    low: float
    high: float
    share: float = 1.0  # of the features

    @classmethod
    def of(cls, axis: Axis, first: float, last: float) -> Period:
        ends = dict.fromkeys(_spelled(axis, time) for time in (first, last))
        label = ("" if axis.in_years else f"{axis.field} ") + " to ".join(ends)
        margin = _ROUNDING * max(abs(first), abs(last))
        return cls(label, float(first - margin), float(last + margin))

    def has(self, times: Array) -> Array:
        return (times >= self.low) & (times <= self.high)

    def among(self, times: Array) -> Period:
        return replace(self, share=float(self.has(times).mean()))


def _spelled(axis: Axis, time: float) -> str:
    if axis.kind != "date":
        return f"{time:.6g}".replace("-", "−")
    moment = EPOCH + timedelta(minutes=round((time - 1970) * DAYS_IN_YEAR * 1440))
    return moment.isoformat(" ", "minutes").removesuffix(" 00:00")


def periods_of(axis: Axis, coords: Array) -> tuple[Period, ...]:
    """Single times where one has most of the sites, as in a panel; otherwise spans."""
    times, counts = np.unique(coords[:, -1], return_counts=True)
    full = times[counts >= len(np.unique(coords[:, :2], axis=0)) / 2]
    if len(full) > 1 or len(times) <= _MOST_PERIODS:
        full = full if len(full) > 1 else times
        picks = np.unique(np.linspace(0, len(full) - 1, _MOST_PERIODS).round().astype(int))
        return tuple(
            Period.of(axis, time, time).among(coords[:, -1]) for time in full[picks].tolist()
        )
    parts = (np.cumsum(counts) - counts) * _MOST_PERIODS // len(coords)
    spans = (times[parts == part] for part in np.unique(parts))
    return tuple(Period.of(axis, span[0], span[-1]).among(coords[:, -1]) for span in spans)


def period_at(axis: Axis, time: float, times: Array, usual: tuple[Period, ...]) -> Period | None:
    """That time, if any feature has it; or that whole year; or the usual period around it."""
    year = Period(f"{time:.0f}", time, math.nextafter(time + 1, 0))
    wider = [year] if axis.in_years and time % 1 == 0 else []
    around = [period for period in usual if period.low <= time <= period.high]
    tried = (period.among(times) for period in (Period.of(axis, time, time), *wider, *around))
    return next((period for period in tried if period.share), None)
