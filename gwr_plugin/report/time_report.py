"""The parts of a report that are about further axes."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..engine import Fit, MultiscaleFit
from ..engine.for_plugin import WORTHWHILE, Array, listing
from ..schema import Schema
from ..verdicts import slopes_first
from ..wording import number, p_words
from . import plots
from .page import Picture, Section

_PERIODS = 20
_MOST_PLOTS = 12


def axis_findings(fit: Fit, schema: Schema) -> list[str]:
    if isinstance(fit, MultiscaleFit) and fit.terms[0].scales:
        return [_term_finding(fit, term, schema) for term in slopes_first(fit)]
    findings = scale_lines(fit, schema)
    if fit.method.past_only:
        findings.append("Each estimate uses only observations up to its own time.")
    return findings + _gain_findings(fit, schema)


def scale_lines(fit: Fit, schema: Schema) -> list[str]:
    """Of a model whose terms share their scales."""
    ground, findings = schema.ground, list[str]()
    if fit.terms[0].scales:
        return findings
    if fit.scales[0] != fit.scales[1]:
        ratio = number(fit.scales[1] / fit.scales[0], 3)
        findings.append(f"One {ground.rate_unit} along y counts as {ratio} along x.")
    for axis, scale in zip(schema.axes, fit.scales[2:]):
        if scale:
            km = number(scale / fit.scales[0] / ground.rate_factor, 3)
            findings.append(f"One {axis.unit} counts as {km} {ground.rate_unit}.")
        else:
            has_trend = fit.method.degree and not fit.is_one_regression
            trend = " beyond a steady trend" if has_trend else ""
            findings.append(
                f"The scale of {axis.field} is zero: no change along it is modelled{trend}."
            )
    return findings


def _term_finding(fit: MultiscaleFit, term: int, schema: Schema) -> str:
    level = "the response at the predictors' means" if fit.centred else "the intercept"
    what = f"the effect of {fit.names[term]}" if term else level
    text = f"As fitted, {what} {_course(fit, term, schema)}."
    if fit.variation and term and fit.terms[term].form != "constant":
        text += (
            f" The test of whether it varies at all gives {p_words(fit.variation.p_values[term])}."
        )
    return text


def _course(fit: MultiscaleFit, term: int, schema: Schema) -> str:
    """For a model in which each term has its own time scale."""
    time, scales, form = schema.axes[-1], fit.terms[term].scales, fit.terms[term].form
    over = "over the years" if time.in_years else f"along {time.field}"
    if form == "constant":
        return f"is the same in all regions, and steady {over}"
    if not scales[-1]:
        return f"differs between regions but is steady {over}"
    if form == "plane":
        return f"has a straight trend {over}, and across the map"
    radius = fit.terms[term].radius
    span = f"{number(radius / scales[-1], 2)} {'years' if time.in_years else 'units'}"
    km = number(radius / scales[0] / schema.ground.rate_factor, 2)
    whole_map = radius / scales[0] > fit.sites.places.diameter
    reach = "the whole map" if whole_map else f"{km} {schema.ground.rate_unit}"
    return f"changes {over}, in windows that reach {span} and {reach}"


def _gain_findings(fit: Fit, schema: Schema) -> list[str]:
    gain = fit.gain_from_axes
    names = listing([axis.field for axis in schema.axes])
    if gain is None or not names:
        return []
    score = ""
    if fit.method.criterion == "aicc":
        score = f" (its AICc is lower by about {number(float(f'{abs(gain):.2g}'), 2)})"
    if gain > WORTHWHILE:
        return [f"The fit with {names} is better than the best without{score}."]
    outcome = f"is better{score}" if gain < -WORTHWHILE else "does as well"
    return [f"Leaving {names} out {outcome}: use the ordinary regression, gwr:regression."]


def axis_sections(fit: Fit, schema: Schema) -> list[Section]:
    key = "The line is the median over the map, and the band holds the middle half of the places."
    return [
        Section(
            f"The coefficients along {axis.field}",
            [
                key,
                plots.gallery(partial(_courses, fit, positions, "Year" if axis.in_years else "")),
            ],
        )
        for axis, positions in zip(schema.axes, fit.coords.T[2:])
    ]


def _courses(fit: Fit, positions: Array, label: str) -> list[Picture]:
    levels, period = np.unique(positions, return_inverse=True)
    if len(levels) > 2 * _PERIODS:
        cuts = min(_PERIODS, max(4, fit.n // 30))
        period = np.digitize(positions, np.quantile(positions, np.linspace(0, 1, cuts + 1)[1:-1]))
    pictures = []
    for name, values in list(zip(fit.names, fit.coefficients.T))[:_MOST_PLOTS]:
        known = np.isfinite(values)
        groups = [known & (period == index) for index in np.unique(period[known])]
        if groups:
            middles = [positions[group].mean() for group in groups]
            low, median, high = np.array([np.percentile(values[g], [25, 50, 75]) for g in groups]).T
            axes = plots.new_axes(height=2.6)
            axes.fill_between(middles, low, high, color=plots.INK, alpha=0.2, linewidth=0)
            axes.plot(middles, median, ".-", color=plots.INK)
            axes.ticklabel_format(useOffset=False)
            axes.locator_params(axis="x", integer=np.ptp(positions) > 3)
            axes.set(xlabel=label, ylabel="Coefficient")
            pictures.append(Picture(name, plots.png(axes)))
    return pictures
