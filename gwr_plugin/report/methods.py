"""A paragraph on the method, fit to be quoted in a paper."""

from __future__ import annotations

import numpy as np

from ..engine import Fit, GeneralisedFit, MultiscaleFit, ProcessFit, Shrinkage, Significance
from ..engine.for_plugin import FULL_UP_TO, NONE_FROM, listing
from ..schema import Schema
from ..wording import CRITERION_NAMES
from .findings import approximation_findings
from .verdict_report import variation_method

_CORRECTIONS = {
    "da-silva": "corrected for multiple testing by the rule of da Silva and Fotheringham (2016)",
    "bh": "corrected for the false discovery rate by Benjamini and Hochberg's rule, term by term",
    "by": "corrected for the false discovery rate by Benjamini and Yekutieli's rule, term by term",
    "bonferroni": "corrected for the number of places by Bonferroni's rule",
    "map": "held against the largest t that noise gives anywhere on the map, in simulations",
    "none": "not corrected for multiple testing",
}
_FAMILIES = {
    "gaussian": "The error variance is RSS / (n − 2 tr S + tr SᵀS), where S is the hat matrix.",
    "poisson": "Counts were Poisson, with a log link (Nakaya and others 2005).",
    "negative-binomial": (
        "Counts were negative binomial, with a log link and the variance μ + αμ². One α for the "
        "whole map maximised the likelihood of the fitted means."
    ),
    "logistic": "Outcomes were binomial, with a logit link.",
}
_QUASI = (
    " Standard errors are scaled by Pearson's dispersion, and the criteria use the extended "
    "quasi-likelihood (Nelder and Pregibon 1987)."
)
_HC2 = "Standard errors are sandwich estimates (HC2), robust to unequal error variances."
_SPATIAL = (
    "Standard errors allow for spatially correlated errors of unequal size, and for what smoothing "
    "gets wrong of slopes that vary: the estimator was applied to draws of both."
)
_LOCAL_LIKELIHOOD = "Each location maximised its own weighted likelihood."
_LOCAL_SCORING = "The likelihood was fitted by local scoring (Hastie and Tibshirani 1986)."
_SCHEMES = {
    "multiscale": "Each term had its own bandwidth, and the model was fitted by backfitting "
    "(Fotheringham, Yang and Kang 2017).",
    "mixed": "Some coefficients were held constant, and estimated by the two-step method.",
    "conditional": "Each term had its own bandwidth, by Jacobi iteration (Leong and Yue 2017).",
    "two-stage": "Terms were fitted in two groups, one after the other (Leong and Yue 2017).",
    "double": "Terms were fitted in two groups, by double iteration (Leong and Yue 2017).",
}


def fit_method(fit: Fit, significance: Significance, schema: Schema) -> list[str]:
    tests = (
        f"Local t tests at the {100 * significance.alpha:g}% level were "
        f"{_CORRECTIONS[significance.correction]}."
    )
    sentences = [_process_method(fit)] if isinstance(fit, ProcessFit) else _gwr_method(fit, schema)
    return [
        " ".join(filter(None, [*sentences, tests, variation_method(fit) if fit.variation else ""]))
    ]


def _process_method(model: ProcessFit) -> str:
    return (
        f"Each coefficient was a Gaussian process, in a basis on {model.knots} knots"
        + (", and each predictor had a smooth curve" if model.curves else "")
        + ". Errors had an exponential correlation and a variance that changes smoothly, in the "
        "approximation of Vecchia (1988). Variances were estimated by REML under weak priors, and "
        "standard errors are the posterior's."
    )


def _gwr_method(fit: Fit, schema: Schema) -> list[str]:
    method = fit.method
    sentences = [
        "Coefficients were estimated by geographically weighted regression (Brunsdon, "
        "Fotheringham and Charlton 1996)"
        + (", in its local linear form (Wang, Mei and Yan 2008)." if method.degree else "."),
        f"Observations were weighted by {'an adaptive' if method.adaptive else 'a fixed'} "
        f"{method.kernel} kernel of "
        f"{'great-circle' if method.great_circle else 'straight-line'} distance.",
    ]
    if schema.axes:
        names = listing([axis.field for axis in schema.axes])
        form = "one kernel for each axis" if method.product else "Yuan's scaled distance"
        sentences.append(f"Nearness in {names} counted too, through {form}.")
    if fit.terms[0].scales:
        sentences.append("Each term had its own searched scale for that, which could be none.")
    if method.past_only:
        sentences.append("Each estimate used only observations up to its own time.")
    if fit.method.weighted:
        sentences.append(
            "The kernel's weights were multiplied by observation weights, taken as inverse to the "
            "error variances."
        )
    if fit.shrinkage is not None:
        sentences.append(_shrinkage_method(fit, fit.shrinkage))
    if isinstance(fit, MultiscaleFit):
        sentences.append(_SCHEMES[fit.method.scheme])
    sentences += [
        *_bandwidth_method(fit),
        _FAMILIES[method.family] + _QUASI * method.quasi,
        ""
        if not isinstance(fit, GeneralisedFit)
        else _LOCAL_SCORING
        if isinstance(fit, MultiscaleFit)
        else _LOCAL_LIKELIHOOD,
        _SPATIAL if fit.errors == "spatial" else _HC2 * method.heteroscedastic,
        *approximation_findings(fit),
    ]
    if fit.robust_weights is not None:
        sentences.append(
            f"Observations lost weight from {FULL_UP_TO:g} robust standard deviations, and all of "
            f"it at {NONE_FROM:g}."
        )
    if fit.ridge_penalties is not None:
        sentences.append(
            f"A ridge penalty was added at the {(fit.ridge_penalties > 0).sum():,} places where "
            f"the condition number is above {method.ridge:g}."
        )
    if fit.standardised:
        scaled = "predictors" if isinstance(fit, GeneralisedFit) else "variables"
        sentences.append(f"Coefficients are for {scaled} with mean 0 and standard deviation 1.")
    return sentences


def _shrinkage_method(fit: Fit, shrinkage: Shrinkage) -> str:
    slopes = ", and local slopes towards those of the whole map," if shrinkage.departures else ""
    typically = "typically " if isinstance(fit, MultiscaleFit) else ""
    strength = f"{typically}{shrinkage.strength:g} observations"
    return (
        f"Gradients were shrunk towards zero{slopes} by a ridge penalty in the spirit of Seifert "
        "and Gasser (1996). Its strength, chosen by the same criterion as a bandwidth, was "
        f"{'infinite' if fit.is_one_regression else strength}."
    )


def _bandwidth_method(fit: Fit) -> list[str]:
    criterion = CRITERION_NAMES[fit.method.criterion]
    if fit.method.plug_in:
        return ["The bandwidth is a plug-in estimate, which balances squared bias and variance."]
    searched = fit.search is not None
    if isinstance(fit, MultiscaleFit):
        searched = not np.isnan(fit.bandwidth_intervals).all()
    if searched and fit.method.scheme not in ("single", "mixed"):
        return [
            f"Bandwidths that were not held were chosen one term at a time, by {criterion} for "
            "its partial residuals. Together they need not minimise the whole model's."
        ]
    if searched and fit.shrinkage and fit.is_one_regression:
        return [f"No bandwidth did clearly better than one regression, by {criterion}."]
    return [f"The bandwidth minimises {criterion}."] if searched else []
