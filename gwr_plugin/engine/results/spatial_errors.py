"""A fit's inference again, with errors as the process model finds them."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from ..base.messages import InputError, Note
from ..base.progress import Progress
from ..base.running import running, stage
from ..inference.estimates import misjudgements
from ..model.advice import FEWER_PREDICTORS, SAMPLE, advice
from ..model.data import Data
from ..model.settings import Settings
from ..process.noise import noise_like
from ..process.problem import process_work
from ..process.smoother import ProcessSmoother
from ..process.variation import analyse
from ..solver.workload import Work
from .fit import Fit
from .noise_maps import draws_for, noise_maps

_ROWS_A_DEGREE = 4  # of freedom: correlated rows say about so much less of the errors' size


def errors_work(data: Data, settings: Settings, smoothing: Work) -> tuple[Work, Work]:
    """Of the process model, and of its draws through a smoother whose own work is given."""
    rows, terms = data.terms.shape
    if smoothing.passes > 2:  # it backfits them, as it did its probes
        return process_work(data), smoothing
    parameters = settings.parameters(terms, data.coords.shape[1])
    return process_work(data), Work(1, 1.5e-7 * rows * parameters * draws_for(rows))


def add_spatial_errors(fit: Fit, progress: Progress | None) -> Fit:
    """The fit as it would be had they been asked for."""
    if fit.settings.spatial:
        return fit
    with running(fit.threads, progress, advice=advice(fit.options, FEWER_PREDICTORS, SAMPLE)):
        return with_spatial_errors(fit)


def with_spatial_errors(fit: Fit) -> Fit:
    """If the process model cannot be fitted, the fit as it is, with a warning."""
    if fit.process:
        fit = replace(
            fit, largest_by_chance=cast(ProcessSmoother, fit.smoother).largest_errors(999)
        )
    testing, drawing = errors_work(fit.data, fit.settings, fit.smoother.work())
    try:
        with stage(testing.seconds / (testing.seconds + drawing.seconds), testing.passes):
            variation, model, working = analyse(fit.data, fit.settings, seed=0)
    except InputError as error:
        text = (
            "Standard errors and significance assume independent errors, and no slope was tested "
            f"for variation, so the maps may show effects that are not there. {error.note}"
        )
        return replace(fit, warnings=(*fit.warnings, Note(text)))
    warnings = (*fit.warnings, *(note for note in variation.warnings if note not in fit.warnings))
    fit = replace(fit, variation=variation, warnings=warnings)
    if fit.process:
        return fit
    with stage(1, drawing.passes):
        noise = noise_like(model, draws_for(fit.n), seed=0)
        # The same errors of the response, on the scale of the fit's own working response.
        ratios = np.reshape(working.slopes / fit.smoother.working.slopes, (-1, 1))
        noise.responses[:, : noise.errors] *= ratios
        reporting = np.eye(len(fit.names))
        reporting[0] -= model.basis.means
        variances, largest = noise_maps(fit.smoother, noise, fit.standardising @ reporting)
    independent = fit.all_standard_errors
    known = (independent > 0) & (variances > 0)
    inflation = np.sqrt(np.where(known, variances, 1.0)) / np.where(known, independent, 1.0)
    if fit.glm:  # a window without events has residuals that look far too calm
        inflation = inflation.clip(min=1.0)
    df = (len(fit.data.sites) * fit.n) ** 0.5 / _ROWS_A_DEGREE  # the covariance is an estimate
    largest *= misjudgements(df, len(largest))[:, None]
    return replace(fit.inflated(inflation), inflation=inflation, largest_by_chance=largest)
