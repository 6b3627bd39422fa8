"""The steps of gwr:downscale."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsRasterRenderer

from ...gwr_plugin.downscaling.check import INTERPOLATED, OURS, Check
from ...gwr_plugin.downscaling.fine import cropped, finest_grid
from ...gwr_plugin.downscaling.method import Method
from ...gwr_plugin.downscaling.procedure import Downscaling
from ...gwr_plugin.downscaling.zones import CoarseCells, CoarsePolygons, Zones
from ...gwr_plugin.engine import InputError
from ...gwr_plugin.engine.for_plugin import ProgressBar
from ...gwr_plugin.layers.common.crs import ground_of
from ...gwr_plugin.layers.rasters.bands import open_band
from ...gwr_plugin.layers.rasters.grid import Grid, crs_from
from ...gwr_plugin.layers.writing.columns import Column
from ...gwr_plugin.maps.raster_look import RasterLook, colours_of, raster_look
from ...gwr_plugin.report.downscaling_report import downscaling_findings, downscaling_page
from ...gwr_plugin.schema import Ground
from . import fitting
from .job import Job, value
from .translation import tr


def downscale(job: Job) -> dict[str, Any]:
    reading = job.progress_bar(tr("Reading the inputs"), 0, 4)
    context = job.context.transformContext()
    bands = job.bands("PREDICTORS", reading.part(0, 0.5))
    if not bands:
        raise InputError(tr("There are no predictors. Choose at least one fine raster."))
    grid = finest_grid([band for band, _ in bands], job.optional_number("CELL_SIZE"), context)
    zones, like = _zones(job, grid, reading.part(0.5, 1))
    if len({bool(grid.crs), zones.has_crs, *(band.crs.isValid() for band, _ in bands)}) > 1:
        job.warn(tr("Some inputs have no CRS, so all coordinates were taken to be of one kind."))
    grid, ground = cropped(grid, zones), ground_of(crs_from(grid.crs))
    method = _method(job, zones, ground)
    job.facts += [
        ("Coarse values", zones.name),
        *(("Predictor", f"{band.name}, from {band.source}") for band, _ in bands),
        ("CRS", ground.crs_name),
        ("Cells", f"{grid.columns:,} × {grid.rows:,}, of {grid.cell_width:.6g} {ground.cell_unit}"),
    ]
    job.tell(*(f"{name}: {text}" for name, text in job.facts))
    made = Downscaling(zones, grid, bands, method, partial(_step, job), job.closing)
    job.warn(*made.warnings)
    check = _check(job, made)
    findings = downscaling_findings(made, check, ground)
    job.tell(*findings)
    if check and not check.helps:
        job.warn(tr("In the check, the predictors did no better than plain smoothing."))

    def add(
        name: str, title: str, write: _Write, percents: tuple[int, int], like: Any = None
    ) -> None:
        def with_look(path: Path, bar: ProgressBar) -> RasterLook:
            return raster_look(write(path, bar), title, "\n".join(findings), like)

        job.write_file(name, with_look, tr("Writing the raster"), percents)

    title = f"Downscaled {zones.name}"
    add("OUTPUT", title, made.write, (82, 92), None if method.totals else like)
    if check:
        add(
            "STANDARD_ERROR",
            f"Standard error: {title}",
            partial(made.write_errors, check),
            (92, 94),
        )
    add("COEFFICIENTS", f"Coefficients: {title}", made.write_coefficients, (94, 97))
    job.write_report(lambda bar: downscaling_page(made, check, ground, job.record(), bar))
    return {
        "BANDWIDTH": value(made.trend.fit.bandwidth),
        "CHECK_RMSE": check.rmse[OURS] if check else None,
        "INTERPOLATION_RMSE": check.rmse[INTERPOLATED] if check else None,
    }


_Write = Callable[[Path, ProgressBar], "list[Column]"]


def _step(job: Job, key: str, seconds_after: float) -> ProgressBar:
    job.expect_later(seconds_after)
    text, start, end = {
        "average": (tr("Averaging the predictors"), 4, 20),
        "fit": (tr("Fitting"), 20, 55),
        "carry": (tr("Applying the coefficients"), 55, 65),
        "residual": (tr("Adding the residual"), 65, 75),
    }[key]
    return job.progress_bar(text, start, end)


def _zones(job: Job, grid: Grid, bar: ProgressBar) -> tuple[Zones, QgsRasterRenderer | None]:
    """With the colours of their layer, if the result can take those."""
    context = job.context.transformContext()
    if job.given("POLYGONS"):
        if not job.text("FIELD"):
            raise InputError(tr("The polygons need a field with their values. Choose one."))
        return CoarsePolygons(job.source("POLYGONS"), job.text("FIELD"), grid, context, bar), None
    if not job.given("INPUT"):
        raise InputError(tr("There is nothing to downscale. Choose a coarse raster, or polygons."))
    layer = job.raster("INPUT")
    number = job.whole("BAND") if job.given("BAND") else -1
    if number < 0 and layer.bandCount() > 1:
        raise InputError(
            f"The raster “{layer.name()}” has {layer.bandCount()} bands. Choose one, under “Band "
            "of the coarse raster” among the advanced parameters."
        )
    band = open_band(layer, abs(number), bar)
    return CoarseCells(band, grid, context), colours_of(layer, abs(number))


def _method(job: Job, zones: Zones, ground: Ground) -> Method:
    totals = job.choice("KEEP", (False, True))
    counts = totals and not np.any(np.nan_to_num(zones.values) < 0)
    low, high = job.optional_number("MINIMUM"), job.optional_number("MAXIMUM")
    usual = 0.0 if counts else -math.inf
    keywords = {
        **fitting.window_keywords(job, ground),
        **fitting.method_keywords(job),
        "bandwidth": fitting.bandwidth_of(job),
    }
    bounds = usual if low is None else low, math.inf if high is None else high
    return Method(keywords, totals, job.switch("RESIDUAL"), bounds)


def _check(job: Job, made: Downscaling) -> Check | None:
    try:
        return made.check(job.progress_bar(tr("Checking from a coarser copy"), 75, 82))
    except InputError as error:
        lacking = (
            "no check, and no standard error"
            if job.outputs.wanted("STANDARD_ERROR")
            else "no check"
        )
        job.warn(f"A coarser copy cannot be fitted, so there is {lacking}. {error.note.text}")
        return None
