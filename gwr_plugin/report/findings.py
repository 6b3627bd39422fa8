"""What a fit found, in plain sentences."""

from __future__ import annotations

import math

import numpy as np

from ..engine import Fit, GeneralisedFit, MultiscaleFit, ProcessFit, Significance
from ..engine.for_plugin import WORTHWHILE
from ..schema import Schema
from ..verdicts import caveat, family_words
from ..wording import bandwidth_words, fixed, number, percent
from .scales import Beside, beside_finding, scale_findings
from .time_report import axis_findings

_MOST_TERMS_TOLD = 8
_UNCONVERGED = "The fit did not converge, so what follows cannot be trusted."
_WITH_CURVES = (
    "A coefficient is the slope at a place, on average over the predictor's values. Any curve "
    "comes on top of it, and is the same everywhere. Fitted values include the curves, and the "
    "part of each error that its neighbours share."
)
_WITHOUT_CURVES = (
    "Curves were turned off, so a curved effect can show as a coefficient that varies. Fitted "
    "values include the part of each error that its neighbours share."
)
_SCHEME_NAMES = {
    "multiscale": "multiscale",
    "mixed": "mixed",
    "conditional": "conditional",
    "two-stage": "two-stage conditional",
    "double": "doubly iterated conditional",
}


def method_name(fit: Fit) -> str:
    if isinstance(fit, ProcessFit):
        return "Gaussian process model"
    words = [
        _SCHEME_NAMES[fit.method.scheme] if isinstance(fit, MultiscaleFit) else "",
        "" if fit.robust_weights is None else "robust",
        "" if not fit.method.weighted else "weighted",
        "" if fit.method.ridge is None else "ridge",
        "stabilised" if fit.method.stabilised else "",
        family_words(fit).title,
        "local linear GWR" if fit.method.degree else "basic GWR",
    ]
    return " ".join(filter(None, words))


def overall_findings(fit: Fit, schema: Schema, beside: Beside | None) -> list[str]:
    opening = [
        _against_one_regression(fit, schema),
        *([beside_finding(beside, schema)] if beside else []),
        *_site_findings(fit),
        *_overdispersion_findings(fit),
    ]
    if isinstance(fit, ProcessFit):
        return [*opening, _WITH_CURVES if fit.curves else _WITHOUT_CURVES]
    if isinstance(fit, MultiscaleFit):
        doubt = [] if fit.converged else [_UNCONVERGED]
        return [
            *doubt,
            *opening,
            *scale_findings(fit, schema),
            *axis_findings(fit, schema),
            *_shrinkage_findings(fit),
        ]
    return [
        *opening,
        _bandwidth_finding(fit, schema),
        *_shrinkage_findings(fit),
        *axis_findings(fit, schema),
        *approximation_findings(fit),
    ]


def _against_one_regression(fit: Fit, schema: Schema) -> str:
    measure = "deviance" if isinstance(fit, GeneralisedFit) else "variation"
    share = f"{percent(max(fit.r2, 0))} of the {measure} in {schema.response}"
    if fit.is_one_regression and caveat(fit):
        return (
            "One regression over the whole area won the search: no local model does clearly "
            f"better. So each coefficient is the same everywhere. It explains {share}."
        )
    return (
        f"The {method_name(fit)} explains {share}, against {percent(max(fit.ols.r2, 0))} for one "
        f"ordinary regression over the whole area. {_verdict(fit)}"
    )


def _verdict(fit: Fit) -> str:
    gain, check = fit.gain, fit.site_check
    if not math.isfinite(gain):
        return "It has too many parameters to be compared by AICc."
    score = f"AICc is {'lower' if gain > 0 else 'higher'} by {abs(gain):,.1f}"
    if check is not None:
        ratio = (check.error / check.ols_error) ** 0.5
        score = f"error at sites that were left out is {fixed(ratio, 2)} times as large"
    elif isinstance(fit, ProcessFit):
        ratio = (fit.cv / fit.ols.cv) ** 0.5
        score = f"error at each place, if that is left out, is {fixed(ratio, 2)} times as large"
    if gain > WORTHWHILE:
        untested = "" if fit.variation else " That alone does not show that any slope varies."
        return f"Its {score}, so it fits better.{untested}"
    if gain < -WORTHWHILE:
        return f"But its {score}: one regression is the better model."
    return f"Its {score}, so one regression does as well."


