"""The report on held-out error."""

from __future__ import annotations

import numpy as np

from ..engine import Fit, GeneralisedFit, HeldOut, Validation
from ..engine.for_plugin import Array, classification
from ..maps.classes import classify
from ..wording import fixed, number
from . import plots
from .class_report import class_section
from .findings import method_name
from .page import Page, Picture, Section, Table
from .run import Run
from .small_maps import Backdrop, SmallMap

_FOLDS = {"random": "random folds", "sites": "folds by site", "blocks": "folds of spatial blocks"}
_ABOUT_THE_SAME = 0.01
_MOST_POINTS = 3000


def validation_findings(held_out: Validation, fit: Fit, scheme: str, level: float) -> list[str]:
    measure, local, ols = "root mean squared error", held_out.rmse, held_out.ols.rmse
    if isinstance(fit, GeneralisedFit):
        measure, local, ols = "mean deviance", held_out.deviance, held_out.ols.deviance
    change = local / max(ols, 1e-300) - 1
    verdict = f"So it predicts better, with {-change:.0%} less error."
    if change > -_ABOUT_THE_SAME:
        worse = f"better: this model has {change:.0%} more error"
        verdict = f"So one regression predicts {worse if change > _ABOUT_THE_SAME else 'as well'}."
    findings = [
        f"Over {held_out.folds.max() + 1} {_FOLDS[scheme]}, the {measure} of the "
        f"{method_name(fit)} is {number(local, 3)}, against {number(ols, 3)} for one ordinary "
        f"regression. {verdict}"
    ]
    if held_out.auc is not None and held_out.ols.auc is not None:
        findings.append(
            f"Its AUC is {fixed(held_out.auc, 3)}, against {fixed(held_out.ols.auc, 3)}."
        )
    if held_out.coverage is not None:
        findings.append(
            f"Its {100 * level:g}% prediction intervals hold {held_out.coverage:.1%} of the "
            "held-out values."
        )
    return findings


def validation_page(held_out: Validation, fit: Fit, scheme: str, level: float, run: Run) -> Page:
    ols, local = _cells(held_out.ols, level), _cells(held_out, level)
    scores = Table(
        ["", "One regression", "GWR"], [[name, ols[name], local[name]] for name in local]
    )
    backdrop = Backdrop(fit.coords, fit.method.great_circle)
    errors = held_out.errors
    classes = classify(errors, signed=True).used_by(errors)

    def draw() -> list[Picture]:
        return [
            SmallMap(errors, classes).picture(backdrop, "Held-out errors"),
            Picture("Observed against predicted", _scatter(held_out.predicted, fit.response)),
        ]

    method = (
        f"The {fit.n:,} observations were dealt into {held_out.folds.max() + 1} {_FOLDS[scheme]}. "
        "Each fold was predicted by a model fitted to the others, in which whatever had been "
        "searched was searched again."
    )
    key = "An error is the observed value less the predicted: red where the model says too little."
    sections = [
        Section("Scores", ["Lower errors are better.", scores]),
        Section("The errors", [key, plots.gallery(draw)]),
        *run.closing_sections([method]),
    ]
    if fit.method.family == "logistic":
        classified = classification(fit.response, held_out.predicted)
        sections.insert(
            1, class_section(classified, "Each feature is predicted from the other folds.")
        )
    findings = validation_findings(held_out, fit, scheme, level)
    return Page(f"Held-out error in {fit.response_name}", findings, run.warnings, sections)


def _cells(held_out: HeldOut, level: float) -> dict[str, str]:
    cells = {
        "Root mean squared error": number(held_out.rmse),
        "Mean absolute error": number(held_out.mae),
    }
    if held_out.coverage is None:
        return {**cells, "Mean deviance": number(held_out.deviance)}
    return {
        **cells,
        f"Inside the {100 * level:g}% interval": f"{fixed(100 * held_out.coverage, 1)}%",
    }


def _scatter(predicted: Array, observed: Array) -> bytes:
    axes = plots.new_axes()
    shown = slice(None, None, 1 + len(observed) // _MOST_POINTS)
    ends = [np.nanmin(predicted), np.nanmax(predicted)]
    axes.plot(ends, ends, color=plots.FAINT, linewidth=1)
    axes.plot(predicted[shown], observed[shown], ".", color=plots.INK, markersize=4, alpha=0.6)
    axes.set(xlabel="Predicted without it", ylabel="Observed")
    return plots.png(axes)
