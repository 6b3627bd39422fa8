"""The cells of an output raster."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from osgeo import gdal

from ...engine import InputError
from ...engine.for_plugin import Array
from ..common.gdal_calls import dataset_from

BLOCK = 256
MOST_CELLS = 100_000_000
_USUAL_CELLS_ACROSS = 250
_GOLDEN = (5**0.5 - 1) / 2

Box = tuple[float, float, float, float]  # west, south, east, north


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

    def centres(self) -> Array:
        """(rows · columns, 2), from the north-west corner."""
        down, across = np.mgrid[: self.rows, : self.columns].reshape(2, -1) + 0.5
        return np.column_stack(
            [self.west + across * self.cell_width, self.north - down * self.cell_height]
        )

    def blocks(self) -> Iterator[tuple[int, int, Grid]]:
        """Each with its first column and row."""
        for row in range(0, self.rows, BLOCK):
            for column in range(0, self.columns, BLOCK):
                yield (
                    column,
                    row,
                    replace(
                        self,
                        west=self.west + column * self.cell_width,
                        north=self.north - row * self.cell_height,
                        columns=min(BLOCK, self.columns - column),
                        rows=min(BLOCK, self.rows - row),
                    ),
                )

    def scattered_blocks(self) -> list[tuple[int, int, Grid]]:
        """In an order in which the first are as much work as the rest, for a true estimate."""
        blocks = list(self.blocks())
        return [
            blocks[k]
            for k in np.argsort(((np.arange(len(blocks)) - len(blocks) // 2) * _GOLDEN) % 1)
        ]

    def create(
        self, driver: str, path: str, bands: int, kind: int, options: list[str]
    ) -> gdal.Dataset:
        create = gdal.GetDriverByName(driver).Create
        raster = dataset_from(create, path, self.columns, self.rows, bands, kind, options)
        raster.SetGeoTransform((self.west, self.cell_width, 0, self.north, 0, -self.cell_height))
        raster.SetProjection(self.crs)
        return raster


def data_box(coords: Array, lon_lat: bool) -> Box:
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
            f"{MOST_CELLS:,}. Use larger cells, in the unit of the model's CRS, or a smaller "
            "extent."
        )
    return grid
