"""Solve the backfitting equations f_k = S_k·(y − Σ other f) at given bandwidths.

Sweeps are Gauss-Seidel (Hastie and Tibshirani 1990), hastened by Anderson (1965) mixing and by
deflation (Nicolaides 1987). Counts and yes/no outcomes repeat them on the working response, which
is local scoring (Hastie and Tibshirani 1986).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base import polynomials
from ..base.arrays import Array
from ..base.blas import product
from ..geometry.patches import interpolates
from ..model.data import separation_error
from ..model.families import step_size, step_towards
from ..solver.local_fit import ordinary_glm, with_ordinary_overdispersion
from .parts import Part, Smooth, TermTable

Decompose = Callable[[TermTable, "Accuracy", "Array | None"], "Backfit"]
"""A model's fit to a table's working response, from some components."""

# Sweeps, and the room for what hastens them
MOST_SWEEPS = 500
_MENDED = 1e-3  # the share of a defect that quick sweeps may leave
_HISTORY_BYTES = 2**28
_DEPTHS = 3, 40
_DEGREES, _MOST_ENTRIES = (3, 2, 1), 2e7

# Local scoring
_MOST_STEPS = 100
_SETTLES_FAMILY = 1e-6  # after a smaller step, a new overdispersion would differ by rounding
_FIRST_CHANGE, _INNER_SHARE = 0.1, 0.03  # a step's backfit need be only so much finer than it


@dataclass(frozen=True)
class Accuracy:
    tolerance: float  # on a sweep's change, beside the spread of the responses
    interpolate: bool  # wide windows may be interpolated
    most_sweeps: int = MOST_SWEEPS
    deflation: Deflation | None = None  # of the parts that are backfitted


PROVISIONAL = Accuracy(1e-4, interpolate=True, most_sweeps=30)
"""For a fit that only leads to the next bandwidths or weights."""
BETWEEN_SEARCHES = Accuracy(1e-2, interpolate=True, most_sweeps=8)


@dataclass(frozen=True)
class Backfit:
    """What each part is fitted to and what it gives, as (parts, n, r), and how sweeps went."""

    partial_residuals: Array
    components: Array
    changes: tuple[float, ...] = ()
    converged: bool = True
    provisional: bool = False

    def after(self, responses: Array, component: Array) -> Backfit:
        """With a part in front, which was fitted to the responses themselves."""
        return replace(
            self,
            partial_residuals=np.concatenate([responses[None], self.partial_residuals]),
            components=np.concatenate([component[None], self.components]),
        )


def backfit(
    parts: Sequence[Part], responses: Array, accuracy: Accuracy, start: Array | None = None
) -> Backfit:
    """In the precision of the `responses`."""
    if start is None:
        start = np.zeros((len(parts), *responses.shape), responses.dtype)
    weights = parts[0].design.weights
    # Changes are weighted, or rows that hardly count would decide when to stop.
    roots = np.ones((len(responses), 1)) if weights is None else np.sqrt(weights)[:, None]
    scale = np.linalg.norm(roots * (responses - np.average(responses, 0, weights))) or 1.0
    scales = (roots / scale).astype(responses.dtype)
    smoothers = [part.smoother(interpolate=accuracy.interpolate) for part in parts]
    if accuracy.interpolate or len(parts) == 1 or not interpolates(parts[0].weighting):
        return _swept(smoothers, responses, start, accuracy, scales)
    quick = [part.smoother(interpolate=True) for part in parts]
    return _refined(smoothers, quick, responses, start, accuracy, scales)


def sweep(
    smoothers: Sequence[Smooth], responses: Array, components: Array, offsets: Array | None = None
) -> tuple[Array, Array]:
    """Each part's partial residuals and new component. `offsets` are added to what it smooths."""
    partial_residuals, swept = np.empty_like(components), np.empty_like(components)
    residuals = responses - components.sum(axis=0)
    for index, smooth in enumerate(smoothers):
        partials = np.add(residuals, components[index], out=partial_residuals[index])
        swept[index] = smooth(partials).fitted
        if offsets is not None:
            swept[index] += offsets[index]
        np.subtract(partials, swept[index], out=residuals)
    return partial_residuals, swept


