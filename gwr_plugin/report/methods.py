"""A paragraph on the method, fit to be quoted in a paper."""

from __future__ import annotations

from ..engine.base.messages import listing
from ..engine.inference.significance import Significance
from ..engine.results.fits import Fit, MultiscaleFit
from ..engine.smoothers.robust import FULL_UP_TO, NONE_FROM
from ..schema import Schema
from ..wording import CRITERION_NAMES
from .findings import approximation_findings

_CORRECTIONS = {
    "da-silva": "corrected for multiple testing by the rule of da Silva and Fotheringham (2016)",
    "bh": "corrected for the false discovery rate by Benjamini and Hochberg's rule, term by term",
    "by": "corrected for the false discovery rate by Benjamini and Yekutieli's rule, term by term",
    "bonferroni": "corrected for the number of places by Bonferroni's rule",
    "none": "not corrected for multiple testing",
}
_ERRORS = {
    "gaussian": "The error variance is RSS / (n − 2 tr S + tr SᵀS), where S is the hat matrix.",
    "poisson": "Each location maximises its own weighted Poisson likelihood, with a log link "
    "(Nakaya and others 2005).",
    "logistic": "Each location maximises its own weighted binomial likelihood, with a logit link.",
}
_SCHEMES = {
    "multiscale": "Each term had its own bandwidth, and the model was fitted by backfitting "
    "(Fotheringham, Yang and Kang 2017).",
    "mixed": "Some coefficients were held constant, and estimated by the two-step method.",
    "conditional": "Each term had its own bandwidth, by Jacobi iteration (Leong and Yue 2017).",
    "two-stage": "Terms were fitted in two groups, one after the other (Leong and Yue 2017).",
    "double": "Terms were fitted in two groups, by double iteration (Leong and Yue 2017).",
}


def fit_method(fit: Fit, significance: Significance, schema: Schema) -> list[str]:
    settings = fit.settings
    sentences = [
        "Coefficients were estimated by geographically weighted regression (Brunsdon, "
        "Fotheringham and Charlton 1996)"
        + (", in its local linear form (Wang, Mei and Yan 2008)." if settings.degree else "."),
        f"Observations were weighted by {'an adaptive' if settings.adaptive else 'a fixed'} "
        f"{settings.kernel} kernel of "
        f"{'great-circle' if settings.great_circle else 'straight-line'} distance.",
    ]
    if schema.axes:
        names = listing([axis.field for axis in schema.axes])
        form = "one kernel for each axis" if settings.product else "Yuan's scaled distance"
        sentences.append(f"Nearness in {names} counted too, through {form}.")
    if isinstance(fit, MultiscaleFit):
        sentences.append(_SCHEMES[fit.scheme])
        sentences.append(
            f"Bandwidths that were not held minimise {CRITERION_NAMES[settings.criterion]}."
        )
    if fit.search is not None:
        sentences.append(f"The bandwidth minimises {CRITERION_NAMES[settings.criterion]}.")
    sentences += [
        _ERRORS[settings.family],
        f"Local t tests at the {100 * significance.alpha:g}% level were "
        f"{_CORRECTIONS[significance.correction]}.",
    ]
    sentences += approximation_findings(fit)
    if settings.heteroscedastic:
        sentences.append(
            "Standard errors are sandwich estimates, robust to unequal error variances."
        )
    if settings.quasi:
        sentences.append("Standard errors are scaled by Pearson's dispersion (quasi-Poisson).")
    if fit.robust_weights is not None:
        sentences.append(
            f"Observations lost weight from {FULL_UP_TO:g} robust standard deviations, and all of "
            f"it at {NONE_FROM:g}."
        )
    if fit.ridge_penalties is not None:
        sentences.append(
            f"A ridge penalty was added at the {(fit.ridge_penalties > 0).sum():,} places where "
            f"the condition number is above {settings.ridge:g}."
        )
    return [" ".join(sentences)]
