"""Panels in rows on one page, as a print layout. Sizes are in mm."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from qgis.core import (
    QgsLayoutExporter,
    QgsLayoutSize,
    QgsPrintLayout,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QRectF

from ..layers.common.qt import text_as_text
from ..maps.renderers import renderer_for
from ..resources import FIGURE_PROPERTY
from . import items
from .panels import Panel
from .view import view_of

_MARGIN, _GAP, _SCALE_BAR = 2.0, 3.0, 8.0
_PANEL, _TALLEST_MAP, _USUAL_PAGE = 84.0, 66.0, 232.0
_TITLE = 8.5  # points
_WIDE = 1.5  # a map that is so many times as wide as high has its legend below
_ENDINGS = {".pdf": b"%%EOF", ".svg": b"</svg>", ".png": b"IEND"}


class FigureLayout:
    def __init__(
        self,
        layer: QgsVectorLayer,
        title: str,
        panels: Sequence[Panel],
        width: float,
        project: QgsProject | None,
    ) -> None:
        self._project = project or QgsProject()
        self._lasts = project is not None
        self._layer = layer
        self._drawn = list[QgsVectorLayer]()
        taken = {layout.name() for layout in self._project.layoutManager().layouts()}
        names = (f"Figure {number}: {title}" for number in count(1))
        self.name = next(name for name in names if name not in taken)
        self._layout = QgsPrintLayout(self._project)
        self._layout.initializeDefaults()
        self._layout.setName(self.name)
        self._arrange(panels, width)

    def _arrange(self, panels: Sequence[Panel], width: float) -> None:
        layout = self._layout
        view = view_of(self._layer, self._project.transformContext())
        across = min(len(panels), max(1, round(width / _PANEL)))
        rows = [panels[start : start + across] for start in range(0, len(panels), across)]
        wide = (width - 2 * _MARGIN - (across - 1) * _GAP) / across
        legends = [_legend_labels(panel, self._layer) for panel in panels]
        entry = 7 + max(
            items.text_width(label, items.SMALL) for labels in legends for label in labels
        )
        shape = view[1].width() / view[1].height()
        below = shape > _WIDE or entry > wide / 2
        columns = max(1, int(wide // (entry + 2))) if below else 1
        lengths = [_legend_lines(len(labels), columns) for labels in legends]
        heights = [lines * items.LEGEND_ROW + 2 for lines in lengths]
        map_width = wide if below else wide - entry - 1
        room = max(_USUAL_PAGE / len(rows) - 16 - (max(heights) if below else 0), 35)
        map_height = min(map_width / shape, room, _TALLEST_MAP * wide / _PANEL)
        map_width = min(map_width, max(map_height * shape, 20))
        top, first = _MARGIN, None
        for number, row in enumerate(rows):
            title = max(items.text_height([panel.title], wide, _TITLE, True) for panel in row)
            words = (
                max(items.text_height(list(panel.lines), wide, items.SMALL) for panel in row) + 1
            )
            keys = max(heights[number * across : (number + 1) * across])
            for place, panel in enumerate(row):
                left = _MARGIN + place * (wide + _GAP)
                name = panel.title
                items.add_label(
                    layout, name, QRectF(left, top, wide, title), f"{name}: title", _TITLE, True
                )
                box = QRectF(left, top + title, wide, words)
                items.add_label(
                    layout, "\n".join(panel.lines), box, f"{name}: verdict", items.SMALL
                )
                box = QRectF(left, box.bottom(), map_width, map_height)
                self._drawn.append(panel.layer_like(self._layer, max(map_width, map_height)))
                drawn = items.add_map(layout, self._drawn[-1], view, box, f"{name}: map")
                first = first or drawn
                key = QRectF(box.right() + 1, box.top(), entry, keys)
                key = QRectF(left, box.bottom(), wide, keys) if below else key
                items.add_legend(drawn, key, columns, f"{name}: legend")
            top += title + words + (map_height + keys if below else max(map_height, keys)) + _GAP
        items.add_scale_bar(first, QRectF(_MARGIN, top - _GAP + 1, wide, _SCALE_BAR - 2))
        layout.pageCollection().page(0).setPageSize(QgsLayoutSize(width, top - _GAP + _SCALE_BAR))

    def export(self, path: Path, dpi: int) -> None:
        """Raises OSError unless the file is whole."""
        exporter = QgsLayoutExporter(self._layout)
        ending = path.suffix.lower()
        self._layout.renderContext().setDpi(dpi)
        if ending == ".png":
            done = exporter.renderPageToImage(0, dpi=dpi).save(str(path), "PNG")
        else:
            is_pdf = ending == ".pdf"
            settings = exporter.PdfExportSettings() if is_pdf else exporter.SvgExportSettings()
            settings.textRenderFormat = text_as_text()
            settings.forceVectorOutput = True
            settings.exportMetadata = settings.appendGeoreference = False
            export = exporter.exportToPdf if is_pdf else exporter.exportToSvg
            done = export(str(path), settings) == QgsLayoutExporter.ExportResult.Success
        if not (done and _ENDINGS[ending] in path.read_bytes()[-64:]):
            raise OSError("it was cut short")

    def leave_in_project(self) -> list[str]:
        """Gives lines for the log."""
        if not self._lasts:
            return []
        group = self._project.layerTreeRoot().addGroup(self.name)
        for layer in self._drawn:
            layer.setCustomProperty(FIGURE_PROPERTY, self.name)
            group.addLayer(self._project.addMapLayer(layer, False))
        group.setItemVisibilityChecked(False)
        group.setExpanded(False)
        self._project.layoutManager().addLayout(self._layout)
        return [
            f"To edit the figure, open Project ▸ Layouts ▸ {self.name}.",
            "Its maps' layers are in the group of that name.",
        ]


def _legend_lines(entries: int, columns: int) -> int:
    spare = 1 if 1 < columns < entries else 0  # QGIS fills columns unevenly
    return math.ceil(entries / columns) + spare


def _legend_labels(panel: Panel, layer: QgsVectorLayer) -> list[str]:
    renderer = renderer_for(panel.theme, layer, _PANEL)
    return [rule.label() for rule in renderer.rootRule().children()]
