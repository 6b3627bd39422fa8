"""What a CRS means for distances."""

from __future__ import annotations

import re

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsLineString,
    QgsUnitTypes,
)

from ...engine.for_plugin import Array, Places, Space
from ...schema import Ground

_BAD_DISTORTION = 0.05
_TURNED_DEGREES = 15
_LON_LAT = "EPSG:4326"
_WKB_HEADER_BYTES = 9
# What GDAL itself writes for no CRS, since version 3.9, in a format that must have one.
UNDEFINED_WKT = (
    'LOCAL_CS["Undefined SRS",LOCAL_DATUM["unknown",32767],UNIT["unknown",0],'
    'AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
)
_PLACEHOLDERS = ("undefined srs", "undefined geographic srs", "undefined cartesian srs")


def undefined_crs() -> QgsCoordinateReferenceSystem:
    return QgsCoordinateReferenceSystem.fromWkt(UNDEFINED_WKT)


def known_crs(crs: QgsCoordinateReferenceSystem) -> QgsCoordinateReferenceSystem:
    """An invalid CRS for a file's placeholder, which would pass for degrees or metres."""
    return QgsCoordinateReferenceSystem() if crs.description().lower() in _PLACEHOLDERS else crs


def is_geographic(crs: QgsCoordinateReferenceSystem) -> bool:
    """QGIS 3.22 denies it of one that it has no code for, though it knows the unit."""
    return bool(crs.isGeographic() or crs.mapUnits() == QgsUnitTypes.DistanceUnit.DistanceDegrees)


def working_crs(crs: QgsCoordinateReferenceSystem) -> QgsCoordinateReferenceSystem:
    """The CRS itself, unless its angles are in grads."""
    in_grads = is_geographic(crs) and re.search(r'UNIT\["gr', _wkt(crs))
    return QgsCoordinateReferenceSystem(_LON_LAT) if in_grads else crs


def _wkt(crs: QgsCoordinateReferenceSystem) -> str:
    return str(crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED))


def ground_of(crs: QgsCoordinateReferenceSystem) -> Ground:
    if not crs.isValid():
        return Ground("", "unknown", False, "map units", None)
    name = " ".join(filter(None, [crs.authid(), crs.description()])) or "custom"
    if is_geographic(crs):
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
    """NaN where a location cannot be transformed. A CRS that is not known is the other."""
    if source == target or not (source.isValid() and target.isValid()):
        return coords
    transform = QgsCoordinateTransform(source, target, context)
    moved = np.full(coords.shape, np.nan)
    rows = np.flatnonzero(np.isfinite(coords).all(axis=1))
    moved[rows] = _transformed_at_once(coords[rows], transform)
    for row in rows[~np.isfinite(moved[rows]).all(axis=1)]:
        try:
            moved[row] = tuple(transform.transform(*coords[row].tolist()))
        except QgsCsException:
            moved[row] = np.nan
    return np.where(np.isfinite(moved), moved, np.nan)


def _transformed_at_once(coords: Array, transform: QgsCoordinateTransform) -> Array:
    """Not finite where it fails, which may be everywhere for the sake of one location."""
    strict = QgsCoordinateTransform(transform)
    strict.setAllowFallbackTransforms(False)  # or one failure would change every row's operation
    line = QgsLineString(*coords.T.tolist())
    try:
        line.transform(strict)
    except QgsCsException:
        return np.full(coords.shape, np.nan)
    return np.frombuffer(bytes(line.asWkb()), offset=_WKB_HEADER_BYTES).reshape(coords.shape)


def ground_warnings(
    coords: Array, crs: QgsCoordinateReferenceSystem, context: QgsCoordinateTransformContext
) -> list[str]:
    ground = ground_of(crs)
    if ground.great_circle:
        return []
    in_degree_range = (np.abs(coords) <= (180, 90)).all()
    if ground.units_per_km is None and not in_degree_range:
        unplaced = (
            "The locations have no CRS, so distances and rates are in their own map units, and the "
            "result may not show in a project that has one. Set the layer's CRS if you know it."
        )
        return [] if crs.isValid() else [unplaced]
    if ground.units_per_km is None:
        return [
            "The locations have no CRS, so they were taken as plane coordinates. If they are "
            "longitude and latitude, set the CRS to EPSG:4326 to get true distances."
        ]
    if in_degree_range and np.ptp(coords, axis=0).max() < 0.1 * ground.units_per_km:
        return [
            f"The coordinates look like degrees, but the CRS ({ground.crs_name}) is in "
            f"{ground.unit}. If they are longitude and latitude, set the CRS to EPSG:4326."
        ]
    steps = _true_steps(coords, crs, ground.units_per_km, context)
    if not len(steps):
        return []
    scales = 1 / np.linalg.svd(steps, compute_uv=False).clip(min=1e-9)
    mercator = crs.authid() in ("EPSG:3857", "EPSG:900913", "ESRI:102100")
    warnings = []
    if mercator or np.abs(scales - 1).max() > _BAD_DISTORTION:
        warnings.append(
            f"The CRS ({ground.crs_name}) distorts distance here: on the map, distances are "
            f"{scales.min():.2f} to {scales.max():.2f} times the true ones, which affects "
            "bandwidths and rates per km. Reproject the layer to a local CRS such as UTM, or to "
            "EPSG:4326."
        )
    cosines = np.einsum("maa->ma", steps) / np.linalg.norm(steps, axis=1).clip(min=1e-9)
    turn = np.degrees(np.arccos(cosines.min().clip(-1, 1)))
    if turn > _TURNED_DEGREES:
        warnings.append(
            f"The x and y axes of the CRS ({ground.crs_name}) are turned up to {turn:.0f}° from "
            "east and north here. The dx_ and dy_ fields follow those axes; for true east and "
            "north, reproject the layer to EPSG:4326."
        )
    return warnings


def _true_steps(
    coords: Array,
    crs: QgsCoordinateReferenceSystem,
    units_per_km: float,
    context: QgsCoordinateTransformContext,
) -> Array:
    """(places, 2, 2): the true km east and north of a map km along x and along y, at a sample."""
    extremes = np.concatenate([coords.argmin(axis=0), coords.argmax(axis=0)])
    sample = np.concatenate([coords[extremes], coords[:: 1 + len(coords) // 50]])
    moved = sample + np.array([[0, 0], [1, 0], [0, 1]])[:, None] * units_per_km
    lon_lat = transformed(
        moved.reshape(-1, 2), crs, QgsCoordinateReferenceSystem(_LON_LAT), context
    )
    places = Places(Space((1.0, 1.0), True), lon_lat)
    start, *ends = np.split(places.positions, 3)
    frames = places.frames(np.arange(len(sample)))
    steps: Array = np.einsum("aem,bme->mab", frames, np.array(ends) - start) / 1000
    return steps[np.isfinite(steps).all(axis=(1, 2))]
