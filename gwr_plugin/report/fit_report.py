"""The report on one fitted model."""

from __future__ import annotations

from itertools import groupby

import numpy as np

from ..engine import Fit, GeneralisedFit, MultiscaleFit, ProcessFit, Significance
from ..engine.for_plugin import SPREAD, Array, Goodness, table_cells
from ..schema import Schema
from ..verdicts import changed, family_words
from ..wording import CRITERION_NAMES, bandwidth_words, fixed, number, sentence_case
from . import plots
from .class_report import left_out_section
from .findings import method_name, overall_findings, term_findings
from .map_report import coefficient_maps, diagnostic_maps
from .methods import fit_method
from .naming import model_title
from .page import Block, Page, Picture, Section, Table
from .residual_report import residual_section
from .run import Run
from .scales import Beside, scale_sections
from .small_maps import Backdrop
from .time_report import axis_sections, scale_lines
from .verdict_report import verdict_findings, verdict_sections

_GENERALISED = {
    "R²": "Deviance explained",
    "Adjusted R²": "Deviance explained, adjusted",
    "CV (sum of squared leave-one-out errors)": "CV (approximate leave-one-out deviance)",
    "Error variance σ²": "Dispersion used in the standard errors",
}
# The table of terms is wide, so some of its headings are in two parts.
_SHORT = {
    **{name: ("Local coefficients", name) for name in ("Mean", "SD", *SPREAD)},
    "Minimum": ("Local coefficients", "Min"),
    "Maximum": ("Local coefficients", "Max"),
    "Positive (%)": ("Significant (%)", "+"),
    "Negative (%)": ("Significant (%)", "−"),
}


def fit_page(
    fit: Fit,
    significance: Significance,
    schema: Schema,
    beside: Beside | None,
    backdrop: Backdrop,
    run: Run,
) -> Page:
    sections = [
        coefficient_maps(fit, significance, schema, backdrop),
        *verdict_sections(fit, significance.alpha),
        *axis_sections(fit, schema),
        _coefficients(fit, significance, schema),
        *_rates(fit, schema),
        _comparison(fit, beside),
        *(
            [left_out_section(fit)]
            if isinstance(fit, GeneralisedFit) and fit.method.family == "logistic"
            else []
        ),
        *_bandwidth(fit, schema),
        diagnostic_maps(fit, schema, backdrop),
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
    return Page(model_title(fit, schema), findings, run.warnings, sections)


def spread_cells(values: Array) -> list[str]:
    known = values[np.isfinite(values)]
    quartiles = np.percentile(known, [0, 25, 50, 75, 100]) if len(known) else [np.nan] * 5
    size = float(np.median(np.abs(quartiles)))
    if not 1e-4 < size < 1e9:
        return [number(value, 3) for value in quartiles]
    decimals = max(2 - int(np.floor(np.log10(size))), 0)
    return [fixed(value, decimals) if abs(value) < 1e10 else number(value) for value in quartiles]


def _coefficients(fit: Fit, significance: Significance, schema: Schema) -> Section:
    entries = [entry for entry in fit.term_table(significance) if not np.isnan(entry.values).all()]
    rows = [
        [name, *(cell.replace("-", "−") for cell in cells)]
        for name, cells in zip(fit.names, table_cells(entries))
    ]
    unit = "neighbours" if fit.method.adaptive else schema.ground.unit
    pairs = [_SHORT.get(entry.heading, ("", entry.heading)) for entry in entries]
    pairs = [
        (_global_name(fit), b[4:]) if b.startswith(_global_name(fit)) else (a, b) for a, b in pairs
    ]
    header = [
        "Term",
        *(f"{heading} ({unit})" if heading == "Bandwidth" else heading for _, heading in pairs),
    ]
    groups = [
        (name, len(list(members))) for name, members in groupby(["", *(name for name, _ in pairs)])
    ]
    scale = family_words(fit).scale
    what = changed(fit)
    step = "unit"
    if fit.standardised:
        step = "standard deviation"
        what = what if scale else "the response, in standard deviations,"
    levels = ", ".join(f"{a} {number(b, 2)}" for a, b in zip(fit.names, significance.levels))
    blocks: list[Block] = [
        f"A coefficient is the change in {what} for one more {step} of the predictor. "
        f"{_global_name(fit)} is one regression over the whole area; its p values take the errors "
        "as independent.",
        Table(header, rows, groups),
        "Many places are tested, so one counts as significant only if its p value is at most: "
        f"{levels}.",
    ]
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
    if isinstance(fit, GeneralisedFit):
        by_term = zip(fit.names[1:], fit.ratios.T[1:])
        ratios = [[name, *spread_cells(values)] for name, values in by_term]
        blocks += [
            f"As {scale} ratios, where 1 means no effect:",
            Table(["Term", *SPREAD], ratios),
        ]
    return Section("Coefficients", blocks)


def _global_name(fit: Fit) -> str:
    return "GLM" if isinstance(fit, GeneralisedFit) else "OLS"


def _rates(fit: Fit, schema: Schema) -> list[Section]:
    if fit.gradients is None or fit.is_one_regression:
        return []
    steepness = np.linalg.norm(fit.gradients[:, :, :2], axis=2) * schema.ground.rate_factor
    rates = {f"per {schema.ground.rate_unit}, in its steepest direction on the map": steepness}
    rates |= {f"per {axis.unit}": fit.gradients[..., 2 + k] for k, axis in enumerate(schema.axes)}
    blocks: list[Block] = []
    for unit, values in rates.items():
        if np.isfinite(values).any():
            rows = [[name, *spread_cells(column)] for name, column in zip(fit.names, values.T)]
            blocks += [f"The change in each coefficient {unit}.", Table(["Term", *SPREAD], rows)]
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
        "Effective parameters": f"{scores.enp:,.2f}",
        "Residual degrees of freedom": f"{scores.residual_df:,.2f}",
    }


