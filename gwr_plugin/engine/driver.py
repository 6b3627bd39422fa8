"""The one way from checked data to a result, for every structure, family and error model."""

from __future__ import annotations

from dataclasses import replace

from .base.messages import InputError, Note
from .base.running import current, stage
from .inference.criteria import error_variances, goodness_of, pearson_dispersion
from .inference.estimates import estimates
from .model.data import Data
from .model.design_checks import separation_error
from .model.term_spec import PUBLISHED
from .results.fit import Fit
from .results.fit_warnings import fit_warnings
from .results.kinds import build_fit
from .results.shrinkage import shrinkage_of
from .results.site_check import check_sites
from .results.spatial_errors import with_spatial_errors
from .smoothers.protocol import Recipe, Selection, as_kernel
from .smoothers.robust import with_robust_weights

_SEARCH_SHARE = 0.7  # of the progress bar
_REWEIGHTINGS = 6  # as a rule


def fit_model(recipe: Recipe, data: Data) -> Fit:
    if not recipe.settings.spatial:
        return _with_independent_errors(recipe, data)
    with stage(0.5, 1):
        fit = _with_independent_errors(recipe, data)
    return with_spatial_errors(fit)


def _with_independent_errors(recipe: Recipe, data: Data) -> Fit:
    structure, settings = recipe.structure, recipe.settings
    settings = replace(settings, by_site=settings.by_site and data.sites.repeated)
    searching, smoothing = structure.search_passes(data, settings), structure.smoothing_passes(data)
    notes: list[Note] = []
    if recipe.robust:
        # Outliers widen a searched bandwidth, so it is searched again once they are known.
        for share in (1 / 3, 1 / 2) if searching else (1 / 2,):
            with stage(share, searching + _REWEIGHTINGS * smoothing):
                data, notes = with_robust_weights(structure.select(data, settings).smoother)
    with stage(_SEARCH_SHARE if searching else 0, searching or 1):
        selection = structure.select(data, settings)
    with stage(1, 2 * smoothing if settings.errors.heteroscedastic else smoothing):
        return _result(replace(selection, notes=(*selection.notes, *notes)), recipe)


def _result(selection: Selection, recipe: Recipe) -> Fit:
    smoother, settings = selection.smoother, selection.smoother.settings
    data, family, errors = smoother.data, settings.family, settings.errors
    solution, term_enp, precision = smoother.smoothed()
    warnings, leverage = smoother.check_windows(solution.starved), solution.leverage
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
        cure = "Try a damping of 0.5, or the multiscale scheme."
    return Note(
        f"The fit did not converge in {sweeps} sweeps, so its coefficients and standard errors "
        f"cannot be trusted. {cure}"
    )
