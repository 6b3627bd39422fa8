"""What every GWR can do, and what needs no more: its estimate, and robust weights."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from ..bandwidth.scoring import SiteFolds, fitted_values
from ..base.arrays import Array
from ..base.messages import Note
from ..estimate import (
    Estimate,
    Shrinkage,
    SiteCheck,
    Smoothed,
    Smoother,
    TermWindows,
    Tuning,
    checked_goodness,
)
from ..geometry.space import Places
from ..geometry.windows import Windows
from ..model.combinations import check_combination
from ..model.data import Data
from ..model.families import FULL_LEVERAGE, Working
from ..model.settings import Settings
from ..solver.equations import Design
from ..solver.least_squares import Detail, Solution

NullModel = Callable[[Array], Array]
"""A model's residuals for (n, r) responses. Raises NotConverged."""
FULL_UP_TO, NONE_FROM = 3.0, 5.0  # robust standard deviations
_MAD_OF_NORMAL = 0.6744897501960817
_MOST_ROUNDS, _DAMPED_FROM = 40, 8
_TOLERANCE = 0.01


class NotConverged(Exception):
    pass


class LinearMap(NamedTuple):
    """An estimator's work on some responses."""

    at: Callable[[Array, Detail], Solution]  # these rows of the observations
    converged: bool = True


class KernelSmoother(ABC):
    """A `Smoother` that is a GWR. Its variances are for independent errors and σ² = 1.

    With `error_variances` (n,) they are the sandwich diag(C V Cᵀ) instead.
    """

    data: Data
    settings: Settings
    error_variances: Array | None

    @property
    @abstractmethod
    def windows(self) -> Windows:
        """Around the observations, for local diagnostics."""

    @property
    @abstractmethod
    def working(self) -> Working:
        """The least squares problem that the fit is, to first order."""

    @abstractmethod
    def term_windows(self) -> tuple[TermWindows, ...]: ...

    @abstractmethod
    def smoothed(self) -> Smoothed: ...

    @abstractmethod
    def at(self, targets: Places, terms: Array) -> Solution: ...

    @abstractmethod
    def with_error_variances(self, variances: Array) -> KernelSmoother: ...

    @abstractmethod
    def linear_map(self, responses: Array) -> LinearMap:
        """For (n, r) other working responses, to within a small error."""

    @abstractmethod
    def at_other_sites(self) -> Array:
        """(n,): each row's linear predictor, from a fit to the other folds of `SiteFolds`."""

    @abstractmethod
    def reweighter(self) -> Callable[[Data], Solution]:
        """Gives quick fitted values and leverage for the same data with other weights."""

    @abstractmethod
    def quadratic(self) -> KernelSmoother:
        """The local quadratic model at about these bandwidths, without error variances."""

    @abstractmethod
    def bias(self, coefficients: Array) -> Array:
        """(n, p): what smoothing has added to the fit's `coefficients`."""

    @abstractmethod
    def null_model(self, term: int, surfaces: Array) -> NullModel:
        """The model in which this term's coefficient is a mix of the `surfaces` (n, ·)."""

    @abstractmethod
    def check_windows(self, starved: Array) -> list[Note]:
        """Refuse bandwidths that starve ordinary windows; warn of isolated ones."""

    @abstractmethod
    def cv_excluded(self, leverage: Array, starved: Array) -> Array:
        """(n,): the rows that no fit could predict from the others."""

    @property
    def testable_terms(self) -> list[int]:
        """Those that have a `null_model`."""
        return list(range(len(self.data.names)))

    @property
    def standardising(self) -> Array:
        """(p, p): from coefficients in the data's units to those that it reports."""
        return np.eye(len(self.data.names))


def kernel_smoother(smoother: Smoother, *options: str) -> KernelSmoother:
    """For what only a GWR can do. The `options` say what, so that others are refused by name."""
    check_combination(*options)
    if not isinstance(smoother, KernelSmoother):
        raise TypeError(f"The table of combinations lets {options} through.")
    return smoother


class Selection(NamedTuple):
    """A smoother, and how its bandwidths came about."""

    smoother: KernelSmoother
    tuning: Tuning
    notes: tuple[Note, ...] = ()
    strength: float | None = None  # of a stabiliser


class Estimator(Protocol):
    """A kind of GWR, with the bandwidths that are held and the bounds for the others."""

    def searches(self, settings: Settings) -> bool:
        """Whether anything is left to choose."""

    def select(self, data: Data, settings: Settings) -> Selection: ...

    def for_rows(self, rows: int, settings: Settings) -> Estimator:
        """The same for a part of the data."""


