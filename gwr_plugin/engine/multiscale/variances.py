"""An additive model's variances and leverage, from its response to Hutchinson probes."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, index_blocks
from ..inference.precision import ProbeError
from ..inference.probes import probes_for
from ..smoothers.part import Part
from ..solver.least_squares import Detail, Solution
from ..spatial.windows import Windows
from .additive import AdditiveModel
from .backfitting import Accuracy

_FOR_IDENTITY = Accuracy(1e-9, interpolate=False)
FOR_RANDOM_PROBES = Accuracy(1e-3, interpolate=True)


class Measured(NamedTuple):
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


def backfitted(
    model: AdditiveModel, responses: Array, accuracy: Accuracy, kind: type
) -> tuple[Array, bool]:
    """The partial residuals of many responses, and whether all converged."""
    parts, rows, count = shape = len(model.parts), *responses.shape
    partial_residuals: Array = np.empty(shape, dtype=kind)
    converged = True
    for block in index_blocks(count, parts * rows):
        fit = model.decompose(responses[:, block].astype(float), accuracy)
        partial_residuals[:, :, block] = fit.partial_residuals
        converged &= fit.converged
    return partial_residuals, converged


class Probed:
    """The model backfitted to each probe. That is the dear step, and serves any targets."""

    def __init__(self, model: AdditiveModel, error_variances: Array | None) -> None:
        table, spec = model.table, model.spec
        probes = probes_for(table.places, table.working.data, table.terms, spec.probes, spec.seed)
        if error_variances is not None:
            sizes = np.sqrt(error_variances)[:, None]
            probes = replace(probes, responses=probes.responses * sizes)
        self._model, self._error_variances, self.probes = model, error_variances, probes
        accuracy, kind = (_FOR_IDENTITY, float) if probes.exact else (FOR_RANDOM_PROBES, np.float32)
        self._partial_residuals, self.converged = backfitted(
            model, probes.responses, accuracy, kind
        )

    def measure(self, windows: list[Windows], terms: Array) -> Measured:
        """At the targets of each part's `windows`, where the table's terms are `terms`."""
        by_set = [self._measure_set(windows, terms, columns) for columns in self.probes.sets]
        return Measured(*map(np.array, zip(*by_set)))

    def _measure_set(self, windows: list[Windows], terms: Array, columns: Array) -> Measured:
        probes, count = self.probes, len(columns)
        readers = np.zeros((1, count)) if windows[0].rows is None else probes.readers[:, columns]
        parameters, fitted, leverage = [], np.zeros((len(terms), count)), np.zeros(terms.shape)
        for part, around, partials in zip(self._model.parts, windows, self._partial_residuals):
            responses = partials[:, columns].astype(float)
            if not probes.exact:
                responses = np.hstack([responses, probes.responses[:, columns]])
            solution = part.solve(around, terms, responses, Detail.VARIANCES, self._error_variances)
            values, component = solution.parameters[..., :count], solution.fitted[:, :count]
            leverage[:, part.kept] = _term_leverage(part, terms, values, component, readers)
            if not probes.exact:
                # The part alone has known variances. The probes misjudge those in nearly the
                # same way, so most of their error can be divided out.
                alone, fitted_alone = solution.parameters[..., count:], solution.fitted[:, count:]
                values = values * _correction(solution.variances, alone)
                component = component * _correction(solution.fitted_variance, fitted_alone)
                if part.whole:
                    missed = solution.leverage - (fitted_alone * readers).sum(axis=1)
                    leverage[:, part.kept] += missed[:, None] / len(part.kept)
            parameters.append(values)
            fitted += component
        variances, unit = (
            _sum_squares(self._model.reported(parameters)),
            self._model.table.working.variance,
        )
        return Measured(unit * variances, unit * _sum_squares(fitted), leverage)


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


def _correction(exact: Array, probed: Array) -> Array:
    return np.sqrt(exact / _sum_squares(probed).clip(min=1e-300))[..., None]
