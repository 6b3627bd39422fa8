"""The items of a figure's layout. Sizes are in mm."""

from __future__ import annotations

import math

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsLayoutItem,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemScaleBar,
    QgsLayoutPoint,
    QgsLayoutSize,
    QgsLegendRenderer,
    QgsLegendStyle,
    QgsPrintLayout,
    QgsRectangle,
    QgsTextFormat,
    QgsUnitTypes,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QRectF
from qgis.PyQt.QtGui import QFont, QFontMetricsF

from ..layers.common.crs import ground_of
from ..maps.expressions import literal_label

_MM_A_POINT = 25.4 / 72
_LINE = 1.3  # of the type's size
SMALL, LEGEND_ROW = 7.0, 3.3


def _font(points: float, bold: bool = False) -> QFont:
    font = QFont("Arial")
    font.setStyleHint(QFont.StyleHint.SansSerif)
    font.setPointSizeF(points)
    font.setBold(bold)
    return font


def _format(points: float, bold: bool = False) -> QgsTextFormat:
    return QgsTextFormat.fromQFont(_font(points, bold))


def text_width(text: str, points: float, bold: bool = False) -> float:
    font = _font(points, bold)
    font.setPixelSize(1000)
    return float(QFontMetricsF(font).horizontalAdvance(text)) / 1000 * points * _MM_A_POINT


def text_height(lines: list[str], width: float, points: float, bold: bool = False) -> float:
    """Once they are wrapped, with room for a word that does not fit."""
    sizes = (text_width(line, points, bold) / width for line in lines)
    wrapped = sum(1 if size < 0.98 else math.ceil(1.2 * size) for size in sizes)
    return wrapped * points * _MM_A_POINT * _LINE


def _place(item: QgsLayoutItem, box: QRectF, name: str) -> None:
    item.setId(name)
    item.setBackgroundEnabled(False)
    item.attemptMove(QgsLayoutPoint(box.x(), box.y()))
    item.attemptResize(QgsLayoutSize(box.width(), box.height()))
    item.layout().addLayoutItem(item)


def add_label(
    layout: QgsPrintLayout, text: str, box: QRectF, name: str, points: float, bold: bool = False
) -> None:
    label = QgsLayoutItemLabel(layout)
    label.setText(literal_label(text))
    if hasattr(label, "setTextFormat"):
        label.setTextFormat(_format(points, bold))
    else:  # before QGIS 3.24
        label.setFont(_font(points, bold))
    _place(label, box, name)


def add_map(
    layout: QgsPrintLayout,
    layer: QgsVectorLayer,
    view: tuple[QgsCoordinateReferenceSystem, QgsRectangle],
    box: QRectF,
    name: str,
) -> QgsLayoutItemMap:
    crs, extent = view
    item = QgsLayoutItemMap(layout)
    _place(item, box, name)
    item.setCrs(crs)
    scale = max(extent.width() / box.width(), extent.height() / box.height())
    size = scale * box.width(), scale * box.height()
    item.setExtent(QgsRectangle.fromCenterAndSize(extent.center(), *size))
    item.setLayers([layer])
    item.setKeepLayerSet(True)
    return item


def add_legend(map_item: QgsLayoutItemMap, box: QRectF, columns: int, name: str) -> None:
    legend = QgsLayoutItemLegend(map_item.layout())
    parts = QgsLegendStyle.Style
    legend.setAutoUpdateModel(False)
    root = legend.model().rootGroup()
    root.removeAllChildren()
    QgsLegendRenderer.setNodeLegendStyle(root.addLayer(map_item.layers()[0]), parts.Hidden)
    legend.setLinkedMap(map_item)
    legend.setLegendFilterByMapEnabled(True)
    legend.setTitle("")
    legend.setBoxSpace(0)
    legend.setSymbolWidth(4)
    legend.setSymbolHeight(2.4)
    legend.setColumnCount(columns)
    legend.setSplitLayer(True)
    legend.rstyle(parts.Symbol).setMargin(QgsLegendStyle.Side.Top, 0.7)
    legend.rstyle(parts.SymbolLabel).setMargin(QgsLegendStyle.Side.Left, 1.2)
    words = legend.rstyle(parts.SymbolLabel)
    if hasattr(words, "setTextFormat"):
        words.setTextFormat(_format(SMALL))
    else:  # before QGIS 3.30
        words.setFont(_font(SMALL))
    legend.rstyle(parts.Hidden).setMargin(QgsLegendStyle.Side.Top, 0)
    _place(legend, box.translated(0, -1.5), name)


def add_scale_bar(map_item: QgsLayoutItemMap, box: QRectF) -> None:
    """A round length, of about a third of the map."""
    bar = QgsLayoutItemScaleBar(map_item.layout())
    units = QgsUnitTypes.DistanceUnit
    bar.setLinkedMap(map_item)
    bar.setStyle("Line Ticks Up")
    per_km = ground_of(map_item.crs()).units_per_km
    third = map_item.extent().width() / 3
    unit, label = units.DistanceUnknownUnit, "map units"
    if per_km is not None:
        is_long = third >= per_km
        unit, label = (units.DistanceKilometers, "km") if is_long else (units.DistanceMeters, "m")
        third *= (1 if is_long else 1000) / per_km
    power = 10.0 ** math.floor(math.log10(third))
    bar.setUnits(unit)
    bar.setUnitLabel(label)
    bar.setNumberOfSegmentsLeft(0)
    bar.setNumberOfSegments(1)
    bar.setUnitsPerSegment(max(step * power for step in (1, 2, 5) if step * power <= third))
    bar.setHeight(1.2)
    bar.setLabelBarSpace(0.8)
    bar.setBoxContentSpace(0)
    bar.setTextFormat(_format(SMALL))
    _place(bar, box, "scale bar")
    bar.resizeToMinimumWidth()
