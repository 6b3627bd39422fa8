"""A theme as a QGIS renderer."""

from __future__ import annotations

from collections.abc import Iterator

from qgis.core import (
    QgsFillSymbol,
    QgsLinePatternFillSymbolLayer,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsProperty,
    QgsRuleBasedRenderer,
    QgsSymbol,
    QgsSymbolLayer,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtGui import QColor

from ..wording import number
from .arrows import legend_entries
from .classes import NO_VALUE_COLOUR
from .expressions import column
from .themes import Theme

_Rule = QgsRuleBasedRenderer.Rule
_LEGEND_ONLY = "FALSE"
_EDGE = "70,70,70,150"
_VEIL = "255,255,255,150"
_LEGEND_SIZE = 2.2  # mm
_CROWDED = 5000  # with more features than this, outlines would hide the colours


def renderer_for(theme: Theme, layer: QgsVectorLayer) -> QgsRuleBasedRenderer:
    """Rules, since a graduated renderer has no class for NULL or for “not significant”."""
    title = theme.readings[0].label if theme.arrows else theme.title
    # Beside the other rules and not above them, where the legend would fold them away.
    entries = [(None, f"{title} ({theme.unit})" if theme.unit else title, _LEGEND_ONLY)]
    entries += [(None, line, _LEGEND_ONLY) for line in theme.note.splitlines()]
    entries += _class_entries(theme, layer)
    if theme.p_field is not None:
        label = f"not significant (p > {number(theme.level, 2)})"
        entries.append((_veil(layer), label, f"{column(theme.p_field)} > {theme.level!r}"))
    entries.append(
        (_symbol(layer, NO_VALUE_COLOUR), "no estimate", f"{column(theme.field)} IS NULL")
    )
    if theme.arrows is not None:
        entries += [(*entry, _LEGEND_ONLY) for entry in legend_entries(theme.arrows)]
    root = _Rule(None)
    for symbol, label, test in entries:
        root.appendChild(_Rule(symbol, filterExp=test, label=label))
    return QgsRuleBasedRenderer(root)


def _class_entries(theme: Theme, layer: QgsVectorLayer) -> Iterator[tuple[QgsSymbol, str, str]]:
    field, classes = column(theme.field), theme.classes
    bounds = [None, *classes.breaks, None]
    for index in reversed(range(len(classes.colours))):
        tests = [
            f"{field} {sign} {bound!r}"
            for sign, bound in ((">=", bounds[index]), ("<", bounds[index + 1]))
            if bound is not None
        ]
        test = " AND ".join(tests) or f"{field} IS NOT NULL"
        yield _symbol(layer, classes.colours[index]), classes.labels[index], test


def _marker_size(layer: QgsVectorLayer) -> float:
    return float(min(3.2, max(0.6, 130 / max(layer.featureCount(), 1) ** 0.5)))


def _marker(properties: dict[str, str], size: float, in_legend: float) -> QgsMarkerSymbol:
    """A crowded layer's specks could not be told apart in the legend, which has no geometry."""
    marker = QgsMarkerSymbol.createSimple({**properties, "size": str(max(size, in_legend))})
    if size < in_legend:
        own = QgsProperty.fromExpression(f"if($geometry IS NULL, NULL, {size:.3g})")
        marker.symbolLayer(0).setDataDefinedProperty(QgsSymbolLayer.Property.PropertySize, own)
    return marker


def _symbol(layer: QgsVectorLayer, colour: str, edge: str = _EDGE) -> QgsSymbol:
    kind = layer.geometryType()
    if kind == QgsWkbTypes.GeometryType.LineGeometry:
        return QgsLineSymbol.createSimple({"color": colour, "width": "0.9"})
    properties = {
        "color": colour,
        "outline_color": edge,
        "outline_width": "0.1",
        "outline_style": "no" if layer.featureCount() > _CROWDED else "solid",
    }
    if kind == QgsWkbTypes.GeometryType.PolygonGeometry:
        return QgsFillSymbol.createSimple(properties)
    return _marker(properties, _marker_size(layer), _LEGEND_SIZE)


def _veil(layer: QgsVectorLayer) -> QgsSymbol:
    """Drawn over a class's colour. Paleness alone would pass for a class nearer zero."""
    symbol, kind = _symbol(layer, _VEIL, "200,200,200,255"), layer.geometryType()
    if kind == QgsWkbTypes.GeometryType.PolygonGeometry:
        mark = QgsLinePatternFillSymbolLayer()
        mark.setDistance(1.4)
        mark.setLineWidth(0.15)
        mark.subSymbol().setWidth(0.15)
    elif kind == QgsWkbTypes.GeometryType.LineGeometry:
        dashes = QgsLineSymbol.createSimple({"width": "0.2", "line_style": "dash"})
        mark = dashes.takeSymbolLayer(0)
    else:
        cross = _marker({"name": "cross2"}, 0.6 * _marker_size(layer), 0.6 * _LEGEND_SIZE)
        mark = cross.takeSymbolLayer(0)
    mark.setColor(QColor(140, 140, 140))
    symbol.appendSymbolLayer(mark)
    return symbol
