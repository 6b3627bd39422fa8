"""The one way from checked data to a result, for every structure, family and error model."""

from __future__ import annotations

from dataclasses import replace

from .base.messages import InputError, Note
from .base.running import current, expect, stage
from .inference.criteria import error_variances, goodness_of, pearson_dispersion
from .inference.estimates import estimates
from .model.combinations import PUBLISHED
from .model.data import Data
from .model.design_checks import separation_error
from .model.settings import Settings
from .results.fit import Fit
from .results.fit_warnings import fit_warnings
from .results.kinds import build_fit
from .results.shrinkage import shrinkage_of
from .results.site_check import check_sites
from .results.spatial_errors import errors_work, with_spatial_errors
from .smoothers.protocol import Recipe, Selection, as_kernel
from .smoothers.robust import with_robust_weights
from .solver.workload import Work

_REWEIGHTINGS = 6  # as a rule


def planned_seconds(recipe: Recipe, data: Data) -> float:
    structure, settings = recipe.structure, recipe.settings
    search = structure.search_work(data, settings)
    smoothing = structure.smoothing_work(data, settings)
    reweighting = _reweighting(recipe, search, smoothing)
    seconds = search.seconds + smoothing.seconds * (2 if settings.errors.heteroscedastic else 1)
    return (
        seconds
        + sum(work.seconds for work in reweighting)
        + _errors_seconds(data, settings, smoothing)
    )


def _reweighting(recipe: Recipe, search: Work, smoothing: Work) -> list[Work]:
    """Outliers widen a searched bandwidth, so it is searched again once they are known."""
    if not recipe.robust:
        return []
    passes = _REWEIGHTINGS * max(smoothing.passes / 10, 1)
    each = Work(
        search.passes + passes, search.seconds + passes * smoothing.seconds / 3 / smoothing.passes
    )
    return [each, each] if search.passes else [each]


def _errors_seconds(data: Data, settings: Settings, smoothing: Work) -> float:
    if not settings.spatial:
        return 0.0
    return sum(work.seconds for work in errors_work(data, settings, smoothing))


def fit_model(recipe: Recipe, data: Data) -> Fit:
    structure, settings = recipe.structure, recipe.settings
    settings = replace(settings, by_site=settings.by_site and data.sites.repeated)
    search = structure.search_work(data, settings)
    left = planned_seconds(recipe, data)
    expect(left, structure.advice(settings))
    notes: list[Note] = []
    for work in _reweighting(recipe, search, structure.smoothing_work(data, settings)):
        with stage(work.seconds / left, work.passes):
            data, notes = with_robust_weights(structure.select(data, settings).smoother)
        left -= work.seconds
    with stage(search.seconds / left, search.passes or 1):
        selection = structure.select(data, settings)
    smoothing = selection.smoother.work()
    work = smoothing.times(2 if settings.errors.heteroscedastic else 1)
    left = work.seconds + _errors_seconds(data, settings, smoothing)
    expect(left, structure.advice(settings, chosen=True))
    with stage(work.seconds / left, work.passes):
        fit = _result(replace(selection, notes=(*selection.notes, *notes)), recipe)
    return with_spatial_errors(fit) if settings.spatial else fit


def _result(selection: Selection, recipe: Recipe) -> Fit:
    smoother, settings = selection.smoother, selection.smoother.settings
    data, family, errors = smoother.data, settings.family, settings.errors
    solution, term_enp, precision = smoother.smoothed()
    warnings = smoother.check_windows(solution.starved)
    leverage = solution.leverage
    if (solution.unbounded | solution.starved).all():
        raise separation_error(data)
    scores = goodness_of(data, family, solution, smoother.cv_excluded(leverage, solution.starved))
    if scores.residual_df < 1e-6 * scores.n:
        raise InputError(
            "At this bandwidth the fit passes through every observation, which leaves nothing to "
            "estimate the errors from. Use a wider bandwidth, or leave it empty to search."
        )
    fitted = family.mean(solution.fitted[:, 0] + data.offsets)
    variances = error_variances(data, errors, fitted, leverage, scores.sigma2)
    if variances is not None:  # they come from the residuals, so the sandwich takes a second pass
        smoother = as_kernel(smoother).with_error_variances(variances)
        solution, _, second = smoother.smoothed()
        precision = second if second.approximation or not precision.approximation else precision
    fit = build_fit(
        replace(selection, smoother=smoother),
        estimates(data.names, solution, errors.variance_factor(scores.sigma2)),
        scores,
        fitted=fitted,
        leverage=leverage,
        term_enp=term_enp,
        ridge_penalties=None if settings.ridge is None else solution.penalties,
        shrinkage=shrinkage_of(selection.strength, solution) if selection.strength else None,
        site_check=check_sites(smoother) if settings.by_site else None,
        recipe=recipe,
        precision=precision,
        warnings=[],
        threads=current().threads,
    )
    dispersion = pearson_dispersion(data, family, fitted, scores.residual_df)
    warnings += [
        *selection.notes,
        *fit_warnings(fit, precision.stages[0][1] if precision.stages else smoother.windows),
        *family.warnings(data, dispersion, scores.residual_df),
    ]
    if not precision.converged:
        warnings.insert(0, _unconverged(selection, precision.sweeps))
    return replace(fit, warnings=tuple(warnings))


def _unconverged(selection: Selection, sweeps: int) -> Note:
    cure = "Drop or combine predictors that are strongly correlated, or hold some constant."
    if not selection.smoother.settings.family.least_squares:
        cure = "Use wider bandwidths, so that no window's outcomes are nearly all alike."
    if selection.per_term and selection.per_term.spec.scheme in PUBLISHED:
        cure = "Try keeping 0.5 of each old estimate (damping), or the multiscale scheme."
    return Note(
        f"The fit did not converge in {sweeps} iterations, so its coefficients and standard errors "
        f"cannot be trusted. {cure}"
    )
