"""The report on a downscaling."""

from __future__ import annotations

import math

import numpy as np

from ..downscaling.check import INTERPOLATED, OURS, SMOOTHED, Check
from ..downscaling.procedure import Downscaling
from ..engine.for_plugin import SPREAD, ProgressBar
from ..maps.classes import classify
from ..schema import Ground
from ..wording import bandwidth_words, number, percent
from . import plots
from .findings import method_name
from .fit_report import spread_cells
from .page import Block, Page, Picture, Section, Table
from .run import Run
from .small_maps import raster_png

_METHOD = (
    "The predictors were averaged over the fine cells whose centres lie in each coarse unit, and a "
    "geographically weighted regression (Brunsdon, Fotheringham and Charlton 1996) was fitted to "
    "those units. Its coefficients were carried to the fine grid by quadratic splines, and applied "
    "to the predictors there."
)
_RESIDUAL = (
    " What was left of each unit's value was added as a smooth surface, by area-to-point kriging."
)


def downscaling_findings(made: Downscaling, check: Check | None, ground: Ground) -> list[str]:
    fit, zones, grid, method = made.trend.fit, made.zones, made.grid, made.method
    kept = f"The {'sum' if method.totals else 'mean'} of the cells in each is the value given."
    size = bandwidth_words(fit.bandwidth, fit.method.adaptive, ground)
    return [
        f"{len(made.targets.coarse):,} {zones.kind} of {zones.name} became a raster of "
        f"{grid.columns:,} × {grid.rows:,} cells. "
        + (kept if method.with_residual else "Without the residual, their values are not kept."),
        *([_check_finding(check)] if check else []),
        f"Among the {zones.kind}, the predictors explain {percent(max(fit.ols.r2, 0))} of the "
        f"variation in one regression, and {percent(max(fit.r2, 0))} in the {method_name(fit)}. "
        f"Its bandwidth is {size}.",
    ]


def _check_finding(check: Check) -> str:
    ours, plain, alone = (number(check.rmse[way], 3) for way in (OURS, INTERPOLATED, SMOOTHED))
    outcome = "helped" if check.helps else "did not help: distrust the detail that they add"
    return (
        f"In a check from a coarser copy, the error was {ours}, against {plain} for plain "
        f"interpolation and {alone} for the same procedure without predictors. So they {outcome}."
    )


def downscaling_page(
    made: Downscaling, check: Check | None, ground: Ground, run: Run, bar: ProgressBar
) -> Page:
    fit = made.trend.fit
    rows = [[name, *spread_cells(values)] for name, values in zip(fit.names, fit.coefficients.T)]
    key = "They serve to predict. To test whether a relationship varies, fit a regression."
    sections = [
        _maps(made, ground, bar),
        *([_check_section(made, check)] if check else []),
        Section("Coefficients", [key, Table(["Term", *SPREAD], rows)]),
        Section("What was fitted", [Table([], run.facts)]),
        *run.closing_sections([_METHOD + (_RESIDUAL if made.method.with_residual else "")]),
    ]
    findings = downscaling_findings(made, check, ground)
    return Page(f"Downscaling of {made.zones.name}", findings, run.warnings, sections)


def _maps(made: Downscaling, ground: Ground, bar: ProgressBar) -> Section:
    both, grid = made.previews(bar), made.grid
    classes = classify(both[1].ravel(), signed=False)
    aspect = grid.cell_height / grid.cell_width
    if ground.great_circle:
        aspect /= max(math.cos(math.radians(sum(grid.box[1::2]) / 2)), 0.1)
    captions = "As given" + (", shared out evenly" if made.method.totals else ""), "Downscaled"
    legend = list(zip(classes.colours, classes.labels))

    def draw() -> list[Picture]:
        return [
            Picture(a, raster_png(values, classes, aspect), legend)
            for a, values in zip(captions, both)
        ]

    return Section("Before and after", [plots.gallery(draw, small=True)])


def _check_section(made: Downscaling, check: Check) -> Section:
    covered, kind = check.coarse.covered, made.zones.kind
    rows = [
        [way, number(check.rmse[way], 3), number(float(np.abs(errors[covered]).mean()), 3)]
        for way, errors in check.errors.items()
    ]
    unit = ", for one fine cell" if made.method.totals else ""
    blocks: list[Block] = [
        f"The fine values are not known, so the procedure was tried one step up. The "
        f"{len(check.coarse):,} {kind} were merged into {len(check.coarser):,}, and downscaled "
        f"back with a search of their own. The errors are against the values given{unit}. Those "
        "of the fine cells are larger as a rule, since small cells differ more.",
        Table(["", "Root mean squared error", "Mean absolute error"], rows),
    ]
    return Section("A check from a coarser copy", blocks)
