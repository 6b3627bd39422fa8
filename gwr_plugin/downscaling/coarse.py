"""The zones as a regression sees them. A zone is a coarse cell, or a polygon."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..engine.for_plugin import Array


@dataclass(frozen=True)
class Coarse:
    values: Array  # (z,): what the mean of each zone's cells must be
    cells: Array  # (z,): how many it has
    positions: Array  # (z, 2): their mean, in cells
    terms: Array  # (z, k): their means of the predictors
    covariances: Array  # (2, z, k): of the predictors with the position, within each zone
    variances: Array  # (z, k): of the predictors, within each zone
    covered: Array  # (z,) of bool: enough of it has cells for it to enter the fit

    def __len__(self) -> int:
        return len(self.values)

    @property
    def side(self) -> float:
        """Of a small zone, in cells."""
        return float(np.sqrt(np.quantile(self.cells[self.covered], 0.2)))

    def merged(self, groups: Array) -> Coarse:
        """A coarser copy, whose cells are these zones. `groups` are numbered from 0."""
        cells = np.bincount(groups, self.cells)

        def means(columns: Array) -> Array:
            return np.array(
                [np.bincount(groups, self.cells * column) / cells for column in columns.T]
            ).T

        positions, terms = means(self.positions), means(self.terms)
        offsets = self.positions - positions[groups]
        departures = self.terms - terms[groups]
        covered = np.bincount(groups, self.cells * self.covered)
        return Coarse(
            values=means(self.values[:, None])[:, 0],
            cells=cells,
            positions=positions,
            terms=terms,
            covariances=np.array([means(along[:, None] * departures) for along in offsets.T]),
            variances=means(departures**2),
            covered=covered > 0,
        )
