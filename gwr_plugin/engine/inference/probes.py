"""Hutchinson probes: responses that measure a linear estimator without an n×n matrix.

For any P with E[PPᵀ] = I, the squares of C·P add up to diag(CCᵀ). Two things keep the noise
low. Smooth directions, which wide windows respond to, are taken exactly. The rest is covered by
random signs on interleaved subsets, so that a narrow window meets one point of each.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base import polynomials
from ..base.arrays import Array
from ..base.polynomials import outer_rows
from ..base.products import product
from ..model.data import Data
from ..spatial.space import Places

USUAL_PROBES = 128
_MOST_SMOOTH = 48


@dataclass(frozen=True)
class Probes:
    """Each of `sets` picks columns that make one whole, independent estimate."""

    responses: Array  # (n, r), with the covariance of errors at a dispersion of 1
    readers: Array  # (n, r): E[responses·readersᵀ] = I, which picks out a matrix's diagonal
    sets: tuple[Array, ...]

    @property
    def exact(self) -> bool:
        return len(self.sets) == 1


def probes_for(places: Places, data: Data, terms: Array, count: int, seed: int) -> Probes:
    """`count` random probes, or the identity itself if that is no larger."""
    rows = len(places)
    roots = np.sqrt(data.row_weights)[:, None]
    if count >= rows:
        identity = np.eye(rows)
        return Probes(data.unwhitened(identity), roots * identity, (np.arange(rows),))
    order = places.curve_order(*terms.T)
    colours = count // 2
    smooth = _smooth_basis(places.coords[order], (roots * terms)[order])[np.argsort(order)]
    signs = np.zeros((rows, 2 * colours))
    rng = np.random.default_rng(seed)
    for first in (0, colours):
        # A fresh shuffle for each stretch of the curve, or the two sets would err alike.
        stretches = np.tile(np.arange(colours), (rows // colours + 1, 1))
        colour = rng.permuted(stretches, axis=1).ravel()[:rows]
        signs[order, first + colour] = rng.choice([-1.0, 1.0], rows)
    rough = signs - product(smooth, product(smooth.T, signs))
    shared = np.arange(smooth.shape[1])
    sets = (np.append(shared, len(shared) + first + np.arange(colours)) for first in (0, colours))
    responses = data.unwhitened(np.hstack([smooth, rough]))
    return Probes(responses, roots * np.hstack([smooth, signs]), tuple(sets))


def _smooth_basis(coords: Array, terms: Array) -> Array:
    columns = outer_rows(polynomials.of_standardised(coords, 3), terms.T)
    return np.linalg.qr(columns[: max(_MOST_SMOOTH, terms.shape[1])].T)[0]
