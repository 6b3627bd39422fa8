"""A raster's no-data values as they are set in QGIS, of which GDAL knows nothing."""

from __future__ import annotations

import numpy as np
from osgeo import gdal
from qgis.core import QgsProcessingUtils, QgsRasterLayer, QgsRasterRange

from ...engine.for_plugin import Array, ProgressBar
from ..common.gdal_calls import dataset_from, gdal_checked

_CELLS_AT_ONCE = 2**22
_CLOSED_BELOW = QgsRasterRange.BoundsType.IncludeMinAndMax, QgsRasterRange.BoundsType.IncludeMin
_CLOSED_ABOVE = QgsRasterRange.BoundsType.IncludeMinAndMax, QgsRasterRange.BoundsType.IncludeMax


def with_layers_no_data(
    dataset: gdal.Dataset, layer: QgsRasterLayer, bar: ProgressBar
) -> gdal.Dataset:
    """The data set itself if the layer changes nothing; otherwise a temporary copy with NaN.

    They must go before resampling, which would blend them into their neighbours.
    """
    provider, band = layer.dataProvider(), dataset.GetRasterBand(1)
    ranges = provider.userNoDataValues(1)
    own_is_off = provider.sourceHasNoDataValue(1) and not provider.useSourceNoDataValue(1)
    if not ranges and not own_is_off:
        return dataset
    width, height = dataset.RasterXSize, dataset.RasterYSize
    path, options = QgsProcessingUtils.generateTempFilename("masked.tif"), ["BIGTIFF=IF_SAFER"]
    create = gdal.GetDriverByName("GTiff").Create
    copy = dataset_from(create, path, width, height, 1, gdal.GDT_Float64, options)
    copy.SetGeoTransform(dataset.GetGeoTransform())
    copy.SetProjection(dataset.GetProjection())
    copy.GetRasterBand(1).SetNoDataValue(np.nan)
    precision = np.float32 if band.DataType == gdal.GDT_Float32 else np.float64
    step = max(1, _CELLS_AT_ONCE // width)
    for top in range(0, height, step):
        bar.report(top / height)
        window = 0, top, width, min(step, height - top)
        with gdal_checked():
            stored = band.ReadRaster(*window, buf_type=gdal.GDT_Float64)
            valid = band.GetMaskBand().ReadRaster(*window)
        values = np.frombuffer(stored) * (band.GetScale() or 1.0) + (band.GetOffset() or 0.0)
        if not own_is_off:
            values[np.frombuffer(valid, np.uint8) == 0] = np.nan
        for own in ranges:
            values[_within(values, own, precision)] = np.nan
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
