"""For each predictor: whether its slope varies, whether its effect is curved, and its size.

References
----------
Lin (1997), Variance component testing in generalised linear models with random effects, for the
score test. Liu (1988), Bootstrap procedures under some non-i.i.d. models, for the random signs.
Müller and Watson (2021), Spatial correlation robust inference, for a variance from smooth modes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..base import calibration
from ..base.arrays import Array
from ..base.blas import product
from ..base.messages import InputError, Note
from ..model.data import Data
from ..model.families import Working
from ..model.settings import Settings
from ..process.basis import CURVE, KNOTS, SURFACE, Basis, ColumnGroup
from ..process.fitting import BasisColumns, ProcessModel, fit_process, linearised
from ..process.ordering import OrderedData
from .significance import Outcome, critical_t, estimation_factors, simulated_p

REPLICATES = 999
CURVE_POINTS = 41


@dataclass(frozen=True, eq=False)
class Variation(Outcome):
    """What `variation_test` returns: an `Outcome` for the hypothesis that a slope is constant.

    Its `statistics` are the effective parameters that each term's surface takes.

    Attributes
    ----------
    curve_p_values : (p,) ndarray
        For the hypothesis that the effect is a straight line. NaN for the intercept, and for a
        predictor with fewer than four values.
    coefficients, standard_errors : (p,) ndarray
        Each predictor's one slope for the whole map, in the data's units, with all else allowed
        for. NaN for the intercept.
    curves : (p, 3, 41) ndarray
        Values of each predictor, its effect there beside its mean's, and that one's standard error.
    """

    curve_p_values: Array
    coefficients: Array
    standard_errors: Array
    curves: Array

    @classmethod
    def untested(cls, names: tuple[str, ...], why: Note) -> Variation:
        unknown = np.full(len(names), np.nan)
        curves = np.full((len(names), 3, CURVE_POINTS), np.nan)
        return cls(names, unknown, unknown, 0, (why,), unknown, unknown, unknown, curves)


class Analysis(NamedTuple):
    variation: Variation
    model: ProcessModel
    working: Working  # what that is a model of


@contextmanager
def refusing_singular() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError:
        raise InputError(
            "The process model did not converge. Drop or combine predictors that are strongly "
            "correlated."
        ) from None


def analyse(data: Data, settings: Settings, seed: int) -> Analysis:
    """For any GWR of these data. Raises InputError if the process model cannot be fitted."""
    ordered, family = OrderedData.of(data, settings, seed), settings.family
    with refusing_singular():
        observed = BasisColumns(ordered, Basis.over(ordered, curves=True))
        if family.least_squares:
            return tested(fit_process(observed))

        def columns_of(working: Working) -> BasisColumns:
            ordered_working = replace(ordered, whole=working.data)
            return BasisColumns(ordered_working, observed.basis)

        working, notes = linearised(observed, family)
        full = fit_process(columns_of(working), working.variance)
        p_values = _score_tests(full)
        # The weights of a pilot with idle groups would draw each slope towards zero. The
        # intercept's surface stays, since the errors can stand in for it in its test.
        idle = [group for group, p_value in p_values[1:] if p_value > calibration.KEPT_BELOW]
        pruned = full.without(*idle)
        for_slopes, more_notes = linearised(observed, family, pruned.dropped)
        pruned = replace(pruned, known_variance=for_slopes.variance)
        pruned = pruned.with_system(columns=columns_of(for_slopes)).refined()
        variation = _variation(full, p_values, pruned, (*notes, *more_notes, *pruned.notes))
        return Analysis(variation, full, working)


def tested(model: ProcessModel) -> Analysis:
    """For a model of a numeric response."""
    variation = _variation(model, _score_tests(model), model, ())
    return Analysis(variation, model, Working(model.ordered.whole))


def _score_tests(model: ProcessModel) -> list[tuple[ColumnGroup, float]]:
    ordered = model.ordered
    of_rows = ordered.signs(REPLICATES, stream=1).T.astype(np.float32)
    of_columns = np.sign(model.basis.normals(ordered, REPLICATES, stream=1)).T.astype(np.float32)
    return [(group, _score_test(model, group, of_rows, of_columns)) for group in model.basis.groups]


def _score_test(
    model: ProcessModel, group: ColumnGroup, of_rows: Array, of_columns: Array
) -> float:
    """The p value, from random signs on the whitened residuals and on the other coefficients."""
    null = model.without(group)
    if group.kind == CURVE:
        null = null.with_best_priors()
    elif model.uses(group):  # the surface may have taken some of the errors' pattern
        null = null.refined()
    system, posterior, (residuals, errors) = null.system, null.posterior, null.innovations
    columns, root = system.values[:, group.columns], posterior.root
    # What the null model leaves of the tested columns: in the rows, and in its own priors.
    absorbed = product(root, product(root.T, system.gram[null.active, group.columns]))
    in_rows = (columns - product(system.values[:, null.active], absorbed)) * errors[:, None]
    pulls = posterior.coefficients / posterior.deviations**2 / np.sqrt(posterior.enp.clip(min=1e-6))
    in_priors = (absorbed * pulls[:, None])[posterior.fixed :]
    unit = np.abs(in_rows).max(initial=1e-300)  # so that any response suits single precision
    drawn = product(of_rows, (in_rows / unit).astype(np.float32))
    drawn += product(
        of_columns[:, null.active[posterior.fixed :]], (in_priors / unit).astype(np.float32)
    )
    df = len(errors) / calibration.ROWS_A_DEGREE_IN_THE_TEST
    scores = np.vstack(
        [residuals @ columns / unit, drawn * estimation_factors(df, REPLICATES)[:, None]]
    )
    statistics = np.square(scores) @ _mode_weights(group)  # row 0 is the data's
    # The least p value over the roughnesses (Tippett 1931). Ties go by how far it stands out.
    excess = np.tanh(statistics / statistics.mean(axis=0).clip(min=1e-300) / 10)
    combined = (stats.rankdata(statistics, axis=0) + 1e-3 * excess).max(axis=1)
    return float(simulated_p(combined[0], combined[1:]))


def _mode_weights(group: ColumnGroup) -> Array:
    """(columns, roughnesses)."""
    ranks = np.arange(1.0, group.modes + 1)[:, None]
    if group.kind == CURVE:
        powers = np.array(calibration.CURVE_POWERS)
        return np.vstack([np.ones((group.simple, len(powers))), ranks**-powers])
    knees = [*calibration.SURFACE_KNEES, *([group.modes] if group.modes > KNOTS else [])]
    # The first modes are all but planes. Counting those twice would hide a dome.
    return np.vstack([np.zeros((group.simple, len(knees))), 1 / (1 + (ranks / knees) ** 4)])


def _variation(
    full: ProcessModel,
    p_values: list[tuple[ColumnGroup, float]],
    for_slopes: ProcessModel,
    notes: Sequence[Note],
) -> Variation:
    names, basis = full.ordered.whole.names, full.basis
    by_kind = {kind: np.full(len(names), np.nan) for kind in (SURFACE, CURVE)}
    for group, p_value in p_values:
        by_kind[group.kind][group.term] = p_value
    curves = np.full((len(names), 3, CURVE_POINTS), np.nan)
    for group in basis.groups[len(names) :]:
        curves[group.term] = _effect(full, group)
    units = np.where(np.arange(len(names)), 1 / basis.deviations, np.nan)
    slopes, standard_errors = _overall_slopes(for_slopes)
    return Variation(
        names=names,
        statistics=np.array([full.enp(group) for group in basis.groups[: len(names)]]),
        p_values=by_kind[SURFACE],
        replicates=REPLICATES,
        warnings=tuple(dict.fromkeys([*full.ordered.notes, *notes, *full.notes])),
        curve_p_values=by_kind[CURVE],
        coefficients=slopes * units,
        standard_errors=standard_errors * units,
        curves=curves,
    )


def _overall_slopes(model: ProcessModel) -> tuple[Array, Array]:
    """Each standardised term's mean slope over the rows, and its standard error.

    Weights that follow the errors' size on the map would slight the places where skewed errors
    happen to be high, and so bias a slope. Only the size that goes with the predictors is used.
    """
    size = model.system.size.by_predictors()
    model = model.with_system(size=size) if size.coefficients.any() else model
    ordered, basis, system, posterior = model.ordered, model.basis, model.system, model.posterior
    terms, surfaces = posterior.fixed, basis.surfaces.at(ordered.places)
    contrasts = np.eye(basis.size, terms)
    for group in basis.groups[:terms]:
        contrasts[group.columns, group.term] = surfaces.mean(axis=0)
    contrasts = contrasts[model.active]
    roots = posterior.root.T @ contrasts
    weights = product(system.values[:, model.active], posterior.root @ roots)  # of whitened rows
    # The posterior's variance, or the sandwich's where the errors' sizes are misjudged. A few
    # large errors leave that with few degrees of freedom (Satterthwaite 1946).
    squares = np.square(weights * model.innovations[1][:, None])
    shares = squares / squares.sum(axis=0)
    excess = squares.sum(axis=0) - posterior.sigma2 * np.square(weights).sum(axis=0)
    variances = posterior.sigma2 * np.square(roots).sum(axis=0) + excess.clip(min=0)
    variances *= _allowance_for(3 / np.square(shares).sum(axis=0))

    # Correlated errors that grow with a predictor act as a pattern in its slope, whose mean over
    # the map is not zero. The scores' share in the smoothest modes tells how large it may be.
    residuals = ordered.response - system.columns.values[:, :terms] @ posterior.coefficients[:terms]
    scores = (system.whitener.matrix.T @ weights) * residuals[:, None]
    sizes = size.at(ordered.places, ordered.data.terms)
    modes = surfaces[:, basis.surfaces.planes :][:, : calibration.SERIES_MODES]
    if modes.size:
        modes = np.linalg.qr(modes - modes.mean(axis=0))[0].T * np.sqrt(len(ordered))
        series = np.square(modes @ scores).mean(axis=0) * _allowance_for(len(modes))
        of_growth = np.square((modes * (1 - sizes.mean() / sizes)) @ scores).mean(axis=0)
        variances = series.clip(variances, variances + calibration.GROWTH_ALLOWANCE * of_growth)
    return posterior.coefficients @ contrasts, np.sqrt(variances)


def _allowance_for(df: Array | float) -> Array:
    """The factor on a variance with so many degrees of freedom, for a 95% interval to hold."""
    return np.square(critical_t(0.95, df) / critical_t(0.95, np.inf))


def _effect(model: ProcessModel, group: ColumnGroup) -> Array:
    basis, posterior, term = model.basis, model.posterior, group.term
    curve, mean = basis.curves[term], basis.means[term]
    low, high = np.quantile(model.ordered.data.terms[:, term], [0.005, 0.995])
    values = np.linspace(low, high, CURVE_POINTS)
    contrasts = np.zeros((CURVE_POINTS, basis.size))
    contrasts[:, term] = (values - mean) / basis.deviations[term]
    contrasts[:, group.columns] = curve.at(values) - curve.at(np.array([mean]))
    contrasts = contrasts[:, model.active]
    errors = np.linalg.norm(contrasts @ posterior.root, axis=1) * posterior.sigma2**0.5
    return np.array([values, contrasts @ posterior.coefficients, errors])
