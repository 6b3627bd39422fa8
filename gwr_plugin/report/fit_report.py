"""The report on one fitted model."""

from __future__ import annotations

import numpy as np

from ..engine import Fit, Significance
from ..engine.for_plugin import Array, Goodness
from ..maps.classes import classify
from ..schema import Schema
from ..verdicts import caveat, is_doubtful, verdict_of
from ..wording import CRITERION_NAMES, bandwidth_words, fixed, number, percent, sentence_case
from . import plots
from .class_report import is_yes_no, left_out_section
from .findings import method_name, overall_findings, term_findings
from .methods import fit_method
from .page import Block, Page, Picture, Section, Table
from .residual_report import residual_section
from .run import Run
from .scales import Beside, scale_sections
from .small_maps import Backdrop, small_map
from .time_report import axis_sections
from .verdict_report import verdict_findings, verdict_sections

_MOST_MAPS = 24
_GENERALISED = {
    "R²": "Deviance explained",
    "Adjusted R²": "Deviance explained, adjusted",
    "CV (sum of squared leave-one-out errors)": "CV (approximate leave-one-out deviance)",
    "Error variance σ²": "Dispersion used in the standard errors",
}
_SPREAD = ["Minimum", "Lower quartile", "Median", "Upper quartile", "Maximum"]


def fit_page(
    fit: Fit,
    significance: Significance,
    schema: Schema,
    beside: Beside | None,
    backdrop: Backdrop,
    run: Run,
) -> Page:
    sections = [
        coefficient_maps(fit, significance, backdrop),
        *verdict_sections(fit, significance.alpha),
        *axis_sections(fit, schema),
        _coefficients(fit, significance),
        *_rates(fit, schema),
        _comparison(fit, beside),
        *([left_out_section(fit)] if is_yes_no(fit) else []),
        *_bandwidth(fit, schema),
        _local_diagnostics(fit),
        residual_section(fit),
        _what_was_fitted(fit, schema, run),
        *run.closing_sections(fit_method(fit, significance, schema)),
    ]
    findings = [
        *verdict_findings(fit, significance.alpha),
        *overall_findings(fit, schema, beside),
        *term_findings(fit, significance),
    ]
    model = "Gaussian process model" if fit.process else "Geographically weighted regression"
    title = f"{model} of {schema.response}"
    return Page(title, findings, run.warnings, sections)


def spread_cells(values: Array) -> list[str]:
    known = values[np.isfinite(values)]
    quartiles = np.percentile(known, [0, 25, 50, 75, 100]) if len(known) else [np.nan] * 5
    return [number(value) for value in quartiles]


def coefficient_maps(fit: Fit, significance: Significance, backdrop: Backdrop) -> Section:
    def picture(term: int) -> Picture:
        values, found = fit.coefficients[:, term], verdict_of(fit, term, significance.alpha)
        classes = classify(values, signed=True)
        classes = classes.muted() if is_doubtful(fit, term, significance.alpha) else classes
        caption = fit.names[term] + (f": {found.value.lower()}" if found else "")
        return small_map(backdrop, caption, values, classes, ~significance.significant[:, term])

    def draw() -> list[Picture]:
        return [picture(term) for term in [*range(1, len(fit.names))[: _MOST_MAPS - 1], 0]]

    key = "Red is positive and blue negative. Faded places are not significant."
    if fit.variation:
        key += " Greyish maps have no evidence for their pattern."
    if caveat(fit):
        key = f"{caveat(fit)}. {key}"
    if len(fit.scales) > 2:
        key += " Observations from all times and levels are drawn together."
    return Section("Maps of the coefficients", [key, plots.gallery(draw, small=True)])


def _coefficients(fit: Fit, significance: Significance) -> Section:
    rows = [
        [
            name,
            f"{number(fit.ols.coefficients[j])} ± {number(fit.ols.standard_errors[j], 2)}",
            *spread_cells(fit.coefficients[:, j]),
            number(significance.levels[j], 2),
            percent(significance.significant[:, j].mean()),
        ]
        for j, name in enumerate(fit.names)
    ]
    header = [
        "Term",
        f"{_global_name(fit)} ± standard error",
        *_SPREAD,
        "Corrected level",
        "Significant",
    ]
    scale = fit.settings.family.scale
    changed, step = f"the log {scale}" if scale else "the response", "unit"
    if fit.standardised:
        step = "standard deviation"
        changed = changed if scale else "the response, in standard deviations,"
    key = (
        f"A coefficient is the change in {changed} for one more {step} of the predictor. It counts "
        "as significant at a place where its p value is at most the corrected level."
    )
    blocks: list[Block] = [key, Table(header, rows)]
    if fit.errors == "independent":
        blocks.append(
            "These standard errors take the errors as independent. Real errors seldom are, and a "
            "patterned predictor with no effect is then often significant somewhere."
        )
    if significance.correction == "da-silva":
        blocks.append(
            "This correction is mild: a predictor with no effect can be significant somewhere on "
            "the map more often than the level suggests. Distrust small patches, or choose a "
            "stricter correction."
        )
    if fit.glm:
        by_term = zip(fit.names[1:], fit.glm.ratios.T[1:])
        ratios = [[name, *spread_cells(values)] for name, values in by_term]
        blocks += [
            f"As {scale} ratios, where 1 means no effect:",
            Table(["Term", *_SPREAD], ratios),
        ]
    return Section("Coefficients", blocks)


