"""Polygon outlines, for the report's small maps."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsFeatureRequest, QgsWkbTypes

from ...engine.for_plugin import Array, ProgressBar
from .sample import Rows
from .table import features

_MOST_POLYGONS = 4000
_PIXELS = 1500


def outlines(rows: Rows, bar: ProgressBar) -> list[list[Array]] | None:
    """The outer rings of each used feature; None where dots serve better."""
    table, used = rows.table, rows.used
    kind = QgsWkbTypes.geometryType(table.source.wkbType())
    at_centroids = rows.locations.coords is table.centroids
    if kind != QgsWkbTypes.GeometryType.PolygonGeometry or not at_centroids:
        return None
    if len(table) > _MOST_POLYGONS:
        return None
    span = np.ptp(table.centroids[used], axis=0).max()
    rings, area = {}, 0.0
    for feature in features(table.source, bar, QgsFeatureRequest().setNoAttributes()):
        geometry = feature.geometry()
        area += geometry.area() if feature.hasGeometry() else 0.0
        geometry.convertToStraightSegment()
        simple = geometry.simplify(span / _PIXELS)
        usable = not simple.isEmpty() and simple.type() == kind and simple.convertToMultiType()
        rings[feature.id()] = [
            np.array([(point.x(), point.y()) for point in polygon[0]])
            for polygon in (simple.asMultiPolygon() if usable else [])
            if polygon
        ]
    if area < 0.02 * span**2:  # such as buildings, which would be too small to see
        return None
    return [rings.get(table.ids[row], []) for row in used]
