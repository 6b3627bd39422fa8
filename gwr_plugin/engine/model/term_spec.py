"""Models with a bandwidth for each term: what defines one, and what its search found."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..base.arrays import Array, read_only
from .combinations import PUBLISHED
from .settings import Settings

SCHEMES = ("multiscale", "mixed", *PUBLISHED)


@dataclass(frozen=True)
class TermSpec:
    """With the data and the settings, all that defines the model. Terms go by index."""

    scheme: str
    bandwidths: tuple[float, ...]  # NaN until it has been searched
    constant: tuple[int, ...]
    first_group: tuple[int, ...]
    centre: bool
    standardise: bool
    probes: int
    seed: int
    strengths: tuple[float, ...] = ()  # of each term's stabiliser, once they have been searched
    scales: tuple[tuple[float, ...], ...] = ()  # each term's own, if they were searched

    def strength(self, term: int) -> float:
        return self.strengths[term] if self.strengths else 0.0

    def scales_of(self, term: int) -> tuple[float, ...] | None:
        return self.scales[term] if self.scales else None

    def for_rows(self, rows: int, settings: Settings) -> TermSpec:
        bandwidths = tuple(settings.within(b, rows) or math.nan for b in self.bandwidths)
        return replace(self, bandwidths=bandwidths, probes=min(self.probes, rows))


@dataclass(frozen=True, eq=False)
class PerTerm:
    """`MultiscaleFit` describes the fields."""

    spec: TermSpec
    names: tuple[str, ...]
    forms: tuple[str, ...]
    bandwidth_intervals: Array
    correlations: Array | None

    def __post_init__(self) -> None:
        read_only(self)

    @property
    def first_group(self) -> tuple[str, ...]:
        return tuple(self.names[term] for term in self.spec.first_group)

    @property
    def varying(self) -> list[int]:
        """The terms that can be tested: all but those that a mixed model holds constant."""
        held = self.spec.constant if self.spec.scheme == "mixed" else ()
        return [term for term in range(len(self.forms)) if term not in held]
