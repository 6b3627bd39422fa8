"""Masks and predictor rasters, read on the cells of a grid."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from osgeo import gdal, ogr, osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsFeatureRequest,
    QgsProcessingFeatureSource,
    QgsRasterLayer,
)

from ...engine import InputError
from ...engine.for_plugin import Array, ProgressBar, quoted
from ...schema import Variable
from ..common.gdal_calls import dataset_from
from ..reading.table import features
from ..reading.terms import term_columns
from ..reading.values import FALSE, TRUE
from .grid import Box, Grid, checked
from .no_data import with_layers_no_data


class Mask:
    def __init__(
        self,
        source: QgsProcessingFeatureSource,
        crs: QgsCoordinateReferenceSystem,
        context: QgsCoordinateTransformContext,
        bar: ProgressBar,
    ) -> None:
        # GDAL 3.11 merged its two drivers for data in memory.
        driver = "MEM" if int(gdal.VersionInfo()) >= 3110000 else "Memory"
        self._store = ogr.GetDriverByName(driver).CreateDataSource("")
        self._layer = self._store.CreateLayer("mask", osr.SpatialReference('LOCAL_CS["grid"]'))
        request = QgsFeatureRequest().setNoAttributes().setDestinationCrs(crs, context)
        for feature in features(source, bar, request):
            if feature.hasGeometry():
                shape = ogr.Feature(self._layer.GetLayerDefn())
                outline = ogr.CreateGeometryFromWkb(bytes(feature.geometry().asWkb()))
                shape.SetGeometry(outline.GetLinearGeometry())
                self._layer.CreateFeature(shape)
        if not self._layer.GetFeatureCount():
            raise InputError("The mask layer has no polygons. Choose another, or leave it empty.")

    @property
    def box(self) -> Box:
        west, east, south, north = self._layer.GetExtent()
        return west, south, east, north

    def covers(self, grid: Grid) -> Array:
        raster = grid.create("MEM", "", 1, gdal.GDT_Byte, [])
        raster.SetSpatialRef(self._layer.GetSpatialRef())
        gdal.RasterizeLayer(raster, [1], self._layer, burn_values=[1])
        return np.frombuffer(raster.ReadRaster(), np.uint8) > 0


@dataclass(frozen=True)
class PredictorRaster:
    variable: Variable
    dataset: gdal.Dataset
    crs: QgsCoordinateReferenceSystem
    source: str

    def own_grid(self, wkt: str) -> Grid | None:
        west, width, turn, north, tilt, height = self.dataset.GetGeoTransform()
        if turn or tilt or height >= 0 or width <= 0:
            return None
        size = self.dataset.RasterXSize, self.dataset.RasterYSize
        return checked(Grid(west, north, width, -height, *size, wkt))

    def terms(self, grid: Grid) -> Array:
        """(cells, terms). Numbers are interpolated, and categories taken from the nearest cell."""
        variable, band = self.variable, self.dataset.GetRasterBand(1)
        wkt = self.crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL)
        both = bool(wkt and grid.crs)
        try:
            warped = dataset_from(
                gdal.Warp,
                "",
                self.dataset,
                format="MEM",
                outputBounds=grid.box,
                width=grid.columns,
                height=grid.rows,
                srcSRS=wkt if both else None,
                dstSRS=grid.crs if both else None,
                outputType=gdal.GDT_Float64,
                dstNodata=np.nan,
                errorThreshold=0,
                resampleAlg="bilinear" if variable.reference is None else "near",
            )
        except OSError as error:
            raise InputError(
                f"The raster for “{variable.field}” cannot be read in the model's CRS ({error}). "
                "Check the file and its CRS."
            ) from None
        stored = np.frombuffer(warped.GetRasterBand(1).ReadRaster(), np.float64)
        values = stored * (band.GetScale() or 1.0) + (band.GetOffset() or 0.0)
        if variable.reference is None:
            return term_columns(variable, values)
        codes, inverse = np.unique(values, return_inverse=True)
        words = {0: FALSE, 1: TRUE} if variable.reference == FALSE else {}
        labels = np.array([words.get(code, f"{code:.15g}") for code in codes], dtype=object)
        return term_columns(variable, labels)[inverse]


def predictor_rasters(
    layers: Sequence[QgsRasterLayer], variables: Sequence[Variable], bar: ProgressBar
) -> list[PredictorRaster]:
    """Matched by name if every layer is named after a predictor, and otherwise by order."""
    fields = [variable.field for variable in variables]
    if len(layers) != len(fields):
        raise InputError(
            f"There are {len(layers)} predictor rasters, but the model needs one for each of "
            f"{quoted(fields)}, named so or in that order."
        )
    # Capitals count only where two predictors differ in nothing else.
    key = str.casefold if len({*map(str.casefold, fields)}) == len(fields) else str
    by_name, keys = {key(layer.name()): layer for layer in layers}, list(map(key, fields))
    if by_name.keys() == set(keys):
        layers = [by_name[own] for own in keys]
    for layer, field in zip(layers, fields):
        if key(layer.name()) != key(field) and key(layer.name()) in keys:
            raise InputError(
                f"The raster “{layer.name()}” is in the place of “{field}”. Put the rasters in the "
                f"order {quoted(fields)}, or name each after its predictor."
            )
    return [_opened(layer, variable, bar) for layer, variable in zip(layers, variables)]


def _opened(layer: QgsRasterLayer, variable: Variable, bar: ProgressBar) -> PredictorRaster:
    dataset = None
    if layer.providerType() == "gdal":
        with suppress(OSError):
            dataset = dataset_from(gdal.Open, layer.source())
    if dataset is None or dataset.RasterCount != 1:
        raise InputError(
            f"The raster for “{variable.field}” must be a file with one band. Save the band that "
            "you mean as a GeoTIFF of its own."
        )
    coded = variable.reference == FALSE or all(
        level.lstrip("-").replace(".", "").isdigit() for level in variable.levels
    )
    if not coded:
        raise InputError(
            f"The categories of “{variable.field}” are words, which a raster cannot hold. Fit the "
            "model again with the raster's codes in that field, listed as categorical."
        )
    return PredictorRaster(
        variable, with_layers_no_data(dataset, layer, bar), layer.crs(), layer.source()
    )
