"""The projection and the extent that a figure's maps share."""

from __future__ import annotations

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
from ..layers.common.crs import is_geographic
from ..layers.rasters.grid import data_box
from ..layers.reading.table import features

_MOST_DEGREES = 180  # across, for an azimuthal projection


def view_of(
    layer: QgsVectorLayer, context: QgsCoordinateTransformContext
) -> tuple[QgsCoordinateReferenceSystem, QgsRectangle]:
    """Longitude and latitude get a projection of their own, in which a scale bar holds."""
    crs = layer.crs()
    corners = _corners(layer, QgsFeatureRequest())
    if is_geographic(crs) and len(corners):
        west, south, east, north = data_box(corners, lon_lat=True)
        kind = (
            f"laea +lat_0={(south + north) / 2:.2f}" if east - west < _MOST_DEGREES else "eqearth"
        )
        middle = (west + east) / 2 if east - west < _MOST_DEGREES else 0
        crs = QgsCoordinateReferenceSystem.fromProj(
            f"+proj={kind} +lon_0={middle:.2f} +datum=WGS84"
        )
        corners = _corners(layer, QgsFeatureRequest().setDestinationCrs(crs, context))
    if not len(corners) or not np.ptp(corners, axis=0).any():
        raise InputError(f"The layer “{layer.name()}” covers no area. Check its filter.")
    extent = QgsRectangle(*data_box(corners))
    return crs, extent.buffered(0.025 * max(extent.width(), extent.height()))


def _corners(layer: QgsVectorLayer, request: QgsFeatureRequest) -> Array:
    found = features(layer, ProgressBar(), request.setNoAttributes())
    boxes = (own.geometry().boundingBox() for own in found if not own.geometry().isEmpty())
    corners = [(b.xMinimum(), b.yMinimum(), b.xMaximum(), b.yMaximum()) for b in boxes]
    return np.array(corners).reshape(-1, 2)
