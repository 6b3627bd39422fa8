"""The part of a report that checks the residuals."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from ..engine import Fit, GeneralisedFit
from ..engine.for_plugin import NEIGHBOURS, OUTLYING, Array
from ..wording import fixed, p_words
from . import plots
from .page import Picture, Section

_MOST_POINTS = 3000
_FANNING = "If the first plot fans out, run again with heteroscedasticity-robust standard errors."


def residual_section(fit: Fit) -> Section:
    checks = fit.residual_checks()
    clustered = (
        "Residuals cluster in space, so the standard errors are too small: a predictor may be "
        "missing."
        if checks.morans_p < 0.05
        else "There is no sign that residuals cluster in space."
    )
    if fit.errors == "spatial" and checks.morans_p < 0.05:
        clustered = "Residuals cluster in space, which the standard errors allow for."
    morans = f"Moran's I over the {NEIGHBOURS} nearest neighbours is {fixed(checks.morans_i, 3)}"
    if math.isnan(checks.morans_p):
        morans += ". It has no p value, since the fits behind that did not converge."
    else:
        morans += f" ({p_words(checks.morans_p)}, one-sided). {clustered}"
    normal = (
        "They are not normal, so p values are approximate; a transformed response may help."
        if checks.normality_p < 0.05
        else "They are consistent with a normal distribution."
    )
    if isinstance(fit, GeneralisedFit):
        return Section("Residuals", [morans])
    known = np.isfinite(fit.standardised_residuals)
    residuals, fitted = fit.standardised_residuals[known], fit.fitted[known]

    def draw() -> list[Picture]:
        return [
            Picture("Residuals against fitted values", _against_fitted(fitted, residuals)),
            Picture("Normal Q-Q plot", _quantiles(residuals)),
        ]

    return Section(
        "Residuals",
        [
            morans,
            f"Skewness is {fixed(checks.skewness, 2)} and excess kurtosis "
            f"{fixed(checks.excess_kurtosis, 2)} (Jarque-Bera {p_words(checks.normality_p)}). "
            f"{normal} Standardised residuals beyond ±{OUTLYING}: {checks.outliers:,}, where about "
            f"{fixed(2 * special.ndtr(-OUTLYING) * fit.n, 1)} are expected.",
            *([] if fit.method.heteroscedastic or fit.errors == "spatial" else [_FANNING]),
            plots.gallery(draw),
        ],
    )


def _shown_ranks(count: int) -> Array:
    """Evenly spread, and all of both tails."""
    ends = np.arange(min(count, 100))
    spread = np.linspace(0, count - 1, _MOST_POINTS).astype(int)
    return np.unique(np.concatenate([ends, spread, count - 1 - ends]))


def _against_fitted(fitted: Array, residuals: Array) -> bytes:
    axes = plots.new_axes()
    shown = np.argsort(residuals)[_shown_ranks(len(residuals))]
    axes.axhline(0, color=plots.FAINT, linewidth=1)
    axes.plot(fitted[shown], residuals[shown], ".", color=plots.INK, markersize=4, alpha=0.6)
    axes.set(xlabel="Fitted value", ylabel="Standardised residual")
    return plots.png(axes)


def _quantiles(residuals: Array) -> bytes:
    axes = plots.new_axes()
    ranks = _shown_ranks(len(residuals))
    expected = special.ndtri((ranks + 0.5) / len(residuals))
    axes.plot(expected, expected, color=plots.FAINT, linewidth=1)
    axes.plot(expected, np.sort(residuals)[ranks], ".", color=plots.INK, markersize=4)
    axes.set(xlabel="Normal quantile", ylabel="Standardised residual")
    return plots.png(axes)
