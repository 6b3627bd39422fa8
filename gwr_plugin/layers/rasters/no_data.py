"""A band's true values, without those that are no data in the file, or are set so in QGIS."""

from __future__ import annotations

import numpy as np
from osgeo import gdal
from qgis.core import QgsProcessingUtils, QgsRasterLayer, QgsRasterRange

from ...engine.for_plugin import Array, ProgressBar
from ..common.gdal_calls import dataset_from, gdal_checked
from .grid import Window

_CELLS_AT_ONCE = 2**22
_CLOSED_BELOW = QgsRasterRange.BoundsType.IncludeMinAndMax, QgsRasterRange.BoundsType.IncludeMin
_CLOSED_ABOVE = QgsRasterRange.BoundsType.IncludeMinAndMax, QgsRasterRange.BoundsType.IncludeMax


def true_values(band: gdal.Band, window: Window, masked: bool = True) -> Array:
    """(rows, columns), with the scale and the offset applied."""
    with gdal_checked():
        stored = band.ReadRaster(*window, buf_type=gdal.GDT_Float64)
        valid = band.GetMaskBand().ReadRaster(*window, buf_type=gdal.GDT_Byte)
    values = np.frombuffer(stored) * (band.GetScale() or 1.0) + (band.GetOffset() or 0.0)
    values[np.isinf(values) | (masked & (np.frombuffer(valid, np.uint8) == 0))] = np.nan
    return values.reshape(window.rows, window.columns)


def with_layers_no_data(
    dataset: gdal.Dataset, number: int, layer: QgsRasterLayer, bar: ProgressBar
) -> gdal.Dataset:
    """That band alone. If the layer changes what is no data, a temporary copy with NaN.

    Such values must go before resampling, which would blend them into their neighbours.
    """
    provider = layer.dataProvider()
    band = dataset.GetRasterBand(number)
    ranges = provider.userNoDataValues(number)
    source_is_off = provider.sourceHasNoDataValue(number) and not provider.useSourceNoDataValue(
        number
    )
    if not ranges and not source_is_off:
        if dataset.RasterCount == 1:
            return dataset
        mask = f"mask,{number}" if band.GetMaskFlags() & gdal.GMF_PER_DATASET else None
        return dataset_from(
            gdal.Translate, "", dataset, format="VRT", bandList=[number], maskBand=mask
        )
    width, height = dataset.RasterXSize, dataset.RasterYSize
    path = QgsProcessingUtils.generateTempFilename("masked.tif")
    options = ["BIGTIFF=IF_SAFER"]
    create = gdal.GetDriverByName("GTiff").Create
    copy = dataset_from(create, path, width, height, 1, gdal.GDT_Float64, options)
    copy.SetGeoTransform(dataset.GetGeoTransform())
    copy.SetProjection(dataset.GetProjection())
    copy.GetRasterBand(1).SetNoDataValue(np.nan)
    precision = np.float32 if band.DataType == gdal.GDT_Float32 else np.float64
    step = max(1, _CELLS_AT_ONCE // width)
    for top in range(0, height, step):
        bar.report(top / height)
        window = Window(0, top, width, min(step, height - top))
        values = true_values(band, window, masked=not source_is_off)
        for no_data_range in ranges:
            values[_within(values, no_data_range, precision)] = np.nan
        with gdal_checked():
            copy.WriteRaster(*window, values.tobytes())
            copy.FlushCache()
    return copy


def _within(values: Array, bounds: QgsRasterRange, precision: type) -> Array:
    """A bound typed as -9999.9 means the nearest number that the raster can hold. NaN is none."""
    with np.errstate(over="ignore", invalid="ignore"):
        values, low, high = values.astype(precision), *map(precision, (bounds.min(), bounds.max()))
        below = values < low if bounds.bounds() in _CLOSED_BELOW else values <= low
        above = values > high if bounds.bounds() in _CLOSED_ABOVE else values >= high
    return np.asarray(~below & ~above)
