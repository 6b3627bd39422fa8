"""The one way from checked data to a result, for every structure, family and error model."""

from __future__ import annotations

from dataclasses import replace

from .base.messages import Note
from .base.running import current, stage
from .inference.criteria import error_variances, goodness_of, pearson_dispersion
from .inference.estimates import estimates
from .inference.fit_warnings import check_error_df, fit_warnings
from .model.data import Data
from .model.settings import Settings
from .model.term_spec import PUBLISHED
from .results.fit import Fit
from .results.kinds import build_fit
from .smoothers.protocol import Selection, Structure
from .smoothers.robust import with_robust_weights

_SEARCH_SHARE = 0.7  # of the progress bar
_REWEIGHTINGS = 6  # as a rule


def fit_model(structure: Structure, data: Data, settings: Settings, *, robust: bool) -> Fit:
    searching, smoothing = structure.search_passes(data, settings), structure.smoothing_passes(data)
    notes: list[Note] = []
    if robust:
        # Outliers widen a searched bandwidth, so it is searched again once they are known.
        for share in (1 / 3, 1 / 2) if searching else (1 / 2,):
            with stage(share, searching + _REWEIGHTINGS * smoothing):
                data, notes = with_robust_weights(structure.select(data, settings).smoother)
    with stage(_SEARCH_SHARE if searching else 0, searching or 1):
        selection = structure.select(data, settings)
    with stage(1, 2 * smoothing if settings.errors.heteroscedastic else smoothing):
        return _result(replace(selection, notes=(*selection.notes, *notes)))


def _result(selection: Selection) -> Fit:
    smoother = selection.smoother
    data, family, errors = smoother.data, smoother.settings.family, smoother.settings.errors
    solution, term_enp, precision = smoother.smoothed()
    warnings, leverage = smoother.check_windows(solution.starved), solution.leverage
    scores = goodness_of(data, family, solution, smoother.cv_excluded(leverage, solution.starved))
    check_error_df(scores)
    fitted = family.mean(solution.fitted[:, 0] + data.offsets)
    variances = error_variances(data, errors, fitted, leverage, scores.sigma2)
    if variances is not None:  # they come from the residuals, so the sandwich takes a second pass
        smoother = smoother.with_error_variances(variances)
        solution, _, second = smoother.smoothed()
        precision = second if second.approximation or not precision.approximation else precision
    local = estimates(data.names, solution, errors.variance_factor(scores.sigma2))
    windows = precision.stages[0][1] if precision.stages else smoother.windows
    dispersion = pearson_dispersion(data, family, fitted, scores.residual_df)
    warnings += [
        *selection.notes,
        *fit_warnings(local, scores, windows),
        *family.warnings(data, dispersion, scores.residual_df),
    ]
    if not precision.converged:
        warnings.insert(0, _unconverged(selection, precision.sweeps))
    return build_fit(
        replace(selection, smoother=smoother),
        local,
        scores,
        fitted=fitted,
        leverage=leverage,
        term_enp=term_enp,
        ridge_penalties=None if smoother.settings.ridge is None else solution.penalties,
        precision=precision,
        warnings=warnings,
        threads=current().threads,
    )


def _unconverged(selection: Selection, sweeps: int) -> Note:
    cure = "Drop or combine predictors that are strongly correlated, or hold some constant."
    if selection.per_term and selection.per_term.spec.scheme in PUBLISHED:
        cure = "Try a damping of 0.5, or the multiscale scheme."
    return Note(
        f"The fit did not converge in {sweeps} sweeps, so its coefficients and standard errors "
        f"cannot be trusted. {cure}"
    )
