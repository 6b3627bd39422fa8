"""A result as output fields."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...engine import Fit, GeneralisedFit, Prediction, Significance
from ...engine.for_plugin import Array, Estimates, significant_signs
from ...schema import Schema
from ...verdicts import family_words

STATUS, YEARS, POSITION, SHOWN = "status", "time_years", "position", "shown"

OVERALL_ALIASES = {
    "residual": "Residual",
    "std_resid": "Standardised residual",
    "leverage": "Leverage",
    "cooks_d": "Cook's distance",
    "local_r2": "Local R²",
    "cond_num": "Local condition number",
    "dev_resid": "Deviance residual",
    "robust_w": "Robust weight (0 is an outlier)",
    "ridge": "Ridge penalty",
}


@dataclass(frozen=True)
class Column:
    """One output field, with a value for each used row. NaN is written as NULL."""

    role: str
    term: str | None
    alias: str
    values: Array
    unit: str = ""
    note: str = ""  # for the legend
    doubtful: bool = False  # its map is muted
    leading: bool = False  # its map is shown first

    @property
    def name(self) -> str:
        return self.role if self.term is None else f"{self.role}_{self.term}"


def _units(fit: Fit, schema: Schema) -> list[str]:
    """What each term's coefficient is measured in."""
    if fit.standardised:
        return ["in standard deviations"] * len(fit.names)
    scale = f"log {family_words(fit).scale}" if isinstance(fit, GeneralisedFit) else schema.response
    return [f"{scale} where all predictors are zero"] + [
        f"change in {scale} per unit of {variable.field}"
        if variable.reference is None
        else f"difference in {scale} from {variable.reference}"
        for variable in schema.variables
        for _ in variable.terms
    ]


def _term_columns(estimates: Estimates, p_values: Array, fit: Fit, schema: Schema) -> list[Column]:
    columns = []
    for index, (term, term_unit) in enumerate(zip(estimates.names, _units(fit, schema))):
        columns += [
            Column(
                "b", term, f"Coefficient of {term}", estimates.coefficients[:, index], term_unit
            ),
            Column(
                "se",
                term,
                f"Standard error of {term}",
                estimates.standard_errors[:, index],
                term_unit,
            ),
            Column("t", term, f"t value of {term}", estimates.t_values[:, index]),
            Column("p", term, f"p value of {term}", p_values[:, index]),
        ]
        for role, what, rates in (
            ("d", "Change", estimates.gradients),
            ("sed", "Standard error of change", estimates.gradient_standard_errors),
        ):
            if rates is not None:
                columns += [
                    Column(
                        role + axis,
                        term,
                        f"{what} in coefficient of {term} per {unit}",
                        rates[:, index, number] * factor,
                        f"per {schema.ground.rate_unit}" if axis in "xy" else "",
                    )
                    for number, (axis, unit, factor) in enumerate(schema.rates)
                ]
    return columns


def fit_columns(fit: Fit, schema: Schema) -> list[Column]:
    columns = _term_columns(fit, fit.p_values, fit, schema)
    if isinstance(fit, GeneralisedFit):
        what = family_words(fit).scale
        per = ", per standard deviation" if fit.standardised else ""
        titles = [
            f"Baseline {what}",
            *(f"{what.title()} ratio of {t}{per}" for t in fit.names[1:]),
        ]
        columns += [Column("ratio", *ratio) for ratio in zip(fit.names, titles, fit.ratios.T)]
    aliases = {**OVERALL_ALIASES, "fitted": f"Fitted {schema.response}"}
    return columns + [
        Column(role, None, aliases[role], values, schema.response if role == "residual" else "")
        for role, values in fit.overall_columns().items()
    ]


def sign_columns(fit: Fit, significance: Significance) -> list[Column]:
    signs = significant_signs(fit, significance)
    return [
        Column("sig", term, f"Sign of {term}, where significant", values)
        for term, values in zip(fit.names, signs.T)
    ]


def interval_columns(
    names: Sequence[str], bounds: tuple[Array, Array], level: float
) -> list[Column]:
    return [
        Column(
            role, term, f"{side} {100 * level:g}% bound for {term}, bias-corrected", values[:, j]
        )
        for j, term in enumerate(names)
        for role, side, values in zip(("lo", "hi"), ("Lower", "Upper"), bounds)
    ]


