"""Estimates and their variances from an additive model, at any places."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..bandwidth.limits import roomy_bandwidth
from ..base import polynomials
from ..base.arrays import Array
from ..base.runner import Runner
from ..inference.probes import Probes, probes_for
from ..smoothers.part import Part
from ..solver.least_squares import Detail, Solution
from ..spatial.dispatch import Tiling
from ..spatial.space import Places
from ..spatial.windows import Windows
from .backfitting import Accuracy
from .gaps import unknown_terms
from .parts import Model

_BLOCK_ENTRIES = 5_000_000
_EXACT, _ROUGH = Accuracy(1e-9, quick=False), Accuracy(1e-3, quick=True)


@dataclass(frozen=True)
class Measured:
    """For each probe set (first axis): the variances, and the hat matrix's diagonal by term."""

    variances: Array  # (sets, m, monomials, p)
    fitted_variance: Array  # (sets, m)
    term_leverage: Array  # (sets, m, p); only at the observations


class Additive:
    """A model with `partials` (parts, n, 1), which its parts are fitted to."""

    tiling: Tiling = ()

    def __init__(self, model: Model, partials: Array, error_variances: Array | None = None) -> None:
        self.model, self.partials, self.error_variances = model, partials, error_variances
        self._probed: tuple[Probes, Array] | None = None
        self.probes_converged = True

    @property
    def windows(self) -> Windows:
        """Those of the middle one of the local terms."""
        parts = sorted(self.model.parts, key=lambda part: part.bandwidth)
        local = [part for part in parts if math.isfinite(part.bandwidth)] or parts
        return local[len(local) // 2].windows

    def at(self, targets: Places, terms: Array, runner: Runner) -> Solution:
        probes = self.probed(runner.part(0, 0.3))[0]
        entries_each = 6 * terms.shape[1] * len(probes.sets[0])
        blocks, found = index_blocks(len(targets), entries_each), []
        for index, rows in enumerate(blocks):
            step = runner.part(0.3, 1).step(index, len(blocks))
            some = targets.subset(rows)
            windows = [part.windows.at(some) for part in self.model.parts]
            solution = self.values(windows, terms[rows], step.part(0, 0.1))
            found.append(
                with_variances(solution, self.measure(windows, terms[rows], step.part(0.1, 1)))
            )
        return Solution(
            *(np.concatenate(parts) for parts in zip(*(vars(s).values() for s in found)))
        )

    def bias(self, runner: Runner) -> Array:
        """Against the local quadratic fit at the same bandwidths."""
        windows = [part.windows for part in self.model.parts]
        own = self.values(windows, self.model.data.terms, runner.part(0, 0.1))
        return (
            own.parameters[:, 0, :, 0] - self.quadratic(runner.part(0.1, 1)).parameters[:, 0, :, 0]
        )

    def quadratic(self, runner: Runner) -> Solution:
        old = self.model
        roomy = list(old.structure.bandwidths)
        for part in old.parts:
            size = replace(part.design, degree=2).size(old.places.space.axes)
            weighting = replace(part.weighting, fewest=size + 1)
            for term in part.kept:
                roomy[term] = roomy_bandwidth(weighting, part.bandwidth, runner.part(0, 0))
        structure = replace(old.structure, bandwidths=tuple(roomy))
        model = Model(old.data, old.settings, structure, old.places, degree=2)
        split = model.split(old.data.response[:, None], Accuracy(1e-7, False), runner.part(0, 0.3))
        curved = Additive(model, split.partials, self.error_variances)
        windows, terms = [part.windows for part in model.parts], old.data.terms
        solution = curved.values(windows, terms, runner.part(0.3, 0.4))
        return with_variances(solution, curved.measure(windows, terms, runner.part(0.4, 1)))

    def values(self, windows: list[Windows], terms: Array, runner: Runner) -> Solution:
        model, centred = self.model, terms - self.model.means
        found = [
            part.solve(own, centred, partial, runner.step(k, len(windows)), Detail.PARAMETERS)
            for k, (part, own, partial) in enumerate(zip(model.parts, windows, self.partials))
        ]
        parameters = self._reported([solution.parameters for solution in found])
        parameters[:, 0, 0] += model.reporting[1]
        unknown = unknown_terms(model, windows, runner.part(1, 1))
        parameters[np.broadcast_to(unknown[:, None], parameters.shape[:3])] = np.nan
        starved = np.any([solution.starved for solution in found], axis=0)
        parameters[starved] = np.nan
        known = np.all([solution.fitted_known for solution in found], axis=0)
        # A term that its window has never seen at work can predict only its absence.
        known &= ~(unknown[:, 1:] & (terms[:, 1:] != 0) & ~unknown[:, :1]).any(axis=1)
        return replace(
            found[0],
            fitted=np.sum([solution.fitted for solution in found], axis=0),
            starved=starved,
            parameters=parameters,
            fitted_known=known,
        )

    def _reported(self, parameters: list[Array]) -> Array:
        """The parts' (m, monomials, own terms, r) as the user's (m, monomials, p, r)."""
        model, matrix = self.model, self.model.reporting[0]
        monomials = len(polynomials.monomials(model.places.space.axes, min(model.degree, 1)))
        joined = np.zeros((len(parameters[0]), monomials, len(matrix), parameters[0].shape[3]))
        for part, own in zip(model.parts, parameters):
            for term in part.kept:
                values = own[:, :monomials, part.smoothed.index(term)]
                joined[:, : values.shape[1], term] += matrix[term, term] * values
                if term and matrix[0, term]:
                    joined[:, : values.shape[1], 0] += matrix[0, term] * values
        return joined

    def probed(self, runner: Runner) -> tuple[Probes, Array]:
        """The probes, and their partials (parts, n, r). Worked out once."""
        if self._probed is None:
            model, structure = self.model, self.model.structure
            probes = probes_for(model.places, model.terms, structure.probes, structure.seed)
            if self.error_variances is not None:
                spread = np.sqrt(self.error_variances)[:, None]
                probes = replace(probes, responses=probes.responses * spread)
            shape = len(model.parts), *probes.responses.shape
            partials = np.empty(shape, dtype=float if probes.exact else np.float32)
            blocks = index_blocks(shape[2], shape[0] * shape[1])
            for index, block in enumerate(blocks):
                accuracy, step = _EXACT if probes.exact else _ROUGH, runner.step(index, len(blocks))
                split = model.split(probes.responses[:, block], accuracy, step)
                partials[:, :, block] = split.partials
                self.probes_converged &= split.converged
            self._probed = probes, partials
        return self._probed

    def measure(self, windows: list[Windows], terms: Array, runner: Runner) -> Measured:
        probes, partials = self.probed(runner.part(0, 0.6))
        centred, runner = terms - self.model.means, runner.part(0.6, 1)
        found = [
            self._measured(
                windows, centred, probes, partials, chosen, runner.step(k, len(probes.sets))
            )
            for k, chosen in enumerate(probes.sets)
        ]
        return Measured(*(np.array(arrays) for arrays in zip(*found)))

    def _measured(
        self,
        windows: list[Windows],
        terms: Array,
        probes: Probes,
        partials: Array,
        chosen: Array,
        runner: Runner,
    ) -> tuple[Array, Array, Array]:
        parts, at_home = self.model.parts, windows[0].targets is self.model.places
        readers = probes.readers[:, chosen] if at_home else np.zeros((1, len(chosen)))
        parameters, fitted, leverage = (
            [],
            np.zeros((len(terms), len(chosen))),
            np.zeros(terms.shape),
        )
        for index, (part, own) in enumerate(zip(parts, windows)):
            step = runner.step(index, len(parts))
            responses = partials[index][:, chosen].astype(float)
            if not probes.exact:
                responses = np.hstack([responses, probes.responses[:, chosen]])
            solution = part.solve(
                own, terms, responses, step, Detail.VARIANCES, self.error_variances
            )
            values, share = (
                solution.parameters[..., : len(chosen)],
                solution.fitted[:, : len(chosen)],
            )
            leverage[:, part.kept] = _term_leverage(part, terms, values, share, readers)
            if not probes.exact:
                # The part alone has known variances. The probes misjudge those in nearly the
                # same way, so most of their error can be divided out.
                alone, fitted_alone = (
                    a[..., len(chosen) :] for a in (solution.parameters, solution.fitted)
                )
                values = values * _correction(solution.variances, alone)
                share = share * _correction(solution.fitted_variance, fitted_alone)
                missed = solution.leverage - (fitted_alone * readers).sum(axis=1)
                leverage[:, part.kept] += part.whole * missed[:, None] / len(part.kept)
            parameters.append(values)
            fitted += share
        return _sum_squares(self._reported(parameters)), _sum_squares(fitted), leverage


def _term_leverage(part: Part, terms: Array, values: Array, share: Array, readers: Array) -> Array:
    """(m, kept). What a NaN coefficient hides is shared out, so that the total stays right."""
    own = [part.smoothed.index(term) for term in part.kept]
    by_term = np.nan_to_num(
        terms[:, part.kept] * (values[:, 0, own] * readers[:, None]).sum(axis=2)
    )
    hidden = (share * readers).sum(axis=1) - by_term.sum(axis=1)
    return by_term + hidden[:, None] / len(own)


def _sum_squares(values: Array) -> Array:
    return np.einsum("...r,...r->...", values, values)


def _correction(exact: Array, probed: Array) -> Array:
    return np.sqrt(exact / _sum_squares(probed).clip(min=1e-300))[..., None]


def index_blocks(count: int, entries_each: int) -> list[Array]:
    """The indices up to `count`, in blocks that bound the memory."""
    blocks = min(count, math.ceil(count * entries_each / _BLOCK_ENTRIES))
    return np.array_split(np.arange(count), blocks)


def with_variances(solution: Solution, measured: Measured) -> Solution:
    unknown = np.isnan(solution.parameters[..., 0])
    return replace(
        solution,
        variances=np.where(unknown, np.nan, measured.variances.mean(axis=0)),
        fitted_variance=measured.fitted_variance.mean(axis=0),
        leverage=measured.term_leverage.mean(axis=0).sum(axis=1),
    )
