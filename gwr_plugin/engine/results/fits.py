"""What a fit returns. Results are immutable, and NaN marks what the data cannot tell."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from ..bandwidth.search import Search
from ..base.arrays import Array, locked
from ..base.messages import Note
from ..base.runner import Progress, Runner
from ..inference.criteria import FULL_LEVERAGE, Goodness, goodness_of
from ..inference.diagnostics import Diagnostics, diagnose
from ..inference.estimates import Estimates, Prediction, critical_t, two_sided_p
from ..inference.global_model import GlobalFit, fit_ols
from ..inference.residuals import ResidualChecks, check_residuals
from ..inference.significance import Significance, significance
from ..model.data import Data
from ..model.settings import Settings, check_level
from ..single.approximate import Approximation
from ..solver.least_squares import Solution
from ..spatial.dispatch import Tiling
from ..spatial.hull import Hull
from ..spatial.moments import local_moments, variance_inflation
from ..spatial.space import Places
from ..spatial.windows import Windows
from .prediction import predict

_Kept = TypeVar("_Kept")


class Estimator(Protocol):
    """What a result needs from the estimator that made it."""

    @property
    def windows(self) -> Windows:
        """The windows that local diagnostics use."""

    @property
    def tiling(self) -> Tiling:
        """How an approximate fit's sums were interpolated; empty for an exact one."""

    @property
    def error_variances(self) -> Array | None:
        """Each row's own, if the standard errors allow for that."""

    def bias(self, runner: Runner) -> Array:
        """(n, p): the leading bias of the coefficients."""

    def quadratic(self, runner: Runner) -> Solution:
        """The same model at the observations, with second derivatives too."""

    def at(self, targets: Places, terms: Array, runner: Runner) -> Solution:
        """The estimates at other places, where the model's terms are `terms` (m, p)."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimates, Goodness):
    """A fitted model: the estimates at the n observations, and how well they fit."""

    data: Data
    settings: Settings
    bandwidth: float
    fitted: Array  # (n,)
    leverage: Array  # (n,)
    term_enp: Array  # (p,): each term's share of the effective parameters
    ridge_penalties: Array | None  # (n,)
    search: Search | None
    approximation: Approximation | None  # None when the fit is exact
    warnings: tuple[Note, ...]
    _estimator: Estimator
    _threads: int
    _kept: dict[str, Any] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self.data.response_name}: n={self.n}, "
            f"terms={list(self.names)}, bandwidth={self.bandwidth:.6g}, aicc={self.aicc:.6g}>"
        )

    @cached_property
    def residuals(self) -> Array:
        return locked(self.data.response - self.fitted)

    @property
    def scaled_residuals(self) -> Array:
        """Residuals that all have about the variance `sigma2`."""
        weights = self.data.weights
        return self.residuals if weights is None else self.residuals * np.sqrt(weights)

    @property
    def robust_weights(self) -> Array | None:
        return self.data.robust_weights

    @property
    def test_df(self) -> float:
        """The degrees of freedom of the t tests and intervals."""
        return self.residual_df

    @cached_property
    def standardised_residuals(self) -> Array:
        free = np.where(self.leverage < FULL_LEVERAGE, 1 - self.leverage, np.nan)
        return locked(self.scaled_residuals / np.sqrt(max(self.sigma2, 1e-300) * free))

    @cached_property
    def cooks_distance(self) -> Array:
        odds = self.leverage / (1 - np.minimum(self.leverage, FULL_LEVERAGE))
        return locked(self.standardised_residuals**2 * odds / self.enp)

    @cached_property
    def p_values(self) -> Array:
        """Two-sided, from Student's t with `test_df` degrees of freedom; not corrected."""
        return two_sided_p(self.t_values, self.test_df)

    @cached_property
    def ols(self) -> GlobalFit:
        return fit_ols(self.data)

    @cached_property
    def hull(self) -> Hull:
        return Hull(self._estimator.windows.targets)

    def predict(
        self, coords: Any, X: Any = None, *, exposure: Any = None, progress: Progress | None = None
    ) -> Prediction:
        """The coefficients at (m, d) places and, given the (m, p - 1) predictors, the response.

        A row of `X` with a NaN gets coefficients but no prediction. Without `exposure`, a
        Poisson model predicts rates.
        """
        return predict(self, coords, X, Runner(self._threads, progress), exposure)

    def significance(self, alpha: float = 0.05, correction: str = "da-silva") -> Significance:
        """The corrected level for each term, and where each is significant."""
        return significance(self.p_values, self.term_enp, alpha, correction)

    def _once(self, name: str, work: Callable[[Runner], _Kept], runner: Runner) -> _Kept:
        """What takes another pass over the data is worked out on first use."""
        if name not in self._kept:
            self._kept[name] = work(runner)
        kept: _Kept = self._kept[name]
        return kept

    def intervals(
        self, level: float = 0.95, *, progress: Progress | None = None
    ) -> tuple[Array, Array]:
        """Bias-corrected lower and upper bounds for the coefficients, each (n, p).

        They are centred on a local quadratic fit, and have that fit's standard errors.
        """
        check_level("The level", level)
        curved = self._once("quadratic", self._estimator.quadratic, Runner(self._threads, progress))
        sigma2, df = self._error_scale(curved)
        centres, factor = curved.parameters[:, 0, :, 0], self.settings.variance_factor(sigma2)
        margins = critical_t(level, df) * np.sqrt(factor * curved.variances[:, 0])
        margins[np.isnan(self.coefficients)] = np.nan
        return centres - margins, centres + margins

    def _error_scale(self, curved: Solution) -> tuple[float, float]:
        """The quadratic fit's own σ² and degrees of freedom: this fit's has its bias in it."""
        if self.settings.family != "gaussian":
            return self.sigma2, self.test_df
        scores = goodness_of(self.data, curved, curved.starved)
        return (
            (scores.sigma2, scores.residual_df)
            if scores.residual_df > 1
            else (self.sigma2, self.test_df)
        )

    @property
    def scales(self) -> tuple[float, ...]:
        return self._estimator.windows.targets.space.scales

    def bias(self, progress: Progress | None = None) -> Array:
        """(n, p): an estimate of what smoothing adds to each coefficient."""
        return self._estimator.bias(Runner(self._threads, progress))

    def variance_inflation(self, progress: Progress | None = None) -> Array:
        """(n, p - 1): each predictor's local variance inflation factor."""
        windows, predictors = self._estimator.windows, self.data.terms[:, 1:]
        if not predictors.size:
            return predictors
        return variance_inflation(
            local_moments(windows, predictors, Runner(self._threads, progress))
        )

    def residual_checks(self, progress: Progress | None = None) -> ResidualChecks:
        """Moran's I, normality and outliers."""
        given = self._estimator.windows.targets, self.scaled_residuals, self.standardised_residuals
        return self._once(
            "residuals",
            lambda runner: check_residuals(*given, runner),
            Runner(self._threads, progress),
        )

    def diagnostics(self, progress: Progress | None = None) -> Diagnostics:
        """Local R² and collinearity."""
        return self._diagnosed(Runner(self._threads, progress))

    def _diagnosed(self, runner: Runner) -> Diagnostics:
        given = self._estimator.windows, self._estimator.tiling, self.data, self.residuals
        return self._once("diagnostics", lambda runner: diagnose(*given, runner), runner)

    @property
    def local_r2(self) -> Array:
        return self.diagnostics().local_r2

    @property
    def condition_numbers(self) -> Array:
        return self.diagnostics().condition_numbers


@dataclass(frozen=True)
class ProbeError:
    """How far random probes may have put the inference off."""

    probes: int
    typical: float  # the median relative error of a standard error
    high: float  # its 95th percentile
    enp: float  # the error of the effective number of parameters


@dataclass(frozen=True, eq=False, repr=False)
class MultiscaleFit(Fit):
    """A fit with a bandwidth for each term. Its `bandwidth` is that of the local diagnostics."""

    scheme: str
    standardised: bool
    centred: bool
    bandwidths: tuple[float, ...]
    bandwidth_intervals: Array  # (p, 2); NaN for a bandwidth that was held
    forms: tuple[str, ...]  # "constant", "plane" or "local"
    first_group: tuple[str, ...]
    correlations: Array | None  # (p, p), of the coefficients that the groups were judged by
    converged: bool
    changes: tuple[float, ...]  # relative, in each sweep
    probe_error: ProbeError | None  # None when the inference is exact

    @property
    def sweeps(self) -> int:
        return len(self.changes)
