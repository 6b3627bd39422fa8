"""The steps that every fitting algorithm takes before and after the engine."""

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
from ...gwr_plugin.destinations.layers import table_for
from ...gwr_plugin.engine import Fit
from ...gwr_plugin.engine.for_plugin import Array, ProgressBar, quadratic_seconds
from ...gwr_plugin.layers.rasters.sampling import Sampler
from ...gwr_plugin.layers.reading.outlines import outlines
from ...gwr_plugin.layers.reading.sample import Roles, Sample, read_sample, reference_levels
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
from ...gwr_plugin.layers.writing.formats import XLSX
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
from ...gwr_plugin.schema import Ground
from . import parameters
from .job import Job, value
from .translation import tr

_Values = TypeVar("_Values")
_SWEEPS = 30


def sample_of(job: Job, **roles: Any) -> Sample:
    source = job.source()
    if job.offers("FAMILY"):
        event = job.text("EVENT") if _family(job) == "logistic" else None
        roles.update(exposure=job.text("EXPOSURE"), event=event)
    reading = job.progress_bar(tr("Reading the layer"), 0, 5)
    if bands := job.bands("RASTERS", reading.part(0, 0.2)):
        roles["rasters"] = Sampler(bands, job.context.transformContext())
        job.facts += [("Raster", f"{band.name}, from {band.source}") for band, _ in bands]
    sample = read_sample(
        source,
        job.locator(),
        Roles(job.text("RESPONSE"), job.fields("PREDICTORS"), job.fields("CATEGORICAL"), **roles),
        reading.part(0.2, 1),
    )
    schema, fields_each = sample.schema, 5 + 2 * len(sample.schema.rates) * _degree(job)
    job.use(sample.rows, fields_each * (len(schema.terms) + 1) + 8 + len(sample.from_rasters))
    job.expect_later(_extras_seconds(job, sample))
    job.tell(*reference_levels(schema))
    job.warn(*sample.warnings)
    distance = "great circles" if schema.ground.great_circle else "straight lines"
    job.facts += [
        ("Layer", source.sourceName()),
        ("Features used", f"{len(sample.response):,} of {len(sample.rows.table):,}"),
        *((f"Left out: {why}", f"{count:,}") for why, count in sample.rows.left_out.items()),
        ("Response", schema.response),
        ("Predictors", ", ".join(variable.field for variable in schema.variables)),
        *(("Coding", line) for line in reference_levels(schema)),
        *([("Exposure", schema.exposure)] if schema.exposure else []),
        ("CRS", schema.ground.crs_name),
        ("Distance", f"{distance}, in {schema.ground.unit}"),
    ]
    return sample


def _extras_seconds(job: Job, sample: Sample) -> float:
    """Raises InputError if they cannot be had, which is better known before the fit."""
    wanted = sum(job.offers(name) and job.switch(name) for name in ("INTERVALS", "BIAS"))
    if not wanted or not job.offers("BANDWIDTH_TYPE"):
        return 0.0
    (rows, axes), terms = sample.coords.shape, len(sample.schema.terms) + 1
    held = job.offers("BANDWIDTH") and job.choice("BANDWIDTH_TYPE", (True, False, False))
    neighbours = job.optional_number("BANDWIDTH") if held else None
    if job.offers("SCHEME"):  # each term has a quadratic fit of its own
        return _SWEEPS * terms * quadratic_seconds(rows, 1, axes, neighbours)
    return wanted * quadratic_seconds(rows, terms, axes, neighbours)


def window_keywords(job: Job, ground: Ground) -> dict[str, Any]:
    return {
        "kernel": job.choice("KERNEL", parameters.KERNELS),
        "adaptive": job.choice("BANDWIDTH_TYPE", (True, False, True)),
        "great_circle": ground.great_circle,
    }


def keywords(job: Job, sample: Sample) -> dict[str, Any]:
    """The engine's keywords, from the parameters that the fitting algorithms share."""
    of_family = {}
    if job.offers("FAMILY"):
        of_family = {
            "family": _family(job),
            "exposure": sample.exposure,
            "quasi": job.switch("QUASI"),
        }
    return {
        **window_keywords(job, sample.schema.ground),
        **of_family,
        "names": sample.schema.terms,
        "response_name": sample.schema.response,
        **method_keywords(job),
        "by_site": job.switch("BY_SITE") if job.given("BY_SITE") else None,
        "criterion": job.choice("CRITERION", parameters.CRITERIA),
        "bounds": (job.optional_number("BANDWIDTH_MIN"), job.optional_number("BANDWIDTH_MAX")),
        "errors": job.choice("ERRORS", parameters.ERRORS),
        "heteroscedastic": job.offers("HETEROSCEDASTIC") and job.switch("HETEROSCEDASTIC"),
    }


def _family(job: Job) -> str:
    empty = job.algorithm.parameterDefinition("FAMILY").defaultValue() is None
    numeric = empty and not (job.given("FAMILY") and job.parameters["FAMILY"] != -1)
    return "gaussian" if numeric else job.choice("FAMILY", parameters.FAMILIES)


def _method(job: Job) -> int:
    offered = job.offers("METHOD")
    return job.choice("METHOD", parameters.METHODS) if offered else parameters.LOCAL_LINEAR


def method_keywords(job: Job) -> dict[str, Any]:
    return {"degree": _degree(job), "stabilised": _method(job) == parameters.STABILISED}


def _degree(job: Job) -> int:
    return 0 if _method(job) == parameters.BASIC else 1


def bandwidth_of(job: Job) -> float | None:
    infinite = job.choice("BANDWIDTH_TYPE", (False, False, True))
    return math.inf if infinite else job.optional_number("BANDWIDTH")


def fit_one_bandwidth(job: Job, sample: Sample, **options: Any) -> Fit:
    options = {"bandwidth": bandwidth_of(job), **keywords(job, sample), **options}
    searching = tr("Searching for the bandwidth, then fitting")
    with job.client() as client:
        return engine.fit(
            sample.coords,
            sample.predictors,
            sample.response,
            exact=job.choice("PRECISION", (True, False)),
            client=client,
            progress=job.progress(
                searching if options["bandwidth"] is None else tr("Fitting"), 5, 75
            ),
            log=job.tell,
            **options,
        )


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
    schema, progress = sample.schema, job.progress(tr("Local diagnostics"), 75, 80)
    diagnostics = fit.diagnostics(progress)
    alpha, correction = job.number("ALPHA"), job.choice("CORRECTION", parameters.CORRECTIONS)
    job.tell(*verdict_findings(fit, alpha), *overall_findings(fit, schema, beside))
    job.warn(*fit.warnings, *diagnostics.warnings)
    if correction == "map":
        fit.chance_maxima(progress)  # here, where it can be cancelled
    significance = fit.significance(alpha, correction)
    levels, extras = dict(zip(fit.names, significance.levels.tolist())), _extra_columns(job, fit)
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
        write_table(path, term_rows(fit, significance, schema), table_for(path, XLSX))

    job.write_file("TABLE", table, tr("Writing the table"), (97, 97))
    if job.outputs.wanted("REPORT"):
        fit.residual_checks(progress)  # here, where it can be cancelled
    make_page = page or partial(fit_page, fit, significance, schema, beside)
    job.write_report(lambda bar: make_page(_backdrop(sample, bar), job.record()))
    kind = parameters.ADAPTIVE if fit.settings.adaptive else parameters.FIXED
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
        "DEVIANCE": value(fit.glm.deviance) if fit.glm else None,
        "DISPERSION": value(fit.glm.dispersion) if fit.glm else None,
        "OVERDISPERSION": fit.settings.family.overdispersion,
    }
