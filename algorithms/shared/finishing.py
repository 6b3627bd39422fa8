"""The steps that every fitting algorithm takes after the engine."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...gwr_plugin import engine
from ...gwr_plugin.desktop import remember_model
from ...gwr_plugin.destinations.files import sheet_for
from ...gwr_plugin.engine import Fit, GeneralisedFit
from ...gwr_plugin.engine.for_plugin import Array, ProgressBar
from ...gwr_plugin.layers.reading.outlines import outlines
from ...gwr_plugin.layers.reading.sample import Sample
from ...gwr_plugin.layers.saved_model import SavedModel
from ...gwr_plugin.layers.writing.columns import (
    Column,
    bias_columns,
    fit_columns,
    fit_gaps,
    interval_columns,
    position_columns,
    raster_columns,
    sign_columns,
    time_columns,
    vif_columns,
)
from ...gwr_plugin.layers.writing.legend_notes import with_notes
from ...gwr_plugin.layers.writing.term_table import term_rows, write_table
from ...gwr_plugin.report.findings import overall_findings
from ...gwr_plugin.report.fit_report import fit_page
from ...gwr_plugin.report.naming import about
from ...gwr_plugin.report.page import Page
from ...gwr_plugin.report.run import Run
from ...gwr_plugin.report.scales import Beside
from ...gwr_plugin.report.small_maps import Backdrop
from ...gwr_plugin.report.verdict_report import verdict_findings
from . import parameters
from .job import Job, value
from .translation import tr

_Values = TypeVar("_Values")


def _backdrop(sample: Sample, bar: ProgressBar) -> Backdrop:
    shapes = outlines(sample.rows, bar.part(0, 0.3))
    return Backdrop.of(sample.coords, sample.schema.ground.great_circle, shapes)


def _or_nulls(job: Job, work: Callable[[], _Values], nulls: _Values) -> _Values:
    """An extra that cannot be had must not cost the user the fit."""
    try:
        return work()
    except engine.InputError as error:
        job.warn(error.note)
        return nulls


def _extra_columns(job: Job, fit: Fit) -> list[Column]:
    extras, level = [], 1 - job.number("ALPHA")
    job.expect_later(0.0)
    nulls: Array = np.full(fit.coefficients.shape, np.nan)
    if job.switch("INTERVALS"):
        progress = job.progress(tr("Confidence intervals"), 80, 84)
        bounds = _or_nulls(job, partial(fit.intervals, level, progress=progress), (nulls, nulls))
        extras += interval_columns(fit.names, bounds, level)
    if job.switch("VIF"):
        progress = job.progress(tr("Local VIFs"), 84, 85)
        extras += vif_columns(fit.names, fit.variance_inflation(progress))
    if job.offers("BIAS") and job.switch("BIAS"):
        progress = job.progress(tr("Estimating the bias"), 85, 85)
        extras += bias_columns(fit.names, _or_nulls(job, partial(fit.bias, progress), nulls))
    return extras


def finish(
    job: Job,
    sample: Sample,
    fit: Fit,
    page: Callable[[Backdrop, Run], Page] | None = None,
    beside: Beside | None = None,
) -> dict[str, Any]:
    """Write the layer, the model and the report, and return the values that a model can chain."""
    schema = sample.schema
    progress = job.progress(tr("Local diagnostics"), 75, 80)
    diagnostics = fit.diagnostics(progress)
    alpha = job.number("ALPHA")
    correction = job.choice("CORRECTION", parameters.CORRECTIONS)
    job.tell(*verdict_findings(fit, alpha), *overall_findings(fit, schema, beside))
    job.warn(*fit.warnings, *diagnostics.warnings)
    if correction == "map":
        fit.chance_maxima(progress)  # here, where it can be cancelled
    significance = fit.significance(alpha, correction)
    levels = dict(zip(fit.names, significance.levels.tolist()))
    extras = _extra_columns(job, fit)
    extras += time_columns(sample.coords, schema)
    saved = job.outputs.path("MODEL")
    job.about = replace(about(fit, schema, alpha, coords=sample.coords), model_file=saved)
    job.write_layer(
        sample.rows,
        with_notes(fit_columns(fit, schema), fit, alpha) + extras,
        fit_gaps(fit, schema, extras),
        levels,
        (85, 96),
        [
            *sign_columns(fit, significance),
            *position_columns(sample.coords, schema),
            *raster_columns(sample.from_rasters),
        ],
    )
    model = SavedModel(fit, schema, significance.alpha, significance.correction)
    job.write_file("MODEL", lambda path, _: model.save(path), tr("Writing the model"), (96, 97))
    if saved:
        job.afterwards.append(partial(remember_model, saved))

    def table(path: Path, _: ProgressBar) -> None:
        write_table(path, term_rows(fit, significance, schema), sheet_for(path))

    job.write_file("TABLE", table, tr("Writing the table"), (97, 97))
    if job.outputs.wanted("REPORT"):
        fit.residual_checks(progress)  # here, where it can be cancelled
    make_page = page or partial(fit_page, fit, significance, schema, beside)
    job.write_report(lambda bar: make_page(_backdrop(sample, bar), job.record()))
    kind = parameters.ADAPTIVE if fit.method.adaptive else parameters.FIXED
    return {
        "BANDWIDTH_TYPE": parameters.INFINITE if math.isinf(fit.bandwidth) else kind,
        "BANDWIDTH": value(fit.bandwidth),
        "AICC": value(fit.aicc),
        "CV": value(fit.cv),
        "RSS": value(fit.rss),
        "ENP": value(fit.enp),
        "R2": value(fit.r2),
        "N_USED": fit.n,
    }


def family_values(fit: Fit) -> dict[str, float | None]:
    return {
        "DEVIANCE": value(fit.deviance) if isinstance(fit, GeneralisedFit) else None,
        "DISPERSION": value(fit.dispersion) if isinstance(fit, GeneralisedFit) else None,
        "OVERDISPERSION": fit.overdispersion if isinstance(fit, GeneralisedFit) else None,
    }
