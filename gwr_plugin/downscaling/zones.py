"""The coarse values, and the fine cells that each stands for."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsCoordinateTransformContext,
    QgsProcessingFeatureSource,
)

from ..engine import InputError
from ..engine.for_plugin import Array, ProgressBar
from ..layers.common.crs import is_geographic, known_crs, transformed
from ..layers.common.gdal_calls import dataset_from
from ..layers.rasters.bands import Band
from ..layers.rasters.grid import Box, Grid, cell_areas, crs_from, data_box, geotransformed
from ..layers.rasters.polygons import Polygons, shapes_in
from ..layers.reading.table import field_named, read_table
from ..layers.reading.values import Values

MOST_ZONES = 1_000_000
_MISPLACED = 1e-4  # of a coarse cell: what GDAL may save itself in a change of CRS


class Zones(Protocol):
    name: str  # of what the values are
    kind: str  # what to call them, in the plural
    values: Array  # NaN for none
    box: Box  # in the fine grid's CRS, as are the areas and centres
    has_crs: bool
    warnings: list[str]

    def labels(self, grid: Grid) -> Array:
        """(cells,): each one's zone, or −1."""

    def areas(self, zones: Array) -> Array: ...

    def without_cells(self, grid: Grid, seen: Array) -> tuple[Array, Array]:
        """The zones in the grid that have no cell's centre, and their own centres."""

    def overlaid(self, grid: Grid, sizes: Array, least_area: float) -> Array:
        """The zones in the grid that have lost most of their cells to others."""

    def groups(self, zones: Array, positions: Array, factor: int) -> Array:
        """For these zones, a number that about `factor` squared neighbours share."""

    def name_of(self, zone: int) -> str: ...


def _mesh(box: Box) -> Array:
    across, down = np.meshgrid(np.linspace(*box[::2], 21), np.linspace(*box[1::2], 21))
    return np.column_stack([across.ravel(), down.ravel()])


def _box_around(coords: Array) -> Box | None:
    known = coords[np.isfinite(coords).all(axis=1)]
    return data_box(known) if len(known) else None


def no_overlap(name: str) -> InputError:
    return InputError(
        f"“{name}” and the predictor rasters have no values in the same place. Check their "
        "extents, their CRSs and their no-data values."
    )


