"""What casts doubt on a local estimate: local R², collinearity, remote and separated places."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..base.arrays import Array, read_only
from ..base.messages import Note, quoted
from ..base.polynomials import term_pairs
from ..estimate import Estimate, Smoother
from ..geometry.windows import Rows, Windows, over_targets, scatter_rows
from ..model.combinations import BASIC, STABILISED, WIDER, advice
from ..model.data import Data
from ..solver.equations import Design
from ..solver.local_fit import solve
from ..solver.penalties import conditioning

# Collinearity and local R²
_WORTH_TELLING = 0.02  # of the places; real data nearly always have a few
_INFLATED = 25  # times the variance, and so 5 times the standard error
_WIDESPREAD = 0.1  # of the places
_PLACES_CHECKED = 1000

# Remote and separated places
_REMOTE = 5  # times the gap that all but the loneliest 2% of the sites stay within
_COMPANY = 4  # sites; a smaller group is as remote as one
_SUSPECTS, _SITES_SAMPLED = 500, 2000
_VAGUE = 3.0  # a standard error on the link's scale: a 95% interval spans a factor of 100,000


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Local diagnostics, with the fit's weights; NaN where they are not defined.

    Attributes
    ----------
    local_r2 : (n,) ndarray
    condition_numbers : (n,) ndarray
        Of the terms, with rows scaled by the kernel and columns to length 1, as in mgwr and
        GWmodel. A term that is zero throughout a window is left out.
    variance_shares : (n, p) ndarray
        The share of each term's variance that is due to the weakest direction.
    warnings : tuple of Note
        About strong collinearity, and negative local R². Collinearity is judged by how much it
        inflates each coefficient's variance, and not by the condition numbers.
    """

    local_r2: Array
    condition_numbers: Array
    variance_shares: Array
    warnings: tuple[Note, ...]

    def __post_init__(self) -> None:
        read_only(self)


def diagnose(estimate: Estimate[Smoother], notes: list[Note]) -> Diagnostics:
    """After an approximate fit, the sums are interpolated as that fit's were."""
    data, windows, stages = estimate.data, estimate.windows, estimate.precision.stages
    residuals = data.response - estimate.fitted
    work = partial(_in_windows, data, residuals)
    local_r2, conditions, shares = arrays = over_targets(stages[0][1] if stages else windows, work)
    for rows, closer in stages[1:]:
        scatter_rows(arrays, over_targets(closer, work), windows, rows)
    return Diagnostics(local_r2, conditions, shares, (*notes, *_negative_r2_notes(local_r2)))


def _in_windows(data: Data, residuals: Array, windows: Windows, _: Rows) -> tuple[Array, ...]:
    count = len(windows.targets)
    terms = data.terms.shape[1]
    weights = data.row_weights
    centred = data.response - np.median(data.response)
    left, right, table = term_pairs(terms)
    local_r2, conditions, shares = np.empty(count), np.empty(count), np.empty((count, terms))

    def columns(near: Array) -> tuple[Array, Array]:
        y = centred[near]
        x = np.ascontiguousarray(data.terms[near].T)
        w = weights[near]
        return w * np.array([x[0], y, y**2, residuals[near] ** 2]), (w * x)[left] * x[right]

    def store(rows: Array, weighted: Array, square_weighted: Array) -> None:
        mass, total, squares, unexplained = weighted
        spread = squares - total**2 / mass.clip(min=1e-300)
        varies = spread > np.maximum(1e-12 * squares, 1e-3 * unexplained)
        local_r2[rows] = 1 - unexplained / np.where(varies, spread, np.nan)
        conditions[rows], shares[rows] = conditioning(square_weighted.T[:, table])

    windows.reduce(columns, (4, len(left)), store)
    return local_r2, conditions, shares


def _negative_r2_notes(local_r2: Array) -> list[Note]:
    negative = local_r2 < -1e-6
    text = (
        f"Local R² is negative at {negative.sum():,} of {len(negative):,} places. There the fitted "
        "values miss by more than the window's own mean would: as a rule the response hardly "
        "varies there, and the fit is swayed by places where it does."
    )
    return [Note(text)] if negative.mean() > _WORTH_TELLING else []


