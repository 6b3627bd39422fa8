"""GWR with one bandwidth: its design, its scores and its smoother."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..bandwidth.criteria import goodness_of
from ..bandwidth.limits import Limits, quadratic_bandwidth, resized
from ..bandwidth.plug_in import leading_bias
from ..bandwidth.scoring import Scorer, SiteFolds
from ..base.arrays import Array
from ..base.messages import Note
from ..estimate import Precision, Smoothed, TermWindows
from ..geometry.patches import INTERPOLATED_ABOVE
from ..geometry.space import Places
from ..geometry.windows import Windows, interpolated_windows
from ..model.data import Data, separation_error
from ..model.families import Family, Working, settled_family, working_problem
from ..model.settings import Settings
from ..solver.equations import Design
from ..solver.least_squares import Detail, Solution
from ..solver.local_fit import ordinary_glm, solve
from ..solver.penalties import Anchor, Stabiliser
from .approximate import approximate, worth_approximating
from .parts import TermTable, mixed_null_model
from .smoother import KernelSmoother, LinearMap, NullModel

STRENGTHS: tuple[float, ...] = (0.003, 0.015, 0.05, 0.12, 0.25, 0.5, 1, 2, 4, 8, 16, 50, 250)
_LEAST_FOR_LIKELIHOOD = 0.25  # below it, AICc rewards windows that are nearly separated
_CORRELATIONS = np.array([0.0, 0.3, 0.5, 0.7, 0.8, 0.9])


@dataclass(frozen=True, eq=False)
class SingleSmoother(KernelSmoother):
    """Unless `exact`, it may interpolate its work at the observations."""

    data: Data
    settings: Settings
    limits: Limits
    bandwidth_windows: Windows
    design: Design
    strength: float | None = None  # of the stabiliser
    exact: bool = True
    error_variances: Array | None = None

    @property
    def windows(self) -> Windows:
        return self.bandwidth_windows

    @property
    def _strengths(self) -> list[float]:
        return [self.strength] if self.strength else []

    def of(self, data: Data, settings: Settings | None = None) -> SingleSmoother:
        """The same model of other values at the same places, or with another overdispersion."""
        settings = settings or self.settings
        design = at_strengths(design_for(data, settings), self._strengths)
        return replace(self, data=data, settings=settings, design=design)

    @cached_property
    def _quick_windows(self) -> Windows:
        return interpolated_windows(self.windows.weighting, self.windows.bandwidth)

    @cached_property
    def working(self) -> Working:
        if self.settings.family.least_squares:
            return Working(self.data)
        linear = self.solve(self._quick_windows, Detail.FITTED).fitted[:, 0]
        return working_problem(self.data, self.settings.family, linear)

    def with_fitted_overdispersion(self) -> SingleSmoother:
        def with_family(family: Family) -> SingleSmoother:
            return self.of(self.data, replace(self.settings, family=family))

        def linear_with(family: Family) -> Array:
            return with_family(family).solve(self._quick_windows, Detail.FITTED).fitted[:, 0]

        tolerance = 1e-6 if len(self.data.response) <= INTERPOLATED_ABOVE else 1e-2
        return with_family(settled_family(self.settings.family, self.data, linear_with, tolerance))

    def with_error_variances(self, variances: Array) -> SingleSmoother:
        return replace(self, error_variances=variances)

    def solve(
        self, windows: Windows, detail: Detail = Detail.VARIANCES, terms: Array | None = None
    ) -> Solution:
        solution = solve(
            windows,
            self.design,
            self.data.response[:, None],
            detail,
            target_terms=terms,
            error_variances=self.error_variances,
        )
        if self.design.degree == self.settings.degree:
            return solution
        axes = (0, windows.targets.space.axes)  # one regression's gradients are zero
        return solution._replace(
            parameters=np.pad(solution.parameters, [(0, 0), axes, (0, 0), (0, 0)]),
            variances=np.pad(solution.variances, [(0, 0), axes, (0, 0)]),
        )

    def smoothed(self) -> Smoothed:
        result = None
        if not self.exact and worth_approximating(self.windows):
            result = approximate(self.windows, self.solve, self._variance_factor)
        solution, precision = result or (self.solve(self.windows), Precision())
        terms = len(self.data.names)
        return Smoothed(solution, np.full(terms, solution.leverage.sum() / terms), precision)

    def _variance_factor(self, solution: Solution) -> float:
        self.check_windows(solution.starved)
        if self.error_variances is not None:
            return 1.0
        return goodness_of(self.data, self.settings.family, solution, solution.starved).sigma2

    def at(self, targets: Places, terms: Array) -> Solution:
        return self.solve(self.windows.at(targets), terms=terms)

    def linear_map(self, responses: Array) -> LinearMap:
        windows, design = self._quick_windows, self.design
        if not design.family.least_squares:
            design = design.linearised(self.working.data.row_weights / self.working.variance)

        def at_rows(rows: Array, detail: Detail) -> Solution:
            return solve(windows.around(rows, windows.interpolation), design, responses, detail)

        return LinearMap(at_rows)

    def check_windows(self, starved: Array) -> list[Note]:
        return self.limits.check_min_neighbours(self.windows.bandwidth, starved)

    def cv_excluded(self, leverage: Array, starved: Array) -> Array:
        smooth = partial(self.solve, detail=Detail.FITTED)
        return Scorer(self.data, self.settings, self.limits, smooth).cv_excluded(leverage)

    def at_other_sites(self) -> Array:
        scoring = Scoring(self.data, self.settings)
        return scoring.smooth(self._quick_windows, self._strengths).fitted[:, 0]

    def term_windows(self) -> tuple[TermWindows, ...]:
        return (TermWindows(self.windows, self.design.degree),) * len(self.data.names)

    def reweighter(self) -> Callable[[Data], Solution]:
        return lambda data: self.of(data).solve(self._quick_windows, Detail.FITTED)

    def quadratic(self) -> SingleSmoother:
        is_global = math.isinf(self.windows.bandwidth) and not self.design.degree
        settings = replace(
            self.settings, degree=0 if is_global else 2, ridge=None, stabilised=False
        )
        weighting = settings.weighting(self.windows.targets, len(self.data.names), settings.degree)
        windows = Windows(weighting, [quadratic_bandwidth(weighting, self.windows.bandwidth)])
        return SingleSmoother(
            self.data, settings, Limits(weighting), windows, Design.of(self.data, settings)
        )

    def bias(self, coefficients: Array) -> Array:
        if self.settings.family.least_squares:
            responses = self.data.response[:, None]
            return leading_bias(self.windows, self.design, responses)[0][..., 0]
        curved = self.quadratic()
        return coefficients - curved.solve(curved.windows).parameters[:, 0, :, 0]

    def null_model(self, term: int, surfaces: Array) -> NullModel:
        table = TermTable(self.data, self.settings, self.windows.targets)
        everything = list(range(len(self.data.names)))
        return mixed_null_model(table, everything, self._plain_bandwidth, term, surfaces)

    @cached_property
    def _plain_bandwidth(self) -> float:
        """That at which a fit without the stabiliser has about as many parameters."""
        weighting, bandwidth = self.windows.weighting, self.windows.bandwidth
        if self.design.stabiliser is None:
            return bandwidth
        plain = replace(self, design=replace(self.design, stabiliser=None))
        windows = self._quick_windows
        plain_enp, stabilised_enp = (
            smoother.solve(windows, Detail.FITTED).leverage.sum() for smoother in (plain, self)
        )
        return resized(weighting, bandwidth, max(plain_enp / stabilised_enp, 1.0))


def single_smoother(
    data: Data,
    settings: Settings,
    limits: Limits,
    bandwidth: float,
    strength: float | None,
    design: Design,
) -> SingleSmoother:
    windows = Windows(limits.weighting, [bandwidth])
    at_strength = at_strengths(design, [strength] if strength else [])
    return SingleSmoother(data, settings, limits, windows, at_strength, strength)


class Scoring:
    """Scores for some data, at any scales. It keeps what does not depend on those."""

    def __init__(self, data: Data, settings: Settings) -> None:
        self._data, self._settings = data, settings
        self.design = design_for(data, settings)
        self._folds = SiteFolds(data.sites) if settings.by_site else None

    @cached_property
    def _fold_designs(self) -> list[Design]:
        folds = map(self._data.subset, self._folds.training if self._folds else ())
        return [design_for(data, self._settings, whole=False) for data in folds]

    @property
    def strengths(self) -> tuple[float, ...]:
        return self.design.stabiliser.strengths if self.design.stabiliser else ()

    def smooth(self, windows: Windows, strengths: Sequence[float]) -> Solution:
        responses = self._data.response[:, None]
        if self._folds is None:
            return solve(windows, at_strengths(self.design, strengths), responses, Detail.FITTED)
        designs = [at_strengths(design, strengths) for design in self._fold_designs]
        return self._folds.solve(windows, designs, self._data.terms, responses)

    def scorer(self, limits: Limits, strengths: Sequence[float] | None = None) -> Scorer:
        """By default with every other strength, which is enough to find the bandwidth."""
        smooth = partial(self.smooth, strengths=strengths or self.strengths[::2])
        return Scorer(self._data, self._settings, limits, smooth)


def limits_for(data: Data, settings: Settings) -> Limits:
    places = settings.places(data.coords)
    return Limits(settings.weighting(places, len(data.names), settings.degree))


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


def _decorrelated_anchor(data: Data) -> Anchor:
    """Least squares after removing a share of the neighbours' mean (Cochrane and Orcutt 1949).

    Plain OLS credits a patterned predictor with patterns that the local intercept explains, so
    its slopes are the wrong ones to shrink to. The share is the one that leaves the least.
    """
    terms, deviations = _standardised(data)
    weights = data.row_weights[:, None]
    columns = np.column_stack([terms, data.response - data.mean(data.response)])
    sums = data.sites.neighbour_sums(weights * columns)
    mass = np.where(sums[:, :1] > 1e-9, sums[:, :1], np.inf)

    def rss(correlation: float) -> float:
        rest = np.sqrt(weights) * (columns - correlation * sums / mass)
        gram = rest.T @ rest
        slopes = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=1e-13)[0]
        return float(gram[-1, -1] - slopes @ gram[:-1, -1])

    correlation = min(_CORRELATIONS.tolist(), key=rss)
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


def _standardised(data: Data) -> tuple[Array, Array]:
    """The terms, and the predictors' deviations. A fold may hold a predictor constant."""
    predictors = data.terms[:, 1:]
    deviations = np.where(np.ptp(predictors, axis=0) > 0, data.deviation(predictors), np.inf)
    scaled = (predictors - data.mean(predictors)) / deviations.clip(min=1e-150)
    return np.column_stack([data.terms[:, 0], scaled]), deviations


def _inverse_information(columns: Array, weights: Array) -> Array:
    return np.linalg.pinv(columns.T * weights @ columns, rcond=1e-13, hermitian=True)
