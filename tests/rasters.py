"""Raster files for tests, and reading them back."""

import numpy as np
from osgeo import gdal, gdal_array, osr

CORNER = 500_000.0, 5_610_000.0


def write_raster(
    path, values, cell=1000.0, no_data=None, corner=CORNER, crs=32632, scale=None, driver="GTiff"
):
    """`values` are (rows, columns), or (bands, rows, columns). `scale` comes with an offset."""
    bands = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(bands.dtype)
    raster = gdal.GetDriverByName("MEM").Create("", *bands.shape[:0:-1], len(bands), kind)
    raster.SetGeoTransform((corner[0], cell, 0, corner[1], 0, -cell))
    if crs:
        reference = osr.SpatialReference()
        reference.ImportFromEPSG(crs)
        raster.SetProjection(reference.ExportToWkt())
    raster.WriteRaster(0, 0, *bands.shape[:0:-1], np.ascontiguousarray(bands).tobytes())
    for band in map(raster.GetRasterBand, range(1, len(bands) + 1)):
        if no_data is not None:
            band.SetNoDataValue(no_data)
        if scale:
            band.SetScale(scale[0])
            band.SetOffset(scale[1])
    gdal.GetDriverByName(driver).CreateCopy(str(path), raster)
    return str(path)


def read_bands(path):
    raster = gdal.Open(str(path))
    return {
        band.GetDescription(): np.frombuffer(band.ReadRaster(buf_type=gdal.GDT_Float64)).reshape(
            raster.RasterYSize, -1
        )
        for band in map(raster.GetRasterBand, range(1, raster.RasterCount + 1))
    }


def block_means(values, factor):
    return values.reshape(len(values) // factor, factor, -1, factor).mean(axis=(1, 3))
