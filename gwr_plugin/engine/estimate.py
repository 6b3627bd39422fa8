"""What every estimator gives: a linear smoother, and its estimate at the observations."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, Protocol, TypeVar

from .bandwidth.criteria import Goodness, goodness_of
from .bandwidth.search import Bounds, Search
from .base.arrays import Array, read_only
from .base.messages import InputError
from .geometry.space import Places
from .geometry.windows import Windows
from .model.data import Data, separation_error
from .model.settings import Settings
from .solver.least_squares import Solution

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


@dataclass(frozen=True)
class Shrinkage:
    """How much a stabilised fit was shrunk.

    Attributes
    ----------
    strength : float
        In observations: a window is fitted as if so many more had shown the whole map's slopes.
        It is infinite when one regression won the search.
    departures, gradients : float
        From 0 to 1: the share taken, at a typical place, off the slopes' departures from the whole
        map's, and off their gradients on the map.
    """

    strength: float
    departures: float
    gradients: float


@dataclass(frozen=True)
class SiteCheck:
    """Mean deviances, which for numbers are mean squared errors, with whole sites left out."""

    error: float
    ols_error: float


@dataclass(frozen=True, eq=False)
class Tuning:
    """How a smoother was chosen, as far as its estimator has such things to tell."""

    search: Search | None = None
    bounds: Bounds = (None, None)  # that the user set
    plug_in: bool = False
    gain_from_axes: float | None = None  # in AICc or its like, over a model of the map alone
    shrinkage: Shrinkage | None = None
    site_check: SiteCheck | None = None
    bandwidth_intervals: Array | None = None  # (p, 2)
    centred: bool = False  # the predictors, for the choice of each term's bandwidth
    first_group: tuple[int, ...] = ()  # of Leong and Yue's, and the correlations that propose it
    correlations: Array | None = None

    def __post_init__(self) -> None:
        read_only(self)


class Smoothed(NamedTuple):
    """A smoother's work at the observations."""

    solution: Solution
    term_enp: Array  # (p,): each term's share of tr S
    precision: Precision


class TermWindows(NamedTuple):
    windows: Windows
    degree: int  # that the term is fitted with
    scales: tuple[float, ...] = ()  # of the axes, if the term has its own

    @property
    def form(self) -> str:
        if math.isfinite(self.windows.bandwidth):
            return "local"
        return "plane" if self.degree else "constant"


class Smoother(Protocol):
    """A model at settled bandwidths or variances, and so a linear map of the response."""

    @property
    def data(self) -> Data: ...

    @property
    def settings(self) -> Settings: ...

    def smoothed(self) -> Smoothed:
        """The estimates at the observations, with their variances and leverage."""

    def at(self, targets: Places, terms: Array) -> Solution:
        """The same at other places, where the model's terms are `terms` (m, p)."""


_Smoother = TypeVar("_Smoother", bound=Smoother, covariant=True)


@dataclass(frozen=True, eq=False)
class Estimate(Generic[_Smoother]):
    """A smoother's values at the observations, before any choice of a model for the errors."""

    smoother: _Smoother
    parameters: Array  # (n, monomials, p): the coefficients, and then their gradients
    variances: Array  # of those, as the smoother itself reckons them
    starved: Array
    unbounded: Array
    fitted: Array  # the means
    leverage: Array
    term_enp: Array
    ridge_penalties: Array | None
    scores: Goodness
    precision: Precision
    windows: Windows  # of the local diagnostics
    standardising: Array  # (p, p): from coefficients in the data's units to the `parameters`
    term_windows: tuple[TermWindows, ...] = ()
    error_variances: Array | None = None  # (n,), if the `variances` are a sandwich
    tuning: Tuning = field(default_factory=Tuning)

    def __post_init__(self) -> None:
        read_only(self)

    @property
    def data(self) -> Data:
        return self.smoother.data

    @property
    def settings(self) -> Settings:
        return self.smoother.settings

    @property
    def lacking(self) -> Array:
        return self.starved | self.unbounded

    @property
    def is_one_regression(self) -> bool:
        return {term.form for term in self.term_windows} == {"constant"}


def checked_goodness(smoother: Smoother, solution: Solution, cv_excluded: Array) -> Goodness:
    """Refuses a fit that leaves no estimate, or no residual."""
    data = smoother.data
    if (solution.unbounded | solution.starved).all():
        raise separation_error(data)
    scores = goodness_of(data, smoother.settings.family, solution, cv_excluded)
    if scores.residual_df < 1e-6 * scores.n:
        raise InputError(
            "At this bandwidth the fit passes through every observation, which leaves nothing to "
            "estimate the errors from. Use a wider bandwidth, or leave it empty to search."
        )
    return scores
