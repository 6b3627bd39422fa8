"""Hutchinson (1989) probes: responses that measure a linear estimator without an n×n matrix.

For any P with E[PPᵀ] = I, the squares of C·P add up to diag(CCᵀ). Two things keep the noise
low. Smooth directions, which wide windows respond to, are taken exactly. The rest is covered by
random signs on interleaved subsets, so that a narrow window meets one point of each. See also
Bekas, Kokiopoulou and Saad (2007), on estimating a diagonal.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..base import polynomials
from ..base.arrays import Array, index_blocks
from ..base.blas import product
from ..base.polynomials import outer_rows
from ..estimate import ProbeError
from ..geometry.space import Places
from ..geometry.windows import Windows
from ..model.data import Data
from ..run.running import map_jobs
from ..solver.least_squares import Solution
from .additive import AdditiveModel
from .backfitting import Accuracy
from .parts import Part, Smooth

USUAL_PROBES = 128
_MOST_SMOOTH = 48
_ROOM_FOR_HISTORY = 2
_SWEEPS = 4
_FOR_IDENTITY = Accuracy(1e-9, interpolate=False)
FOR_RANDOM_PROBES = Accuracy(1e-3, interpolate=True)


@dataclass(frozen=True)
class Probes:
    """Each of `sets` picks columns that make one whole, independent estimate."""

    responses: Array  # (n, r), with the covariance of errors at a dispersion of 1
    readers: Array  # (n, r): E[responses·readersᵀ] = I, which picks out a matrix's diagonal
    sets: tuple[Array, ...]

    @property
    def exact(self) -> bool:
        return len(self.sets) == 1


def probes_for(places: Places, data: Data, terms: Array, count: int, seed: int) -> Probes:
    """`count` random probes, or the identity itself if that is no larger."""
    rows = len(places)
    roots = np.sqrt(data.row_weights)[:, None]
    if count >= rows:
        identity = np.eye(rows)
        return Probes(data.unwhitened(identity), roots * identity, (np.arange(rows),))
    order = places.curve_order(*terms.T)
    colours = count // 2
    smooth = _smooth_basis(places.coords[order], (roots * terms)[order])[np.argsort(order)]
    signs = np.zeros((rows, 2 * colours))
    rng = np.random.default_rng(seed)
    for first in (0, colours):
        # A fresh shuffle for each stretch of the curve, or the two sets would err alike.
        stretches = np.tile(np.arange(colours), (rows // colours + 1, 1))
        colour = rng.permuted(stretches, axis=1).ravel()[:rows]
        signs[order, first + colour] = rng.choice([-1.0, 1.0], rows)
    rough = signs - product(smooth, product(smooth.T, signs))
    shared = np.arange(smooth.shape[1])
    sets = (np.append(shared, len(shared) + first + np.arange(colours)) for first in (0, colours))
    responses = data.unwhitened(np.hstack([smooth, rough]))
    return Probes(responses, roots * np.hstack([smooth, signs]), tuple(sets))


def _smooth_basis(coords: Array, terms: Array) -> Array:
    columns = outer_rows(polynomials.of_standardised(coords, 3), terms.T)
    return np.linalg.qr(columns[: max(_MOST_SMOOTH, terms.shape[1])].T)[0]


class ProbeEstimates(NamedTuple):
    """The first axis of each is the probe sets."""

    variances: Array  # (sets, m, monomials, p)
    fitted_variance: Array  # (sets, m)
    term_leverage: Array  # (sets, m, p); only at the observations

    def added_to(self, solution: Solution) -> Solution:
        unknown = np.isnan(solution.parameters[..., 0])
        return solution._replace(
            variances=np.where(unknown, np.nan, self.variances.mean(axis=0)),
            fitted_variance=self.fitted_variance.mean(axis=0),
            leverage=self.term_leverage.mean(axis=0).sum(axis=1),
        )

    def probe_error(self, probes: int) -> ProbeError | None:
        """Half the gap between two independent estimates is as large as the error of their mean."""
        if len(self.variances) == 1:
            return None
        first, second = np.sqrt(self.variances[:, :, 0])
        gaps = np.abs(first - second) / (first + second).clip(min=1e-300)
        typical, high = np.nanpercentile(gaps, [50, 95])
        traces = self.term_leverage.sum(axis=1)
        of_enp = np.linalg.norm(traces[0] - traces[1]) / 2
        return ProbeError(probes, float(typical), float(high), float(of_enp))


class ProbeFit:
    """The model backfitted to each probe. That is the expensive step, and serves any targets."""

    def __init__(self, model: AdditiveModel, error_variances: Array | None) -> None:
        table, spec = model.table, model.spec
        probes = probes_for(table.places, table.working.data, table.terms, spec.probes, spec.seed)
        if error_variances is not None:
            sizes = np.sqrt(error_variances)[:, None]
            probes = replace(probes, responses=probes.responses * sizes)
        self._model, self.probes = model, probes
        accuracy = _FOR_IDENTITY if probes.exact else FOR_RANDOM_PROBES
        self._partial_residuals, self.converged = backfitted(model, probes.responses, accuracy)

    def estimate(
        self, windows: list[Windows], terms: Array, alone: list[Solution]
    ) -> ProbeEstimates:
        """At the targets of each part's `windows`, where the table's terms are `terms`.

        `alone` has each part's own leverage and variances there.
        """
        parts = self._model.parts
        estimators = [part.estimator(around, terms) for part, around in zip(parts, windows)]
        readers = self.probes.readers
        if windows[0].rows is None:
            readers = np.zeros((1, readers.shape[1]))
        by_set = [
            self._estimate_set(estimators, terms, alone, readers, columns)
            for columns in self.probes.sets
        ]
        return ProbeEstimates(*map(np.array, zip(*by_set)))

    def _estimate_set(
        self,
        estimators: list[Smooth],
        terms: Array,
        alone: list[Solution],
        readers: Array,
        columns: Array,
    ) -> ProbeEstimates:
        model = self._model
        leverage = np.zeros(terms.shape)
        entries = terms.size * alone[0].variances.shape[1]
        blocks = [columns[block] for block in index_blocks(len(columns), entries // 2)]
        corrections = [_Correction(1.0, 1.0, 0.0)] * len(alone)
        if not self.probes.exact:
            pairs = zip(estimators, alone)
            corrections = [self._correction(*pair, readers, blocks) for pair in pairs]
        variances = fitted_variance = np.zeros(1)
        for block in blocks:
            parameters = []
            fitted = np.zeros((len(terms), len(block)))
            read = readers[:, block]
            by_part = zip(model.parts, estimators, self._partial_residuals, corrections)
            for part, estimator, partials, correction in by_part:
                solution = estimator(partials[:, block].astype(float))
                values, component = solution.parameters, solution.fitted
                leverage[:, part.kept] += _term_leverage(part, terms, values, component, read)
                parameters.append(values * correction.parameters)
                fitted += component * correction.fitted
            variances = variances + _sum_squares(model.reported(parameters))
            fitted_variance = fitted_variance + _sum_squares(fitted)
        for part, correction in zip(model.parts, corrections):
            if part.whole:
                leverage[:, part.kept] += correction.leverage / len(part.kept)
        unit = model.table.working.variance
        return ProbeEstimates(unit * variances, unit * fitted_variance, leverage)

    def _correction(
        self, estimator: Smooth, exact: Solution, readers: Array, blocks: list[Array]
    ) -> _Correction:
        variances = np.zeros_like(exact.variances)
        fitted_variance = 0 * exact.fitted_variance
        missed = exact.leverage.copy()
        for block in blocks:
            probed = estimator(self.probes.responses[:, block])
            variances += _sum_squares(probed.parameters)
            fitted_variance += _sum_squares(probed.fitted)
            missed -= (probed.fitted * readers[:, block]).sum(axis=1)
        return _Correction(
            _root_ratio(exact.variances, variances),
            _root_ratio(exact.fitted_variance, fitted_variance),
            missed[:, None],
        )


class _Correction(NamedTuple):
    """A part alone has known variances. The probes misjudge those in nearly the same way as the
    model's, so most of their error can be divided out.
    """

    parameters: Array | float  # factors
    fitted: Array | float
    leverage: Array | float  # to be added


def backfitted(model: AdditiveModel, responses: Array, accuracy: Accuracy) -> tuple[Array, bool]:
    """The partial residuals of many responses, and whether all converged."""
    parts, rows, count = shape = len(model.parts), *responses.shape
    partial_residuals = np.empty(shape, np.float32 if accuracy.interpolate else float)
    blocks = index_blocks(count, _ROOM_FOR_HISTORY * parts * rows)
    converged = True
    accuracy = replace(accuracy, deflation=model.deflation)
    work = partial(_block, model, responses, accuracy)
    for index, (partials, done) in map_jobs(work, blocks, _SWEEPS * parts):
        partial_residuals[:, :, blocks[index]] = partials
        converged &= done
    return partial_residuals, converged


def _block(
    model: AdditiveModel, responses: Array, accuracy: Accuracy, columns: Array
) -> tuple[Array, bool]:
    rough = accuracy.interpolate and model.is_rough
    fit = model.decompose(responses[:, columns].astype(np.float32 if rough else float), accuracy)
    return fit.partial_residuals, fit.converged


def _term_leverage(
    part: Part, terms: Array, values: Array, component: Array, readers: Array
) -> Array:
    """(m, kept). What a NaN coefficient hides is shared out, so that the total stays right."""
    kept = [part.smoothed.index(term) for term in part.kept]
    diagonals = (values[:, 0, kept] * readers[:, None]).sum(axis=2)
    by_term = np.nan_to_num(terms[:, part.kept] * diagonals)
    hidden = (component * readers).sum(axis=1) - by_term.sum(axis=1)
    return by_term + hidden[:, None] / len(kept)


def _sum_squares(values: Array) -> Array:
    return np.einsum("...r,...r->...", values, values)


def _root_ratio(exact: Array, probed: Array) -> Array:
    return np.sqrt(exact / probed.clip(min=1e-300))[..., None]
