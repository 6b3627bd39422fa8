"""Global coefficients beside a local fit, by the two-step formula that GWmodel uses."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from .part import Part
from .protocol import NullModel
from .terms import Metric, TermTable

_ABSORBED = 1e-6


class Profile:
    """With local smoother S and global columns G, the coefficients regress (I − S)y on (I − S)G."""

    def __init__(self, columns: Array, smoothed: Array, weights: Array | None) -> None:
        self._columns = columns
        self._smoothed = smoothed
        self.remainder = columns - smoothed
        roots = 1.0 if weights is None else np.sqrt(weights)[:, None]
        levels = np.where(np.ptp(columns, axis=0) > 0, columns.mean(axis=0), 0.0)
        sizes = np.linalg.norm(roots * (columns - levels), axis=0)
        left, values, right = np.linalg.svd(roots * self.remainder / sizes, full_matrices=False)
        kept = values > _ABSORBED
        self.absorbed = np.square(right[~kept]).sum(axis=0) > 1e-3
        """The columns that the local fit could take over entirely."""
        self.solver = (right[kept].T / values[kept] / sizes[:, None]) @ (roots * left[:, kept]).T

    def components(self, responses: Array, smoothed: Array) -> tuple[Array, Array]:
        """The local and the global fitted values, from responses y and Sy."""
        coefficients = self.solver @ (responses - smoothed)
        return smoothed - self._smoothed @ coefficients, self._columns @ coefficients


def mixed_null_model(
    table: TermTable,
    varying: list[int],
    bandwidth: float,
    term: int,
    surfaces: Array,
    metric: Metric | None = None,
) -> NullModel:
    """The other `varying` terms keep their bandwidth; this one and the rest are global."""
    local = [other for other in varying if other != term]
    part = Part(table, local, table.settings.degree, bandwidth, metric=metric) if local else None
    constant = np.delete(table.terms, varying, axis=1)
    columns = np.hstack([constant, table.terms[:, [term]] * surfaces])

    def smooth(responses: Array) -> Array:
        return 0 * responses if part is None else part.smooth(responses, interpolate=True).fitted

    profile = Profile(columns, smooth(columns), table.data.fit_weights)
    return lambda responses: responses - np.add(*profile.components(responses, smooth(responses)))
