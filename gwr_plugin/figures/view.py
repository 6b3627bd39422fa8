"""The projection and the extent that a figure's maps share."""

from __future__ import annotations

import math

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsFeatureRequest,
    QgsRectangle,
    QgsVectorLayer,
)

from ..engine import InputError
from ..engine.for_plugin import Array, ProgressBar
from ..layers.common.crs import is_geographic, known_crs
from ..layers.rasters.grid import data_box
from ..layers.reading.table import features

_MOST_DEGREES = 180  # across, for an azimuthal projection
_POLAR_LATITUDE = 30  # data that ring the globe beyond it are drawn around the pole


def view_of(
    layer: QgsVectorLayer, context: QgsCoordinateTransformContext
) -> tuple[QgsCoordinateReferenceSystem, QgsRectangle]:
    """Longitude and latitude get a projection of their own, in which a scale bar holds."""
    crs = known_crs(layer.crs())
    corners = _corners(layer, QgsFeatureRequest())
    if is_geographic(crs) and len(corners):
        if (np.abs(corners[:, 1]) > 90.001).any():
            raise InputError(
                f"The layer “{layer.name()}” has latitudes beyond 90°, so its CRS cannot be "
                "longitude and latitude. Set its true CRS, or none."
            )
        crs = QgsCoordinateReferenceSystem.fromProj(f"{_equal_area(corners)} +datum=WGS84")
        corners = _corners(layer, QgsFeatureRequest().setDestinationCrs(crs, context))
    if not len(corners) or not np.ptp(corners, axis=0).any():
        raise InputError(f"The layer “{layer.name()}” covers no area. Check its filter.")
    extent = QgsRectangle(*data_box(corners))
    return crs, extent.buffered(0.025 * max(extent.width(), extent.height()))


def _equal_area(lon_lat: Array) -> str:
    west, south, east, north = data_box(lon_lat, lon_lat=True)
    if east - west < _MOST_DEGREES:
        return f"+proj=laea +lat_0={(south + north) / 2:.2f} +lon_0={(west + east) / 2:.2f}"
    if south > _POLAR_LATITUDE or north < -_POLAR_LATITUDE:
        return f"+proj=laea +lat_0={math.copysign(90, north):.0f} +lon_0=0"
    return "+proj=eqearth +lon_0=0"


def _corners(layer: QgsVectorLayer, request: QgsFeatureRequest) -> Array:
    iterator = features(layer, ProgressBar(), request.setNoAttributes())
    boxes = (
        feature.geometry().boundingBox() for feature in iterator if not feature.geometry().isEmpty()
    )
    corners = [(b.xMinimum(), b.yMinimum(), b.xMaximum(), b.yMaximum()) for b in boxes]
    return np.array(corners).reshape(-1, 2)
