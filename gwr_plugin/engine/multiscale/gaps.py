"""Where a term that is smoothed alone has nothing to go on, or no finite estimate.

A centred dummy is not zero where it is absent, so its smoother returns a number there. That
number is only a second intercept, and must not be reported as the dummy's effect.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Array
from ..spatial.kernels import FAINT
from ..spatial.moments import local_moments
from ..spatial.patches import Patch
from ..spatial.windows import Windows
from .additive import AdditiveModel


def unknown_terms(model: AdditiveModel, windows: list[Windows]) -> Array:
    """(m, p), at the targets of each part's `windows`."""
    terms, weights = model.table.data.terms, model.table.data.fit_weights
    unknown = np.zeros((len(windows[0].targets), terms.shape[1]), dtype=bool)
    of_intercept = next(around for part, around in zip(model.parts, windows) if 0 in part.kept)
    for part, around in zip(model.parts, windows):
        term = part.smoothed[0]
        if len(part.smoothed) > 1 or term == 0 or len(np.unique(terms[:, term])) == len(terms):
            continue
        flat, absent = _flat(around, terms[:, term], weights)
        like_intercept = flat & ~absent
        if like_intercept.any():
            like_intercept &= _flat(of_intercept, terms[:, term], weights)[0]
        unknown[:, term] = absent | like_intercept
        unknown[:, 0] |= like_intercept
    return unknown


def _flat(windows: Windows, values: Array, weights: Array | None) -> tuple[Array, Array]:
    """Where the values are all alike in the window, and where they are all zero."""
    moments = local_moments(windows, values[:, None], weights)
    flat = ~(moments.variances[:, 0] > 1e-12 * values.var())
    return flat, flat & ~(np.abs(moments.means[:, 0]) > 1e-6 * values.std())


def unbounded_places(model: AdditiveModel, windows: list[Windows]) -> Array:
    """(m,): where some term's window has outcomes that are all alike, or that it separates."""
    response, family = model.table.data.response, model.table.settings.family
    unbounded = np.zeros(len(windows[0].targets), dtype=bool)
    largest = 1 if family.binary else np.inf
    sides = response > 0, response < largest  # the rows that could be lower; higher
    for part, around in zip(model.parts, windows):
        if part.form == "local" and not family.least_squares:
            for values in part.design.terms.T:
                unbounded |= _separated(around, values, sides)
    return unbounded


def _separated(windows: Windows, values: Array, sides: tuple[Array, Array]) -> Array:
    least = np.full((2, len(windows.targets)), np.inf)
    most = -least

    def add(patch: Patch, near: Array) -> None:
        inside = next(patch.weights(near)) > FAINT
        rows = patch.rows
        for side, members in enumerate(sides):
            seen = np.where(inside & members[near], values[near], np.nan)
            least[side, rows] = np.fmin(least[side, rows], np.fmin.reduce(seen, axis=1))
            most[side, rows] = np.fmax(most[side, rows], np.fmax.reduce(seen, axis=1))

    def work(patches: Iterator[Patch]) -> None:
        for patch in patches:
            for near in patch.blocks(1):
                add(patch, near)

    windows.visit(work)
    alike = np.isinf(least).any(axis=0)
    varies = most.max(axis=0) > least.min(axis=0)
    return np.asarray(alike | varies & (most <= least[::-1]).any(axis=0))
