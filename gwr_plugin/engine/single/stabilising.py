"""The stabiliser for some data: the strengths to try, and the whole map's slopes to shrink to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..model.data import Data
from ..model.design_checks import separation_error
from ..model.settings import Settings
from ..solver.equations import Design
from ..solver.ordinary import ordinary_glm
from ..solver.shrinkage import Anchor, Stabiliser

STRENGTHS: tuple[float, ...] = (0.003, 0.015, 0.05, 0.12, 0.25, 0.5, 1, 2, 4, 8, 16, 50, 250)
_LEAST_FOR_LIKELIHOOD = 0.25  # below it, AICc rewards windows that are nearly separated
_CORRELATIONS = np.array([0.0, 0.3, 0.5, 0.7, 0.8, 0.9])


def design_for(data: Data, settings: Settings, *, whole: bool = True) -> Design:
    """If it is stabilised, with all the strengths.

    Outcomes that are separated are refused, unless the data are not the `whole`, but a fold.
    """
    design = Design.of(data, settings)
    if not settings.stabilised:
        return design
    predictors = data.terms[:, 1:]
    family = settings.family
    strengths, information = STRENGTHS, 1.0
    if family.least_squares:
        anchor = _decorrelated_anchor(data)
    else:
        anchor = _likelihood_anchor(data, settings, whole)
        strengths = tuple(s for s in STRENGTHS if s >= _LEAST_FOR_LIKELIHOOD)
        information = float(np.mean(anchor.variances))
    stabiliser = Stabiliser(
        strengths=strengths,
        means=np.append(1.0, data.mean(predictors)),
        variances=np.append(0.0, np.square(data.deviation(predictors))),
        extents=replace(settings, scales=None).places(data.coords).extents,
        information=information,
        anchor=None if settings.past_only else anchor,  # which has seen the future
    )
    return replace(design, stabiliser=stabiliser)


def at_strengths(design: Design, strengths: Sequence[float]) -> Design:
    """With none, the design as it is. An infinite strength leaves one regression."""
    if design.stabiliser is None or not strengths:
        return design
    if math.isinf(strengths[0]):
        return replace(design, degree=0, stabiliser=None)
    return replace(design, stabiliser=replace(design.stabiliser, strengths=tuple(strengths)))


def _standardised(data: Data) -> tuple[Array, Array]:
    """The terms, and the predictors' deviations. A fold may hold a predictor constant."""
    predictors = data.terms[:, 1:]
    deviations = np.where(np.ptp(predictors, axis=0) > 0, data.deviation(predictors), np.inf)
    scaled = (predictors - data.mean(predictors)) / deviations.clip(min=1e-150)
    return np.column_stack([data.terms[:, 0], scaled]), deviations


def _inverse_information(columns: Array, weights: Array) -> Array:
    return np.linalg.pinv(columns.T * weights @ columns, rcond=1e-13, hermitian=True)


def _decorrelated_anchor(data: Data) -> Anchor:
    """Least squares after taking off a share of the neighbours' mean (Cochrane and Orcutt).

    Plain OLS credits a patterned predictor with patterns that the local intercept explains, so
    its slopes are the wrong ones to shrink to. The share is the one that leaves the least.
    """
    terms, deviations = _standardised(data)
    weights = data.row_weights[:, None]
    columns = np.column_stack([terms, data.response - data.mean(data.response)])
    sums = data.sites.neighbour_sums(weights * columns)
    mass = np.where(sums[:, :1] > 1e-9, sums[:, :1], np.inf)

    def left(correlation: float) -> float:
        rest = np.sqrt(weights) * (columns - correlation * sums / mass)
        gram = rest.T @ rest
        slopes = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=1e-13)[0]
        return float(gram[-1, -1] - slopes @ gram[:-1, -1])

    correlation = min(_CORRELATIONS.tolist(), key=left)
    rest = terms - correlation * sums[:, :-1] / mass
    spread = data.sites.neighbour_sums(weights * rest / mass, transposed=True)
    influence = (rest - correlation * spread) @ _inverse_information(rest, weights[:, 0])
    return Anchor(influence[:, 1:] / deviations)


def _likelihood_anchor(data: Data, settings: Settings, whole: bool) -> Anchor:
    fit = ordinary_glm(data, settings)
    family = settings.family
    if fit.unbounded.any() and whole:
        raise separation_error(data)
    variances = family.information(family.mean(fit.fitted[:, 0] + data.offsets))
    terms, deviations = _standardised(data)
    influence = terms @ _inverse_information(terms, variances)
    return Anchor(influence[:, 1:] / deviations, np.nan_to_num(fit.parameters[0, 0, 1:]), variances)