def _global_name(fit: Fit) -> str:
    return "GLM" if fit.glm else "OLS"


def _rates(fit: Fit, schema: Schema) -> list[Section]:
    if fit.gradients is None or fit.is_one_regression:
        return []
    steepness = np.linalg.norm(fit.gradients[:, :, :2], axis=2) * schema.ground.rate_factor
    rates = {f"per {schema.ground.rate_unit}, in its steepest direction on the map": steepness}
    rates |= {f"per {axis.unit}": fit.gradients[..., 2 + k] for k, axis in enumerate(schema.axes)}
    blocks: list[Block] = []
    for unit, values in rates.items():
        if np.isfinite(values).any():
            rows = [[name, *spread_cells(own)] for name, own in zip(fit.names, values.T)]
            blocks += [f"The change in each coefficient {unit}.", Table(["Term", *_SPREAD], rows)]
    return [Section("How fast the coefficients change", blocks)] if blocks else []


def goodness_cells(scores: Goodness) -> dict[str, str]:
    return {
        "R²": f"{scores.r2:.3f}",
        "Adjusted R²": f"{scores.adjusted_r2:.3f}",
        **{
            CRITERION_NAMES[name]: fixed(getattr(scores, name), 2)
            for name in ("aicc", "aic", "bic")
        },
        "CV (sum of squared leave-one-out errors)": number(scores.cv, 6),
        "GCV": number(scores.gcv),
        "Residual sum of squares": number(scores.rss, 6),
        "Error variance σ²": number(scores.sigma2),
        "Effective parameters, tr S": f"{scores.enp:,.2f}",
        "tr SᵀS": f"{scores.trace_sts:,.2f}",
    }


def _comparison(fit: Fit, beside: Beside | None) -> Section:
    name = "the process model" if fit.process else "GWR"
    fits = (
        {"One bandwidth": beside.fit, "A bandwidth for each term": fit} if beside else {name: fit}
    )
    columns = [goodness_cells(scores) for scores in (fit.ols, *fits.values())]
    rows = [[score, *(column[score] for column in columns)] for score in columns[0]]
    key = "A more flexible model always explains more. AICc and CV allow for that: lower is better."
    if fit.glm:
        glms = [own.glm for own in fits.values() if own.glm]
        rows = [
            [
                "Deviance",
                *(fixed(own, 2) for own in (fit.ols.deviance, *(glm.deviance for glm in glms))),
            ],
            *(
                [_GENERALISED.get(score, score), *cells]
                for score, *cells in rows
                if score != "Residual sum of squares"
            ),
            ["Pearson's dispersion", "", *(number(own.dispersion, 3) for own in glms)],
        ]
    if beside and fit.settings.family.overdispersion is not None:
        key += " The two local models have different overdispersions, so compare them by AICc."
    table = Table(["", _global_name(fit), *fits], rows)
    return Section(f"One regression ({_global_name(fit)}) beside {name}", [key, table])


def _local_diagnostics(fit: Fit) -> Section:
    values = {"Local R²": fit.local_r2, "Condition number": fit.condition_numbers}
    key = (
        "The condition number is that of mgwr and GWmodel, where above 30 counts as strong. It is "
        "also large when a predictor merely lies far from zero, which does no harm. Collinearity "
        "that makes a coefficient unsteady is named among the warnings. Local R² is negative "
        f"at {(fit.local_r2 < 0).sum():,} places: there the window's own mean is closer to the "
        "response than the fitted values are."
    )
    rows = [[name, *spread_cells(own)] for name, own in values.items()]
    return Section("Local fit and collinearity", [key, Table(["", *_SPREAD], rows)])


def _bandwidth(fit: Fit, schema: Schema) -> list[Section]:
    if fit.per_term:
        return scale_sections(fit, fit.per_term, schema)
    search = fit.search
    if search is None:
        return []
    unit = "neighbours" if fit.settings.adaptive else schema.ground.unit
    caption = sentence_case(
        f"{CRITERION_NAMES[search.criterion]} at {len(search.scores)} bandwidths"
    )
    check, rows = fit.site_check, np.count_nonzero(fit.data.row_weights)
    simplest = check.ols_error * rows if check else getattr(fit.ols, search.criterion)
    blocks: list[Block] = [
        plots.gallery(lambda: [Picture(caption, plots.bandwidth_curve(search, unit, simplest))])
    ]
    if search.interpolated:
        blocks.append("Wide windows were scored from interpolated sums.")
    return [Section("Bandwidth search", blocks)]


def _what_was_fitted(fit: Fit, schema: Schema, run: Run) -> Section:
    settings = fit.settings
    facts = [
        *run.facts,
        ("Method", method_name(fit)),
        *([] if fit.process else [("Kernel", settings.kernel)]),
        ("Errors", "spatially correlated" if fit.errors == "spatial" else "independent"),
    ]
    label = "Bandwidth of local R² and collinearity" if fit.per_term or fit.process else "Bandwidth"
    facts.append((label, bandwidth_words(fit.bandwidth, settings.adaptive, schema.ground)))
    return Section("What was fitted", [Table([], facts)])
