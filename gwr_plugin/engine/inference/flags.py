"""Places that have estimates, but doubtful ones."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..model.data import Data
from ..model.families import Family

_REMOTE = 5  # times the gap that all but the loneliest 2% of the sites stay within
_COMPANY = 4  # sites; a smaller group is as remote as one
_SUSPECTS, _SAMPLE = 500, 2000
_VAGUE = 3.0  # a standard error on the link's scale: a 95% interval spans a factor of 100,000


def remote_rows(data: Data, leverage: Array) -> Array:
    """(n,): the rows far from all others on the map, whose windows have to extrapolate to them."""
    sites = data.sites.places
    remote = np.zeros(len(leverage), dtype=bool)
    if len(sites) < 5 * _COMPANY:
        return remote
    suspects = np.argsort(leverage)[-_SUSPECTS:]
    sample = sites.points[:: 1 + len(sites) // _SAMPLE]
    gaps, usual = (
        sites.tree.query(points, [_COMPANY + 1])[0][:, 0]
        for points in (sites.points[data.sites.of_rows[suspects]], sample)
    )
    remote[suspects] = gaps > _REMOTE * np.sort(usual)[-1 - max(_COMPANY, len(usual) // 50)]
    return remote


def nearly_separated(
    data: Data, family: Family, errors: Array, fitted: Array, leverage: Array
) -> Array:
    """(n,): where a likelihood has a maximum, but is all but flat on one side of it.

    `errors` (n, p) are the standard errors under independence, in the data's units.
    """
    if family.least_squares:
        return np.zeros(len(fitted), dtype=bool)
    per_deviation = np.nan_to_num(errors[:, 1:]) * data.deviation(data.terms[:, 1:])
    of_level = np.sqrt(leverage.clip(min=0) / family.information(fitted).clip(min=1e-300))
    return np.asarray((per_deviation > _VAGUE).any(axis=1) | (of_level > _VAGUE))
