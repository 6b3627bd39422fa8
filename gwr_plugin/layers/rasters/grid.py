"""The cells of a raster, and blocks of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem

from ...engine import InputError
from ...engine.for_plugin import Array, ProgressBar
from ..common.gdal_calls import dataset_from

BLOCK = 256
MOST_CELLS = 100_000_000
_USUAL_CELLS_ACROSS = 250
_GOLDEN = (5**0.5 - 1) / 2

Box = tuple[float, float, float, float]  # west, south, east, north


class Window(NamedTuple):
    """Some cells of a raster, in the order that GDAL takes."""

    column: int
    row: int
    columns: int
    rows: int

    @classmethod
    def around(cls, cells: Array) -> Window:
        """For (m, 2) columns and rows. One that rounding has moved over an edge adds no cell."""
        first = np.floor(cells.min(axis=0) + 1e-6)
        last = np.ceil(cells.max(axis=0) - 1e-6)
        return cls(*map(int, first), *map(int, (last - first).clip(min=1)))

    @property
    def cells(self) -> int:
        return self.columns * self.rows

    @property
    def corners(self) -> list[tuple[int, int]]:
        return [(self.column + x, self.row + y) for x in (0, self.columns) for y in (0, self.rows)]

    def within(self, other: Window) -> Window:
        column, row = max(self.column, other.column), max(self.row, other.row)
        right, bottom = map(min, self.corners[-1], other.corners[-1])
        return Window(column, row, max(right - column, 0), max(bottom - row, 0))

    def blocks(self) -> Iterator[Window]:
        for row in range(self.row, self.row + self.rows, BLOCK):
            for column in range(self.column, self.column + self.columns, BLOCK):
                yield Window(column, row, BLOCK, BLOCK).within(self)

    def scattered_blocks(self) -> list[Window]:
        """In an order in which the first are as much work as the rest, for a true estimate."""
        blocks = list(self.blocks())
        order = np.argsort(((np.arange(len(blocks)) - len(blocks) // 2) * _GOLDEN) % 1)
        return [blocks[index] for index in order]


def gdal_wkt(crs: QgsCoordinateReferenceSystem) -> str:
    return str(crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL))


@lru_cache(maxsize=8)
def crs_from(wkt: str) -> QgsCoordinateReferenceSystem:
    return QgsCoordinateReferenceSystem.fromWkt(wkt)


@dataclass(frozen=True)
class Grid:
    west: float
    north: float
    cell_width: float
    cell_height: float
    columns: int
    rows: int
    crs: str  # WKT

    @property
    def box(self) -> Box:
        south = self.north - self.rows * self.cell_height
        return self.west, south, self.west + self.columns * self.cell_width, self.north

    @property
    def whole(self) -> Window:
        return Window(0, 0, self.columns, self.rows)

    @property
    def geotransform(self) -> tuple[float, ...]:
        return self.west, self.cell_width, 0, self.north, 0, -self.cell_height

    def coords_at(self, cells: Array) -> Array:
        """For (m, 2) columns and rows, with their fractions."""
        return np.asarray((self.west, self.north) + cells * (self.cell_width, -self.cell_height))

    def cells_at(self, coords: Array) -> Array:
        return np.asarray((coords - (self.west, self.north)) / (self.cell_width, -self.cell_height))

    def centres(self) -> Array:
        """(rows · columns, 2), from the north-west corner."""
        return self.coords_at(np.mgrid[: self.rows, : self.columns].reshape(2, -1)[::-1].T + 0.5)

    def each_block(self, bar: ProgressBar) -> Iterator[Window]:
        blocks = list(self.whole.blocks())
        for index, window in enumerate(blocks):
            bar.report(index / len(blocks))
            yield window

    def part(self, window: Window) -> Grid:
        west, north = self.coords_at(np.array(window[:2])).tolist()
        return replace(self, west=west, north=north, columns=window.columns, rows=window.rows)

    def shares(self, crs: QgsCoordinateReferenceSystem) -> bool:
        """A CRS that is not known is taken to be the other's."""
        return not (self.crs and crs.isValid()) or bool(crs_from(self.crs) == crs)

    def warped(
        self,
        dataset: gdal.Dataset,
        crs: QgsCoordinateReferenceSystem,
        resampling: str,
        error: float = 0.0,
    ) -> Array:
        """(cells,): a data set's stored values. Places may be off by `error` of its cells."""
        both = bool(self.crs and crs.isValid())
        warped = dataset_from(
            gdal.Warp,
            "",
            dataset,
            format="MEM",
            outputBounds=self.box,
            width=self.columns,
            height=self.rows,
            srcSRS=gdal_wkt(crs) if both else None,
            dstSRS=self.crs if both else None,
            outputType=gdal.GDT_Float64,
            dstNodata=np.nan,
            errorThreshold=error,
            resampleAlg=resampling,
        )
        return np.frombuffer(warped.GetRasterBand(1).ReadRaster(), np.float64)

    def create(
        self, driver: str, path: str, bands: int, kind: int, options: list[str]
    ) -> gdal.Dataset:
        create = gdal.GetDriverByName(driver).Create
        raster = dataset_from(create, path, self.columns, self.rows, bands, kind, options)
        raster.SetGeoTransform(self.geotransform)
        raster.SetProjection(self.crs)
        return raster


def geotransformed(points: Array, geotransform: Sequence[float]) -> Array:
    """(m, 2) columns and rows as coordinates or, with the inverse, the other way."""
    affine = np.reshape(geotransform, (2, 3))
    return np.asarray(points @ affine[:, 1:].T + affine[:, 0])


def cell_areas(cells: Array, placed: Callable[[Array], Array]) -> Array:
    """Of the (m, 2) cells, in the coordinates that `placed` gives their corners."""
    corner, across, down = (placed(cells + step) for step in ((0, 0), (1, 0), (0, 1)))
    right, up = (across - corner).T
    over, under = (down - corner).T
    return np.asarray(np.abs(right * under - up * over))


def data_box(coords: Array, lon_lat: bool = False) -> Box:
    """Across the antimeridian, longitudes run on past 180."""
    x, y = coords[:, 0], coords[:, 1]
    if lon_lat and np.ptp(x % 360) < np.ptp(x) - 1e-9:
        x = x % 360
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def grid_over(box: Box, cell: float | None, crs: str) -> Grid:
    """By default, round cells with about 250 along the longer side."""
    west, south, east, north = box
    if cell is None:
        cell = float(f"{max(east - west, north - south) / _USUAL_CELLS_ACROSS:.1g}")
    if not cell > 0:
        raise InputError("The cell size must be above zero. Leave it empty for a default.")
    columns, rows = (max(1, math.ceil(side / cell - 1e-6)) for side in (east - west, north - south))
    return checked(Grid(west, north, cell, cell, columns, rows, crs))


def checked(grid: Grid) -> Grid:
    if grid.columns * grid.rows > MOST_CELLS:
        raise InputError(
            f"The raster would have {grid.columns:,} × {grid.rows:,} cells; the limit is "
            f"{MOST_CELLS:,}. Use larger cells, in the unit of its CRS, or a smaller "
            "extent."
        )
    return grid