def _swept(
    smoothers: list[Smooth],
    responses: Array,
    components: Array,
    accuracy: Accuracy,
    scales: Array,
    offsets: Array | None = None,
) -> Backfit:
    """`scales` (n, 1) make changes relative. `offsets` are added to what the smoothers give."""
    mixer, changes = Anderson(components), []
    while True:
        partial_residuals, swept = sweep(smoothers, responses, components, offsets)
        change = swept - components
        changes.append(float(np.linalg.norm(change * scales)))
        converged = changes[-1] < accuracy.tolerance or len(smoothers) == 1
        if converged or len(changes) >= accuracy.most_sweeps:
            return Backfit(partial_residuals, swept, tuple(changes), converged)
        if accuracy.deflation is not None:
            swept += accuracy.deflation.correction(change)
            np.subtract(swept, components, out=change)
        change *= scales
        components = mixer.next_guess(swept.ravel(), change.ravel()).reshape(components.shape)


def _refined(
    exact: list[Smooth],
    quick: list[Smooth],
    responses: Array,
    components: Array,
    accuracy: Accuracy,
    scales: Array,
) -> Backfit:
    """Exact sweeps are expensive, so they only measure what is amiss, and quick ones mend that."""
    changes: list[float] = []
    while True:
        partials = responses - components.sum(axis=0) + components
        smoothed = np.array(
            [smooth(residuals).fitted for smooth, residuals in zip(exact, partials)]
        )
        defects = smoothed - components
        changes.append(float(np.linalg.norm(defects * scales)))
        if changes[-1] < accuracy.tolerance:
            return Backfit(partials, smoothed, tuple(changes))
        if len(changes) > 2 and not changes[-1] < changes[-2] / 2:
            fit = _swept(exact, responses, components, accuracy, scales)
            return replace(fit, changes=(*changes, *fit.changes))
        inner = replace(accuracy, tolerance=max(_MENDED * changes[-1], accuracy.tolerance / 3))
        correction = _swept(quick, 0 * responses, defects, inner, scales, defects)
        components = components + correction.components


