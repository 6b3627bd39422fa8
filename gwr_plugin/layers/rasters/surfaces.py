"""A model's surfaces as the bands of a GeoTIFF, written block by block."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from osgeo import gdal

from ...engine import InputError, Prediction
from ...engine.for_plugin import Array, ProgressBar, in_stages, quoted, running
from ...schema import Axis
from ..common.gdal_calls import close, dataset_from, gdal_checked
from ..saved_model import SavedModel
from ..writing.columns import prediction_columns
from .grid import BLOCK, Box, Grid, data_box, grid_over
from .inputs import Mask, PredictorRaster

_ROLES = ("b", "se", "t", "predicted", "pred_se", "pred_lower", "pred_upper")
_ADVICE = "Try larger cells, or a smaller extent."
_OPTIONS = [
    *("COMPRESS=DEFLATE", "ZLEVEL=1", "PREDICTOR=3", "INTERLEAVE=BAND", "BIGTIFF=IF_SAFER"),
    *("TILED=YES", f"BLOCKXSIZE={BLOCK}", f"BLOCKYSIZE={BLOCK}"),
]


def surface_grid(
    model: SavedModel,
    box: Box | None,
    cell: float | None,
    mask: Mask | None,
    rasters: Sequence[PredictorRaster],
) -> Grid:
    """What is not given comes from the first predictor raster, the mask or the data."""
    ground = model.schema.ground
    own = rasters[0].own_grid(ground.crs) if rasters and rasters[0].crs == model.crs else None
    if own is not None and box is None and cell is None:
        return own
    if cell is None and own is not None:
        cell = own.cell_width
    usual = mask.box if mask else data_box(model.fit.data.coords, ground.great_circle)
    return grid_over(box or usual, cell, ground.crs)


def _bands(found: Prediction, model: SavedModel) -> dict[str, Array]:
    columns = prediction_columns(found, model.fit, model.schema, 0.95, with_p_values=False)
    rates = [f"d{axis}" for axis, _, _ in model.schema.rates]
    by_name, bands = {column.name: column.values for column in columns}, {}
    for column in columns:
        if column.role in _ROLES or column.role in rates:
            bands[column.name] = column.values
        if column.role == "dy":
            along_x = by_name[f"dx_{column.term}"]
            size = np.hypot(along_x, column.values)
            bearing = np.degrees(np.arctan2(along_x, column.values)) % 360
            bands[f"slope_{column.term}"] = size
            bands[f"direction_{column.term}"] = np.where(size > 0, bearing, np.nan)
    return bands


def write_surfaces(
    path: Path,
    model: SavedModel,
    grid: Grid,
    positions: Mapping[Axis, float],
    mask: Mask | None,
    within_hull: bool,
    rasters: Sequence[PredictorRaster],
    bar: ProgressBar,
) -> list[str]:
    """Returns the bands' names."""
    fit, blocks = model.fit, grid.scattered_blocks()
    unplaced = [axis.field for axis in model.schema.axes if axis not in positions]
    if unplaced:
        raise InputError(
            f"A raster shows one moment or level. Give a value for {quoted(unplaced)}."
        )
    along = [positions[axis] for axis in model.schema.axes]
    example = fit.data.terms[:1, 1:] if rasters else None
    first = fit.predict(fit.data.coords[:1], example, progress=bar.part(0, 0.03).report)
    names = list(_bands(first, model))
    raster = grid.create("GTiff", str(path), len(names), gdal.GDT_Float32, _OPTIONS)
    filled = np.zeros(len(names), dtype=int)
    try:
        for number, name in enumerate(names, 1):
            raster.GetRasterBand(number).SetDescription(name)
            raster.GetRasterBand(number).SetNoDataValue(np.nan)
        with running(None, bar.part(0.03, 0.95).report, advice=_ADVICE):
            for column, row, block in in_stages(blocks, 1):
                coords = np.column_stack(
                    [block.centres(), np.tile(along, (block.rows * block.columns, 1))]
                )
                inside = np.ones(len(coords), dtype=bool) if mask is None else mask.covers(block)
                if fit.settings.great_circle:
                    inside &= np.abs(coords[:, 1]) <= 90
                if within_hull:
                    inside &= ~fit.hull.off_map(coords)
                values = np.full((len(names), len(coords)), np.nan, dtype=np.float32)
                if inside.any():
                    given = (
                        np.hstack([r.terms(block)[inside] for r in rasters]) if rasters else None
                    )
                    found = fit.predict(coords[inside], given)
                    values[:, inside] = list(_bands(found, model).values())
                filled += np.isfinite(values).sum(axis=1)
                with gdal_checked():
                    raster.WriteRaster(column, row, block.columns, block.rows, values.tobytes())
                    raster.FlushCache()
    finally:
        close(raster)
    if not filled.any():
        raise InputError(
            "No cell of the raster has a value. Check that the extent and the mask lie over the "
            "model's data, and are in the right CRS."
        )
    if rasters and not filled[names.index("predicted")]:
        raise InputError(
            "The predictor rasters have no usable values over the model's data. Check their "
            "extent and CRS, and that their category codes are the model's."
        )
    _check_arrived(path, grid, names, filled, bar.part(0.95, 1))
    return names


def _check_arrived(
    path: Path, grid: Grid, names: list[str], filled: Array, bar: ProgressBar
) -> None:
    """A block that could not be written reads back as no data, without an error."""
    raster, blocks = dataset_from(gdal.Open, str(path)), list(grid.blocks())
    try:
        bands = range(1, raster.RasterCount + 1)
        if [raster.GetRasterBand(band).GetDescription() for band in bands] != names:
            raise OSError("the bands' names did not arrive")
        arrived = np.zeros_like(filled)
        for index, (column, row, block) in enumerate(blocks):
            bar.report(index / len(blocks))
            with gdal_checked():
                content = raster.ReadRaster(column, row, block.columns, block.rows)
            values = np.frombuffer(content, np.float32).reshape(len(names), -1)
            arrived += np.isfinite(values).sum(axis=1)
    finally:
        close(raster)
    if (arrived != filled).any():
        raise OSError("not all the cells arrived")
