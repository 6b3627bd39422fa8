"""Gauss-Seidel sweeps over an additive model's parts, and two ways to hasten them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base import polynomials
from ..base.arrays import Array
from ..base.products import product
from ..smoothers.part import Part, Smooth

_HISTORY_BYTES = 2**28
_DEPTHS = 3, 40

_DEGREES, _MOST_ENTRIES = (3, 2, 1), 2e7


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
        ends = np.cumsum([own.shape[1] for own in self._surfaces])
        surfaces = np.zeros((len(parts), len(self._surfaces[0]), ends[-1]), np.float32)
        for whole, own, end in zip(surfaces, self._surfaces, ends):
            whole[:, end - own.shape[1] : end] = own
        smoothers = [part.smoother(interpolate=True) for part in parts]
        swept = sweep(smoothers, 0 * surfaces[0], surfaces)[1]
        self._swept = swept.reshape(-1, ends[-1])
        # Along what sweeps hardly change, terms cannot be told apart, and a step would run wild.
        self._inverse = np.linalg.pinv(self._along(surfaces - swept).astype(float), rcond=1e-5)

    def _along(self, changes: Array) -> Array:
        return np.vstack([product(own.T, change) for own, change in zip(self._surfaces, changes)])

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
        each = (polynomials.monomials(len(p.metric.axes), degree_of(p, most)) for p in parts)
        return rows * len(parts) * sum(map(len, each))

    most = next((d for d in _DEGREES if entries(d) < _MOST_ENTRIES), 0)
    surfaces = []
    for part in parts:
        shapes = polynomials.of_standardised(part.metric.places.coords, degree_of(part, most))
        columns = shapes.T * part.design.terms
        surfaces.append(np.linalg.qr(columns)[0].astype(np.float32))
    return surfaces
