"""The one local solver: weighted least squares around every target.

With weights W and local design D, C = (DᵀWD)⁻¹DᵀW, and C·y holds the coefficients and then
their derivatives: Brunsdon, Fotheringham and Charlton (1996, eq. 5) at degree 0, and Wang, Mei and
Yan (2008, eq. 13) at degree 1. Memory is that of a few tiles beside the results; time grows with
the number of targets times the observations in a window.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..base import polynomials
from ..base.arrays import Array
from ..base.polynomials import outer_rows, term_pairs
from ..geometry.patches import Patch, Sums
from ..geometry.windows import LIGHT_ROWS, Rows, Windows, slots_of
from ..run.running import check_cancelled
from .cholesky import products, quadratic_forms
from .equations import Anchored, Design, Equations, Origin, offsets_from
from .penalties import RidgePenalty, StabiliserPenalty

_BATCH_ENTRIES = 2**19
_LIGHT_COLUMNS = 16
_VARIANCE_ROUNDING = 1e-13  # a variance is trusted when 1,000 times its own rounding error


class Detail(IntEnum):
    """How much to work out. Each level includes those before it."""

    FITTED = 0
    PARAMETERS = 1
    VARIANCES = 2


class Solution(NamedTuple):
    """Results for m targets (bandwidth after bandwidth, if there are several) and r responses.

    What was not asked for is empty. Fitted values are linear predictors, without any offset.
    Variances are for a dispersion of 1. A stabiliser with s strengths takes one response, and
    gives (m, s) fitted values and leverages.
    """

    fitted: Array  # (m, r)
    leverage: Array  # (m,): the hat matrix's diagonal; means nothing at other places
    starved: Array  # (m,)
    unbounded: Array  # (m,): a likelihood without a finite maximum
    penalties: Array  # (m,), of the ridge
    shrunk: Array  # (m, 2): the share that a stabiliser took off departures, and off gradients
    parameters: Array  # (m, monomials, p, r); NaN where the window cannot tell
    fitted_known: Array  # (m,): always true at an observation
    variances: Array  # (m, monomials, p)
    fitted_variance: Array  # (m,)


class Task(NamedTuple):
    design: Design
    responses: Array
    detail: Detail
    target_terms: Array
    error_variances: Array | None


class _Piece(NamedTuple):
    """Sums for some targets, waiting to be solved. The last axis of each is the targets."""

    slots: Array
    weighted: Array
    square_weighted: Array
    starved: Array
    unbounded: Array
    squared_radii: Array
    origin: Array


class Solver:
    def __init__(self, windows: Windows, task: Task) -> None:
        design, responses, detail = task.design, task.responses, task.detail
        self.windows, self.design, self.detail = windows, design, detail
        self.target_terms, self.error_variances = task.target_terms, task.error_variances
        # Where an intercept will absorb it, taking off the mean keeps the sums precise.
        absorbed = design.intercept and design.family.least_squares
        self.level = responses.mean(axis=0) if absorbed else np.zeros(responses.shape[1])
        self.responses = responses - self.level
        self.strengths = design.stabiliser.strengths if design.stabiliser else (0.0,)
        self.anchored = Anchored.of(design, self.responses, task.error_variances)
        if self.anchored and detail == Detail.VARIANCES:
            self.responses = np.hstack([self.responses, self.anchored.covariances])

        terms, count = design.terms.shape[1], responses.shape[1]
        axes = windows.targets.space.axes
        columns = windows.targets.positions.shape[1]
        self.local_monomials = polynomials.monomials(axes, design.degree)
        self.tile_monomials = len(polynomials.monomials(columns, design.degree))
        pairs = len(term_pairs(terms)[0])
        self.moment_rows = pairs * len(polynomials.monomials(columns, 2 * design.degree))
        self.ridge_rows = 0 if design.ridge is None else pairs
        self.widths = (
            self.moment_rows + self.tile_monomials * terms * self.responses.shape[1],
            (self.moment_rows if detail >= Detail.VARIANCES else 0) + self.ridge_rows,
        )
        per_target = design.size(axes) ** 2 + self.widths[0]
        self.batch_size = int(np.clip(_BATCH_ENTRIES // per_target, 32, 4096))

        slots = len(windows.bandwidths) * len(windows.targets)
        estimated = slots if detail >= Detail.PARAMETERS else 0
        varied = slots if detail >= Detail.VARIANCES else 0
        shape = len(self.local_monomials), terms
        self.solution = Solution(
            fitted=np.empty((slots, count * len(self.strengths))),
            leverage=np.empty((slots, len(self.strengths)) if len(self.strengths) > 1 else slots),
            starved=np.empty(slots, dtype=bool),
            unbounded=np.empty(slots, dtype=bool),
            penalties=np.empty(0 if design.ridge is None else slots),
            shrunk=np.empty((estimated if design.stabiliser else 0, 2)),
            parameters=np.empty((estimated, *shape, count)),
            fitted_known=np.empty(estimated, dtype=bool),
            variances=np.empty((varied, *shape)),
            fitted_variance=np.empty(varied),
        )

    def run(self) -> Solution:
        light = len(self.design.terms) <= LIGHT_ROWS and sum(self.widths) <= _LIGHT_COLUMNS
        self.visit(threaded=not light)
        if self.windows.rows is not None:
            self._weigh_leverage(self.windows.rows)
        return self.solution

    def visit(self, threaded: bool) -> None:
        self.windows.visit(self._work, threaded)

    def _weigh_leverage(self, rows: Rows) -> None:
        """xᵀ(DᵀWD)⁻¹x becomes the hat matrix's diagonal once it has the row's own weight."""
        design = self.design
        shape = (-1, len(self.windows.targets), len(self.strengths))
        leverage = self.solution.leverage.reshape(shape)
        if design.weights is not None:
            leverage *= design.weights[rows, None]
        if not design.family.least_squares:
            offsets = 0 if design.offsets is None else design.offsets[rows, None]
            eta = self.solution.fitted.reshape(shape) + offsets
            leverage *= design.family.information(design.family.mean(eta))

    def _work(self, patches: Iterator[Patch]) -> None:
        waiting: list[_Piece] = []
        count = 0
        for patch in patches:
            for piece in self._pieces(patch):
                waiting.append(piece)
                count += len(piece.slots)
                if count > 0.75 * self.batch_size:
                    self._solve(waiting)
                    waiting, count = [], 0
        if waiting:
            self._solve(waiting)

    def design_columns(
        self, origin: Origin, near: Array, out: Array | None = None
    ) -> tuple[Array, Array]:
        """Pairs of terms times monomials (into `out`), and the local design, about the origin."""
        design, positions = self.design, self.windows.weighting.observations.positions
        terms = np.subtract(design.terms.take(near, axis=0).T, origin.shift[:, None], order="C")
        monomials = np.ones((1, len(near)))
        if design.degree:
            offsets = np.subtract(positions.take(near, axis=0).T, origin.centre[:, None], order="C")
            monomials = polynomials.evaluate(offsets / origin.unit[:, None], 2 * design.degree)
        if design.weights is not None:
            monomials *= design.weights[near]
        left, right, _ = term_pairs(len(terms))
        moments = outer_rows(terms[left] * terms[right], monomials, out)
        return moments, outer_rows(monomials[: self.tile_monomials], terms)

    def _columns(self, origin: Origin, near: Array) -> tuple[Array, Array]:
        columns = np.empty((self.widths[0], len(near)))
        moments, local_design = self.design_columns(origin, near, columns[: self.moment_rows])
        responses = np.ascontiguousarray(self.responses.take(near, axis=0).T)
        outer_rows(local_design, responses, columns[self.moment_rows :])
        second = moments if self.error_variances is None else moments * self.error_variances[near]
        if self.design.ridge is not None:
            pairs = moments[:: self.moment_rows // self.ridge_rows]
            second = np.vstack([second[: self.widths[1] - self.ridge_rows], pairs])
        return columns, second

    def sums(self, patch: Patch, origin: Origin) -> Sums:
        return patch.sums(lambda near: self._columns(origin, near), self.widths)

    def _pieces(self, patch: Patch) -> Iterator[_Piece]:
        origin = Origin.of(patch, self.design)
        sums = self.sums(patch, origin)
        step = max(1, self.batch_size // len(self.windows.bandwidths))
        for start in range(0, len(patch.rows), step):
            part = slice(start, start + step)
            slots = slots_of(self.windows, patch.rows[part])
            at_slots = (
                patch.at_rows(values, part).reshape(*values.shape[:-2], len(slots))
                for values in (*sums, patch.squared_radii)
            )
            origins = np.concatenate(origin)[:, None].repeat(len(slots), axis=1)
            yield _Piece._make([slots, *at_slots, origins])

    def _solve(self, pieces: list[_Piece]) -> None:
        check_cancelled()
        batch = _Piece(*(np.concatenate(parts, axis=-1) for parts in zip(*pieces)))
        targets, out, slots = self.windows.targets, self.solution, batch.slots
        rows = slots % len(targets)
        columns = targets.positions.shape[1]
        centre, unit, shift = np.split(batch.origin, [columns, 2 * columns])
        affine = offsets_from(targets, rows, centre, unit)
        ridge = None
        moments, crossed = np.split(batch.weighted, [self.moment_rows])
        square_moments, pairs = np.split(batch.square_weighted, [self.widths[1] - self.ridge_rows])
        if self.design.ridge is not None:
            ridge = RidgePenalty(pairs[term_pairs(len(shift))[2]], shift, self.design.ridge)
            out.penalties[slots] = ridge.sizes
        equations = Equations(self.design, moments, affine, targets.space.has_map_plane, ridge)
        right, with_anchor = np.split(equations.right_sides(crossed), [len(self.level)], axis=1)
        contrasts = self._contrasts(rows, shift, len(right))
        out.starved[slots], out.unbounded[slots] = batch.starved, batch.unbounded
        penalty = self.stabiliser_penalty(batch.squared_radii, shift, unit)
        for rung, strength in enumerate(self.strengths):
            factor = equations.factor(penalty, strength)
            solved = factor.solve(contrasts)
            values = products(solved.swapaxes(0, 1), right)
            values[:2] += self.level[:, None]  # the fitted value and the intercept
            leverage = np.einsum("am,am->m", solved[:, 0], contrasts[:, 0])
            if penalty and self.anchored:
                following = penalty.on_anchor(solved, strength)
                values += self.anchored.values(following)
                leverage += self.anchored.leverage(following, self.windows.rows, rows)
            out.fitted.reshape(len(out.fitted), len(self.strengths), -1)[slots, rung] = values[0].T
            out.leverage.reshape(len(out.fitted), -1)[slots, rung] = leverage
        if self.detail == Detail.FITTED:
            return
        unknown = factor.unknown(contrasts, solved) | batch.starved | batch.unbounded
        if penalty:
            out.shrunk[slots] = penalty.shares(solved, strength)
            # A gradient that the window cannot tell is not known to be zero.
            gradients = slice(1 + len(shift), None)
            plain = equations.factor()
            unknown[gradients] |= plain.unknown(contrasts[:, gradients])
        per_unit = self._per_unit(unit[columns - targets.space.axes :])
        if self.detail == Detail.VARIANCES:
            variances = quadratic_forms(equations.matrices(square_moments), solved)
            if penalty and self.anchored:
                variances += self.anchored.variances(following, solved, with_anchor)
            sizes = equations.sizes(square_moments)
            unknown |= variances < _VARIANCE_ROUNDING * np.einsum(
                "afm,afm,am->fm", solved, solved, sizes
            )
            out.fitted_variance[slots] = variances[0].clip(min=0.0)
            variances = np.where(unknown[1:], np.nan, variances[1:] * per_unit**2)
            out.variances[slots] = variances.T.reshape(-1, *out.variances.shape[1:])
        out.fitted_known[slots] = ~unknown[0]
        parameters = values[1:] * np.where(unknown[1:], np.nan, per_unit)[:, None]
        out.parameters[slots] = parameters.transpose(2, 0, 1).reshape(-1, *out.parameters.shape[1:])

    def stabiliser_penalty(
        self, squared_radii: Array, shift: Array, unit: Array
    ) -> StabiliserPenalty | None:
        stabiliser, weighting = self.design.stabiliser, self.windows.weighting
        units = unit[len(unit) - weighting.observations.space.axes :]
        return (
            StabiliserPenalty(stabiliser, weighting, squared_radii, shift, units)
            if stabiliser
            else None
        )

    def _contrasts(self, rows: Array, shift: Array, size: int) -> Array:
        """(q, 1 or 1 + q, m): the fitted value, then each parameter, with the shift undone."""
        terms = len(shift)
        wanted = size if self.detail >= Detail.PARAMETERS else 0
        contrasts = np.zeros((size, 1 + wanted, len(rows)))
        contrasts[:terms, 0] = self.target_terms.take(rows, axis=0).T - shift
        for first in range(0, wanted, terms):
            contrasts[first : first + terms, 1 + first] = -shift
        contrasts[np.arange(wanted), 1 + np.arange(wanted)] = 1.0
        return contrasts

    def _per_unit(self, axis_units: Array) -> Array:
        """(q, m): the factors that turn the parameters back into the coordinates' units."""
        factors = polynomials.evaluate(1 / axis_units, self.design.degree)
        return np.repeat(factors, self.design.terms.shape[1], axis=0)
