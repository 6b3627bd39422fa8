"""Where a term that is smoothed alone has nothing to go on.

A centred dummy is not zero where it is absent, so its smoother returns a number there. That
number is only a second intercept, and must not be reported as the dummy's effect.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..spatial.moments import local_moments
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
