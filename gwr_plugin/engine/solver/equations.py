"""The local design, and the way from sums about a tile's centre to each target's equations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.polynomials import monomials, outer_rows, product_table, substitution, term_pairs
from ..geometry.patches import Patch
from ..geometry.space import Places
from ..geometry.windows import Rows
from ..model.data import Data
from ..model.families import GAUSSIAN, Family
from ..model.settings import Settings
from .cholesky import Cholesky, products
from .penalties import Anchor, RidgePenalty, Stabiliser, StabiliserPenalty

_THIN = 1e-6  # a window a thousand times longer than it is wide is a line


@dataclass(frozen=True, eq=False)
class Design:
    """The `terms` (n, p) times a polynomial in the offsets (Wang and others 2008, eq. 12)."""

    terms: Array
    degree: int
    intercept: bool = True  # the first term is all ones, so the others may be shifted
    weights: Array | None = None  # (n,), inverse to the errors' variances
    ridge: float | None = None  # the condition number above which a penalty is added
    family: Family = GAUSSIAN
    offsets: Array | None = None  # (n,), for local likelihood
    stabiliser: Stabiliser | None = None

    @classmethod
    def of(cls, data: Data, settings: Settings) -> Design:
        return cls(
            data.terms,
            settings.degree,
            weights=data.fit_weights,
            ridge=settings.ridge,
            family=settings.family,
            offsets=None if data.exposure is None else data.offsets,
        )

    def subset(self, rows: Array) -> Design:
        """For a design without an anchor, which would have seen all the rows."""
        weights, offsets = (None if a is None else a[rows] for a in (self.weights, self.offsets))
        return replace(self, terms=self.terms[rows], weights=weights, offsets=offsets)

    def linearised(self, information: Array) -> Design:
        """Least squares with a likelihood's working weights, which errs as that does."""
        stabiliser = self.stabiliser
        if stabiliser and stabiliser.anchor:
            stabiliser = replace(stabiliser, anchor=Anchor(stabiliser.anchor.influence))
        return Design(self.terms, self.degree, weights=information, stabiliser=stabiliser)

    def size(self, axes: int) -> int:
        """The number of local parameters."""
        return self.terms.shape[1] * len(monomials(axes, self.degree))


