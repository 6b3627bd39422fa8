"""A local fit as a linear map, which is solved once and then applied to any responses.

The solver is given the identity in place of the responses' sums. What it returns is how each
estimate follows those sums.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base import polynomials
from ..base.arrays import Array
from ..base.blas import product
from ..base.polynomials import outer_rows
from ..geometry.patches import Patch, Sums
from ..geometry.stored_weights import WeightCache, WindowWeights
from ..geometry.windows import Windows, scatter_rows
from ..run.running import check_cancelled, run_pass
from .equations import Design, Origin
from .least_squares import Detail, Solution, Solver, Task
from .local_fit import high_leverage_rows

_FEW_RESPONSES = 8
_ROOM_FOR_REDONE = 4e7  # bytes
_PASSES, _PASSES_PER_RESPONSE = 0.1, 0.01  # what an application counts for, and each response
_WORTH_THREADS = 50_000  # targets times responses


class Operator:
    """For least squares at one bandwidth, without an anchor. It gives no variances.

    `terms` (m, p) are those at the windows' targets.
    """

    def __init__(
        self,
        windows: Windows,
        stored: WindowWeights,
        design: Design,
        terms: Array,
        detail: Detail,
    ) -> None:
        self._absorbs_level = design.intercept
        self._terms = terms.shape[1]
        self._cost = min(max(windows.passes, 0.3), 1.0)
        self._unit, blocks = _solved(windows, stored, design, terms, detail)
        rows = high_leverage_rows(windows, self._unit)
        self._redone = []
        if windows.interpolated:  # whose error can make a window look singular
            unknown = (b.rows[np.isnan(b.coefficients).any(axis=(1, 2))] for b in blocks)
            rows = np.union1d(rows, np.concatenate(list(unknown)))
        if len(rows):
            exact = windows.around(rows)
            unit, redone = _solved(
                exact, WindowWeights(exact, _ROOM_FOR_REDONE), design, terms[rows], detail
            )
            scatter_rows(self._unit, unit, windows, rows)
            self._redone = [block._replace(rows=rows[block.rows]) for block in redone]
        self._jobs = [blocks[start::8] for start in range(min(8, len(blocks)))]
        self._estimates = blocks[0].coefficients.shape[1]
        self.size = sum(block.design.nbytes + 3 * block.coefficients.nbytes for block in blocks)

    def __call__(self, responses: Array) -> Solution:
        """In the precision of the `responses` (n, r)."""
        targets = len(self._unit.leverage)
        count = responses.shape[1]
        responses = np.ascontiguousarray(responses)  # or taking rows would copy it each time
        level = responses.mean(axis=0) if self._absorbs_level else None
        values = np.empty((targets, self._estimates, count), responses.dtype)

        def work(blocks: list[_PatchMap]) -> None:
            check_cancelled()
            for block in blocks:
                values[block.rows] = block.applied(responses, level)

        threaded = targets * count > _WORTH_THREADS
        jobs = self._jobs if threaded else [[block for job in self._jobs for block in job]]
        passes = self._cost * (_PASSES + _PASSES_PER_RESPONSE * count) * targets / len(responses)
        run_pass(work, jobs, passes, threaded)
        work(self._redone)
        if level is not None:
            values[:, :2] += level  # the fitted value and the intercept
        parameters = values[:, 1:].reshape(targets, -1, self._terms, count)
        return self._unit._replace(fitted=values[:, 0], parameters=parameters)


def cached_operator(windows: Windows, design: Design, terms: Array) -> Operator:
    """For the fitted values. The run keeps it while there is room, and the design lasts."""
    stored, operators = WeightCache.of_run().get(windows)
    if design not in operators:
        operators[design] = Operator(windows, stored, design, terms, Detail.FITTED)
    operator: Operator = operators[design]
    return operator


def _solved(
    windows: Windows, stored: WindowWeights, design: Design, terms: Array, detail: Detail
) -> tuple[Solution, list[_PatchMap]]:
    monomials = polynomials.monomials(windows.targets.positions.shape[1], design.degree)
    nothing = np.zeros((1, len(monomials) * terms.shape[1]))
    # Several terms can be nearly collinear, which single precision would not bear.
    dtype = stored.dtype if terms.shape[1] == 1 else float
    solver = _UnitSolver(windows, stored, Task(design, nothing, detail, terms, None), dtype)
    unit = solver.run()
    coefficients = unit.fitted[:, None].astype(dtype)
    if detail >= Detail.PARAMETERS:
        by_parameter = unit.parameters.reshape(len(terms), -1, nothing.size)
        coefficients = np.hstack([coefficients, by_parameter])
    blocks = [
        _PatchMap(stored, patch, patch.rows, solver.designs[id(patch)], coefficients[patch.rows])
        for job in stored.jobs
        for patch in job
    ]
    return unit._replace(fitted=nothing[:0], parameters=nothing[:0]), blocks


class _UnitSolver(Solver):
    """It keeps each patch's local design, by the patch's identity."""

    def __init__(self, windows: Windows, stored: WindowWeights, task: Task, dtype: type) -> None:
        super().__init__(windows, task)
        self._stored, self._dtype = stored, dtype
        self.designs: dict[int, Array] = {}

    def visit(self, threaded: bool) -> None:
        jobs, credited = self._stored.jobs, self.windows.credited
        run_pass(lambda job: self._work(credited(job)), jobs, 0, threaded)

    def sums(self, patch: Patch, origin: Origin) -> Sums:
        size = self.responses.shape[1]
        nodes = len(patch.nodes)
        design = self.designs[id(patch)] = np.empty((size, len(patch.near)), self._dtype)
        sums = np.zeros((self.widths[0], 1, nodes))
        for part, weights in self._stored.weights(patch, self.moment_rows):
            moments, design[:, part] = self.design_columns(origin, patch.near[part])
            # Only a lone sum of squares, in which nothing cancels, can bear single precision.
            moments = moments.astype(self._dtype if size == 1 else float, copy=False)
            by_row = weights.T.astype(moments.dtype, copy=False)
            sums[: self.moment_rows, 0] += product(moments, by_row)
        sums[self.moment_rows :: size + 1] = 1.0
        starved = self._stored.starved[id(patch)][None]
        return Sums(sums, sums[:0], starved, np.zeros_like(starved))


class _PatchMap(NamedTuple):
    """The map for one patch's targets."""

    stored: WindowWeights
    patch: Patch
    rows: Array
    design: Array  # (q, near)
    coefficients: Array  # (rows, estimates, q)

    def applied(self, responses: Array, level: Array | None) -> Array:
        """(rows, estimates, r)."""
        patch = self.patch
        size, _ = self.design.shape
        count = responses.shape[1]
        many = count > _FEW_RESPONSES
        exact = patch.interpolator is None
        direct = many and exact and size > 1 and self.coefficients.shape[1] == 1
        sums = np.zeros((len(patch.nodes), count * (1 if direct else size)), self.design.dtype)
        for part, weights in self.stored.weights(patch, size * count):
            design = self.design[:, part]
            block = responses.take(patch.near[part], axis=0)
            block = (block if level is None else block - level).astype(design.dtype, copy=False)
            if direct:  # the rows of the hat matrix
                sums += product(weights * product(self.coefficients[:, 0], design), block)
            elif count > len(weights):
                sums += product(outer_rows(weights, design), block).reshape(sums.shape)
            else:
                columns = design.T[:, :, None] * block[:, None]
                sums += product(weights, columns.reshape(len(block), -1))
        if direct:
            return sums[:, None]
        if patch.interpolator is not None:
            sums = product(patch.interpolator.T.astype(sums.dtype), sums)
        return np.einsum("mfq,mqr->mfr", self.coefficients, sums.reshape(-1, size, count))
