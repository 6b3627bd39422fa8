"""The symbols of a class, of doubt and of no estimate. Those three differ in more than colour."""

from __future__ import annotations

from dataclasses import dataclass

from qgis.core import (
    QgsFillSymbol,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsProperty,
    QgsSymbol,
    QgsSymbolLayer,
    QgsVectorLayer,
    QgsWkbTypes,
)

from .classes import DOUBT_COLOUR, NO_VALUE_INK

_Kind = QgsWkbTypes.GeometryType
_EDGE, _FAINT_EDGE = "70,70,70,150", "170,170,170,255"
_LEGEND_SIZE, _CANVAS_SIZE = 2.2, 170.0  # mm
_CROWDED = 5000  # on a canvas with more features than this, outlines would hide the colours


@dataclass(frozen=True)
class Symbols:
    kind: QgsWkbTypes.GeometryType
    features: float  # as if the map were as large as a canvas
    scale: float

    @classmethod
    def of(cls, layer: QgsVectorLayer, map_size: float | None, share: float = 1.0) -> Symbols:
        scale = (map_size or _CANVAS_SIZE) / _CANVAS_SIZE
        return cls(layer.geometryType(), max(layer.featureCount() * share, 1) / scale**2, scale)

    @property
    def _size(self) -> float:
        return float(
            min(3.2 * self.scale**0.5, max(0.6 * self.scale**0.5, 130 / self.features**0.5))
        )

    def _area(self, colour: str, edge: str, outlined: bool) -> dict[str, str]:
        return {
            "color": colour,
            "outline_color": edge,
            "outline_width": f"{0.1 * self.scale**0.5:.2g}",
            "outline_style": "solid" if outlined or self.features <= _CROWDED else "no",
        }

    def coloured(self, colour: str, emphasised: bool = False) -> QgsSymbol:
        """Drawn over the doubtful, and the `emphasised` over all."""
        if self.kind == _Kind.LineGeometry:
            width = (1.6 if emphasised else 0.9) * self.scale**0.5
            symbol = QgsLineSymbol.createSimple({"color": colour, "width": f"{width:.2g}"})
        elif self.kind == _Kind.PolygonGeometry:
            symbol = QgsFillSymbol.createSimple(self._area(colour, _EDGE, emphasised))
        else:
            size = max(1.4 * self._size, 2 * self.scale**0.5) if emphasised else self._size
            symbol = _marker(self._area(colour, _EDGE, emphasised), size, _LEGEND_SIZE)
        symbol.symbolLayer(0).setRenderingPass(2 if emphasised else 1)
        return symbol

    def unseen(self) -> QgsSymbol:
        symbol = self.coloured("0,0,0,0")
        symbol.symbolLayer(0).setEnabled(False)
        return symbol

    def doubtful(self) -> QgsSymbol:
        if self.kind == _Kind.LineGeometry:
            return QgsLineSymbol.createSimple({"color": _FAINT_EDGE, "width": "0.25"})
        if self.kind == _Kind.PolygonGeometry:
            return QgsFillSymbol.createSimple(self._area(DOUBT_COLOUR, _FAINT_EDGE, False))
        ring = self._area(DOUBT_COLOUR, _FAINT_EDGE, True)
        return _marker(ring, 0.7 * self._size, 0.7 * _LEGEND_SIZE)

    def unknown(self) -> QgsSymbol:
        if self.kind == _Kind.LineGeometry:
            dots = {"color": NO_VALUE_INK, "width": "0.4", "line_style": "dot"}
            return QgsLineSymbol.createSimple(dots)
        if self.kind == _Kind.PolygonGeometry:
            hatched = {**self._area(NO_VALUE_INK, _EDGE, True), "style": "diagonal_x"}
            return QgsFillSymbol.createSimple(hatched)
        cross = {"name": "cross2", "outline_color": NO_VALUE_INK, "outline_width": "0.2"}
        return _marker(cross, 0.8 * self._size, 0.8 * _LEGEND_SIZE)


def _marker(properties: dict[str, str], size: float, in_legend: float) -> QgsMarkerSymbol:
    """A crowded layer's specks could not be told apart in the legend, which has no geometry."""
    marker = QgsMarkerSymbol.createSimple({**properties, "size": str(max(size, in_legend))})
    if size < in_legend:
        size_property = QgsProperty.fromExpression(f"if($geometry IS NULL, NULL, {size:.3g})")
        marker.symbolLayer(0).setDataDefinedProperty(
            QgsSymbolLayer.Property.PropertySize, size_property
        )
    return marker
