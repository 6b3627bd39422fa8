"""The parts of a report that are about a bandwidth for each term."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..engine import Fit, GeneralisedFit, MultiscaleFit
from ..engine.for_plugin import WORTHWHILE
from ..schema import Schema
from ..verdicts import forms_of
from ..wording import bandwidth_words, fixed, number, percent, plus_minus
from . import plots
from .page import Block, Picture, Section, Table

_FORMS = {"constant": "constant", "plane": "a linear trend across the map"}


class Beside(NamedTuple):
    """The same model with one bandwidth."""

    fit: Fit
    aicc_excess: float


def beside_finding(beside: Beside, schema: Schema) -> str:
    single, excess = beside
    size = bandwidth_words(single.bandwidth, single.method.adaptive, schema.ground)
    score = f"its AICc is {'higher' if excess > 0 else 'lower'} by {fixed(abs(excess), 1)}"
    outcome = "does as well" if excess >= -WORTHWHILE else "fits better"
    outcome = "fits less well" if excess > WORTHWHILE else outcome
    if single.method.family != "negative-binomial":  # or each share would have its own α
        outcome = f"explains {percent(max(single.r2, 0))}, and {outcome}"
    return f"GWR with one bandwidth for all terms ({size}) {outcome}: {score}."


def _one_coefficient(fit: Fit, term: int) -> str:
    """Empty unless it is the same everywhere, which a centred model's intercept need not be."""
    values, errors = fit.coefficients[~fit.lacking, term], fit.standard_errors[~fit.lacking, term]
    if not np.ptp(values) <= 1e-6 * np.median(errors):
        return ""
    return plus_minus(values[0], float(np.median(errors)))


def _scale_words(fit: MultiscaleFit, term: int, schema: Schema) -> str:
    form = fit.terms[term].form
    if form == "local":
        size = bandwidth_words(fit.terms[term].bandwidth, fit.method.adaptive, schema.ground)
        return f"local, at {size} ({percent(fit.terms[term].share)} of the features)"
    value = _one_coefficient(fit, term)
    return _FORMS[form] + (f", at {value} (standard error)" if value else "")


def scale_findings(fit: MultiscaleFit, schema: Schema) -> list[str]:
    scales = [f"{name} is {_scale_words(fit, k, schema)}" for k, name in enumerate(fit.names)]
    findings = [f"The scale of each coefficient, from {fit.n:,} observations: {'; '.join(scales)}."]
    if fit.standardised:
        unit = (
            "per standard deviation of the predictor"
            if isinstance(fit, GeneralisedFit)
            else "in standard deviations"
        )
        findings.append(f"Coefficients are standardised: they are {unit}.")
    elif fit.centred:
        findings.append(
            "The intercept's bandwidth describes the response of a place with average predictors. "
            "Its map is for predictors at zero, so it takes on their coefficients' patterns too."
        )
    return findings


def scale_sections(fit: MultiscaleFit, schema: Schema) -> list[Section]:
    adaptive = fit.method.adaptive

    def size(bandwidth: float) -> str:
        if math.isinf(bandwidth):
            return "infinite"
        return f"{bandwidth:,.0f}" if adaptive else number(bandwidth)

    rows = [
        [
            name,
            form,
            size(fit.terms[term].bandwidth),
            percent(fit.terms[term].share),
            "held" if math.isnan(low) else " to ".join(dict.fromkeys([size(low), size(high)])),
            fixed(fit.term_enp[term], 2),
            _one_coefficient(fit, term),
        ]
        for term, (name, form, (low, high)) in enumerate(
            zip(fit.names, forms_of(fit), fit.bandwidth_intervals)
        )
    ]
    header = [
        "Term",
        "Form",
        f"Bandwidth ({'neighbours' if adaptive else schema.ground.unit})",
        "Share of the features",
        "Supported range",
        "Effective parameters",
        "Constant ± standard error",
    ]
    if not any(row[-1] for row in rows):
        header = header[:-1]
        rows = [row[:-1] for row in rows]
    blocks: list[Block] = [
        "The supported range has the bandwidths that score within 3.84 of the best, with the other "
        "terms as fitted. It is a guide, not an exact confidence interval.",
        Table(header, rows),
        _inference(fit),
    ]
    if fit.changes:
        outcome = "Converged" if fit.converged else "Not converged"
        caption = f"{outcome} after {fit.sweeps} iterations"
        blocks.append(plots.gallery(lambda: [Picture(caption, plots.convergence(fit.changes))]))
    return [Section("A bandwidth for each term", blocks), *_groups(fit)]


def _inference(fit: MultiscaleFit) -> str:
    error = fit.probe_error
    if error is None:
        return "Standard errors, leverage and effective parameters are exact."
    return (
        f"Standard errors, leverage and effective parameters come from {error.probes} random "
        f"simulations. A standard error is typically off by {error.typical:.1%}, and by about "
        f"{error.high:.1%} or more at one place in twenty; the effective parameters by "
        f"about {error.enp:.2f}."
    )


def _groups(fit: MultiscaleFit) -> list[Section]:
    if fit.correlations is None:
        return []
    rows = [[name, *(fixed(r, 2) for r in row)] for name, row in zip(fit.names, fit.correlations)]
    key = (
        "Correlations between the local coefficients of a fit with one bandwidth. The first group "
        f"is {', '.join(fit.first_group) or 'empty'}; the other terms make up the second."
    )
    return [Section("Groups", [key, Table(["", *fit.names], rows)])]
