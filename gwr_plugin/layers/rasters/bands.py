"""One band of a raster layer, as true values with NaN for no data."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsPalettedRasterRenderer, QgsRasterLayer

from ...engine import InputError
from ...engine.for_plugin import Array, ProgressBar, quoted
from ..common.crs import is_geographic, known_crs
from ..common.gdal_calls import dataset_from
from .grid import Box, Grid, Window, data_box, gdal_wkt, geotransformed
from .no_data import true_values, with_layers_no_data

_ALIGNED = 1e-6  # of a cell


@dataclass(frozen=True, eq=False)
class Band:
    name: str
    dataset: gdal.Dataset  # with this band alone
    crs: QgsCoordinateReferenceSystem
    source: str
    paletted: bool  # drawn with a colour for each value, as classes are

    @property
    def whole(self) -> Window:
        return Window(0, 0, self.dataset.RasterXSize, self.dataset.RasterYSize)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Or the failure would be taken for one of the output that is being written."""
        try:
            yield
        except OSError as error:
            raise InputError(
                f"The raster “{self.name}” cannot be read ({error}). Check the file and its CRS."
            ) from None

    def read(self, window: Window) -> Array:
        """(rows, columns). The window may reach beyond the raster."""
        values = np.full((window.rows, window.columns), np.nan)
        inside = window.within(self.whole)
        if inside.cells:
            top = inside.row - window.row
            left = inside.column - window.column
            with self._reading():
                block = true_values(self.dataset.GetRasterBand(1), inside)
            values[top : top + inside.rows, left : left + inside.columns] = block
        return values

    def cells_at(self, coords: Array) -> Array:
        """(m, 2): columns and rows, with their fractions."""
        inverse = gdal.InvGeoTransform(self.dataset.GetGeoTransform())
        return geotransformed(self._on_its_side(coords), inverse)

    def coords_at(self, cells: Array) -> Array:
        return geotransformed(cells, self.dataset.GetGeoTransform())

    def _on_its_side(self, coords: Array) -> Array:
        """Climate grids count longitudes from 0 to 360. One turn suits a whole shape."""
        if not is_geographic(self.crs) or not len(coords):
            return coords
        turns = round((sum(self.box[::2]) / 2 - coords[:, 0].mean()) / 360)
        return np.asarray(coords + np.array([360 * turns, 0]))

    @cached_property
    def box(self) -> Box:
        return data_box(self.coords_at(np.array(self.whole.corners)))

    def window_over(self, box: Box) -> Window:
        """The cells that the box touches. It may reach beyond the raster."""
        cells = self.cells_at(np.array([(x, y) for x in box[::2] for y in box[1::2]]))
        return Window.around(cells)

    def geotransform_of(self, window: Window, box: Box) -> tuple[float, ...]:
        """That of a part of `window_over(box)`, with longitudes counted as the box counts them."""
        _, width, turn, _, tilt, height = self.dataset.GetGeoTransform()
        middle = np.mean([box[:2], box[2:]], axis=0, keepdims=True)
        corner = (
            self.coords_at(np.array([window[:2]])) + (middle - self._on_its_side(middle)).round()
        )
        return float(corner[0, 0]), width, turn, float(corner[0, 1]), tilt, height

    def native_grid(self, wkt: str) -> Grid | None:
        """None unless north is up."""
        west, width, turn, north, tilt, height = self.dataset.GetGeoTransform()
        if turn or tilt or height >= 0 or width <= 0:
            return None
        return Grid(west, north, width, -height, self.whole.columns, self.whole.rows, wkt)

    def upright_grid(self) -> Grid:
        """Its own, or else one with cells of the same area."""
        _, width, turn, _, tilt, height = self.dataset.GetGeoTransform()
        west, south, east, north = self.box
        wkt = gdal_wkt(self.crs)
        cell = math.sqrt(abs(width * height - turn * tilt))
        size = round((east - west) / cell), round((north - south) / cell)
        return self.native_grid(wkt) or Grid(west, north, cell, cell, *size, wkt)

    def on(self, grid: Grid, classes: bool) -> Array:
        """(cells,). Numbers are interpolated, and classes taken from the nearest cell."""
        window = self._aligned_window(grid)
        if window is not None:
            return self.read(window).ravel()
        with self._reading():
            stored = grid.warped(self.dataset, self.crs, "near" if classes else "bilinear")
        band = self.dataset.GetRasterBand(1)
        values = stored * (band.GetScale() or 1.0) + (band.GetOffset() or 0.0)
        return np.where(np.isfinite(values), values, np.nan)

    def _aligned_window(self, grid: Grid) -> Window | None:
        """If the grid's cells are the raster's own, there is nothing to resample."""
        if self.native_grid("") is None or not grid.shares(self.crs):
            return None
        west, south, east, north = grid.box
        first, last = self.cells_at(np.array([(west, north), (east, south)]))
        start = first.round()
        gaps = np.append(first - start, last - start - (grid.columns, grid.rows))
        window = Window(int(start[0]), int(start[1]), grid.columns, grid.rows)
        wraps = is_geographic(self.crs) and window.within(self.whole).columns < window.columns
        return window if np.abs(gaps).max() < _ALIGNED and not wraps else None


