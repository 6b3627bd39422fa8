"""Fitted values from the other sites alone.

Rows at one site share more than their place. A criterion that sees them predicts each from its
twins, and so prefers windows that hold one site.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..solver.equations import Design
from ..solver.least_squares import Detail, Solution
from ..solver.local_fit import solve
from ..spatial.patches import Weighting
from ..spatial.sites import Sites
from ..spatial.space import Places
from ..spatial.windows import Windows

_FOLDS = 10
_MOST_OUT_OF_REACH = 0.1  # of the rows


class SiteFolds:
    """Neighbouring sites go to different folds, so this is much like leaving out each in turn."""

    def __init__(self, sites: Sites) -> None:
        count, of_sites = min(_FOLDS, len(sites)), np.empty(len(sites), dtype=int)
        of_sites[sites.places.curve_order()] = np.arange(len(sites)) % count
        labels = of_sites[sites.of_rows]
        self.training = [np.flatnonzero(labels != fold) for fold in range(count)]
        self.held_out = [np.flatnonzero(labels == fold) for fold in range(count)]
        self._places: tuple[Places | None, list[tuple[Places, Places]]] = None, []

    def _split(self, places: Places) -> list[tuple[Places, Places]]:
        """Kept, with their trees, for as long as the same places are asked for."""
        if self._places[0] is not places:
            pairs = zip(self.training, self.held_out)
            self._places = places, [(places.subset(a), places.subset(b)) for a, b in pairs]
        return self._places[1]

    def solve(
        self, windows: Windows, designs: Sequence[Design], terms: Array, responses: Array
    ) -> Solution:
        """As `solve` at `Detail.FITTED`, with a design for each fold's training rows.

        A few rows that have no other site in reach get one regression's prediction.
        """
        count, solutions = len(windows.bandwidths), []
        folds = zip(self._split(windows.targets), designs, self.training, self.held_out)
        for (seen, unseen), design, training, held_out in folds:
            weighting = replace(windows.weighting, observations=seen)
            usable = _within(weighting, windows.bandwidths)
            interpolation = windows.interpolation and replace(
                windows.interpolation, bandwidth=min(windows.interpolation.bandwidth, usable[0])
            )
            around = Windows(weighting, usable, unseen, interpolation)
            solutions.append(_predicted(around, design, responses[training], terms[held_out]))
            windows.interpolated |= around.interpolated
        order = np.argsort(np.concatenate(self.held_out))

        def joined(arrays: list[Array]) -> Array:
            whole = np.hstack([a.reshape(count, -1, *a.shape[1:]) for a in arrays])[:, order]
            return whole.reshape(-1, *arrays[0].shape[1:])

        starved = joined([solution.starved for solution in solutions]).reshape(count, -1)
        starved &= starved.mean(axis=1, keepdims=True) > _MOST_OUT_OF_REACH
        return solutions[0]._replace(
            fitted=joined([solution.fitted for solution in solutions]),
            leverage=np.zeros(starved.size),
            starved=starved.ravel(),
        )


def _within(weighting: Weighting, bandwidths: Array) -> list[float]:
    """A fold has fewer neighbours to count."""
    most = len(weighting.observations) if weighting.adaptive else math.inf
    return [b if math.isinf(b) else min(b, most) for b in bandwidths.tolist()]


def _predicted(windows: Windows, design: Design, responses: Array, terms: Array) -> Solution:
    solution = solve(windows, design, responses, Detail.FITTED, target_terms=terms)
    if solution.starved.any():
        everywhere = Windows(windows.weighting, [math.inf], windows.targets)
        plain = replace(design, degree=0, stabiliser=None)
        overall = solve(everywhere, plain, responses, Detail.FITTED, target_terms=terms).fitted
        slots = np.flatnonzero(solution.starved)
        solution.fitted[slots] = overall[slots % len(terms)]
    return solution


def fitted_values(
    windows: Windows, design: Design, responses: Array, folds: SiteFolds | None
) -> Solution:
    """What a search scores, for a design without an anchor."""
    if folds is None:
        return solve(windows, design, responses, Detail.FITTED)
    designs = [design.subset(rows) for rows in folds.training]
    return folds.solve(windows, designs, design.terms, responses)