class Anderson:
    """A sweep is a linear map, so the next guess can be the mix of recent sweeps whose changes
    cancel best. That converges where plain sweeps crawl.
    """

    def __init__(self, like: Array) -> None:
        depth = int(np.clip(_HISTORY_BYTES // (2 * like.nbytes), *_DEPTHS))
        self._guess_steps, self._change_steps = np.empty((2, depth, like.size), like.dtype)
        self._gram = np.zeros((depth, depth))
        self._last: tuple[Array, Array] | None = None
        self._count = 0

    def next_guess(self, guess: Array, change: Array) -> Array:
        last, self._last = self._last, (guess, change)
        if last is None:
            return guess
        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        step = change - last[1]
        length = np.linalg.norm(step) or 1.0
        np.divide(guess - last[0], length, out=self._guess_steps[slot])
        np.divide(step, length, out=self._change_steps[slot])
        steps = self._change_steps[:used]
        overlaps = product(steps, change[:, None])[:, 0]
        with_newest = product(steps, steps[slot, :, None])[:, 0]
        self._gram[slot, :used] = self._gram[:used, slot] = with_newest
        least = 500 * np.finfo(guess.dtype).eps
        mix = np.linalg.lstsq(self._gram[:used, :used], overlaps, rcond=least)[0]
        return guess - product(mix.astype(guess.dtype)[None], self._guess_steps[:used])[0]


class Deflation:
    """Correlated terms pass smooth surfaces to and fro for dozens of sweeps. This solves for
    those outright: for each part, its term times a polynomial of position.

    It takes a sweep with as many responses as there are such surfaces, so it pays only for many.
    """

    def __init__(self, parts: Sequence[Part]) -> None:
        self._surfaces = _surfaces(parts)
        ends = np.cumsum([basis.shape[1] for basis in self._surfaces])
        surfaces = np.zeros((len(parts), len(self._surfaces[0]), ends[-1]), np.float32)
        for whole, basis, end in zip(surfaces, self._surfaces, ends):
            whole[:, end - basis.shape[1] : end] = basis
        smoothers = [part.smoother(interpolate=True) for part in parts]
        swept = sweep(smoothers, 0 * surfaces[0], surfaces)[1]
        self._swept = swept.reshape(-1, ends[-1])
        # Along what sweeps hardly change, terms cannot be told apart, and a step would run wild.
        self._inverse = np.linalg.pinv(self._along(surfaces - swept).astype(float), rcond=1e-5)

    def _along(self, changes: Array) -> Array:
        return np.vstack(
            [product(basis.T, change) for basis, change in zip(self._surfaces, changes)]
        )

    def correction(self, changes: Array) -> Array:
        """What further sweeps would add along those surfaces, after one that made these changes."""
        along = self._along(changes.astype(np.float32, copy=False))
        mixes = product(self._inverse, along).astype(np.float32)
        return product(self._swept, mixes).reshape(changes.shape)


def _surfaces(parts: Sequence[Part]) -> list[Array]:
    """Orthonormal for each part, and of as high a degree as there is room for."""
    rows = len(parts[0].design.terms)

    def degree_of(part: Part, most: int) -> int:
        return most if part.form == "local" else min(most, part.design.degree)

    def entries(most: int) -> int:
        by_part = (polynomials.monomials(len(p.axes.indices), degree_of(p, most)) for p in parts)
        return rows * len(parts) * sum(map(len, by_part))

    most = next((d for d in _DEGREES if entries(d) < _MOST_ENTRIES), 0)
    surfaces = []
    for part in parts:
        shapes = polynomials.of_standardised(part.axes.places.coords, degree_of(part, most))
        columns = shapes.T * part.design.terms
        surfaces.append(np.linalg.qr(columns)[0].astype(np.float32))
    return surfaces


def locally_scored(
    table: TermTable, decompose: Decompose, accuracy: Accuracy, start: Array | None
) -> tuple[TermTable, Backfit]:
    """The table whose working response gives back its own linear predictor, and that fit."""
    if table.linear is None:
        return table, decompose(table, accuracy, start)
    data, linear, change, share = table.data, table.linear, _FIRST_CHANGE, 1.0
    changes: list[float] = []
    for iteration in range(min(accuracy.most_sweeps, _MOST_STEPS)):
        tolerance = _INNER_SHARE * max(change, accuracy.tolerance)
        inner = Accuracy(tolerance, accuracy.interpolate, PROVISIONAL.most_sweeps)
        fit = decompose(table, inner, start)
        step = step_towards(linear, fit.components.sum(axis=0)[:, 0])
        start = fit.components
        before = change
        change = step_size(table.working, step)
        if iteration and change > before:  # sparse outcomes can make it swing
            share = max(share / 2, 0.25)
        linear = linear + share * step
        family = table.settings.family
        if change > _SETTLES_FAMILY:
            family = family.fitted_to(data.response, family.mean(linear + data.offsets))
        table = replace(table, settings=replace(table.settings, family=family), linear=linear)
        changes += fit.changes
        if change < accuracy.tolerance and fit.converged:
            return table, replace(fit, changes=tuple(changes))
    return table, replace(fit, changes=tuple(changes), converged=False)


def from_ordinary_glm(table: TermTable) -> TermTable:
    if table.settings.family.least_squares:
        return table
    settings = with_ordinary_overdispersion(table.data, table.settings)
    solution = ordinary_glm(table.data, settings)
    if solution.unbounded.any():
        raise separation_error(table.data)
    return replace(table, settings=settings, linear=solution.fitted[:, 0])
