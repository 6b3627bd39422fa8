"""The kinds of result, which only name a fit's parts, and the one place that builds them."""

from __future__ import annotations

from operator import attrgetter

import numpy as np

from ..base.arrays import Array
from ..base.messages import Note
from ..base.running import checked_threads
from ..inference.criteria import Goodness, pearson_dispersion
from ..inference.estimates import Estimates
from ..inference.precision import Precision
from ..smoothers.protocol import Recipe, Selection
from .fit import Fit
from .glm import Glm
from .shrinkage import Shrinkage
from .site_check import SiteCheck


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

    deviance = property(attrgetter("glm.deviance"))
    deviance_explained = property(attrgetter("r2"))
    deviance_residuals = property(attrgetter("glm.deviance_residuals"))
    dispersion = property(attrgetter("glm.dispersion"))
    overdispersion = property(attrgetter("settings.family.overdispersion"))
    ratios = property(attrgetter("glm.ratios"))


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

    scheme = property(attrgetter("per_term.spec.scheme"))
    centred = property(attrgetter("per_term.spec.centre"))
    bandwidths = property(attrgetter("per_term.spec.bandwidths"))
    bandwidth_intervals = property(attrgetter("per_term.bandwidth_intervals"))
    forms = property(attrgetter("per_term.forms"))
    first_group = property(attrgetter("per_term.first_group"))
    correlations = property(attrgetter("per_term.correlations"))
    changes = property(attrgetter("precision.changes"))
    sweeps = property(attrgetter("precision.sweeps"))
    probe_error = property(attrgetter("precision.probe_error"))

    @property
    def term_scales(self) -> Array:
        searched = self.per_term.spec.scales if self.per_term else ()
        scales = np.array(searched or [self.scales] * len(self.names))
        scales[np.array(self.forms) == "constant", 2:] = 0.0
        return scales


class GeneralisedMultiscaleFit(GeneralisedFit, MultiscaleFit):
    """A `GeneralisedFit` that is a `MultiscaleFit` too."""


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

    curves = property(attrgetter("recipe.structure.curves"))
    knots = property(lambda self: len(self.smoother.variances.basis.surfaces.knots))


def build_fit(
    selection: Selection,
    local: Estimates,
    scores: Goodness,
    *,
    fitted: Array,
    leverage: Array,
    term_enp: Array,
    ridge_penalties: Array | None,
    shrinkage: Shrinkage | None,
    site_check: SiteCheck | None,
    recipe: Recipe,
    precision: Precision,
    warnings: list[Note],
    threads: int | None,
) -> Fit:
    data, family = selection.smoother.data, selection.smoother.settings.family
    kind = MultiscaleFit if selection.per_term else Fit
    glm = None
    if selection.process:
        kind = ProcessFit
    if not family.least_squares:
        sizes = np.sqrt(family.deviances(data.response, fitted))
        kind = GeneralisedMultiscaleFit if selection.per_term else GeneralisedFit
        glm = Glm(
            deviance_residuals=np.sign(data.response - fitted) * sizes,
            dispersion=pearson_dispersion(data, family, fitted, scores.residual_df),
            ratios=np.exp(local.coefficients.clip(max=700)),
        )
    return kind(
        names=local.names,
        coefficients=local.coefficients,
        standard_errors=local.standard_errors,
        gradients=local.gradients,
        gradient_standard_errors=local.gradient_standard_errors,
        starved=local.starved,
        unbounded=local.unbounded,
        n=scores.n,
        rss=scores.rss,
        enp=scores.enp,
        trace_sts=scores.trace_sts,
        residual_df=scores.residual_df,
        sigma2=scores.sigma2,
        r2=scores.r2,
        adjusted_r2=scores.adjusted_r2,
        cv=scores.cv,
        gcv=scores.gcv,
        aic=scores.aic,
        aicc=scores.aicc,
        bic=scores.bic,
        fitted=fitted,
        leverage=leverage,
        term_enp=term_enp,
        ridge_penalties=ridge_penalties,
        warnings=tuple(warnings),
        smoother=selection.smoother,
        search=selection.search,
        plug_in=selection.plug_in,
        per_term=selection.per_term,
        glm=glm,
        shrinkage=shrinkage,
        site_check=site_check,
        gain_from_axes=selection.gain_from_axes,
        recipe=recipe,
        process=selection.process,
        precision=precision,
        threads=checked_threads(threads),
    )