def _comparison(fit: Fit, beside: Beside | None) -> Section:
    name = "the process model" if isinstance(fit, ProcessFit) else "GWR"
    fits = (
        {"One bandwidth": beside.fit, "A bandwidth for each term": fit} if beside else {name: fit}
    )
    columns = [goodness_cells(scores) for scores in (fit.ols, *fits.values())]
    rows = [[score, *(column[score] for column in columns)] for score in columns[0]]
    key = "A more flexible model always explains more. AICc and CV allow for that: lower is better."
    if isinstance(fit, GeneralisedFit):
        glms = [model for model in fits.values() if isinstance(model, GeneralisedFit)]
        rows = [
            [
                "Deviance",
                *(
                    fixed(deviance, 2)
                    for deviance in (fit.ols.deviance, *(glm.deviance for glm in glms))
                ),
            ],
            *(
                [_GENERALISED.get(score, score), *cells]
                for score, *cells in rows
                if score != "Residual sum of squares"
            ),
            ["Pearson's dispersion", "", *(number(glm.dispersion, 3) for glm in glms)],
        ]
    if beside and fit.method.family == "negative-binomial":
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
    rows = [[name, *spread_cells(column)] for name, column in values.items()]
    return Section("Local fit and collinearity", [key, Table(["", *SPREAD], rows)])


def _bandwidth(fit: Fit, schema: Schema) -> list[Section]:
    if isinstance(fit, MultiscaleFit):
        return scale_sections(fit, schema)
    search = fit.search
    if search is None:
        return []
    unit = "neighbours" if fit.method.adaptive else schema.ground.unit
    caption = sentence_case(
        f"{CRITERION_NAMES[search.criterion]} for each bandwidth that was tried"
    )
    check = fit.site_check
    rows = fit.n if fit.robust_weights is None else np.count_nonzero(fit.robust_weights)
    simplest = check.ols_error * rows if check else getattr(fit.ols, search.criterion)
    blocks: list[Block] = [
        plots.gallery(lambda: [Picture(caption, plots.bandwidth_curve(search, unit, simplest))])
    ]
    if search.interpolated:
        blocks.append("Wide windows were scored from interpolated sums.")
    return [Section("Bandwidth search", blocks)]


def _what_was_fitted(fit: Fit, schema: Schema, run: Run) -> Section:
    method = fit.method
    facts = [
        *run.facts,
        *(("Time" if axis.key == "t" else "Axis", axis.field) for axis in schema.axes),
        *(
            ("Scale", line)
            for line in ([] if isinstance(fit, ProcessFit) else scale_lines(fit, schema))
        ),
        ("Method", method_name(fit)),
        *([] if isinstance(fit, ProcessFit) else [("Kernel", method.kernel)]),
        ("Errors", "spatially correlated" if fit.errors == "spatial" else "independent"),
    ]
    label = "Bandwidth of local R² and collinearity" if method.scheme != "single" else "Bandwidth"
    facts.append((label, bandwidth_words(fit.bandwidth, method.adaptive, schema.ground)))
    return Section("What was fitted", [Table([], facts)])