class CoarseCells:
    """`Zones`: those cells of a raster that lie over the fine grid."""

    kind = "coarse cells"

    def __init__(self, band: Band, grid: Grid, context: QgsCoordinateTransformContext) -> None:
        self.name = band.name
        self._band = band
        self.warnings = list[str]()
        self.has_crs = band.crs.isValid()
        self._crs = crs_from(grid.crs)
        self._context = context
        box = _box_around(transformed(_mesh(grid.box), self._crs, band.crs, context))
        if box is None:
            raise no_overlap(band.name)
        turn = self._columns_in_a_turn()
        reach = band.whole._replace(column=-turn, columns=band.whole.columns + 2 * turn)
        self._window = window = band.window_over(box).within(reach)
        if window.cells > MOST_ZONES:
            raise InputError(
                f"“{band.name}” has {window.cells:,} cells over the predictors; the limit is "
                f"{MOST_ZONES:,}. Check that it is the coarse raster, or clip the rasters."
            )
        values = band.read(window)
        for side in (-turn, turn) if turn else ():
            values = np.fmax(values, band.read(window._replace(column=window.column + side)))
        if np.isnan(values).all():
            raise no_overlap(band.name)
        self.values = values.ravel()
        self._geotransform = band.geotransform_of(window, box)
        self.box = _box_around(self._in_fine_crs(_mesh((0, 0, *window[2:])))) or grid.box
        create = gdal.GetDriverByName("MEM").Create
        self._numbers = dataset_from(create, "", *window[2:], 1, gdal.GDT_Int32)
        self._numbers.SetGeoTransform(self._geotransform)
        self._numbers.WriteRaster(
            0, 0, *window[2:], np.arange(window.cells, dtype=np.int32).tobytes()
        )

    def _columns_in_a_turn(self) -> int:
        """Of a raster that goes round the world; else 0."""
        west, _, east, _ = self._band.box
        goes_round = is_geographic(self._band.crs) and math.isclose(east - west, 360, rel_tol=1e-5)
        return self._band.whole.columns if goes_round else 0

    def _in_fine_crs(self, cells: Array) -> Array:
        coords = geotransformed(cells, self._geotransform)
        return transformed(coords, self._band.crs, self._crs, self._context)

    def _cells_of(self, zones: Array) -> Array:
        return np.column_stack(np.divmod(zones, self._window.columns)[::-1])

    def labels(self, grid: Grid) -> Array:
        numbers = grid.warped(self._numbers, self._band.crs, "near", _MISPLACED)
        return np.nan_to_num(numbers, nan=-1).astype(np.int32)

    def areas(self, zones: Array) -> Array:
        return cell_areas(self._cells_of(zones), self._in_fine_crs)

    def without_cells(self, grid: Grid, seen: Array) -> tuple[Array, Array]:
        return np.zeros(0, dtype=int), np.zeros((0, 2))

    def overlaid(self, grid: Grid, sizes: Array, least_area: float) -> Array:
        return np.zeros(0, dtype=int)

    def groups(self, zones: Array, positions: Array, factor: int) -> Array:
        across, down = (self._cells_of(zones) // factor).T
        return np.asarray(down * self._window.columns + across)

    def name_of(self, zone: int) -> str:
        column, row = (self._cells_of(np.array([zone]))[0] + self._window[:2]).tolist()
        return f"the cell in column {column % self._band.whole.columns + 1}, row {row + 1}"


class CoarsePolygons:
    """`Zones`."""

    kind = "polygons"

    def __init__(
        self,
        source: QgsProcessingFeatureSource,
        field: str,
        grid: Grid,
        context: QgsCoordinateTransformContext,
        bar: ProgressBar,
    ) -> None:
        self.name = field_named(source, field)
        self.has_crs = known_crs(source.sourceCrs()).isValid()
        values = Values(read_table(source, [self.name], bar.part(0, 0.5)), [self.name])
        self.values = values.numbers(self.name)
        self.warnings = values.warnings
        self.name_of = values.table.feature_name
        self._polygons = Polygons(shapes_in(source, crs_from(grid.crs), context, bar.part(0.5, 1)))
        if not self._polygons:
            raise InputError("The layer of coarse values has no polygons. Choose another.")
        self.box, self.labels = self._polygons.box, self._polygons.labels
        self._areas = np.array(
            [shape.GetArea() if shape else 0.0 for shape in self._polygons.shapes]
        )
        unplaced = np.isnan(self._polygons.boxes[:, 0]) | np.isnan(self.values)
        if unplaced.any():
            self.warnings.append(
                f"{unplaced.sum():,} of {len(unplaced):,} features have no polygon, or no value in "
                f"“{self.name}”, and were left out."
            )

    def areas(self, zones: Array) -> Array:
        return np.asarray(self._areas[zones])

    def without_cells(self, grid: Grid, seen: Array) -> tuple[Array, Array]:
        centres = self._polygons.boxes.reshape(-1, 2, 2).mean(axis=1)
        within = ((centres >= grid.box[:2]) & (centres <= grid.box[2:])).all(axis=1)
        zones = np.flatnonzero(within & (seen == 0) & ~np.isnan(self.values))
        return zones, centres[zones]

    def overlaid(self, grid: Grid, sizes: Array, least_area: float) -> Array:
        boxes, areas = self._polygons.boxes, self._areas
        cell = np.array([grid.cell_width, grid.cell_height])
        within = (boxes[:, :2] >= grid.box[:2] - cell) & (boxes[:, 2:] <= grid.box[2:] + cell)
        lost = sizes * cell.prod() < areas / 2
        return np.flatnonzero(within.all(axis=1) & (areas > least_area) & lost)

    def groups(self, zones: Array, positions: Array, factor: int) -> Array:
        groups = np.zeros(len(zones), dtype=int)
        waiting = [np.arange(len(zones))]
        while waiting:
            members = waiting.pop()
            groups[members] = members[0]
            if len(members) > 1.4 * factor**2:
                along = positions[members, np.ptp(positions[members], axis=0).argmax()]
                waiting += np.array_split(members[np.argsort(along, kind="stable")], 2)
        return groups
