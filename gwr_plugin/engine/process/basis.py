"""The process model's columns, in blocks, and the prior variance of each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..base.arrays import Array
from ..spatial.space import Places
from .curves import WAVES, Curve
from .reml import Priors
from .surfaces import Surfaces

SURFACE, CURVE = "surface", "curve"
LeftOut = frozenset[tuple[str, int]]  # blocks, by kind and term
# For each kind of parameter: its least, start, most and precision, as `Priors` has them.
_SIZE = -16.0, -5.0, 14.0, 0.15  # a log variance
_POWER = (0.0, 2.0, 5.0, 2.0)
_CUT_OFF = (0.0, 0.5, 30.0, 0.0)
_CURVES_POWER = (1.0, 1.5, 3.0, 4.0)
_ALIKE = 0.3  # the precision with which like parameters are drawn together


class Block(NamedTuple):
    kind: str
    term: int
    columns: slice
    simple: int  # its first columns, a plane or a parabola, have a variance of their own

    def has(self, columns: Array) -> Array:
        return np.asarray((self.columns.start <= columns) & (columns < self.columns.stop))


@dataclass(frozen=True, eq=False)
class Basis:
    """The standardised terms; then each of those times the surfaces; then the curves."""

    means: Array  # (p,), 0 for the intercept
    deviations: Array  # (p,), 1 for the intercept
    surfaces: Surfaces
    curves: dict[int, Curve]  # by term

    @cached_property
    def blocks(self) -> list[Block]:
        surfaces, terms = self.surfaces, len(self.means)
        shapes = [(SURFACE, term, surfaces.planes, surfaces.modes) for term in range(terms)]
        shapes += [(CURVE, term, 1, WAVES) for term in self.curves]
        blocks, start = [], terms
        for kind, term, simple, modes in shapes:
            blocks.append(Block(kind, term, slice(start, start + simple + modes), simple))
            start += simple + modes
        return blocks

    @property
    def size(self) -> int:
        return int(self.blocks[-1].columns.stop)

    def columns_without(self, left_out: LeftOut) -> Array:
        used = np.ones(self.size, dtype=bool)
        for block in self.blocks:
            used[block.columns] = (block.kind, block.term) not in left_out
        return np.flatnonzero(used)

    def standardised(self, terms: Array) -> Array:
        return (terms - self.means) / self.deviations

    def columns(self, places: Places, terms: Array) -> Array:
        scaled = self.standardised(terms)
        surfaces = self.surfaces.at(places)
        varying = (scaled[:, :, None] * surfaces[:, None]).reshape(len(terms), -1)
        curves = [curve.at(terms[:, term]) for term, curve in self.curves.items()]
        return np.hstack([scaled, varying, *curves])

    @cached_property
    def priors(self) -> Priors:
        return priors_for(self.blocks)


def priors_for(blocks: list[Block]) -> Priors:
    """A mode's variance falls as a power of its rank and, on a surface, is cut off beyond some.

    That spans the rough surfaces of an exponential kernel and the smooth ones of a Gaussian.
    """
    features = [np.zeros((blocks[0].columns.start, 0))]
    limits = []
    roles: list[tuple[str, bool, int]] = []
    for block in blocks:
        ranks = np.arange(1.0, block.columns.stop - block.columns.start - block.simple + 1)
        of_modes = np.column_stack([ranks**0, -np.log(ranks / 3), (3 - ranks) / 20])
        if block.kind == CURVE:
            of_modes = np.column_stack([ranks**0, -2 * np.log(ranks / 2)])
        features.append(block_diag(np.ones((block.simple, 1)), of_modes))
        limits += [
            _SIZE,
            _SIZE,
            *([_POWER, _CUT_OFF] if block.kind == SURFACE else [_CURVES_POWER]),
        ]
        roles += [(block.kind, block.term > 0, k) for k in range(len(limits) - len(roles))]
    least, start, most, precisions = np.transpose(limits)
    # The predictors' parameters of one kind are drawn towards each other.
    alike = np.array([[one == other for other in roles] for one in roles], dtype=float)
    precision = np.diag(precisions) + _ALIKE * (np.eye(len(roles)) - alike / alike.sum(axis=0))
    return Priors(block_diag(*features), blocks[0].columns.start, least, start, most, precision)
