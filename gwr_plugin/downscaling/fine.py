"""The fine grid: its cells' zones and predictors, read block by block."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
from qgis.core import QgsCoordinateTransformContext

from ..engine.for_plugin import Array, ProgressBar, in_stages, running
from ..layers.common.crs import transformed
from ..layers.rasters.averages import Averages
from ..layers.rasters.bands import Band
from ..layers.rasters.grid import Grid, Window, cell_areas, checked, crs_from, grid_over
from .zones import Zones, no_overlap

ADVICE = "Try a larger cell size, fewer predictors, or a smaller area."


def finest_grid(
    bands: Sequence[Band], cell: float | None, context: QgsCoordinateTransformContext
) -> Grid:
    """That of the predictor with the smallest cells; of equals, the first."""
    grids = [band.upright_grid() for band in bands]

    def cell_area(grid: Grid) -> float:
        def placed(cells: Array) -> Array:
            return transformed(grid.coords_at(cells), crs_from(grid.crs), bands[0].crs, context)

        (area,) = cell_areas(np.array([[grid.columns, grid.rows]]) // 2, placed)
        return float(np.nan_to_num(area, nan=np.inf))

    areas = np.array([cell_area(grid) for grid in grids])
    grid = grids[int(np.argmax(areas <= 1.05 * areas.min()))]
    return grid if cell is None else grid_over(grid.box, cell, grid.crs)


def cropped(grid: Grid, zones: Zones) -> Grid:
    window = Window.around(grid.cells_at(np.reshape(zones.box, (2, 2)))).within(grid.whole)
    if not window.cells:
        raise no_overlap(zones.name)
    return checked(grid.part(window))


class Spool:
    """An array for each block, kept on disk for later passes."""

    def __init__(self, closing: ExitStack) -> None:
        self._file = closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._places: dict[Window, tuple[int, int, np.dtype]] = {}

    def __setitem__(self, window: Window, values: Array) -> None:
        self._places[window] = self._file.seek(0, 2), values.nbytes, values.dtype
        self._file.write(values.tobytes())

    def __getitem__(self, window: Window) -> Array:
        start, size, kind = self._places[window]
        self._file.seek(start)
        return np.frombuffer(self._file.read(size), kind)


class Survey:
    """The first pass. A cell counts if its zone and every predictor have a value."""

    def __init__(
        self, grid: Grid, zones: Zones, bands: Sequence[tuple[Band, bool]], closing: ExitStack
    ) -> None:
        count = len(zones.values)
        self.grid = grid
        self.zones = zones
        self.labels = Spool(closing)
        self.averages = [Averages(band, classes, count, weights=3) for band, classes in bands]
        self.seen = np.zeros(count)  # cells, whether they count or not
        self.nearest = [classes or band.paletted for band, classes in bands]

    def run(self, bar: ProgressBar) -> None:
        with running(None, bar.report, advice=ADVICE):
            for window in in_stages(list(self.grid.whole.blocks()), 1):
                self._add(window)

    def values(self, window: Window) -> list[Array]:
        block = self.grid.part(window)
        return [average.band.on(block, near) for average, near in zip(self.averages, self.nearest)]

    def _add(self, window: Window) -> None:
        labels = self.zones.labels(self.grid.part(window))
        zones, local = np.unique(labels, return_inverse=True)
        self.seen[zones[zones >= 0]] += np.bincount(local)[zones >= 0]
        inside = (labels >= 0) & ~np.isnan(self.zones.values[labels])
        values = self.values(window) if inside.any() else []
        inside &= ~np.isnan(values).any(axis=0)
        self.labels[window] = np.where(inside, labels, -1).astype(np.int32)
        rows, columns = np.divmod(np.flatnonzero(inside), window.columns)
        weights = np.array(
            [np.ones(len(rows)), window.column + columns + 0.5, window.row + rows + 0.5]
        )
        real = zones >= 0
        for averages, band_values in zip(self.averages, values):
            averages.add(
                zones[real], local[inside] - np.count_nonzero(~real), band_values[inside], weights
            )

    def cut_zones(self) -> Array:
        """Those that reach well beyond the grid."""
        columns, rows = self.grid.columns, self.grid.rows
        strips = [Window(-2, row, columns + 4, 1) for row in (-2, rows + 1)]
        strips += [Window(column, -2, 1, rows + 4) for column in (-2, columns + 1)]
        labels = np.unique(np.concatenate([self.zones.labels(self.grid.part(s)) for s in strips]))
        return np.asarray(labels[labels >= 0])
