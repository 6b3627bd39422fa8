"""The solver's entrance, and local likelihood by IRLS (Nakaya and others 2005).

Each target maximises its own weighted likelihood. At the maximum, the last Newton step is a
weighted least squares problem, which the solver then finishes as it would any other.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..base.arrays import Array
from ..base.blas import product
from ..geometry.patches import Patch, Sums
from ..geometry.windows import Rows, Windows, over_targets, scatter_rows
from ..model.data import Data
from ..model.families import Family, settled_family
from ..model.settings import Settings
from ..run.running import check_cancelled
from .equations import Design, Equations, Origin, offsets_from
from .least_squares import Detail, Solution, Solver, Task
from .penalties import StabiliserPenalty

_Observations = tuple[Array, Array, Array, Array]
"""Observation rows, their moment columns, their local design, and the nodes' weights."""

_MOST_REDONE = 48
_MOST_STEPS = 22  # a finite maximum is reached in about six; an infinite one never
_TOLERANCE = 1e-5  # the root mean square of a step in the linear predictor; the next is its square
_CACHED_ENTRIES = 2**22


def solve(
    windows: Windows,
    design: Design,
    responses: Array,
    detail: Detail = Detail.VARIANCES,
    *,
    target_terms: Array | None = None,
    error_variances: Array | None = None,
) -> Solution:
    """Fit the (n, r) `responses` around each of the windows' targets.

    `target_terms` (m, p) are the terms at the targets, which other places than observations need.
    `error_variances` (n,) turns the variances into the sandwich diag(C V Cᵀ).
    """
    at_targets = design.terms[windows.rows] if target_terms is None else target_terms
    work = partial(_solved, Task(design, responses, detail, at_targets, error_variances))
    solution = Solution(*over_targets(windows, work))
    rows = high_leverage_rows(windows, solution)
    if len(rows):
        scatter_rows(solution, work(windows.around(rows), rows), windows, rows)
    return solution


def _solved(task: Task, windows: Windows, rows: Rows) -> Solution:
    solver = Solver if task.design.family.least_squares else LikelihoodSolver
    return solver(windows, task._replace(target_terms=task.target_terms[rows])).run()


def high_leverage_rows(windows: Windows, solution: Solution) -> Array:
    """The targets where an error of interpolation would count most: those that extrapolate."""
    if not windows.interpolated:
        return np.arange(0)
    leverage = solution.leverage.reshape(*windows.squared_radii.shape, -1)[..., 0]  # least shrunk
    excess = (np.abs(leverage) / np.abs(leverage).mean(axis=1, keepdims=True)).max(axis=0)
    rows = np.argpartition(excess, -_MOST_REDONE)[-_MOST_REDONE:]
    return rows[excess[rows] > 10]


class LikelihoodSolver(Solver):
    """For one response column. Of several strengths, all but the middle one get one step."""

    def sums(self, patch: Patch, origin: Origin) -> Sums:
        by_bandwidth = [
            _IRLS(self, replace(patch, squared_radii=radii[None]), origin).run()
            for radii in patch.squared_radii
        ]
        return Sums(*(np.stack(parts, axis=-2) for parts in zip(*by_bandwidth)))


