"""What a fit returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from .. import cost
from ..bandwidth.criteria import Goodness, criterion, gain
from ..bandwidth.search import Search
from ..base.arrays import Array, locked
from ..base.messages import Note, check_level
from ..cost import Schedule
from ..estimate import Approximation, Estimate, Shrinkage, SiteCheck, Smoother
from ..geometry.sites import Sites
from ..geometry.space import Hull
from ..geometry.windows import local_moments, variance_inflation
from ..gwr.smoother import kernel_smoother
from ..inference.diagnostics import (
    Diagnostics,
    collinearity_notes,
    diagnose,
    nearly_separated,
    remote_rows,
)
from ..inference.errors import ErrorModel, Inference, degrees_of_freedom, refusing_divergence
from ..inference.residuals import ResidualChecks, check_residuals
from ..inference.significance import (
    Estimates,
    Significance,
    estimates,
    map_thresholds,
    significance,
    two_sided_p,
)
from ..inference.variation import Variation
from ..model.combinations import FEWER_PREDICTORS, NARROWER, advice
from ..model.data import Data
from ..model.families import FULL_LEVERAGE
from ..model.settings import Settings
from ..run.progress import Progress
from ..run.running import running
from .global_model import GlobalFit, fit_global
from .prediction import Prediction, predict
from .table import Method, TableColumn, Term, local_columns, table_text, term_table

_Kept = TypeVar("_Kept")
_Fit = TypeVar("_Fit", bound="Fit")


class Recipe(Protocol):
    """What was asked for, before any search. With other data it makes the same kind of fit."""

    @property
    def settings(self) -> Settings: ...

    @property
    def errors(self) -> ErrorModel: ...

    @property
    def robust(self) -> bool: ...

    @property
    def scheme(self) -> str: ...

    def fit(self, data: Data) -> Fit: ...

    def variation(self, data: Data, seed: int) -> Variation:
        """The tests, by the process model that goes with this kind of fit."""

    def for_validation(self, rows: int) -> Recipe:
        """The same predictions from so many rows, without work that they do not need."""

    def schedule(self, data: Data) -> Schedule: ...


def options_of(recipe: Recipe, estimate: Estimate[Smoother]) -> list[str]:
    """What is in use, as the table of combinations names it."""
    switches = {
        "weights": estimate.data.weights is not None,
        "robust": recipe.robust,
        "infinite": math.isinf(estimate.windows.bandwidth),
    }
    used = [recipe.scheme, *estimate.settings.options, *recipe.errors.options]
    return used + [name for name, on in switches.items() if on]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimates, Goodness):
    """A fitted model, at its n observations. It is immutable; NaN marks what a window cannot tell.

    S is the hat matrix, which turns the response into the fitted values. There are p terms, the
    intercept first, and d axes.

    Attributes
    ----------
    names : tuple of str
        The terms.
    terms : tuple of Term
        How each was fitted.
    method : Method
    coords, response : (n, d) and (n,) ndarray
        As they were given.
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
    variation : Variation or None
        With spatial errors, what `variation_test` gives.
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
    warnings: tuple[Note, ...]
    # What is not described above may change in any release. These three are for the engine alone.
    recipe: Recipe
    inference: Inference
    threads: int
    _kept: dict[str, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls: type[_Fit],
        recipe: Recipe,
        inference: Inference,
        warnings: Sequence[Note],
        threads: int,
    ) -> _Fit:
        """The one place that makes a result."""
        estimate = inference.estimate
        names, parameters = estimate.data.names, estimate.parameters
        local = estimates(
            names, parameters, inference.variances, estimate.starved, estimate.unbounded
        )
        return cls(
            **vars(local),
            **vars(estimate.scores),
            fitted=estimate.fitted,
            leverage=estimate.leverage,
            term_enp=estimate.term_enp,
            ridge_penalties=estimate.ridge_penalties,
            warnings=tuple(warnings),
            recipe=recipe,
            inference=inference,
            threads=threads,
        )

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self.response_name}: n={self.n}, "
            f"terms={list(self.names)}, bandwidth={self.bandwidth:.6g}, aicc={self.aicc:.6g}>"
        )

    @property
    def estimate(self) -> Estimate[Smoother]:
        return self.inference.estimate

    @property
    def data(self) -> Data:
        return self.estimate.data

    @property
    def settings(self) -> Settings:
        return self.estimate.settings

    @property
    def options(self) -> list[str]:
        return options_of(self.recipe, self.estimate)

    @cached_property
    def method(self) -> Method:
        settings = self.settings
        return Method(
            scheme=self.recipe.scheme,
            degree=settings.degree,
            kernel=settings.kernel,
            family=settings.family.name,
            criterion=settings.search_criterion,
            adaptive=settings.adaptive,
            product=settings.product,
            past_only=settings.past_only,
            great_circle=settings.great_circle,
            plug_in=self.estimate.tuning.plug_in,
            stabilised=settings.stabilised,
            quasi=settings.family.quasi,
            weighted=self.data.weights is not None,
            robust=self.recipe.robust,
            heteroscedastic="heteroscedastic" in self.recipe.errors.options,
            ridge=settings.ridge,
        )

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return tuple(
            Term(name, term.form, term.windows.bandwidth, term.scales, term.windows)
            for name, term in zip(self.names, self.estimate.term_windows)
        )

    @property
    def coords(self) -> Array:
        return self.data.coords

    @property
    def predictors(self) -> Array:
        return self.data.terms[:, 1:]

    @property
    def response(self) -> Array:
        return self.data.response

    @property
    def response_name(self) -> str:
        return self.data.response_name

    @property
    def exposure(self) -> Array | None:
        return self.data.exposure

    @property
    def robust_weights(self) -> Array | None:
        return self.data.robust_weights

    @property
    def sites(self) -> Sites:
        return self.data.sites

    @property
    def errors(self) -> str:
        return self.inference.assumption

    @property
    def variation(self) -> Variation | None:
        return self.inference.variation

    @property
    def search(self) -> Search | None:
        return self.estimate.tuning.search

    @property
    def shrinkage(self) -> Shrinkage | None:
        return self.estimate.tuning.shrinkage

    @property
    def site_check(self) -> SiteCheck | None:
        return self.estimate.tuning.site_check

    @property
    def gain_from_axes(self) -> float | None:
        return self.estimate.tuning.gain_from_axes

    @property
    def is_one_regression(self) -> bool:
        return self.estimate.is_one_regression

    @property
    def gain(self) -> float:
        """Over one regression: in AICc, or in its like at sites that were left out."""
        if self.site_check is None:
            return self.ols.aicc - self.aicc
        return gain("sites", self.data, self.site_check.error, self.site_check.ols_error)

    def aicc_beside(self, reference: Fit) -> float:
        """Robust fits leave out different rows, so they compare only on one fit's weights."""
        if reference.robust_weights is None:
            return self.aicc
        data, family = (
            replace(self.data, robust_weights=reference.robust_weights),
            self.settings.family,
        )
        return float(criterion("aicc", data, family, self.fitted, self.leverage, self.starved))

    @cached_property
    def remote(self) -> Array:
        return locked(remote_rows(self.estimate))

    @cached_property
    def nearly_separated(self) -> Array:
        return locked(nearly_separated(self.estimate))

    @property
    def bandwidth(self) -> float:
        return self.settings.checked_bandwidth(self.estimate.windows.bandwidth, self.n)

    @property
    def scales(self) -> tuple[float, ...]:
        return self.estimate.windows.targets.space.scales

    @property
    def approximation(self) -> Approximation | None:
        return self.estimate.precision.approximation

    @property
    def converged(self) -> bool:
        return self.estimate.precision.converged

    @property
    def standardised(self) -> bool:
        return not np.array_equal(self.estimate.standardising, np.eye(len(self.names)))

    @property
    def test_df(self) -> float:
        return degrees_of_freedom(self.estimate)

    @cached_property
    def residuals(self) -> Array:
        return locked(self.data.response - self.fitted)

    @property
    def scaled_residuals(self) -> Array:
        """Residuals that all have about the variance `sigma2`. Outliers stay outliers."""
        weights = self.data.weights
        return self.residuals if weights is None else self.residuals * np.sqrt(weights)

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
        return Hull(self.estimate.windows.targets)

    def _run(self, work: Callable[[], _Kept], progress: Progress | None, refits: bool) -> _Kept:
        passes = max(cost.smoothing_work(self.estimate.smoother).passes if refits else 0, 1.2)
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
            return predict(self.inference, self.hull, coords, X, exposure)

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
            return np.minimum(factor * two_sided_p(thresholds, self.test_df), alpha)

        return significance(self.p_values, self.term_enp, alpha, correction, map_levels)

    def _advised(self, alpha: float, correction: str | None) -> Significance:
        usual = "map" if self.errors == "spatial" else "da-silva"
        return self.significance(alpha, correction or usual)

    def term_table(self, significance: Significance) -> list[TableColumn]:
        return term_table(self, self.ols, self.estimate, significance, self.variation)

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
        significant = self._advised(alpha, correction)
        explained = "R²" if self.settings.family.least_squares else "deviance explained"
        lines = [
            f"{self.response_name}: n = {self.n:,}; {explained} {self.r2:.3f} (one regression "
            f"{self.ols.r2:.3f}); AICc {self.aicc:.1f} ({self.ols.aicc:.1f})",
            "",
            table_text(self.names, self.term_table(significant)),
            "",
            f"Shares are of the places that are significant at {alpha:g}, with the correction "
            f"“{significant.correction}” and {self.errors} errors.",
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
            "robust_w": self.robust_weights,
            "ridge": self.ridge_penalties,
        }
        given = ((name, values) for name, values in columns.items() if values is not None)
        return {name: np.where(self.lacking, np.nan, values) for name, values in given}

    def chance_maxima(self, progress: Progress | None = None) -> Array:
        return self._once("maxima", self.inference.largest_t, progress, refits=True)

    def intervals(
        self, level: float = 0.95, *, progress: Progress | None = None
    ) -> tuple[Array, Array]:
        """Confidence intervals for the coefficients, which allow for the bias of smoothing.

        With spatial errors they are centred on the coefficients, and widened by the bias that the
        process model expects. Otherwise they are those of a local quadratic fit.

        Returns
        -------
        lower, upper : (n, p) ndarray

        Raises
        ------
        InputError
            If the quadratic fit is too large, or does not converge.
        """
        check_level("The level", level)
        return self._run(lambda: self.inference.intervals(level), progress, refits=True)

    def bias(self, progress: Progress | None = None) -> Array:
        """An estimate of what smoothing adds to each coefficient, as (n, p).

        It comes from a local quadratic fit, and can fail as `intervals` can.
        """
        smoother = kernel_smoother(self.estimate.smoother, "bias", *self.options)
        with refusing_divergence():
            return self._run(lambda: smoother.bias(self.coefficients), progress, refits=True)

    def variance_inflation(self, progress: Progress | None = None) -> Array:
        """Each predictor's local variance inflation factor, with the weights, as (n, p - 1)."""
        predictors = self.predictors

        def work() -> Array:
            moments = local_moments(self.estimate.windows, predictors, self.data.fit_weights)
            return variance_inflation(moments)

        return self._run(work, progress, refits=False) if predictors.size else predictors

    def residual_checks(self, progress: Progress | None = None) -> ResidualChecks:
        """Moran's I, normality and outliers, as `ResidualChecks`."""

        def work() -> ResidualChecks:
            places = self.estimate.windows.targets
            scaled, standardised = self.scaled_residuals, self.standardised_residuals
            return check_residuals(places, scaled, standardised, self.inference.morans_p)

        return self._once("residuals", work, progress, refits=True)

    def diagnostics(self, progress: Progress | None = None) -> Diagnostics:
        """Local R² and collinearity, as `Diagnostics`."""

        def work() -> Diagnostics:
            return diagnose(self.estimate, collinearity_notes(self.estimate, self.options))

        return self._once("diagnostics", work, progress)

    @property
    def local_r2(self) -> Array:
        return self.diagnostics().local_r2

    @property
    def condition_numbers(self) -> Array:
        return self.diagnostics().condition_numbers