def open_band(layer: QgsRasterLayer, number: int, bar: ProgressBar) -> Band:
    dataset = _dataset(layer)
    if not 1 <= number <= dataset.RasterCount:
        raise InputError(
            f"The raster “{layer.name()}” has no band {number}. Choose from 1 to "
            f"{dataset.RasterCount}."
        )
    several = len(_data_bands(dataset)) > 1
    renderer = layer.renderer()
    paletted = isinstance(renderer, QgsPalettedRasterRenderer) and renderer.band() == number
    return Band(
        f"{layer.name()}_{number}" if several else layer.name(),
        with_layers_no_data(dataset, number, layer, bar),
        known_crs(layer.crs()),
        layer.source() + (f", band {number}" if several else ""),
        paletted,
    )


def open_bands(
    layers: Sequence[QgsRasterLayer], chosen: Mapping[str, str], bar: ProgressBar
) -> list[list[Band]]:
    """For each layer, the bands that are `chosen` under its name, or else all."""
    names = [layer.name() for layer in layers]
    unknown = [name for name in chosen if name not in names]
    if unknown:
        raise InputError(
            f"Bands were chosen for {quoted(unknown)}, but the rasters are {quoted(names)}. Use "
            "one of those names."
        )
    return [
        [
            open_band(layer, number, bar.step(index, len(layers)))
            for number in _numbers(layer, chosen.get(layer.name()))
        ]
        for index, layer in enumerate(layers)
    ]


def _numbers(layer: QgsRasterLayer, text: str | None) -> list[int]:
    if text is None:
        return _data_bands(_dataset(layer))
    if not re.fullmatch(r"\s*\d+([\s,;]+\d+)*\s*", text):
        raise InputError(f"The bands of “{layer.name()}” are “{text}”. List numbers, as in 3 4.")
    return list(dict.fromkeys(map(int, re.findall(r"\d+", text))))


def _data_bands(dataset: gdal.Dataset) -> list[int]:
    numbers = range(1, dataset.RasterCount + 1)
    kinds = (dataset.GetRasterBand(number).GetColorInterpretation() for number in numbers)
    return [number for number, kind in zip(numbers, kinds) if kind != gdal.GCI_AlphaBand]


def _dataset(layer: QgsRasterLayer) -> gdal.Dataset:
    dataset = None
    if layer.providerType() == "gdal":
        with suppress(OSError):
            dataset = dataset_from(gdal.Open, layer.source())
    if dataset is None:
        raise InputError(
            f"The values of “{layer.name()}” cannot be read, as those of a web map cannot. Export "
            "it as a GeoTIFF of raw data, and use that."
        )
    if dataset.GetGeoTransform(can_return_null=True) is None:
        raise InputError(
            f"The raster “{layer.name()}” does not say where its cells are. Put it on a regular "
            "grid first, with Raster ▸ Projections ▸ Warp."
        )
    return dataset
