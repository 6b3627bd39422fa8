"""What the driver, the results and the tests may ask of any kind of model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..bandwidth.search import Search
from ..base.arrays import Array
from ..base.messages import Note
from ..inference.precision import Precision
from ..model.data import Data
from ..model.settings import Settings
from ..model.term_spec import PerTerm
from ..solver.least_squares import Solution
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


class Smoother(Protocol):
    """A model at settled bandwidths."""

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

    def with_error_variances(self, variances: Array) -> Smoother: ...

    def smoothed(self) -> Smoothed:
        """The estimates and their variances. Long work is announced first."""

    def at(self, targets: Places, terms: Array) -> Solution:
        """The same at other places, where the model's terms are `terms` (m, p)."""

    def check_windows(self, starved: Array) -> list[Note]:
        """Refuse bandwidths that starve ordinary windows; warn of isolated ones."""

    def cv_excluded(self, leverage: Array, starved: Array) -> Array: ...

    def at_other_sites(self) -> Array:
        """(n,): each row's linear predictor, from a fit to the other folds of `SiteFolds`."""

    def term_windows(self) -> list[tuple[Windows, int]]:
        """Each term's windows, and the degree that it is fitted with."""

    def reweighter(self) -> Callable[[Data], Solution]:
        """Gives quick fitted values and leverage for the same data with other weights."""

    def quadratic(self) -> Smoother:
        """The local quadratic model at about these bandwidths, without error variances."""

    def bias(self, coefficients: Array) -> Array:
        """(n, p): what smoothing has added to the fit's `coefficients`."""

    def null_model(self, term: int, surfaces: Array) -> NullModel:
        """The model in which this term's coefficient is a mix of the `surfaces` (n, ·)."""

    def stored_arrays(self) -> dict[str, Array]:
        """What a model file needs beside the data, to bring this smoother back."""


@dataclass(frozen=True)
class Selection:
    """A smoother, and how its bandwidths came about."""

    smoother: Smoother
    notes: tuple[Note, ...] = ()
    search: Search | None = None
    plug_in: bool = False
    per_term: PerTerm | None = None
    strength: float | None = None  # of a stabiliser
    gain_from_axes: float | None = None  # in AICc or its like, over a model of the map alone


class Structure(Protocol):
    """A kind of model, with the bandwidths that are held and the bounds for the others."""

    def search_passes(self, data: Data, settings: Settings) -> float:
        """About how many passes over the data `select` takes: 0 if nothing is left to choose."""

    def smoothing_passes(self, data: Data) -> float:
        """The same for the chosen smoother's `smoothed`."""

    def select(self, data: Data, settings: Settings) -> Selection: ...

    def for_rows(self, rows: int, settings: Settings) -> Structure:
        """The same for a part of the data."""


@dataclass(frozen=True)
class Recipe:
    """What was asked for, before any search. With other data it makes the same kind of fit."""

    structure: Structure
    settings: Settings
    robust: bool
