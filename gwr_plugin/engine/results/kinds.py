"""What counts, a bandwidth for each term, and the process model add to a `Fit`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..bandwidth.criteria import gain, pearson_dispersion
from ..base.arrays import Array, locked
from ..estimate import ProbeError
from ..gwr.smoother import kernel_smoother
from ..inference.spatial_errors import PosteriorInference
from .fit import Fit
from .table import Term


class GeneralisedFit(Fit):
    """A `Fit` of counts or yes/no outcomes.

    Coefficients are on the link's scale, and `fitted` are counts or probabilities. `r2` is the
    deviance explained, `sigma2` the dispersion that the standard errors use, and `ols` the
    ordinary generalised linear model.

    Attributes
    ----------
    deviance, deviance_explained : float
    deviance_residuals : (n,) ndarray
    dispersion : float
        Pearson's: near 1 if the family's variance is right.
    overdispersion : float or None
        The negative binomial's α, in the variance μ + αμ².
    ratios : (n, p) ndarray
        Rate ratios or odds ratios, for one more unit (or standard deviation) of each predictor.
    """

    @property
    def deviance(self) -> float:
        return float(np.square(self.deviance_residuals).sum())

    @property
    def deviance_explained(self) -> float:
        return self.r2

    @cached_property
    def deviance_residuals(self) -> Array:
        deviances = self.settings.family.deviances(self.response, self.fitted)
        return locked(np.sign(self.residuals) * np.sqrt(deviances))

    @property
    def dispersion(self) -> float:
        return pearson_dispersion(self.data, self.settings.family, self.fitted, self.residual_df)

    @property
    def overdispersion(self) -> float | None:
        return self.settings.family.overdispersion

    @cached_property
    def ratios(self) -> Array:
        return locked(np.exp(self.coefficients.clip(max=700)))

    @property
    def scaled_residuals(self) -> Array:
        return self.deviance_residuals

    def overall_columns(self) -> dict[str, Array]:
        deviance_residuals = np.where(self.lacking, np.nan, self.deviance_residuals)
        return super().overall_columns() | {"dev_resid": deviance_residuals}

    def left_out_means(self) -> Array:
        """Each row's mean as predicted without it or, where sites repeat, without its site."""
        data, family = self.data, self.settings.family
        if data.sites.repeated:
            smoother = kernel_smoother(self.estimate.smoother)
            return family.mean(smoother.at_other_sites() + data.offsets)
        with np.errstate(divide="ignore"):
            return family.left_out(self.response, self.fitted, self.leverage)


class MultiscaleFit(Fit):
    """A `Fit` with a bandwidth for each term. Its `bandwidth` is that of the local diagnostics.

    Attributes
    ----------
    bandwidths : tuple of float
    bandwidth_intervals : (p, 2) ndarray
        The range that scores within 3.84 of the best; NaN for a bandwidth that was held.
    forms : tuple of {"constant", "plane", "local"}
    term_scales : (p, d) ndarray
        Each term's scales of the axes. `scales` are those of the local diagnostics.
    converged : bool
    sweeps : int
    changes : tuple of float
        The relative change in each sweep.
    first_group : tuple of str
        For the two-stage and double schemes.
    correlations : (p, p) ndarray or None
        Of the one-bandwidth coefficients that those schemes judge their groups by.
    probe_error : ProbeError or None
        None when the inference is exact.
    """

    @property
    def scheme(self) -> str:
        return self.recipe.scheme

    @property
    def centred(self) -> bool:
        return self.estimate.tuning.centred

    @property
    def bandwidths(self) -> tuple[float, ...]:
        return tuple(self.settings.checked_bandwidth(term.bandwidth, self.n) for term in self.terms)

    @property
    def bandwidth_intervals(self) -> Array:
        return np.asarray(self.estimate.tuning.bandwidth_intervals)

    @property
    def forms(self) -> tuple[str, ...]:
        return tuple(term.form for term in self.terms)

    @property
    def term_scales(self) -> Array:
        scales = np.array([term.scales or self.scales for term in self.terms])
        scales[np.array(self.forms) == "constant", 2:] = 0.0
        return scales

    @property
    def first_group(self) -> tuple[str, ...]:
        return tuple(self.names[term] for term in self.estimate.tuning.first_group)

    @property
    def correlations(self) -> Array | None:
        return self.estimate.tuning.correlations

    @property
    def changes(self) -> tuple[float, ...]:
        return self.estimate.precision.changes

    @property
    def sweeps(self) -> int:
        return len(self.changes)

    @property
    def probe_error(self) -> ProbeError | None:
        return self.estimate.precision.probe_error


class GeneralisedMultiscaleFit(GeneralisedFit, MultiscaleFit):
    """A `GeneralisedFit` that is a `MultiscaleFit` too."""


@dataclass(frozen=True, eq=False, repr=False)
class ProcessFit(Fit):
    """A `Fit` by `fit_gaussian_process`.

    Standard errors are the posterior's, and so include the bias of smoothing. `fitted` and
    predictions have the curves in them, and the kriged part of the errors; so does `enp`. The
    `bandwidth` is that of the local diagnostics alone.

    Attributes
    ----------
    curves : bool
    knots : int
        The number that the surfaces needed.
    """

    inference: PosteriorInference

    @property
    def curves(self) -> bool:
        return self.inference.estimate.smoother.curves

    @property
    def knots(self) -> int:
        return len(self.inference.estimate.smoother.parameters.basis.surfaces.knots)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return tuple(Term(name, "process") for name in self.names)

    @property
    def gain(self) -> float:
        """At rows that are left out: kriging may rightly pass close to each, which AICc forbids."""
        return gain("cv", self.data, self.cv, self.ols.cv)

    def aicc_beside(self, reference: Fit) -> float:
        return self.ols.aicc - self.gain