def _site_findings(fit: Fit) -> list[str]:
    if fit.site_check is None:
        return []
    error = number(fit.site_check.error**0.5, 3)
    return [
        f"The {fit.n:,} observations lie at {len(fit.sites):,} sites, so the model was chosen "
        "by how it predicts whole sites that were left out."
        + (
            ""
            if isinstance(fit, GeneralisedFit)
            else f" Its root mean squared error there is {error}."
        )
    ]


def _overdispersion_findings(fit: Fit) -> list[str]:
    alpha = fit.overdispersion if isinstance(fit, GeneralisedFit) else None
    if alpha is None:
        return []
    if alpha * fit.fitted.max() < 0.01:
        return ["The counts vary no more than a Poisson model allows, so the fit is that model's."]
    return [
        f"The overdispersion α is {number(alpha, 3)}: a typical count varies "
        f"{fixed(1 + alpha * float(np.median(fit.fitted)), 2)} times as much as a Poisson model "
        "allows. The fit allows for that."
    ]


def _bandwidth_finding(fit: Fit, schema: Schema) -> str:
    searched = "set without a search" if fit.search is None else "found by search"
    text = (
        f"The bandwidth is {bandwidth_words(fit.bandwidth, fit.method.adaptive, schema.ground)}, "
        f"{'found by plug-in' if fit.method.plug_in else searched}, with {fit.n:,} observations."
    )
    if math.isinf(fit.bandwidth) and not fit.is_one_regression:
        text += " That is a linear trend: each coefficient changes evenly across the map."
    return text


def _shrinkage_findings(fit: Fit) -> list[str]:
    shrinkage = fit.shrinkage
    if shrinkage is None or fit.is_one_regression or len(fit.names) == 1:
        return []
    rates = f"its rate of change is shrunk by {percent(shrinkage.gradients)} towards zero"
    slopes = f"is drawn {percent(shrinkage.departures)} of the way to the whole map's, and"
    text = f"To steady the fit, a typical place's slope {slopes} {rates}."
    if not shrinkage.departures:
        text = f"To steady the fit, a typical place keeps its slope, but {rates}."
    if shrinkage.gradients > 0.5:
        text += (
            " So the windows tell little of those rates: read the direction of dx_ and dy_, but "
            "take the size of a change from the coefficient's map."
        )
    return [text]


def approximation_findings(fit: Fit) -> list[str]:
    error = fit.approximation
    if error is None:
        return []
    return [
        f"The fit is approximate: its windows' sums were interpolated. Against exact fits at "
        f"{error.locations:,} sample locations, the error is typically {number(error.typical, 1)} "
        f"standard errors, and the worst among them is {number(error.worst, 2)}."
    ]


def term_findings(fit: Fit, significance: Significance) -> list[str]:
    findings = []
    for index in range(1, min(len(fit.names), 1 + _MOST_TERMS_TOLD)):
        name, values = fit.names[index], fit.coefficients[:, index]
        if np.isnan(values).all():
            findings.append(f"The coefficient of {name} could not be estimated anywhere.")
            continue
        low, high = number(np.nanmin(values), 3), number(np.nanmax(values), 3)
        clear = significance.significant[:, index]
        shares = {
            "positive": (clear & (values > 0)).mean(),
            "negative": (clear & (values < 0)).mean(),
        }
        where = " and ".join(f"{sign} at {percent(s)}" for sign, s in shares.items() if s)
        size = f"is {low} everywhere" if low == high else f"runs from {low} to {high}"
        if where:
            findings.append(
                f"The coefficient of {name} {size}. It is significantly {where} of the places."
            )
        else:
            findings.append(f"The coefficient of {name} {size}, and is nowhere significant.")
    untold = len(fit.names) - 1 - _MOST_TERMS_TOLD
    if untold > 0:
        findings.append(f"The table of coefficients has these and {untold} more.")
    return findings
