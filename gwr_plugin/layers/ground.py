"""What a CRS means for distances."""

from __future__ import annotations

import re

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsUnitTypes,
)

from ..engine.arrays import Array
from ..engine.space import Places, Space
from ..schema import Ground

_BAD_DISTORTION = 0.05
_LON_LAT = "EPSG:4326"


def working_crs(crs: QgsCoordinateReferenceSystem) -> QgsCoordinateReferenceSystem:
    """The CRS itself, unless its angles are in grads."""
    in_grads = crs.isGeographic() and re.search(r'UNIT\["gr', _wkt(crs))
    return QgsCoordinateReferenceSystem(_LON_LAT) if in_grads else crs


def _wkt(crs: QgsCoordinateReferenceSystem) -> str:
    return str(crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED))


def ground_of(crs: QgsCoordinateReferenceSystem) -> Ground:
    if not crs.isValid():
        return Ground("", "unknown", False, "map units", None)
    name = " ".join(filter(None, [crs.authid(), crs.description()])) or "custom"
    if crs.isGeographic():
        return Ground(_wkt(crs), name, True, "metres", 1000.0)
    # QGIS knows few units, and takes the US survey foot for the international one.
    units = re.findall(r'LENGTHUNIT\["([^"]*)",([\d.eE+-]+)', _wkt(crs).rpartition("CS[")[2])
    if not units or (units[0][0].lower() == "unknown" and float(units[0][1]) == 1):
        return Ground(_wkt(crs), name, False, "map units", None)
    unit = QgsUnitTypes.encodeUnit(crs.mapUnits()).replace("meters", "metres")
    return Ground(
        _wkt(crs), name, False, unit.replace("<unknown>", "map units"), 1000 / float(units[0][1])
    )


def transformed(
    coords: Array,
    source: QgsCoordinateReferenceSystem,
    target: QgsCoordinateReferenceSystem,
    context: QgsCoordinateTransformContext,
) -> Array:
    """NaN where a location cannot be transformed."""
    if source == target:
        return coords
    transform = QgsCoordinateTransform(source, target, context)
    moved = np.full(coords.shape, np.nan)
    for row in np.flatnonzero(np.isfinite(coords).all(axis=1)):
        try:
            moved[row] = tuple(transform.transform(*coords[row].tolist()))
        except QgsCsException:
            continue
    return np.where(np.isfinite(moved), moved, np.nan)


def ground_warnings(
    coords: Array, crs: QgsCoordinateReferenceSystem, context: QgsCoordinateTransformContext
) -> list[str]:
    ground = ground_of(crs)
    if ground.great_circle:
        return []
    in_degree_range = (np.abs(coords) <= (180, 90)).all()
    if ground.units_per_km is None:
        return [
            "The locations have no CRS, so they were taken as plane coordinates. If they are "
            "longitude and latitude, set the CRS to EPSG:4326 to get true distances."
        ] * bool(in_degree_range)
    if in_degree_range and np.ptp(coords, axis=0).max() < 0.1 * ground.units_per_km:
        return [
            f"The coordinates look like degrees, but the CRS ({ground.crs_name}) is in "
            f"{ground.unit}. If they are longitude and latitude, set the CRS to EPSG:4326."
        ]
    scales = _map_scales(coords, crs, ground.units_per_km, context)
    mercator = crs.authid() in ("EPSG:3857", "EPSG:900913", "ESRI:102100")
    if not len(scales) or (np.abs(scales - 1).max() < _BAD_DISTORTION and not mercator):
        return []
    return [
        f"The CRS ({ground.crs_name}) distorts distance here: on the map, distances are "
        f"{scales.min():.2f} to {scales.max():.2f} times the true ones, which affects bandwidths "
        "and rates per km. Reproject the layer to a local CRS such as UTM, or to EPSG:4326."
    ]


def _map_scales(
    coords: Array,
    crs: QgsCoordinateReferenceSystem,
    units_per_km: float,
    context: QgsCoordinateTransformContext,
) -> Array:
    """The least and the greatest ratio of map to true distance at a sample of places."""
    extremes = np.concatenate([coords.argmin(axis=0), coords.argmax(axis=0)])
    sample = np.concatenate([coords[extremes], coords[:: 1 + len(coords) // 50]])
    steps = sample + np.array([[0, 0], [1, 0], [0, 1]])[:, None] * units_per_km
    lon_lat = transformed(
        steps.reshape(-1, 2), crs, QgsCoordinateReferenceSystem(_LON_LAT), context
    )
    start, *ends = np.split(Places(Space((1.0, 1.0), True), lon_lat).positions, 3)
    jacobians = np.stack([end - start for end in ends], axis=2) / 1000
    stretches = np.linalg.svd(jacobians[np.isfinite(jacobians).all(axis=(1, 2))], compute_uv=False)
    scales: Array = 1 / stretches[stretches > 0]
    return scales
