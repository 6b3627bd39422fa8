"""What a result is of, for its layer's name and metadata, and for choosing a time to map."""

from __future__ import annotations

from dataclasses import dataclass

from ...periods import Period
from ...schema import Axis


@dataclass(frozen=True)
class About:
    title: str = ""
    abstract: str = ""
    model_file: str = ""
    axis: Axis | None = None  # the last one beyond the map's
    periods: tuple[Period, ...] = ()  # along that; the last is shown
