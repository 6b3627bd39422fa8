"""Global coefficients beside a local fit, by the two-step formula that GWmodel uses."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array

_ABSORBED = 1e-6


class Profile:
    """With local smoother S and global columns G, the coefficients regress (I − S)y on (I − S)G."""

    def __init__(self, columns: Array, smoothed: Array) -> None:
        self.columns, self.remainder = columns, columns - smoothed
        sizes = np.linalg.norm(columns - columns.mean(axis=0), axis=0)
        sizes = np.where(np.ptp(columns, axis=0) > 0, sizes, np.linalg.norm(columns, axis=0))
        left, values, right = np.linalg.svd(self.remainder / sizes, full_matrices=False)
        told = values > _ABSORBED
        self.absorbed = np.square(right[~told]).sum(axis=0) > 1e-3
        """The columns that the local fit could take over entirely."""
        self.solver = (right[told].T / values[told] / sizes[:, None]) @ left[:, told].T

    def residuals(self, local_residuals: Array) -> Array:
        return local_residuals - self.remainder @ (self.solver @ local_residuals)
