"""The smoother with a bandwidth for each term (Fotheringham, Yang and Kang 2017)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..bandwidth.limits import Limits, quadratic_bandwidth
from ..bandwidth.scoring import SiteFolds
from ..base.arrays import Array, index_blocks
from ..base.messages import InputError, Note
from ..estimate import Precision, Smoothed, TermWindows
from ..geometry.space import Places
from ..geometry.windows import Windows
from ..model.data import Data
from ..model.families import FULL_LEVERAGE, Working
from ..solver.least_squares import Detail, Solution
from .additive import AdditiveModel, additive_model, unbounded_places, unknown_terms
from .backfitting import PROVISIONAL
from .probes import FOR_RANDOM_PROBES, ProbeFit, backfitted
from .smoother import KernelSmoother, LinearMap, NotConverged, NullModel


class MultiscaleSmoother(KernelSmoother):
    def __init__(self, model: AdditiveModel, error_variances: Array | None = None) -> None:
        self.model, self.error_variances = model, error_variances
        self.data, self.settings = model.table.data, model.table.settings

    @property
    def standardising(self) -> Array:
        if self.model.spec.standardise:
            return self.model.table.standardising()[0]
        return super().standardising

    @property
    def testable_terms(self) -> list[int]:
        return [term for term in super().testable_terms if term not in self.model.global_terms]

    @property
    def is_probed(self) -> bool:
        """Whether the variances' expensive step has been taken."""
        return "_probed" in vars(self)

    @property
    def working(self) -> Working:
        return self.model.table.working

    @cached_property
    def windows(self) -> Windows:
        """Those of the middle one of the local terms, among all the model's axes."""
        part = self.model.parts[median_index([p.bandwidth for p in self.model.parts])]
        places = self.model.table.places
        if part.axes.places is places:
            return part.windows
        return Windows(replace(part.weighting, observations=places), [part.bandwidth])

    @cached_property
    def _probed(self) -> ProbeFit:
        return ProbeFit(self.model, self.error_variances)

    def with_error_variances(self, variances: Array) -> MultiscaleSmoother:
        return MultiscaleSmoother(self.model, variances)

    def smoothed(self) -> Smoothed:
        model = self.model
        windows = [part.windows for part in self.model.parts]
        solution, alone = self._values(windows, self.data.terms)
        quick = [part.quick_windows for part in model.parts]
        estimates = self._probed.estimate(quick, model.table.terms, alone)
        fit = model.solved()
        precision = Precision(
            probe_error=estimates.probe_error(model.spec.probes),
            changes=fit.changes,
            converged=fit.converged and self._probed.converged,
        )
        term_enp = estimates.term_leverage.mean(axis=0).sum(axis=0)
        return Smoothed(estimates.added_to(solution), term_enp, precision)

    def at(self, targets: Places, terms: Array) -> Solution:
        blocks = []
        for rows in index_blocks(len(targets), 40 * terms.shape[1]):
            block = targets.subset(rows)
            windows = [part.at(block) for part in self.model.parts]
            solution, alone = self._values(windows, terms[rows])
            quick = [around.quick() for around in windows]
            centred = terms[rows] - self.model.table.means
            blocks.append(self._probed.estimate(quick, centred, alone).added_to(solution))
        return Solution(*map(np.concatenate, zip(*blocks)))

    def _values(self, windows: list[Windows], terms: Array) -> tuple[Solution, list[Solution]]:
        """The model's, without variances or leverage, and each part's own.

        `terms` are the user's, at the windows' targets.
        """
        model = self.model
        centred = terms - self.model.table.means
        by_part = zip(model.parts, windows, model.solved().partial_residuals)
        solutions = [
            part.solve(around, centred, partials, Detail.VARIANCES, self.error_variances)
            for part, around, partials in by_part
        ]
        total = _summed(solutions)
        unknown = unknown_terms(model, windows)
        parameters = model.reported([solution.parameters for solution in solutions])
        if model.spec.standardise:
            parameters[:, 0, 0] += model.table.standardising()[1]
        parameters[np.broadcast_to(unknown[:, None], parameters.shape[:3])] = np.nan
        unbounded = unbounded_places(model, windows) & ~total.starved
        parameters[total.starved | unbounded] = np.nan
        known = np.all([solution.fitted_known for solution in solutions], axis=0) & ~unbounded
        # A term that its window has never seen at work can predict only its absence.
        known &= ~(unknown[:, 1:] & (terms[:, 1:] != 0) & ~unknown[:, :1]).any(axis=1)
        total = total._replace(parameters=parameters, fitted_known=known, unbounded=unbounded)
        return total, solutions

    def linear_map(self, responses: Array) -> LinearMap:
        model, terms = self.model, self.model.table.terms
        partials, converged = backfitted(model, responses, FOR_RANDOM_PROBES)

        def at_rows(rows: Array, detail: Detail) -> Solution:
            pairs = zip(model.parts, partials)
            if detail == Detail.FITTED:
                fitted = _summed(
                    [part.smooth(residuals, interpolate=True) for part, residuals in pairs]
                )
                return fitted._replace(fitted=fitted.fitted[rows])
            solutions = [
                part.estimator(part.windows.around(rows).quick(), terms[rows])(residuals)
                for part, residuals in pairs
            ]
            parameters = model.reported([solution.parameters for solution in solutions])
            return _summed(solutions)._replace(parameters=parameters)

        return LinearMap(at_rows, converged)

    def check_windows(self, starved: Array) -> list[Note]:
        part = min(self.model.parts, key=lambda part: part.bandwidth)
        what = f" for “{self.data.names[part.kept[0]]}”"
        return Limits(part.weighting).check_min_neighbours(part.bandwidth, starved, what)

    def cv_excluded(self, leverage: Array, starved: Array) -> Array:
        return np.asarray(starved | (leverage >= FULL_LEVERAGE))

    def at_other_sites(self) -> Array:
        table = self.model.table
        spec = self.model.spec
        folds = SiteFolds(self.data.sites)
        predicted = np.zeros(len(table.places))
        for training, held_out in zip(folds.training, folds.held_out):
            seen, targets = table.subset(training), table.places.subset(held_out)
            model = additive_model(seen, spec.for_rows(len(training), self.settings))
            try:
                fit = model.decompose(seen.response, PROVISIONAL)
            except InputError:  # without these sites, a mixed model cannot tell its terms apart
                predicted[held_out] = np.nan
                continue
            terms = self.data.terms[held_out] - seen.means
            for part, partials in zip(model.parts, fit.partial_residuals):
                solution = part.solve(part.at(targets), terms, partials, Detail.FITTED)
                predicted[held_out] += np.where(solution.starved, np.nan, solution.fitted[:, 0])
        return predicted

    def term_windows(self) -> tuple[TermWindows, ...]:
        parts = {term: part for part in self.model.parts for term in part.kept}
        return tuple(
            TermWindows(part.windows, part.design.degree, self.model.spec.scales_of(term) or ())
            for term, part in sorted(parts.items())
        )

    def reweighter(self) -> Callable[[Data], Solution]:
        model = self.model
        start = self.model.fit.components if self.model.fit else None

        def refit(data: Data) -> Solution:
            nonlocal model, start
            model = model.reweighted(data.fit_weights)
            fit = model.decompose(data.response[:, None], PROVISIONAL, start)
            start = fit.components
            pairs = zip(model.parts, fit.partial_residuals)
            return _summed([part.smooth(partials, interpolate=True) for part, partials in pairs])

        return refit

    def quadratic(self) -> MultiscaleSmoother:
        table = self.model.table
        bandwidths = list(self.model.spec.bandwidths)
        for part in self.model.parts:
            weighting = self.settings.weighting(part.axes.places, len(part.smoothed), 2)
            for term in part.kept:
                bandwidths[term] = quadratic_bandwidth(weighting, part.bandwidth)
        spec = replace(self.model.spec, bandwidths=tuple(bandwidths))
        return MultiscaleSmoother(additive_model(table, spec, degree=2))

    def bias(self, coefficients: Array) -> Array:
        curved = self.quadratic()
        if not curved.model.solved().converged:
            raise NotConverged
        solution, _ = curved._values([part.windows for part in curved.model.parts], self.data.terms)
        return coefficients - solution.parameters[:, 0, :, 0]

    def null_model(self, term: int, surfaces: Array) -> NullModel:
        return self.model.null_model(term, surfaces)


def median_index(bandwidths: Sequence[float]) -> int:
    """Its index, among the finite ones if there are any."""
    order = sorted(range(len(bandwidths)), key=bandwidths.__getitem__)
    local = [index for index in order if math.isfinite(bandwidths[index])] or order
    return local[len(local) // 2]


def _summed(solutions: list[Solution]) -> Solution:
    """The leverage is approximate: it takes each part to smooth what the others leave."""
    shrunk = [solution.shrunk for solution in solutions if len(solution.shrunk)]
    return solutions[0]._replace(
        shrunk=np.mean(shrunk, axis=0) if shrunk else solutions[0].shrunk,
        fitted=np.sum([solution.fitted for solution in solutions], axis=0),
        leverage=1 - np.prod([1 - solution.leverage for solution in solutions], axis=0),
        starved=np.any([solution.starved for solution in solutions], axis=0),
    )
