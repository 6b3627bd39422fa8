"""Where a term that is smoothed alone has nothing to go on.

A centred dummy is not zero where it is absent, so its smoother returns a number there. That
number is only a second intercept, and must not be reported as the dummy's effect.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..runner import Runner
from ..windows import Windows
from .model import Model


def unknown_terms(model: Model, windows: list[Windows], runner: Runner) -> Array:
    """(m, p), at the targets of each part's `windows`."""
    terms = model.data.terms
    unknown = np.zeros((len(windows[0].targets), terms.shape[1]), dtype=bool)
    of_intercept = next(own for part, own in zip(model.parts, windows) if 0 in part.kept)
    for part, own in zip(model.parts, windows):
        term = part.smoothed[0]
        if len(part.smoothed) > 1 or term == 0 or len(np.unique(terms[:, term])) == len(terms):
            continue
        flat, absent = _flat(own, terms[:, term], runner)
        like_intercept = flat & ~absent
        if like_intercept.any():
            like_intercept &= _flat(of_intercept, terms[:, term], runner)[0]
        unknown[:, term] = absent | like_intercept
        unknown[:, 0] |= like_intercept
    return unknown


def _flat(windows: Windows, values: Array, runner: Runner) -> tuple[Array, Array]:
    """Where the values are all alike in the window, and where they are all zero."""
    centred = (values - values.mean()) / values.std()
    columns = np.array([np.ones(len(values)), centred, centred**2, values != 0])
    mass, total, squares, present = windows.totals(columns, runner)
    return squares * mass - total**2 <= 1e-12 * squares * mass, present <= 1e-12 * mass