class _IRLS:
    """One patch at one bandwidth. `theta` (design columns, nodes) is about the tile's origin."""

    def __init__(self, solver: LikelihoodSolver, patch: Patch, origin: Origin) -> None:
        self._solver, self._patch, self._origin = solver, patch, origin
        self._family = solver.design.family
        self._response = solver.responses[:, 0]
        small = len(patch.near) * (len(patch.nodes) + solver.moment_rows) < _CACHED_ENTRIES
        self._cached = list(self._fresh_blocks()) if small else None
        self._size = solver.tile_monomials * len(origin.shift)
        self._strength = solver.strengths[len(solver.strengths) // 2]
        centre, unit = origin.centre[:, None], origin.unit[:, None]
        self._affine = offsets_from(patch.targets, patch.nodes, centre, unit)

    def _fresh_blocks(self) -> Iterator[_Observations]:
        for near in self._patch.blocks(self._solver.widths[0]):
            moments, design = self._solver.design_columns(self._origin, near)
            yield near, moments, design, next(self._patch.weights(near))

    def _blocks(self) -> Iterator[_Observations]:
        check_cancelled()
        return self._fresh_blocks() if self._cached is None else iter(self._cached)

    def _offsets(self, near: Array) -> Array:
        offsets = self._solver.design.offsets
        return np.zeros(len(near)) if offsets is None else offsets[near]

    def _start(self) -> tuple[Array, Array, Array]:
        """The window's mean as theta, each column's weighted spread, and the starved windows."""
        totals = np.zeros((4 + self._size, len(self._patch.nodes)))
        for near, _, design, weights in self._blocks():
            exposures = np.exp(self._offsets(near))
            totals[1:] += product(
                np.vstack([design[0], self._response[near], exposures, design**2]), weights.T
            )
            totals[0] += self._patch.count(weights)
        count, mass, events, exposure = totals[:4]
        theta = np.zeros(totals[4:].shape)
        theta[0] = self._family.level(events, exposure.clip(min=1e-300))
        spreads = np.sqrt(totals[4:] / mass.clip(min=1e-300))
        return theta, spreads, count < self._patch.weighting.min_neighbours

    def _evaluate(self, theta: Array, nodes: Array, final: bool = False) -> list[Array]:
        """The log likelihood, the score and the information; at the end, the last step's sums."""
        solver, family = self._solver, self._family
        last_sizes = (solver.widths[0] - solver.moment_rows, solver.widths[1]) if final else (0, 0)
        sizes = 1, self._size, solver.moment_rows, *last_sizes
        sums = [np.zeros((size, len(nodes))) for size in sizes]
        for near, moments, design, all_weights in self._blocks():
            weights = all_weights if len(nodes) == len(all_weights) else all_weights[nodes]
            linear = product(theta.T, design)
            response = self._response[near]
            eta = linear + self._offsets(near)
            mean = family.mean(eta)
            likelihood, score, curvature = family.newton_terms(response, eta, mean)
            information = weights * (family.information(mean) if final else curvature)
            sums[0] += np.einsum("mc,mc->m", weights, likelihood)
            sums[1] += product(design, (weights * score).T)
            sums[2] += product(moments, information.T)
            if final:
                by_response = sums[3].reshape(self._size, -1, len(nodes))
                by_response[:, 0] += product(design, (information * linear).T)
                for index, column in enumerate(solver.responses[near, 1:].T, start=1):
                    by_response[:, index] += product(design * column, information.T)
            if len(sums[4]):
                sums[4] += product(moments, (weights * information).T)
        return sums

    def _penalty(self, nodes: Array, local: Array) -> tuple[StabiliserPenalty | None, Array, Array]:
        """The stabiliser's, and what it takes off the log likelihood and score at `local`."""
        solver = self._solver
        origin = self._origin
        radii = self._patch.squared_radii[0, nodes]
        penalty = solver.stabiliser_penalty(radii, origin.shift[:, None], origin.unit[:, None])
        if penalty is None:
            return None, np.zeros(len(nodes)), np.zeros(local.shape)
        departures = local.copy()
        if solver.anchored:
            departures[1 : len(origin.shift)] -= solver.anchored.slopes[:, :1]
        matrices = penalty.added_to(np.zeros((len(local), *local.shape)), self._strength)
        slope = np.einsum("abm,bm->am", matrices, departures)
        return penalty, np.einsum("am,am->m", slope, departures) / 2, slope

    def run(self) -> tuple[Array, Array, Array, Array]:
        start, spreads, starved = self._start()
        space, design = self._patch.targets.space, self._solver.design
        # Each node's own parameters, which a penalty needs, follow theta as further rows.
        both = np.vstack([start, start[:1], np.zeros((design.size(space.axes) - 1, len(starved)))])
        theta, local = np.split(both, [self._size])
        steps = np.zeros(both.shape)
        best = np.full(len(starved), -np.inf)
        active = np.flatnonzero(~starved)
        for _ in range(_MOST_STEPS):
            if not len(active):
                break
            (likelihood,), score, information = self._evaluate(theta[:, active], active)[:3]
            penalty, deduction, slope = self._penalty(active, local[:, active])
            likelihood -= deduction
            affine = self._affine[..., active]
            equations = Equations(design, information, affine, space.has_map_plane)
            right = equations.right_sides(score) - slope[:, None]
            step = equations.factor(penalty, self._strength).solve(right)
            newton = np.vstack([equations.about_origin(step), step[:, 0]])
            overshot = likelihood < best[active] - 1e-9 * (1 + np.abs(likelihood))
            both[:, active] += np.where(overshot, -steps[:, active] / 2, newton)
            steps[:, active] = np.where(overshot, steps[:, active] / 2, newton)
            best[active] = np.where(overshot, best[active], likelihood)
            sizes = np.linalg.norm(newton[: self._size] * spreads[:, active], axis=0)
            active = active[overshot | (sizes > _TOLERANCE)]
        # Without a finite maximum, the window's mean stands in, so that the search can go on.
        unbounded = np.isin(np.arange(len(starved)), active)
        theta[:, unbounded] = start[:, unbounded]
        _, score, information, working, square = self._evaluate(
            theta, np.arange(len(starved)), final=True
        )
        working[:: len(working) // self._size] += score * ~(unbounded | starved)
        return np.vstack([information, working]), square, starved, unbounded


def ordinary_glm(data: Data, settings: Settings) -> Solution:
    """At the family's overdispersion as it stands."""
    plain = replace(settings, degree=0, past_only=False, scales=None)
    everywhere = Windows(plain.weighting(plain.places(data.coords), 1, 0), [math.inf])
    return solve(everywhere, Design.of(data, plain), data.response[:, None])


def with_ordinary_overdispersion(data: Data, settings: Settings) -> Settings:
    """If the family has one, with that of the ordinary model."""

    def linear_with(family: Family) -> Array:
        return ordinary_glm(data, replace(settings, family=family)).fitted[:, 0]

    family = settings.family
    first = family.fitted_to(data.response, family.null_mean(data))
    return replace(settings, family=settled_family(first, data, linear_with, tolerance=1e-6))