def bias_columns(names: Sequence[str], bias: Array) -> list[Column]:
    return [Column("bias", term, f"Estimated bias of {term}", b) for term, b in zip(names, bias.T)]


def time_columns(coords: Array, schema: Schema) -> list[Column]:
    """The time in years, which the temporal controller runs on."""
    dated = bool(schema.axes) and schema.axes[-1].in_years
    return [Column(YEARS, None, "Time in years", coords[:, -1])] if dated else []


def position_columns(coords: Array, schema: Schema) -> list[Column]:
    """The last axis where it is not in years, so that a map can show one place along it."""
    axis = schema.axes[-1] if schema.axes and not schema.axes[-1].in_years else None
    return [Column(POSITION, None, f"{axis.field}, as a number", coords[:, -1])] if axis else []


def raster_columns(terms: Mapping[str, Array]) -> list[Column]:
    """The predictors that were read from rasters."""
    return [
        Column("raster", term, f"{term}, from its raster", values) for term, values in terms.items()
    ]


def vif_columns(names: Sequence[str], factors: Array) -> list[Column]:
    return [Column("vif", term, f"Local VIF of {term}", f) for term, f in zip(names[1:], factors.T)]


def prediction_columns(
    prediction: Prediction, fit: Fit, schema: Schema, level: float, with_p_values: bool = True
) -> list[Column]:
    p_values = (
        prediction.p_values if with_p_values else np.full(prediction.coefficients.shape, np.nan)
    )
    columns = _term_columns(prediction, p_values, fit, schema)
    if prediction.predicted is not None and prediction.predicted_standard_errors is not None:
        lower, upper = prediction.intervals(level)
        interval = f"bound of the {100 * level:g}% interval"
        columns += [
            Column("predicted", None, f"Predicted {schema.response}", prediction.predicted),
            Column(
                "pred_se",
                None,
                "Standard error of the prediction",
                prediction.predicted_standard_errors,
            ),
            Column("pred_lower", None, f"Lower {interval}", lower),
            Column("pred_upper", None, f"Upper {interval}", upper),
        ]
    return [
        *columns,
        Column("extrapolated", None, "Outside the model's data", 1.0 * prediction.extrapolated),
    ]


def prediction_gaps(
    prediction: Prediction, schema: Schema, input_gaps: dict[str, Array]
) -> dict[str, Array]:
    gaps = input_gaps | estimate_gaps(prediction, schema)
    if prediction.predicted is not None:
        explained = np.any([prediction.lacking, *input_gaps.values()], axis=0)
        gaps["the window has no observations like this one"] = (
            np.isnan(prediction.predicted) & ~explained
        )
    return gaps


def estimate_gaps(estimates: Estimates, schema: Schema) -> dict[str, Array]:
    """For each reason why estimates can be NULL, the rows that it applies to."""
    fed = ~estimates.lacking
    gaps = {
        "too few observations in reach": estimates.starved,
        "no finite estimate: the window's outcomes are alike or separated": estimates.unbounded,
    }
    unknown = np.isnan(estimates.coefficients)
    for term, column in zip(estimates.names, unknown.T):
        gaps[f"cannot estimate {term} in this window"] = column & fed
    if estimates.gradients is not None:
        flat = estimates.unknown_axes
        for (axis, _, _), column in zip(schema.rates, flat.T):
            why = "lie on one line" if axis in "xy" else "do not differ along it"
            gaps[f"d{axis} unknown: the window's observations {why}"] = column & fed
        lacking = (np.isnan(estimates.gradients) & ~flat[:, None]).any(axis=2) & ~unknown
        for term, column in zip(estimates.names, lacking.T):
            gaps[f"cannot estimate the change in {term} in this window"] = column
    return gaps


def fit_gaps(fit: Fit, schema: Schema, extras: Sequence[Column]) -> dict[str, Array]:
    others = {
        "the fit passes through this observation": fit.standardised_residuals,
        "the response is constant in this window": fit.local_r2,
        "terms are exactly collinear in this window": fit.condition_numbers,
    }
    others |= {f"the window cannot give {column.name}": column.values for column in extras}
    doubts = {
        "remote: far from all other observations": fit.remote,
        "nearly separated: the window's outcomes are almost alike": fit.nearly_separated,
    }
    gaps = {why: np.isnan(x) & ~fit.lacking for why, x in others.items()}
    return doubts | estimate_gaps(fit, schema) | gaps
