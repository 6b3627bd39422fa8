"""A gradient as arrows. They are labels, because QGIS thins those to fit at every zoom."""

from __future__ import annotations

from qgis.core import (
    QgsApplication,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRuleBasedLabeling,
    QgsSymbolLayer,
    QgsTextBackgroundSettings,
    QgsTextFormat,
    QgsUnitTypes,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QSizeF

from ..layers.common.crs import is_geographic, known_crs
from ..wording import number
from .expressions import all_of, column
from .themes import CHI_SQUARED, Arrows

_LONGEST, _SHORTEST = 7.5, 2.4  # mm
_CANDIDATES = 2500  # placing more labels than this is slow
_USUAL_MAP_METRES = 0.2
_CLEAR = {"color": "25,25,25", "outline_color": "255,255,255"}
_UNJUDGED = {"color": "130,130,130", "outline_color": "255,255,255"}
_UNCLEAR = {"color": "255,255,255", "outline_color": "90,90,90"}


def _arrow(colours: dict[str, str]) -> QgsMarkerSymbol:
    shape = {"name": "arrow", "size": "4", "outline_width": "0.15", "joinstyle": "miter"}
    return QgsMarkerSymbol.createSimple({**shape, **colours})


def _kinds(arrows: Arrows) -> list[tuple[dict[str, str], str, str]]:
    """The colours, the legend's words and the filter of each kind of arrow."""
    full = " ".join(filter(None, [number(arrows.full, 2), arrows.unit]))
    uphill = f"rises this way (longest: {full} or more)"
    if arrows.x.error_field is None or arrows.y.error_field is None:
        return [(_UNJUDGED, f"{uphill}; error unknown", "TRUE")]
    squares = (
        f"coalesce({column(field.field)} / {column(field.error_field or '')}, 0) ^ 2"
        for field in (arrows.x, arrows.y)
    )
    clear = f"{' + '.join(squares)} > {CHI_SQUARED}"
    unclear = "the rise is not significant" if arrows.has_clear else f"{uphill}; not significant"
    kinds = [(_CLEAR, uphill, clear)] if arrows.has_clear else []
    return kinds + ([(_UNCLEAR, unclear, f"NOT ({clear})")] if arrows.has_unclear else [])


def legend_entries(arrows: Arrows) -> list[tuple[QgsMarkerSymbol, str]]:
    """Symbols that show only where there is no feature: in a legend."""
    entries = [(_arrow(colours), words) for colours, words, _ in _kinds(arrows)]
    for symbol, _ in entries:
        shown = QgsProperty.fromExpression("$geometry IS NULL")
        symbol.symbolLayer(0).setDataDefinedProperty(
            QgsSymbolLayer.Property.PropertyLayerEnabled, shown
        )
    return entries


def labeling_for(arrows: Arrows, when: str | None, layer: QgsVectorLayer) -> QgsRuleBasedLabeling:
    root = QgsRuleBasedLabeling.Rule(None)
    for colours, _, test in _kinds(arrows):
        rule = QgsRuleBasedLabeling.Rule(_settings(arrows, layer, colours))
        rule.setFilterExpression(all_of(f"{_steepness(arrows)} > 0{_sampling(layer)}", test, when))
        root.appendChild(rule)
    return QgsRuleBasedLabeling(root)


def _steepness(arrows: Arrows) -> str:
    return f"sqrt({column(arrows.x.field)} ^ 2 + {column(arrows.y.field)} ^ 2)"


def _sampling(layer: QgsVectorLayer) -> str:
    """On a large layer a random share of the features competes, which grows as one zooms in."""
    extent = layer.extent()
    surplus = layer.featureCount() / _CANDIDATES
    if surplus < 2 or extent.isEmpty():
        return ""
    to_metres = QgsUnitTypes.fromUnitToUnitFactor(
        known_crs(layer.crs()).mapUnits(), QgsUnitTypes.DistanceUnit.DistanceMeters
    )
    whole = max(extent.width(), extent.height()) * to_metres / _USUAL_MAP_METRES
    return f" AND randf(0, {surplus:.6g}, $id + 1) * min(1, @map_scale / {whole:.6g}) ^ 2 < 1"


def _bearing(arrows: Arrows, layer: QgsVectorLayer) -> str:
    """Clockwise from the map's up, whatever CRS and rotation the map has."""
    step = 1e-5 * (max(layer.extent().width(), layer.extent().height()) or 1.0)
    east, north = (
        f"{step:.3g} * {column(r.field)} / {_steepness(arrows)}" for r in (arrows.x, arrows.y)
    )
    if is_geographic(known_crs(layer.crs())):
        east += " / cos(radians(y(@here)))"
    ends: tuple[str, ...] = "@here", f"translate(@here, {east}, {north})"
    if known_crs(layer.crs()).isValid():
        ends = tuple(f"coalesce(transform({end}, @layer_crs, @map_crs), {end})" for end in ends)
    azimuth = f"degrees(azimuth({', '.join(ends)})) + coalesce(@map_rotation, 0)"
    return f"with_variable('here', centroid($geometry), {azimuth})"


def _settings(
    arrows: Arrows, layer: QgsVectorLayer, colours: dict[str, str]
) -> QgsPalLayerSettings:
    shape = QgsTextBackgroundSettings()
    shape.setEnabled(True)
    shape.setType(QgsTextBackgroundSettings.ShapeType.ShapeMarkerSymbol)
    shape.setMarkerSymbol(_arrow(colours))
    shape.setSizeType(QgsTextBackgroundSettings.SizeType.SizeFixed)
    shape.setSize(QSizeF(_LONGEST, _LONGEST))
    shape.setRotationType(QgsTextBackgroundSettings.RotationType.RotationFixed)
    # The text is unseen, and only keeps the arrows apart.
    text = QgsTextFormat()
    text.setFont(QgsApplication.font())  # QGIS would try to download its usual one
    text.setSize(0.9 * _LONGEST)
    text.setSizeUnit(QgsUnitTypes.RenderUnit.RenderMillimeters)
    text.setOpacity(0)
    text.setBackground(shape)

    settings = QgsPalLayerSettings()
    settings.setFormat(text)
    settings.fieldName, settings.isExpression = "'oo'", True
    settings.placement = QgsPalLayerSettings.Placement.OverPoint
    settings.geometryGenerator, settings.geometryGeneratorEnabled = "centroid($geometry)", True
    settings.geometryGeneratorType = QgsWkbTypes.GeometryType.PointGeometry
    settings.obstacleSettings().setIsObstacle(False)
    length = f"clamp({_SHORTEST}, {_LONGEST} * {_steepness(arrows)} / {arrows.full!r}, {_LONGEST})"
    properties = settings.dataDefinedProperties()
    keys = QgsPalLayerSettings.Property
    properties.setProperty(keys.ShapeSizeX, QgsProperty.fromExpression(length))
    properties.setProperty(keys.ShapeRotation, QgsProperty.fromExpression(_bearing(arrows, layer)))
    return settings
