"""Predictor rasters at features: the cell under a point, and the mean of a polygon's cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from osgeo import ogr
from qgis.core import QgsCoordinateTransformContext

from ...engine import InputError
from ...engine.for_plugin import Array, ProgressBar
from ...schema import Variable
from ..common.crs import is_geographic, transformed
from ..reading.locations import Locations
from ..reading.table import Table
from .averages import Averages
from .bands import Band
from .grid import BLOCK, Window
from .polygons import box_of, burnt, shapes_in


@dataclass
class Sampler:
    """A `RasterSampler`. Each band comes with whether it holds classes."""

    bands: Sequence[tuple[Band, bool]]
    context: QgsCoordinateTransformContext
    warnings: list[str] = field(default_factory=list)
    _averages: list[Averages] = field(default_factory=list)

    def read(self, table: Table, locations: Locations, bar: ProgressBar) -> dict[str, Array]:
        gaps: dict[str, Array] = {}
        for index, (band, categorical) in enumerate(self.bands):
            averages = Averages(band, categorical, len(table))
            self._sample(averages, table, locations, bar.step(index, len(self.bands)))
            if not averages.counts.any():
                raise InputError(
                    f"The raster “{band.name}” has no value at any feature. Check that it lies "
                    "over them, and that both have the right CRS."
                )
            self._averages.append(averages)
            why = f"no value in the raster {band.name}"
            located = ~np.isnan(locations.coords[:, 0])
            gaps[why] = gaps.get(why, False) | ((averages.counts == 0) & located)
        return gaps

    def _sample(
        self, averages: Averages, table: Table, locations: Locations, bar: ProgressBar
    ) -> None:
        band = averages.band
        rest = np.ones(len(table), dtype=bool)
        coords = transformed(locations.coords, locations.crs, band.crs, self.context)
        if band.crs.isValid() != locations.crs.isValid():
            self.warnings.append(
                f"The raster “{band.name}” and the layer do not both have a CRS, so their "
                "coordinates were taken to be of the same kind."
            )
        if locations.coords is table.centroids and table.has_polygons:
            shapes = shapes_in(
                table.source, band.crs, self.context, bar.part(0, 0.9), locations.crs
            )
            for row, shape in zip(range(len(table)), shapes):
                rest[row] = not (shape and _add_polygon(averages, row, shape))
        rows = np.flatnonzero(rest & np.isfinite(coords).all(axis=1))
        values = _at_points(band, coords[rows], bar.part(0.9, 1))
        rows, values = rows[~np.isnan(values)], values[~np.isnan(values)]
        averages.add(rows, np.arange(len(rows)), values, np.ones((1, len(rows))))

    def describe(self, used: Array, taken: set[str]) -> list[Variable]:
        described = [averages.describe(used, taken) for averages in self._averages]
        self.warnings += [warning for _, warnings in described for warning in warnings]
        return [variable for variable, _ in described]

    def terms(self, variables: Sequence[Variable], strictly: bool) -> list[Array]:
        pairs = zip(self._averages, variables)
        return [
            np.where(
                strictly & averages.mostly_unseen(variable)[:, None],
                np.nan,
                averages.means(variable)[0],
            )
            for averages, variable in pairs
        ]


def _at_points(band: Band, coords: Array, bar: ProgressBar) -> Array:
    if is_geographic(band.crs):
        coords = np.column_stack([(coords[:, 0] - band.box[0]) % 360 + band.box[0], coords[:, 1]])
    cells = np.floor(band.cells_at(coords).clip(-1, 2**31)).astype(np.int64)
    values = np.full(len(coords), np.nan)
    blocks, which = np.unique(cells // BLOCK, axis=0, return_inverse=True)
    order = np.argsort(which.ravel(), kind="stable")
    for index, rows in enumerate(np.split(order, np.cumsum(np.bincount(which.ravel()))[:-1])):
        bar.report(index / max(len(blocks), 1))
        if len(rows):
            first = cells[rows].min(axis=0)
            window = Window(*first.tolist(), *(np.ptp(cells[rows], axis=0) + 1).tolist())
            across, down = (cells[rows] - first).T
            values[rows] = band.read(window)[down, across]
    return values


def _add_polygon(averages: Averages, row: int, shape: ogr.Geometry) -> bool:
    """False if it has no cell's centre."""
    band = averages.band
    box = box_of(shape)
    has_cells = False
    for block in band.window_over(box).within(band.whole).blocks():
        inside = burnt({0: shape}, band.geotransform_of(block, box), block.columns, block.rows) == 0
        values = band.read(block).ravel()[inside]
        values = values[~np.isnan(values)]
        has_cells = has_cells or inside.any()
        cells = np.zeros(len(values), dtype=int)
        averages.add(np.array([row]), cells, values, np.ones((1, len(values))))
    return has_cells
