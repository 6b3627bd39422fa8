"""A GeoTIFF, written block by block and then read back."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from osgeo import gdal

from ...engine.for_plugin import Array, ProgressBar
from ..common.gdal_calls import close, dataset_from, gdal_checked
from .grid import BLOCK, Grid, Window

_OPTIONS = [
    *("COMPRESS=DEFLATE", "ZLEVEL=1", "PREDICTOR=3", "INTERLEAVE=BAND", "BIGTIFF=IF_SAFER"),
    *("TILED=YES", f"BLOCKXSIZE={BLOCK}", f"BLOCKYSIZE={BLOCK}"),
]
_SAMPLE = 40_000  # cells


def write_geotiff(
    path: Path,
    grid: Grid,
    names: Sequence[str],
    blocks: Iterable[tuple[Window, Array]],
    checking: ProgressBar,
    double: bool = False,
) -> dict[str, Array]:
    """Each block has (bands, cells) values. Returns those of each band at a sample of the cells."""
    kind, number = (gdal.GDT_Float64, np.float64) if double else (gdal.GDT_Float32, np.float32)
    raster = grid.create("GTiff", str(path), len(names), kind, _OPTIONS)
    filled = np.zeros(len(names), dtype=int)
    sample = []
    stride = math.ceil(grid.whole.cells / _SAMPLE) | 1  # an odd one does not keep to a column
    try:
        for index, name in enumerate(names, 1):
            raster.GetRasterBand(index).SetDescription(name)
            raster.GetRasterBand(index).SetNoDataValue(np.nan)
        for window, exact in blocks:
            values = exact.astype(number)
            filled += np.isfinite(values).sum(axis=1)
            sample.append(values[:, np.isfinite(values).any(axis=0)][:, ::stride].astype(float))
            with gdal_checked():
                raster.WriteRaster(*window, values.tobytes())
                raster.FlushCache()
    finally:
        close(raster)
    if (_arrived(path, grid, names, number, checking) != filled).any():
        raise OSError("not all the cells arrived")
    return dict(zip(names, np.hstack(sample)))


def _arrived(path: Path, grid: Grid, names: Sequence[str], number: type, bar: ProgressBar) -> Array:
    """Each band's cells with a value. A block that could not be written reads as no data."""
    raster = dataset_from(gdal.Open, str(path))
    try:
        bands = range(1, raster.RasterCount + 1)
        if [raster.GetRasterBand(band).GetDescription() for band in bands] != list(names):
            raise OSError("the bands' names did not arrive")
        arrived = np.zeros(len(names), dtype=int)
        for window in grid.each_block(bar):
            with gdal_checked():
                content = raster.ReadRaster(*window)
            raster.FlushCache()  # or the whole file would stay in memory
            values: Array = np.frombuffer(content, number).reshape(len(names), -1)
            arrived += np.isfinite(values).sum(axis=1)
    finally:
        close(raster)
    return arrived
