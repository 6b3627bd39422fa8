"""What the whole map's slopes add to stabilised estimates, and to their leverage and variances.

An estimate is aᵀDᵀWy + gᵀb, where b are those slopes. Since b comes from the same responses,
leaving it out would understate both.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..spatial.windows import Rows
from .cholesky import products
from .equations import Design


@dataclass(frozen=True)
class Anchored:
    """In the methods, `following` (p − 1, f, m) is g for f estimates at m targets."""

    slopes: Array  # (p − 1, r)
    influence: Array  # (n, p − 1)
    covariances: Array  # (n, p − 1): summed as responses, they give those of DᵀWy with the slopes
    covariance: Array  # (p − 1, p − 1), of the slopes

    @classmethod
    def of(cls, design: Design, responses: Array, error_variances: Array | None) -> Anchored | None:
        anchor = design.stabiliser.anchor if design.stabiliser else None
        if anchor is None:
            return None
        influence = anchor.influence
        operator = influence.T * (1.0 if design.weights is None else design.weights)
        covariances = influence if error_variances is None else influence * error_variances[:, None]
        slopes = operator @ responses if anchor.slopes is None else anchor.slopes
        return cls(slopes, influence, covariances, operator * anchor.variances @ covariances)

    def values(self, following: Array) -> Array:
        return np.einsum("kfm,kr->frm", following, self.slopes)

    def leverage(self, following: Array, observed: Rows | None, rows: Array) -> Array | float:
        """At these `rows` of the targets, if those are the `observed` rows."""
        if observed is None:
            return 0.0
        own = rows if isinstance(observed, slice) else observed[rows]
        return np.einsum("km,mk->m", following[:, 0], self.influence.take(own, axis=0))

    def variances(self, following: Array, solved: Array, summed: Array) -> Array:
        """(f, m), from a as `solved` (q, f, m), and the `covariances` as `summed` (q, p − 1, m)."""
        crossed = products(summed.swapaxes(0, 1), solved)
        own = np.einsum("jk,kfm->jfm", self.covariance, following)
        return np.einsum("kfm,kfm->fm", following, 2 * crossed + own)
