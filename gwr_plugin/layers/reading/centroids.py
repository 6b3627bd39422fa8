"""One location for any geometry."""

from __future__ import annotations

import math

from qgis.core import QgsGeometry, QgsPoint, QgsWkbTypes


def centroid(geometry: QgsGeometry, geographic: bool) -> tuple[float, float]:
    """NaN where there is no geometry."""
    shape = geometry.constGet()
    if isinstance(shape, QgsPoint):
        return shape.x(), shape.y()
    if geometry.isNull() or geometry.isEmpty():
        return math.nan, math.nan
    if geographic and geometry.boundingBox().width() > 180:
        geometry = _across_antimeridian(geometry)
    if geometry.type() == QgsWkbTypes.GeometryType.PolygonGeometry and not geometry.isGeosValid():
        # The halves of a bow tie have areas of opposite sign, which throws the centroid far off.
        mended = geometry.makeValid()
        geometry = geometry if mended.isEmpty() else mended
    centre = geometry.centroid()
    point = geometry.boundingBox().center() if centre.isEmpty() else centre.asPoint()
    return point.x(), point.y()


def _across_antimeridian(geometry: QgsGeometry) -> QgsGeometry:
    """The same shape in longitudes 0 to 360, if that is what holds it together."""
    shifted = QgsGeometry(geometry)
    for index, vertex in enumerate(geometry.vertices()):
        if vertex.x() < 0:
            shifted.moveVertex(vertex.x() + 360, vertex.y(), index)
    return shifted if shifted.boundingBox().width() <= 180 else geometry


def height(geometry: QgsGeometry) -> float:
    """The mean Z of the vertices; NaN where there is none."""
    heights = [vertex.z() for vertex in geometry.vertices()]
    return sum(heights) / len(heights) if heights else math.nan
