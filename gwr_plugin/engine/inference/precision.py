"""How far a fit's arithmetic is from exact."""

from __future__ import annotations

from dataclasses import dataclass

from ..base.arrays import Array
from ..spatial.windows import Windows

InterpolationStages = tuple[tuple[Array, Windows], ...]
"""Rows of the observations and windows around them, each overruling those before it."""


@dataclass(frozen=True)
class Approximation:
    """The error of a fit from interpolated sums, against exact fits at sample locations.

    A location's error is the largest among its estimates and their standard errors.

    Attributes
    ----------
    locations : int
        The size of the sample.
    typical, worst : float
        The median and the largest error, in standard errors.
    """

    locations: int
    typical: float
    worst: float


@dataclass(frozen=True)
class ProbeError:
    """How far Hutchinson probes may have put a multiscale fit's inference off.

    Attributes
    ----------
    probes : int
        The number of random probes.
    typical, high : float
        The median and the 95th percentile of the standard errors' relative error.
    enp : float
        The standard error of the effective number of parameters.
    """

    probes: int
    typical: float
    high: float
    enp: float


@dataclass(frozen=True, eq=False)
class Precision:
    """The defaults are those of an exact fit in one step."""

    approximation: Approximation | None = None
    stages: InterpolationStages = ()
    probe_error: ProbeError | None = None
    changes: tuple[float, ...] = ()  # relative, in each sweep
    converged: bool = True

    @property
    def sweeps(self) -> int:
        return len(self.changes)
