"""The report that sets the estimators side by side."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..engine import Comparison, Fit, MultiscaleFit, ProcessFit, Subset
from ..engine.for_plugin import AS_ACCURATE, AS_GOOD
from ..maps.classes import classify
from ..schema import Schema
from ..verdicts import forms_of, slopes_first
from ..wording import bandwidth_words, fixed, number
from . import plots
from .naming import formula
from .page import Page, Picture, Section, Table
from .run import Run
from .small_maps import Backdrop, SmallMap
from .verdict_report import verdict_findings, verdict_sections

_MOST_TERMS_MAPPED = 6
_PLAINER = {"expansion": "linear trends", "conditional": "multiscale basic (MGWR)"}
_METHOD = (
    "Each estimator had its own bandwidth search, with the same kernel and criterion. Linear "
    "trends are the expansion method. MGWR, which is also called conditional GWR, was "
    "fitted by accelerated backfitting of centred predictors. The correlation "
    "is of fitted with observed values, which Leong and Yue (2017) call pseudo-R². Outliers "
    "are standardised residuals beyond ±3. The CV of models with a bandwidth for each term is "
    "approximate, and their AICc is somewhat flattered by having more bandwidths to choose."
)


def _plain(name: str) -> str:
    return _PLAINER.get(name, name)


def comparison_findings(comparison: Comparison, subsets: Sequence[Subset]) -> list[str]:
    name, fits = comparison.recommended, comparison.fits
    errors = comparison.held_out_errors
    rule = f"held-out error is within {AS_ACCURATE:.0%}" if errors else f"AICc is within {AS_GOOD}"
    findings = [
        f"Recommended: {_plain(name)}. It is the simplest estimator whose {rule} of the best."
    ]
    if name == "OLS":
        findings.append("No local model earns its extra parameters: one regression will do.")
    elif errors.get("OLS"):
        ratio = fixed(errors[name] / errors["OLS"], 2)
        findings.append(f"Its held-out error is {ratio} times that of OLS.")
    elif "OLS" in fits and fits[name].method.scheme != "process":
        findings.append(
            f"Its AICc is {fixed(fits['OLS'].aicc - fits[name].aicc, 1)} below that of OLS."
        )
    if subsets:
        best = ", ".join(subsets[0].predictors) or "no predictor at all"
        findings.append(f"Of the {len(subsets)} sets of predictors tried, the best has {best}.")
    return findings


def comparison_page(
    comparison: Comparison,
    subsets: Sequence[Subset],
    schema: Schema,
    alpha: float,
    backdrop: Backdrop,
    run: Run,
) -> Page:
    header = [
        "",
        "AICc",
        "CV",
        "R²",
        "Correlation",
        "Effective parameters",
        "Moran's I",
        "Outliers",
    ]
    rows = [[name, *_scores(fit)] for name, fit in comparison.fits.items()]
    key = "Lower AICc and CV are better."
    if errors := comparison.held_out_errors:
        header.insert(1, "Held-out error")
        rows = [[name, number(errors[name]), *cells] for name, *cells in rows]
        key = _held_out_key(comparison)
    rows = [[_plain(name), *cells] for name, *cells in rows]
    bandwidths = [(_plain(name), _bandwidths(fit, schema)) for name, fit in comparison.fits.items()]
    recommended = comparison.fits[comparison.recommended]
    sections = [
        *verdict_sections(recommended, alpha),
        Section("Scores", [key, Table(header, rows)]),
        Section("Bandwidths", [Table([], bandwidths)]),
        *(
            _maps(comparison, term, backdrop)
            for term in slopes_first(recommended)[:_MOST_TERMS_MAPPED]
        ),
        *_subsets(subsets, recommended.settings.adaptive, schema),
        Section("What was fitted", [Table([], run.facts)]),
        *run.closing_sections([_METHOD]),
    ]
    title = f"Estimators compared: {formula(schema)}"
    findings = [*comparison_findings(comparison, subsets), *verdict_findings(recommended, alpha)]
    return Page(title, findings, run.warnings, sections)


def _held_out_key(comparison: Comparison) -> str:
    name, held_out = next(iter(comparison.validations.items()))
    kind = "folds by site" if comparison.fits[name].sites.repeated else "random folds"
    return (
        f"The held-out error is the root mean squared error over {held_out.folds.max() + 1} "
        f"{kind}, with every search repeated inside each. Lower errors, AICc and CV are better."
    )


def _scores(fit: Fit) -> list[str]:
    checks = fit.residual_checks()
    return [
        fixed(fit.aicc, 1),
        number(fit.cv, 5),
        fixed(fit.r2, 3),
        fixed(np.corrcoef(fit.fitted, fit.response)[0, 1], 3),
        fixed(fit.enp, 1),
        fixed(checks.morans_i, 3),
        f"{checks.outliers:,}",
    ]


def _bandwidths(fit: Fit, schema: Schema) -> str:
    if isinstance(fit, ProcessFit):
        return "none"
    if not isinstance(fit, MultiscaleFit):
        return bandwidth_words(fit.bandwidth, fit.method.adaptive, schema.ground)
    return "; ".join(
        f"{name}: "
        f"{bandwidth_words(b, fit.method.adaptive, schema.ground) if form == 'local' else form}"
        for name, form, b in zip(fit.names, forms_of(fit), fit.bandwidths)
    )


def _maps(comparison: Comparison, term: int, backdrop: Backdrop) -> Section:
    values = {name: fit.coefficients[:, term] for name, fit in comparison.fits.items()}
    together = np.concatenate(list(values.values()))
    classes = classify(together, signed=True).used_by(together)

    def draw() -> list[Picture]:
        return [
            Picture(_plain(name), SmallMap(surface, classes).png(backdrop))
            for name, surface in values.items()
        ]

    name = comparison.fits[comparison.recommended].names[term]
    maps = plots.gallery(draw, small=True, legend=SmallMap(together, classes).legend)
    return Section(f"The coefficient of {name}, significant or not", [maps])


def _subsets(subsets: Sequence[Subset], adaptive: bool, schema: Schema) -> list[Section]:
    rows = [
        [
            ", ".join(subset.predictors) or "(none)",
            fixed(subset.aicc, 1),
            fixed(subset.aicc - subsets[0].aicc, 1),
            bandwidth_words(subset.bandwidth, adaptive, schema.ground),
        ]
        for subset in subsets
    ]
    key = "Each set was fitted by local linear GWR, adding the most useful predictor at each step."
    table = Table(["Predictors", "AICc", "Above the best", "Bandwidth"], rows)
    return [Section("Forward selection", [key, table])] if rows else []
