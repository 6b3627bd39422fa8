"""The parts of a report that are about a bandwidth for each term."""

from __future__ import annotations

import math

from ..engine import Fit
from ..engine.for_plugin import PerTerm
from ..schema import Schema
from ..wording import bandwidth_words, fixed, number
from . import plots
from .page import Block, Picture, Section, Table

_FORMS = {"constant": "constant", "plane": "a plane across the map"}


def scale_findings(fit: Fit, terms: PerTerm, schema: Schema) -> list[str]:
    sizes = (
        bandwidth_words(b, fit.settings.adaptive, schema.ground) for b in terms.spec.bandwidths
    )
    scales = [
        f"{name} is {_FORMS.get(form, 'local, at ' + size)}"
        for name, form, size in zip(fit.names, terms.forms, sizes)
    ]
    findings = [f"The scale of each coefficient, from {fit.n:,} observations: {'; '.join(scales)}."]
    if fit.standardised:
        findings.append("Coefficients are standardised: they are in standard deviations.")
    elif terms.spec.centre:
        findings.append(
            "The intercept's scale is that of the response where the predictors are at their "
            "means. Its map is for predictors at zero, so it takes on their patterns too."
        )
    return findings


def scale_sections(fit: Fit, terms: PerTerm, schema: Schema) -> list[Section]:
    adaptive = fit.settings.adaptive

    def size(bandwidth: float) -> str:
        if math.isinf(bandwidth):
            return "infinite"
        return f"{bandwidth:,.0f}" if adaptive else number(bandwidth)

    rows = [
        [
            name,
            form,
            size(bandwidth),
            "held" if math.isnan(low) else f"{size(low)} to {size(high)}",
            fixed(enp, 2),
        ]
        for name, form, bandwidth, (low, high), enp in zip(
            fit.names, terms.forms, terms.spec.bandwidths, terms.bandwidth_intervals, fit.term_enp
        )
    ]
    unit = "neighbours" if adaptive else schema.ground.unit
    header = ["Term", "Form", f"Bandwidth ({unit})", "Supported range", "Effective parameters"]
    blocks: list[Block] = [
        "The supported range has the bandwidths that score within 3.84 of the best, with the other "
        "terms as fitted. It is a guide, not an exact confidence interval.",
        Table(header, rows),
        _inference(fit),
    ]
    if fit.precision.changes:
        outcome = "Converged" if fit.converged else "Not converged"
        caption = f"{outcome} after {fit.precision.sweeps} sweeps"
        blocks.append(
            plots.gallery(lambda: [Picture(caption, plots.convergence(fit.precision.changes))])
        )
    return [Section("A bandwidth for each term", blocks), *_groups(terms)]


def _inference(fit: Fit) -> str:
    error = fit.precision.probe_error
    if error is None:
        return "Standard errors, leverage and effective parameters are exact."
    return (
        f"Standard errors, leverage and effective parameters come from {error.probes} random "
        f"probes. A standard error is typically off by {error.typical:.1%}, and by about "
        f"{error.high:.1%} or more at one place in twenty; the effective parameters by "
        f"about {error.enp:.2f}."
    )


def _groups(terms: PerTerm) -> list[Section]:
    if terms.correlations is None:
        return []
    rows = [
        [name, *(fixed(r, 2) for r in row)] for name, row in zip(terms.names, terms.correlations)
    ]
    key = (
        "Correlations between the local coefficients of a fit with one bandwidth. The first group "
        f"is {', '.join(terms.first_group) or 'empty'}; the other terms make up the second."
    )
    return [Section("Groups", [key, Table(["", *terms.names], rows)])]