def kernel_estimate(selection: Selection) -> Estimate[KernelSmoother]:
    """With the variances of independent errors of one size."""
    smoother, settings = selection.smoother, selection.smoother.settings
    solution, term_enp, precision = smoother.smoothed()
    smoother.check_windows(solution.starved)
    cv_excluded = smoother.cv_excluded(solution.leverage, solution.starved)
    scores = checked_goodness(smoother, solution, cv_excluded)
    tuning = replace(
        selection.tuning,
        shrinkage=_shrinkage(selection.strength, solution) if selection.strength else None,
        site_check=_check_sites(smoother) if settings.by_site else None,
    )
    return Estimate(
        smoother,
        parameters=solution.parameters[..., 0],
        variances=scores.sigma2 * solution.variances,
        starved=solution.starved,
        unbounded=solution.unbounded,
        fitted=settings.family.mean(solution.fitted[:, 0] + smoother.data.offsets),
        leverage=solution.leverage,
        term_enp=term_enp,
        ridge_penalties=None if settings.ridge is None else solution.penalties,
        scores=scores,
        precision=precision,
        windows=smoother.windows,
        standardising=smoother.standardising,
        term_windows=smoother.term_windows(),
        tuning=tuning,
    )


def _shrinkage(strength: float, solution: Solution) -> Shrinkage:
    if math.isinf(strength):
        return Shrinkage(strength, 1.0, 1.0)
    return Shrinkage(strength, *np.median(solution.shrunk, axis=0).clip(0, 1).tolist())


def _check_sites(smoother: KernelSmoother) -> SiteCheck:
    data, settings = smoother.data, smoother.settings
    everywhere = Windows(smoother.windows.weighting, [math.inf])
    design = replace(Design.of(data, settings), degree=0)
    folds = SiteFolds(data.sites)
    ols = fitted_values(everywhere, design, data.response[:, None], folds).fitted[:, 0]
    linear = smoother.at_other_sites()
    means = settings.family.mean(
        np.array([np.where(np.isnan(linear), ols, linear), ols]) + data.offsets
    )
    deviances = settings.family.deviances(data.response, means).clip(min=1e-300)
    return SiteCheck(*(deviances @ data.row_weights / np.count_nonzero(data.row_weights)).tolist())


def with_robust_weights(smoother: KernelSmoother) -> tuple[Data, list[Note]]:
    """The smoother's data with robust weights, and what the user should know of them."""
    data = smoother.data
    refit = smoother.reweighter()
    settled = False
    for iteration in range(_MOST_ROUNDS):
        solution = refit(data)
        smoother.check_windows(solution.starved)
        old = np.ones(len(data.response)) if data.robust_weights is None else data.robust_weights
        weights = _robust_weights(data, solution.fitted[:, 0], solution.leverage, old)
        if iteration >= _DAMPED_FROM:  # or a borderline row could go in and out for ever
            weights = np.where(abs(weights - old) > _TOLERANCE, (weights + old) / 2, weights)
        data = replace(data, robust_weights=weights)
        settled = abs(weights - old).max() < _TOLERANCE
        if settled:
            break
    dropped, notes = np.flatnonzero(weights == 0), []
    if len(dropped):
        notes.append(Note.about(f"{len(dropped):,} outliers were given no weight.", dropped))
    if not settled:
        text = "The robust weights had not settled. A wider bandwidth would steady them."
        notes.append(Note(text))
    return data, notes


def _robust_weights(data: Data, fitted: Array, leverage: Array, old: Array) -> Array:
    """A bisquare taper of studentised leave-one-out residuals (Fotheringham and others 2002)."""
    free = 1 - np.minimum(leverage, FULL_LEVERAGE)
    precisions = 1.0 if data.weights is None else data.weights
    fit_variance = leverage / np.maximum(old, 1e-12) / free  # without the row, beside the error's
    if (old == 0).any():  # a row without weight shows no leverage: take the usual one
        fit_variance[old == 0] = np.median(fit_variance[old > 0])
    left_out = np.abs(data.response - fitted) / free
    sizes = left_out * np.sqrt(precisions / (1 + fit_variance.clip(min=0)))
    scale = max(float(np.median(sizes)) / _MAD_OF_NORMAL, 1e-9 * data.response.std())
    beyond = ((sizes / scale - FULL_UP_TO) / (NONE_FROM - FULL_UP_TO)).clip(0, 1)
    return np.square(1 - beyond**2)
