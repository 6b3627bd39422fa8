"""What a fit returns."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..bandwidth.search import Search
from ..base.arrays import Array, locked
from ..base.checks import check_level
from ..base.messages import Note
from ..base.progress import Progress
from ..base.running import running
from ..inference.criteria import Goodness, gain
from ..inference.diagnostics import Diagnostics, diagnose
from ..inference.estimates import Estimates, critical_t, two_sided_p
from ..inference.flags import nearly_separated, remote_rows
from ..inference.precision import Approximation, Precision
from ..inference.residuals import ResidualChecks, check_residuals
from ..inference.significance import Significance, significance
from ..model.advice import FEWER_PREDICTORS, NARROWER, advice
from ..model.data import Data
from ..model.errors import FULL_LEVERAGE
from ..model.settings import Settings
from ..model.term_spec import PerTerm
from ..process.variation import Variation
from ..smoothers.curvature import quadratic_estimates, refusing_divergence
from ..smoothers.protocol import Recipe, Smoother
from ..solver.least_squares import Detail
from ..spatial.hull import Hull
from ..spatial.moments import local_moments, variance_inflation
from .collinearity import collinearity_notes
from .glm import Glm
from .global_model import GlobalFit, fit_global
from .noise_maps import independent_noise, map_thresholds, noise_maps
from .prediction import Prediction, predict
from .shrinkage import Shrinkage
from .site_check import SiteCheck
from .table import Entry, local_columns, table_text, term_table

_Kept = TypeVar("_Kept")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimates, Goodness):
    """A fitted model, at its n observations. It is immutable; NaN marks what a window cannot tell.

    S is the hat matrix, which turns the response into the fitted values. There are p terms, the
    intercept first, and d axes.

    Attributes
    ----------
    names : tuple of str
        The terms.
    coefficients, standard_errors, t_values : (n, p) ndarray
    p_values : (n, p) ndarray
        Two-sided, and not corrected: see `significance`.
    gradients, gradient_standard_errors : (n, p, d) ndarray or None
        Each coefficient's change per unit of each axis; None for basic GWR.
    fitted, residuals, standardised_residuals, cooks_distance : (n,) ndarray
    leverage : (n,) ndarray
        The diagonal of S.
    local_r2, condition_numbers : (n,) ndarray
        From `diagnostics`, on first use.
    term_enp : (p,) ndarray
        Each term's share of the effective parameters.
    starved, unbounded : (n,) ndarray of bool
        The window has too few observations; its likelihood has no finite maximum. Neither has
        estimates.
    remote, nearly_separated : (n,) ndarray of bool
        The row lies far from all others; the window's outcomes are nearly all alike, or nearly
        separated by the predictors. Both have estimates, but doubtful ones.
    errors : {"independent", "spatial"}
        What the standard errors assume. A warning says why, if that is not what was asked for.
    shrinkage : Shrinkage or None
        None unless the fit is stabilised.
    robust_weights, ridge_penalties : (n,) ndarray or None
        None unless the fit is robust, or has a ridge.
    bandwidth : float
    scales : tuple of float
        Of the axes, as given or found.
    search : Search or None
        None unless the bandwidth was searched.
    n : int
    rss : float
        The residual sum of squares, with the weights.
    enp, trace_sts, residual_df : float
        The effective number of parameters, tr S; tr SᵀS; and n − 2 tr S + tr SᵀS.
    sigma2, r2, adjusted_r2 : float
        `sigma2` is ``rss / residual_df``.
    aicc, aic, bic, cv, gcv : float
        Lower is better; infinite where not defined.
    ols : GlobalFit
        One regression over the whole map.
    approximation : Approximation or None
        None for an exact fit.
    warnings : tuple of Note
        What casts doubt on the fit. They are not printed.

    See Also
    --------
    GeneralisedFit, MultiscaleFit : What counts, and a bandwidth for each term, add.
    """

    fitted: Array
    leverage: Array
    term_enp: Array
    ridge_penalties: Array | None
    shrinkage: Shrinkage | None
    warnings: tuple[Note, ...]
    # The rest is for the engine and the plugin, and may change in any release.
    smoother: Smoother
    search: Search | None
    plug_in: bool
    per_term: PerTerm | None
    glm: Glm | None
    site_check: SiteCheck | None
    gain_from_axes: float | None
    recipe: Recipe
    process: bool
    precision: Precision
    threads: int
    variation: Variation | None = None
    inflation: Array | None = None  # of `all_standard_errors`, by correlated errors
    largest_by_chance: Array | None = None  # (draws, p): the largest |t| over the map
    _kept: dict[str, Any] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self.data.response_name}: n={self.n}, "
            f"terms={list(self.names)}, bandwidth={self.bandwidth:.6g}, aicc={self.aicc:.6g}>"
        )

    @property
    def data(self) -> Data:
        return self.smoother.data

    @property
    def settings(self) -> Settings:
        return self.smoother.settings

    @property
    def options(self) -> list[str]:
        """What is in use, as the table of combinations names it."""
        switches = {
            "process": self.process,
            "weights": self.data.weights is not None,
            "robust": self.robust_weights is not None,
            "infinite": math.isinf(self.bandwidth),
        }
        scheme = [self.per_term.spec.scheme] if self.per_term else []
        return [*self.settings.options, *scheme, *(name for name, on in switches.items() if on)]

    @property
    def is_one_regression(self) -> bool:
        terms = self.smoother.term_windows()
        return bool(terms) and all(math.isinf(w.bandwidth) and not degree for w, degree in terms)

    @property
    def errors(self) -> str:
        return "independent" if self.inflation is None and not self.process else "spatial"

    @property
    def gain(self) -> float:
        """Over one regression: in AICc, or in its like at rows or sites that were left out."""
        if self.process:  # whose kriging may rightly pass close to every row, which AICc forbids
            return gain("cv", self.data, self.cv, self.ols.cv)
        if self.site_check is None:
            return self.ols.aicc - self.aicc
        return gain("sites", self.data, self.site_check.error, self.site_check.ols_error)

    @cached_property
    def remote(self) -> Array:
        local = ~self.lacking & (not (self.is_one_regression or self.process))
        return locked(remote_rows(self.data, self.leverage) & local)

    @cached_property
    def nearly_separated(self) -> Array:
        family, errors = self.settings.family, self._plain_errors
        vague = nearly_separated(self.data, family, errors, self.fitted, self.leverage)
        return locked(vague & ~self.lacking)

    @property
    def _plain_errors(self) -> Array:
        """The standard errors as they are without standardising, or correlated errors."""
        inflation = 1.0 if self.inflation is None else self.inflation[:, 0]
        return np.asarray(self.standard_errors / self.standardising.diagonal() / inflation)

    @property
    def bandwidth(self) -> float:
        return self.settings.checked_bandwidth(self.smoother.windows.bandwidth, self.n)

    @property
    def scales(self) -> tuple[float, ...]:
        return self.smoother.windows.targets.space.scales

    @property
    def approximation(self) -> Approximation | None:
        return self.precision.approximation

    @property
    def converged(self) -> bool:
        return self.precision.converged

    @property
    def standardised(self) -> bool:
        return self.per_term is not None and self.per_term.spec.standardise

    @property
    def standardising(self) -> Array:
        """(p, p): from coefficients in the data's units to those that it reports."""
        if not self.standardised:
            return np.eye(len(self.names))
        return self.data.standardising(self.settings.family.least_squares)[0]

    @property
    def robust_weights(self) -> Array | None:
        return self.data.robust_weights

    @property
    def test_df(self) -> float:
        """The degrees of freedom of the t tests and intervals."""
        return self.residual_df if self.settings.family.estimates_dispersion else math.inf

    @cached_property
    def residuals(self) -> Array:
        return locked(self.data.response - self.fitted)

    @property
    def scaled_residuals(self) -> Array:
        """Residuals that all have about the variance `sigma2`. Outliers stay outliers."""
        residuals = self.glm.deviance_residuals if self.glm else self.residuals
        return residuals if self.data.weights is None else residuals * np.sqrt(self.data.weights)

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
        return two_sided_p(self.t_values, self.test_df)

    @cached_property
    def hull(self) -> Hull:
        return Hull(self.smoother.windows.targets)

    def _run(self, work: Callable[[], _Kept], progress: Progress | None, refits: bool) -> _Kept:
        passes = self.smoother.work().passes if refits and self.per_term else 1.2
        cure = advice(self.options, NARROWER, FEWER_PREDICTORS, "leaving out optional outputs")
        with running(self.threads, progress, passes=passes, advice=cure):
            return work()

    def _once(
        self, name: str, work: Callable[[], _Kept], progress: Progress | None, refits: bool = False
    ) -> _Kept:
        """What takes another pass over the data is worked out on first use."""
        if name not in self._kept:
            self._kept[name] = self._run(work, progress, refits)
        kept: _Kept = self._kept[name]
        return kept

    @cached_property
    def ols(self) -> GlobalFit:
        return fit_global(self.data, self.settings, self.standardised)

    def predict(
        self, coords: Any, X: Any = None, *, exposure: Any = None, progress: Progress | None = None
    ) -> Prediction:
        """The coefficients at other places and, given the predictors there, the response.

        Parameters
        ----------
        coords : (m, d) array_like
        X : (m, p - 1) array_like, optional
            A pandas table's columns are matched by name. A row with a NaN gets no prediction.
        exposure : (m,) array_like, optional
            Without it, a model of counts predicts rates.
        progress : callable, optional
            As in `fit`.

        Returns
        -------
        Prediction

        Examples
        --------
        >>> result = engine.fit(coords, X, y, bandwidth=60)
        >>> new = result.predict([[0.5, 0.5]], [[1.0, 0.0]])  # the truth is 2 + 1
        >>> print(new.predicted.round(1), new.extrapolated)
        [3.] [False]
        """
        with running(self.threads, progress, advice="Try fewer places, or a narrower bandwidth."):
            return predict(
                self.smoother,
                coords,
                X,
                exposure,
                hull=self.hull,
                sigma2=self.sigma2,
                test_df=self.test_df,
                site_check=self.site_check,
                inflation=self.inflation,
                models_sites=self.process,
            )

    def significance(self, alpha: float = 0.05, correction: str = "da-silva") -> Significance:
        """Where each coefficient differs from zero. Each term's map is one family of tests.

        Parameters
        ----------
        alpha : float
        correction : {"da-silva", "bh", "by", "bonferroni", "none", "map"}
            The first divides `alpha` by the term's effective number of parameters. The next two
            control the false discovery rate, after Benjamini and Hochberg, or Yekutieli.
            With "map", which is advised, a predictor without effect is significant anywhere at
            all with the chance `alpha`. For that to hold on real data, fit with spatial `errors`.

        Returns
        -------
        Significance
        """

        def map_levels() -> Array:
            thresholds, factor = map_thresholds(self.chance_maxima(), alpha)
            return factor * two_sided_p(thresholds, self.test_df)

        return significance(self.p_values, self.term_enp, alpha, correction, map_levels)

    def _advised(self, alpha: float, correction: str | None) -> Significance:
        usual = "map" if self.errors == "spatial" else "da-silva"
        return self.significance(alpha, correction or usual)

    def term_table(self, significance: Significance) -> list[Entry]:
        return term_table(self, self.ols, self.smoother, significance, self.variation)

    def summary(self, alpha: float = 0.05, correction: str | None = None) -> str:
        """The table that papers print, as text.

        For each term it has one regression's estimate, the spread of the local ones, the bandwidth,
        the shares of the places that are significant and, with spatial `errors`, the test of
        variation.

        Parameters
        ----------
        alpha, correction : optional
            As in `significance`. The default is "map" with spatial errors, and else "da-silva".

        Returns
        -------
        str

        Examples
        --------
        >>> print(engine.fit(coords, X, y, bandwidth=60).summary().splitlines()[2].split())
        ['intercept', 'x1', 'x2']
        """
        found = self._advised(alpha, correction)
        explained = "deviance explained" if self.glm else "R²"
        lines = [
            f"{self.data.response_name}: n = {self.n:,}; {explained} {self.r2:.3f} (one regression "
            f"{self.ols.r2:.3f}); AICc {self.aicc:.1f} ({self.ols.aicc:.1f})",
            "",
            table_text(self.names, self.term_table(found)),
            "",
            f"Shares are of the places that are significant at {alpha:g}, with the correction "
            f"“{found.correction}” and {self.errors} errors.",
        ]
        return "\n".join([*lines, *(f"Warning: {note}" for note in self.warnings)])

    def to_frame(self, alpha: float = 0.05, correction: str | None = None) -> Any:
        """The local results, with a row for each observation. It needs pandas.

        Columns are named as the toolbox's fields: ``b_``, ``se_``, ``t_``, ``p_``, ``sig_`` and the
        gradients for each term, and then the fitted values and diagnostics.

        Parameters
        ----------
        alpha, correction : optional
            For ``sig_``, as in `summary`.

        Returns
        -------
        pandas.DataFrame
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas. Install it, or use the arrays.") from None
        columns = local_columns(self, self.p_values, self._advised(alpha, correction))
        return pandas.DataFrame(columns | self.overall_columns())

    def overall_columns(self) -> dict[str, Array]:
        """By their fields' names."""
        columns = {
            "fitted": self.fitted,
            "residual": self.residuals,
            "std_resid": self.standardised_residuals,
            "leverage": self.leverage,
            "cooks_d": self.cooks_distance,
            "local_r2": self.local_r2,
            "cond_num": self.condition_numbers,
            "dev_resid": self.glm.deviance_residuals if self.glm else None,
            "robust_w": self.robust_weights,
            "ridge": self.ridge_penalties,
        }
        given = ((name, own) for name, own in columns.items() if own is not None)
        return {name: np.where(self.lacking, np.nan, own) for name, own in given}

    def chance_maxima(self, progress: Progress | None = None) -> Array:
        def work() -> Array:
            if self.largest_by_chance is not None:
                return self.largest_by_chance
            noise = independent_noise(self.smoother)
            return noise_maps(self.smoother, noise, np.eye(len(self.names)))[1]

        return self._once("maxima", work, progress, refits=True)

    def intervals(
        self, level: float = 0.95, *, progress: Progress | None = None
    ) -> tuple[Array, Array]:
        """Bias-corrected confidence intervals for the coefficients.

        They are centred on a local quadratic fit, and have that fit's standard errors.

        Returns
        -------
        lower, upper : (n, p) ndarray

        Raises
        ------
        InputError
            If the quadratic fit is too large, or does not converge.
        """
        check_level("The level", level)
        centres, errors, df = self._once(
            "quadratic",
            lambda: quadratic_estimates(self.smoother, self, self.errors == "independent"),
            progress,
            refits=True,
        )
        margins = critical_t(level, df if math.isfinite(self.test_df) else math.inf) * errors
        if self.inflation is not None:
            margins *= self.inflation[:, 0]
        margins[np.isnan(self.coefficients)] = np.nan
        return centres - margins, centres + margins

    def bias(self, progress: Progress | None = None) -> Array:
        """An estimate of what smoothing adds to each coefficient, as (n, p).

        It comes from a local quadratic fit, and can fail as `intervals` can.
        """
        with refusing_divergence():
            return self._run(lambda: self.smoother.bias(self.coefficients), progress, refits=True)

    def variance_inflation(self, progress: Progress | None = None) -> Array:
        """Each predictor's local variance inflation factor, with the weights, as (n, p - 1)."""
        predictors = self.data.terms[:, 1:]

        def work() -> Array:
            moments = local_moments(self.smoother.windows, predictors, self.data.fit_weights)
            return variance_inflation(moments)

        return self._run(work, progress, refits=False) if predictors.size else predictors

    def _residuals_of(self, errors: Array) -> Array | None:
        """The scaled residuals that errors (n, r) of weight 1 would leave."""
        weights = self.smoother.working.data.weights
        roots = 1.0 if weights is None else np.sqrt(weights)[:, None]
        at_rows = self.smoother.linear_map(errors / roots)
        if at_rows is None:
            return None
        return errors - roots * at_rows(np.arange(self.n), Detail.FITTED).fitted

    def residual_checks(self, progress: Progress | None = None) -> ResidualChecks:
        """Moran's I, normality and outliers, as `ResidualChecks`."""

        def work() -> ResidualChecks:
            places = self.smoother.windows.targets
            scaled, standardised = self.scaled_residuals, self.standardised_residuals
            return check_residuals(places, scaled, standardised, self._residuals_of)

        return self._once("residuals", work, progress, refits=True)

    def diagnostics(self, progress: Progress | None = None) -> Diagnostics:
        """Local R² and collinearity, as `Diagnostics`."""

        def work() -> Diagnostics:
            factor = max(self.settings.errors.variance_factor(self.sigma2), 1e-300)
            variances = self._plain_errors**2 / factor
            stages = self.precision.stages
            notes = collinearity_notes(self.smoother, variances, self.fitted, self.options)
            return diagnose(self.smoother.windows, stages, self.data, self.residuals, notes)

        return self._once("diagnostics", work, progress)

    @property
    def local_r2(self) -> Array:
        return self.diagnostics().local_r2

    @property
    def condition_numbers(self) -> Array:
        return self.diagnostics().condition_numbers