class Origin(NamedTuple):
    """Where a patch measures positions and terms from, which keeps its sums precise."""

    centre: Array  # (e,)
    unit: Array  # (e,)
    shift: Array  # (p,)

    @classmethod
    def of(cls, patch: Patch, design: Design) -> Origin:
        targets, observations = patch.targets, patch.weighting.observations
        shift = np.zeros(design.terms.shape[1])
        if design.intercept and len(shift) > 1:
            shift[1:] = patch.typical(design.terms)[1:]
        if not design.degree:
            return cls(targets.positions[patch.rows[0]], np.ones(targets.positions.shape[1]), shift)
        sample = targets.positions[patch.rows[:: 1 + len(patch.rows) // 48]]
        centre = np.sort(sample, axis=0)[len(sample) // 2]
        unit = np.abs(observations.positions.take(patch.near, axis=0) - centre).T.copy()
        unit = unit.max(axis=1, initial=0.0)
        if targets.space.has_map_plane:
            plane = 3 if targets.space.great_circle else 2
            unit[:plane] = unit[:plane].max()
        return cls(centre, np.where(unit > 0, unit, 1.0), shift)


def offsets_from(targets: Places, rows: Array, centre: Array, unit: Array) -> Array:
    """(d, 1 + e, m): each target's own axes, in terms of the positions about an origin (e, ·)."""
    frames = targets.frames(rows)
    positions = (targets.positions.take(rows, axis=0).T - centre) / unit
    return np.concatenate([-np.einsum("dem,em->dm", frames, positions)[:, None], frames], axis=1)


class Equations:
    """DᵀWD for m targets. D has each monomial of the offsets times each term.

    `moments` is (pairs · monomials, m). `affine` (d, 1 + e, m) gives the offsets from each
    target in terms of the positions that the moments were taken of.
    """

    def __init__(
        self,
        design: Design,
        moments: Array,
        affine: Array,
        map_plane: bool,
        ridge: RidgePenalty | None = None,
    ) -> None:
        self._degree = design.degree
        self._terms = design.terms.shape[1]
        self._axes, columns = affine.shape[0], affine.shape[1] - 1
        self._monomials = [len(monomials(a, design.degree)) for a in (self._axes, columns)]
        self._pair_table = term_pairs(self._terms)[2]
        self._squared_length = np.ones(moments.shape[1])
        if self._degree:
            second = moments[product_table(columns, 1, 1)]
            spread = np.einsum("aam->m", second[1:, 1:]) / second[0, 0].clip(min=1e-300)
            spread += np.square(affine[:, 0]).sum(axis=0)
            self._squared_length = np.where(spread > 0, spread, 1.0)
            if map_plane:
                affine = _flattened(affine, second)
        self._substitution = substitution(affine, 2 * self._degree)
        self._normal = self.matrices(moments)
        self._sizes = self.sizes(moments)
        if ridge is not None:
            ridge.add_to(self._normal)

    def factor(self, penalty: StabiliserPenalty | None = None, strength: float = 0.0) -> Cholesky:
        matrices = self._normal if penalty is None else penalty.added_to(self._normal, strength)
        return Cholesky(matrices, self._sizes)

    def _by_pair(self, moments: Array) -> Array:
        return moments.reshape(-1, *self._substitution.shape[1:])

    def matrices(self, moments: Array) -> Array:
        """(q, q, m), with the parameters ordered by monomial and then by term."""
        by_pair = self._by_pair(moments)
        if self._degree:
            by_pair = np.einsum("tem,pem->ptm", self._substitution, by_pair)
        products = product_table(self._axes, self._degree, self._degree)
        size = len(products) * self._terms
        picked = by_pair[self._pair_table[None, :, None, :], products[:, None, :, None]]
        return picked.reshape(size, size, -1)

    def sizes(self, moments: Array) -> Array:
        """(q, m): how large the numbers were that went into each diagonal entry."""
        levels = np.abs(self._by_pair(moments)[self._pair_table.diagonal(), 0])
        powers = [len(monomial) for monomial in monomials(self._axes, self._degree)]
        return outer_rows(np.array([self._squared_length**power for power in powers]), levels)

    def about_origin(self, parameters: Array) -> Array:
        """The targets' own (q, 1, m) parameters, for the positions that the sums were taken of."""
        local, of_tile = self._monomials
        by_monomial = parameters.reshape(local, self._terms, -1)
        moved = np.einsum("tem,tpm->epm", self._substitution[:local, :of_tile], by_monomial)
        return moved.reshape(of_tile * self._terms, -1)

    def right_sides(self, sums: Array) -> Array:
        """DᵀWY as (q, r, m), from sums (monomials · p · r, m)."""
        local, of_tile = self._monomials
        sums = sums.reshape(of_tile, -1, sums.shape[1])
        if self._degree:
            sums = np.einsum("tem,erm->trm", self._substitution[:local, :of_tile], sums)
        return sums.reshape(local * self._terms, -1, sums.shape[2])


def _flattened(affine: Array, second: Array) -> Array:
    """Put the points of a window that is all but a line exactly on it.

    Otherwise the rounding of the coordinates would pass for a slope across the line.
    """
    plane = affine[:2]
    (xx, xy), (_, yy) = np.einsum("aem,bem->abm", plane, np.einsum("efm,bfm->bem", second, plane))
    thin = np.flatnonzero(xx * yy - xy * xy < _THIN * np.square(xx + yy))
    if not len(thin):
        return affine
    angle = np.arctan2(2 * xy[thin], xx[thin] - yy[thin]) / 2
    along = np.array([np.cos(angle), np.sin(angle)])
    along[np.square(along) < _THIN] = 0.0
    affine = affine.copy()
    affine[:2, :, thin] = np.einsum("am,bm,bem->aem", along, along, plane[:, :, thin])
    return affine


@dataclass(frozen=True)
class Anchored:
    """What the whole map's slopes b add to stabilised estimates, their leverage and variances.

    An estimate is aᵀDᵀWy + gᵀb. Since b comes from the same responses, leaving it out would
    understate both. In the methods, `following` (p − 1, f, m) is g for f estimates at m targets.
    """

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
        data_rows = rows if isinstance(observed, slice) else observed[rows]
        return np.einsum("km,mk->m", following[:, 0], self.influence.take(data_rows, axis=0))

    def variances(self, following: Array, solved: Array, summed: Array) -> Array:
        """(f, m), from a as `solved` (q, f, m), and the `covariances` as `summed` (q, p − 1, m)."""
        crossed = products(summed.swapaxes(0, 1), solved)
        of_slopes = np.einsum("jk,kfm->jfm", self.covariance, following)
        return np.einsum("kfm,kfm->fm", following, 2 * crossed + of_slopes)
