"""What the driver, the results and the tests may ask of any kind of model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, cast

from ..bandwidth.search import Search
from ..base.arrays import Array
from ..base.messages import Note
from ..inference.precision import Precision
from ..model.data import Data
from ..model.settings import Settings
from ..model.term_spec import PerTerm
from ..model.working import Working
from ..solver.least_squares import Detail, Solution
from ..solver.workload import Work
from ..spatial.moments import local_moments
from ..spatial.space import Places
from ..spatial.windows import Windows

NullModel = Callable[[Array], Array]
"""A model's residuals for (n, r) responses. Raises NotConverged."""


class NotConverged(Exception):
    pass


class Smoothed(NamedTuple):
    """A smoother's work at the observations."""

    solution: Solution
    term_enp: Array  # (p,): each term's share of tr S
    precision: Precision


LinearMap = Callable[[Array, Detail], Solution]
"""An estimator's work on some responses, at these rows of the observations."""


class Smoother(Protocol):
    """A model at settled bandwidths or variances."""

    @property
    def data(self) -> Data: ...

    @property
    def settings(self) -> Settings: ...

    @property
    def windows(self) -> Windows:
        """Around the observations, for local diagnostics."""

    @property
    def error_variances(self) -> Array | None:
        """With these, variances are a sandwich."""

    @property
    def working(self) -> Working:
        """The least squares problem that the fit is, to first order."""

    def smoothed(self) -> Smoothed:
        """The estimates and their variances."""

    def work(self, targets: int | None = None) -> Work:
        """About what `at` takes for so many places, or else `smoothed`."""

    def at(self, targets: Places, terms: Array) -> Solution:
        """The same at other places, where the model's terms are `terms` (m, p)."""

    def new_variances(self, targets: Places, terms: Array, sigma2: float) -> Array | float:
        """The error variance of a new observation with weight 1 there."""

    def check_windows(self, starved: Array) -> list[Note]:
        """Refuse bandwidths that starve ordinary windows; warn of isolated ones."""

    def cv_excluded(self, leverage: Array, starved: Array) -> Array: ...

    def term_windows(self) -> list[tuple[Windows, int]]:
        """Each term's windows, if it has any, and the degree that it is fitted with."""

    def linear_map(self, responses: Array) -> LinearMap | None:
        """For (n, r) other working responses, to within a small error. None if it is no GWR."""

    def quadratic(self) -> Smoother:
        """The local quadratic model at about these bandwidths, without error variances."""

    def bias(self, coefficients: Array) -> Array:
        """(n, p): what smoothing has added to the fit's `coefficients`."""


class KernelSmoother(Smoother, Protocol):
    """What more a GWR can do. The table of combinations keeps other models from being asked."""

    def with_error_variances(self, variances: Array) -> KernelSmoother: ...

    def at_other_sites(self) -> Array:
        """(n,): each row's linear predictor, from a fit to the other folds of `SiteFolds`."""

    def reweighter(self) -> Callable[[Data], Solution]:
        """Gives quick fitted values and leverage for the same data with other weights."""

    def null_model(self, term: int, surfaces: Array) -> NullModel:
        """The model in which this term's coefficient is a mix of the `surfaces` (n, ·)."""

    def stored_arrays(self) -> dict[str, Array]:
        """What a model file needs beside the data, to bring this smoother back."""


def as_kernel(smoother: Smoother) -> KernelSmoother:
    return cast(KernelSmoother, smoother)


def window_variances(smoother: Smoother, targets: Places, sigma2: float) -> Array | float:
    """σ² or, with error variances that differ, their mean in each window."""
    variances = smoother.error_variances
    if variances is None:
        return sigma2
    return local_moments(smoother.windows.at(targets), variances[:, None]).means[:, 0]


@dataclass(frozen=True)
class Selection:
    """A smoother, and how its bandwidths came about."""

    smoother: Smoother
    notes: tuple[Note, ...] = ()
    search: Search | None = None
    plug_in: bool = False
    per_term: PerTerm | None = None
    process: bool = False
    strength: float | None = None  # of a stabiliser
    gain_from_axes: float | None = None  # in AICc or its like, over a model of the map alone


class Structure(Protocol):
    """A kind of model, with the bandwidths that are held and the bounds for the others."""

    def search_work(self, data: Data, settings: Settings) -> Work:
        """About what `select` takes: no passes if nothing is left to choose."""

    def smoothing_work(self, data: Data, settings: Settings) -> Work:
        """The same for the chosen smoother's `smoothed`, as far as it can be foreseen."""

    def advice(self, settings: Settings, chosen: bool = False) -> str:
        """How to make it quicker: the whole, or what is left once the smoother is `chosen`."""

    def select(self, data: Data, settings: Settings) -> Selection: ...

    def for_rows(self, rows: int, settings: Settings) -> Structure:
        """The same for a part of the data."""


@dataclass(frozen=True)
class Recipe:
    """What was asked for, before any search. With other data it makes the same kind of fit."""

    structure: Structure
    settings: Settings
    robust: bool
