"""The parts of a report that are about further axes."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..engine import Fit
from ..engine.for_plugin import WORTHWHILE, Array, listing
from ..schema import Schema
from ..wording import number
from . import plots
from .page import Picture, Section

_PERIODS = 20
_MOST_PLOTS = 12


def axis_findings(fit: Fit, schema: Schema) -> list[str]:
    ground, findings = schema.ground, []
    if fit.scales[0] != fit.scales[1]:
        ratio = number(fit.scales[1] / fit.scales[0], 3)
        findings.append(f"One {ground.rate_unit} along y counts as {ratio} along x.")
    for axis, scale in zip(schema.axes, fit.scales[2:]):
        if scale:
            km = number(scale / fit.scales[0] / ground.rate_factor, 3)
            findings.append(f"One {axis.unit} counts as {km} {ground.rate_unit}.")
        else:
            trend = (
                " beyond a steady trend"
                if fit.settings.degree and not fit.is_one_regression
                else ""
            )
            findings.append(
                f"The scale of {axis.field} is zero: no change along it is modelled{trend}."
            )
    if fit.settings.past_only:
        findings.append("Each estimate uses only observations up to its own time.")
    return findings + _gain_findings(fit, schema)


def _gain_findings(fit: Fit, schema: Schema) -> list[str]:
    gain, names = fit.gain_from_axes, listing([axis.field for axis in schema.axes])
    if gain is None or not names:
        return []
    score = "" if fit.site_check else f" (its AICc is lower by {abs(gain):,.1f})"
    score = score if fit.settings.criterion == "aicc" else ""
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
        for axis, positions in zip(schema.axes, fit.data.coords.T[2:])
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