def collinearity_notes(estimate: Estimate[Smoother], options: Collection[str]) -> list[Note]:
    """On the coefficients that are unsteady, because their terms cannot be told apart.

    The condition number would not do: it grows with a predictor's distance from zero, which is
    harmless, and it does not see the gradient columns. So each coefficient's real variance is set
    beside the one it would have if its predictor were independent of the others and of location.
    """
    data, texts = estimate.data, []
    names = np.array(data.names[1:], dtype=object)
    overall = overall_inflation(data)
    together = overall > _INFLATED
    if together.any() and "ridge" not in options:
        texts.append(
            f"Collinearity is strong over the whole map, in {quoted(names[together])} "
            f"(variance inflation up to {overall.max():,.0f}). Their separate coefficients are "
            "unsteady; drop or combine some of them."
        )
    shares = _inflated_shares(estimate)
    local = (shares > _WIDESPREAD) & ~together
    if local.any():
        cures = STABILISED, BASIC, WIDER, "holding it constant in a multiscale model"
        texts.append(
            f"Local collinearity is strong for {quoted(names[local])}: within a window it "
            "hardly varies, or follows location or the other predictors. At up to "
            f"{shares[local].max():.0%} of the places that makes its standard error over "
            f"{_INFLATED**0.5:g} times as large, and its map unsteady. " + advice(options, *cures)
        )
    return [Note(text) for text in texts]


def overall_inflation(data: Data) -> Array:
    """(p − 1,): each predictor's variance inflation factor in one regression."""
    predictors = data.terms[:, 1:]
    scaled = (predictors - data.mean(predictors)) / data.deviation(predictors).clip(min=1e-150)
    values, vectors = np.linalg.eigh(scaled.T * data.row_weights @ scaled / data.row_weights.sum())
    return np.asarray(np.square(vectors) @ (1 / values.clip(min=1e-14)))


def _inflated_shares(estimate: Estimate[Smoother]) -> Array:
    """(p − 1,): the share of the places where each predictor's variance is inflated."""
    data, variances = estimate.data, _variances_in_data_units(estimate)
    ones = data.terms[:, :1]
    rows = np.arange(0, len(ones), 1 + len(ones) // _PLACES_CHECKED)
    weights = data.row_weights * estimate.settings.family.information(estimate.fitted)
    spreads = np.square(data.deviation(data.terms))
    shares = np.zeros(len(data.names))
    alone: dict[object, Array] = {}  # the variance of a local mean, by the windows that it is of
    for term, (windows, degree, _) in enumerate(estimate.term_windows):
        if not term or (math.isinf(windows.bandwidth) and not degree):
            continue
        if windows not in alone:
            design = Design(ones, degree, weights=weights)
            error_variances = estimate.error_variances
            mean = solve(windows.around(rows), design, ones, error_variances=error_variances)
            scale = estimate.scores.sigma2 if error_variances is None else 1
            alone[windows] = mean.variances[:, 0, 0] * scale
        shares[term] = np.mean(variances[rows, term] * spreads[term] > _INFLATED * alone[windows])
    return shares[1:]


def _variances_in_data_units(estimate: Estimate[Smoother]) -> Array:
    """(n, p): the coefficients', as they are without standardising."""
    return np.asarray(estimate.variances[:, 0] / estimate.standardising.diagonal() ** 2)


def remote_rows(estimate: Estimate[Smoother]) -> Array:
    """(n,): the rows far from all others on the map, whose windows have to extrapolate to them."""
    data, leverage = estimate.data, estimate.leverage
    sites = data.sites.places
    remote = np.zeros(len(leverage), dtype=bool)
    if all(term.form == "constant" for term in estimate.term_windows):
        return remote
    if len(sites) < 5 * _COMPANY:
        return remote
    suspects = np.argsort(leverage)[-_SUSPECTS:]
    sample = sites.points[:: 1 + len(sites) // _SITES_SAMPLED]
    gaps, usual = (
        sites.tree.query(points, [_COMPANY + 1])[0][:, 0]
        for points in (sites.points[data.sites.of_rows[suspects]], sample)
    )
    remote[suspects] = gaps > _REMOTE * np.sort(usual)[-1 - max(_COMPANY, len(usual) // 50)]
    return remote & ~estimate.lacking


def nearly_separated(estimate: Estimate[Smoother]) -> Array:
    """(n,): where a likelihood has a maximum, but is all but flat on one side of it."""
    data, family = estimate.data, estimate.settings.family
    if family.least_squares:
        return np.zeros(len(data.response), dtype=bool)
    standard_errors = np.sqrt(_variances_in_data_units(estimate))
    per_deviation = np.nan_to_num(standard_errors[:, 1:]) * data.deviation(data.terms[:, 1:])
    information = family.information(estimate.fitted).clip(min=1e-300)
    of_level = np.sqrt(estimate.leverage.clip(min=0) / information)
    vague = (per_deviation > _VAGUE).any(axis=1) | (of_level > _VAGUE)
    return np.asarray(vague & ~estimate.lacking)
