"""What a fit found, in plain sentences."""

from __future__ import annotations

import math

import numpy as np

from ..engine import Fit, Significance
from ..schema import Schema
from ..wording import bandwidth_words, number, percent
from .scales import scale_findings
from .time_report import axis_findings

_WORTHWHILE_AICC = 3
_MOST_TERMS_TOLD = 8
_UNCONVERGED = "The fit did not converge, so what follows cannot be trusted."
_SCHEME_NAMES = {
    "multiscale": "multiscale",
    "mixed": "mixed",
    "conditional": "conditional",
    "two-stage": "two-stage conditional",
    "double": "doubly iterated conditional",
}


def method_name(fit: Fit) -> str:
    words = [
        _SCHEME_NAMES[fit.per_term.spec.scheme] if fit.per_term else "",
        "" if fit.robust_weights is None else "robust",
        "" if fit.data.weights is None else "weighted",
        "" if fit.settings.ridge is None else "ridge",
        fit.settings.family.title,
        "local linear GWR" if fit.settings.degree else "basic GWR",
    ]
    return " ".join(filter(None, words))


def overall_findings(fit: Fit, schema: Schema) -> list[str]:
    gain = fit.ols.aicc - fit.aicc
    if not math.isfinite(gain):
        verdict = "It has too many parameters to be compared by AICc."
    elif gain > _WORTHWHILE_AICC:
        verdict = f"Its AICc is lower by {gain:,.1f}, which favours relationships that vary."
    elif gain < -_WORTHWHILE_AICC:
        verdict = (
            f"But its AICc is higher by {-gain:,.1f}: the single regression is the better model."
        )
    else:
        verdict = "Their AICc is about the same, so there is little sign that relationships vary."
    measure = "deviance" if fit.glm else "variation"
    explained = (
        f"The {method_name(fit)} explains {percent(max(fit.r2, 0))} of the {measure} in "
        f"{schema.response}, against {percent(fit.ols.r2)} for one ordinary regression over the "
        f"whole area. {verdict}"
    )
    if fit.per_term:
        doubt = [] if fit.converged else [_UNCONVERGED]
        return [*doubt, explained, *scale_findings(fit, fit.per_term, schema)]
    searched = "set without a search" if fit.search is None else "found by search"
    return [
        explained,
        f"The bandwidth is {bandwidth_words(fit.bandwidth, fit.settings.adaptive, schema.ground)}, "
        f"{'found by plug-in' if fit.plug_in else searched}, with {fit.n:,} observations.",
        *axis_findings(fit, schema),
        *approximation_findings(fit),
    ]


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
        findings.append(
            f"The coefficient of {name} "
            + (f"is {low} everywhere" if low == high else f"runs from {low} to {high}")
            + (
                f". It is significantly {where} of the places."
                if where
                else ", and is nowhere significant."
            )
        )
    untold = len(fit.names) - 1 - _MOST_TERMS_TOLD
    if untold > 0:
        findings.append(f"The table of coefficients has these and {untold} more.")
    return findings
