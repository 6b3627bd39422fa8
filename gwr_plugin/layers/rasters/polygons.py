"""Polygons on a raster's cells. A cell belongs to the polygon that has its centre."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from osgeo import gdal, ogr, osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsFeatureRequest,
    QgsProcessingFeatureSource,
)

from ...engine.for_plugin import Array, ProgressBar
from ..common.crs import known_crs
from ..common.gdal_calls import dataset_from
from ..reading.table import features
from .grid import Box, Grid, data_box


def shapes_in(
    source: QgsProcessingFeatureSource,
    crs: QgsCoordinateReferenceSystem,
    context: QgsCoordinateTransformContext,
    bar: ProgressBar,
    source_crs: QgsCoordinateReferenceSystem | None = None,
) -> Iterator[ogr.Geometry | None]:
    """One for each feature, in that CRS. None for a feature without an area."""
    transform = QgsCoordinateTransform(source_crs or known_crs(source.sourceCrs()), crs, context)
    for feature in features(source, bar, QgsFeatureRequest().setNoAttributes()):
        shape, wkb = feature.geometry(), None
        if not shape.isEmpty() and shape.constGet().dimension() == 2:
            with suppress(QgsCsException):
                shape.transform(transform)
                wkb = bytes(shape.asWkb())
        yield wkb and ogr.CreateGeometryFromWkb(wkb).GetLinearGeometry()


def box_of(shape: ogr.Geometry) -> Box:
    west, east, south, north = shape.GetEnvelope()
    return west, south, east, north


def burnt(
    shapes: dict[int, ogr.Geometry], geotransform: Sequence[float], columns: int, rows: int
) -> Array:
    """(rows · columns,): the number of each cell's shape, or −1. Of several, the last."""
    # GDAL 3.11 merged its two drivers for data in memory.
    driver = "MEM" if int(gdal.VersionInfo()) >= 3110000 else "Memory"
    store = ogr.GetDriverByName(driver).CreateDataSource("")
    plane = 'LOCAL_CS["grid"]'
    layer = store.CreateLayer("shapes", osr.SpatialReference(plane))
    layer.CreateField(ogr.FieldDefn("number", ogr.OFTInteger))
    for number, shape in shapes.items():
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(shape)
        feature.SetField(0, number + 1)
        layer.CreateFeature(feature)
    raster = dataset_from(gdal.GetDriverByName("MEM").Create, "", columns, rows, 1, gdal.GDT_Int32)
    raster.SetGeoTransform(geotransform)
    raster.SetSpatialRef(layer.GetSpatialRef())
    gdal.RasterizeLayer(raster, [1], layer, options=["ATTRIBUTE=number"])
    return np.frombuffer(raster.ReadRaster(), np.int32) - 1


class Polygons:
    def __init__(self, shapes: Iterator[ogr.Geometry | None]) -> None:
        self.shapes = list(shapes)
        self.boxes = np.array([box_of(s) if s else (np.nan,) * 4 for s in self.shapes])

    def __bool__(self) -> bool:
        return any(self.shapes)

    @property
    def box(self) -> Box:
        return data_box(self.boxes[~np.isnan(self.boxes[:, 0])].reshape(-1, 2))

    def labels(self, grid: Grid) -> Array:
        """(cells,): each one's polygon, or −1."""
        near = (self.boxes[:, :2] <= grid.box[2:]) & (self.boxes[:, 2:] >= grid.box[:2])
        shapes = {index: self.shapes[index] for index in np.flatnonzero(near.all(axis=1)).tolist()}
        return burnt(shapes, grid.geotransform, grid.columns, grid.rows)
