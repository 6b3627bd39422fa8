"""A raster's named styles, one for each band. They travel as JSON in each, as a layer's do."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from qgis.core import (
    QgsColorRampShader,
    QgsRasterLayer,
    QgsRasterRenderer,
    QgsRasterShader,
    QgsSingleBandGrayRenderer,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QColor

from ..engine.for_plugin import INTERCEPT, Array
from ..layers.writing.columns import SHOWN, Column
from ..resources import NAMED_PROPERTY, RASTER_LOOK_PROPERTY
from .classes import DIRECTION_CLASSES, SHOWN_CLASSES, Classes, classify
from .look import stored_classes
from .style_files import as_if_new, save_beside
from .styling import keep_one_style, set_metadata
from .themes import classes_of

_VERSION = 1
_AMOUNTS = ("predicted", "pred_se", "pred_lower", "pred_upper", "se", "slope")
_UNMASKED = ("se", "t", SHOWN)
_MASKED = "blank where the coefficient is not significant"


@dataclass(frozen=True)
class BandStyle:
    title: str
    band: int
    classes: Classes
    mask: int | None  # the band that is zero where nothing is drawn
    lines: Sequence[str]  # of the legend

    def renderer(self, layer: QgsRasterLayer) -> QgsRasterRenderer:
        item, classes = QgsColorRampShader.ColorRampItem, self.classes
        tops = [*classes.breaks, math.inf]
        items = list(map(item, tops, map(QColor, classes.colours), classes.labels))
        # A raster's legend has no other place for words. No value can reach these.
        items += [item(math.inf, QColor(255, 255, 255, 0), line) for line in self.lines]
        ramp = QgsColorRampShader()
        shader = QgsRasterShader()
        ramp.setColorRampType(QgsColorRampShader.Type.Discrete)
        ramp.setColorRampItemList(items)
        shader.setRasterShaderFunction(ramp)
        renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), self.band, shader)
        renderer.setAlphaBand(self.mask or -1)
        return renderer


@dataclass(frozen=True)
class RasterLook:
    styles: Sequence[BandStyle]  # the first is shown
    title: str
    abstract: str = ""
    like: QgsRasterRenderer | None = None  # takes the first's place; not stored

    def apply(self, layer: QgsRasterLayer) -> None:
        stored = {"version": _VERSION, "title": self.title, "abstract": self.abstract}
        styles = [asdict(style) for style in self.styles]
        layer.setCustomProperty(RASTER_LOOK_PROPERTY, json.dumps({**stored, "styles": styles}))
        first = self.styles[0].renderer(layer)
        layer.setRenderer(first if self.like is None else _for_band_1(self.like, layer))
        self.name_styles(layer)
        layer.triggerRepaint()

    def name_styles(self, layer: QgsRasterLayer) -> None:
        """Take the present style for the first, and add the others."""
        menu = layer.styleManager()
        shown = layer.renderer().clone()
        set_metadata(layer, self.title, self.abstract)
        layer.setCustomProperty(NAMED_PROPERTY, True)
        menu.renameStyle(menu.currentStyle(), self.styles[0].title)
        for style in self.styles[1:]:
            layer.setRenderer(style.renderer(layer))
            menu.addStyleFromLayer(style.title)
        layer.setRenderer(shown)

    def replace(self, layer: QgsRasterLayer) -> list[str]:
        """For a layer that showed other bands. Styles go by a band's number, so none can stay."""
        menu = layer.styleManager()
        earlier = stored_raster_look(layer)
        ours = {style.title for style in (*self.styles, *(earlier.styles if earlier else ()))}
        dropped = [name for name in menu.styles() if not (menu.isDefault(name) or name in ours)]
        keep_one_style(layer)
        self.apply(layer)
        return dropped

    def save_beside(self, path: Path) -> None:
        layer = QgsRasterLayer(str(path))
        try:
            self.apply(layer)
            with as_if_new(layer):
                save_beside(layer, path)
        finally:
            sip.delete(layer)


def stored_raster_look(layer: QgsRasterLayer) -> RasterLook | None:
    """None if there is none, or it is not readable."""
    try:
        stored = json.loads(layer.customProperty(RASTER_LOOK_PROPERTY))
        styles = [
            BandStyle(**{**style, "classes": stored_classes(style["classes"])})
            for style in stored["styles"]
        ]
        fits = stored["version"] == _VERSION and len(styles) == layer.bandCount()
        return RasterLook(styles, stored["title"], stored["abstract"]) if fits else None
    except (TypeError, ValueError, KeyError):
        return None


def colours_of(layer: QgsRasterLayer, band: int) -> QgsRasterRenderer | None:
    """A copy of the layer's renderer, if that shows this band's values."""
    renderer = layer.renderer()
    kinds = (QgsSingleBandGrayRenderer, QgsSingleBandPseudoColorRenderer)
    shows_it = isinstance(renderer, kinds) and list(renderer.usesBands()) == [band]
    return renderer.clone() if shows_it else None


def _for_band_1(source: QgsRasterRenderer, layer: QgsRasterLayer) -> QgsRasterRenderer:
    renderer = source.clone()
    renderer.setInput(layer.dataProvider())
    if not isinstance(renderer, QgsSingleBandGrayRenderer):
        renderer.setBand(1)
        return renderer
    renderer.setGrayBand(1)
    if (stretch := renderer.contrastEnhancement()) is not None:
        # One for whole numbers is a table, in which values beyond the type's have no place.
        anew = type(stretch)(layer.dataProvider().dataType(1))
        anew.setContrastEnhancementAlgorithm(stretch.contrastEnhancementAlgorithm())
        anew.setMinimumValue(stretch.minimumValue())
        anew.setMaximumValue(stretch.maximumValue())
        renderer.setContrastEnhancement(anew)
    return renderer


def raster_look(
    bands: Sequence[Column], title: str, abstract: str, like: QgsRasterRenderer | None = None
) -> RasterLook:
    """It opens on the prediction, or else on the first slope that varies, or the first."""
    masks = {band.term: number for number, band in enumerate(bands, 1) if band.role == SHOWN}
    styles = []
    for number, band in sorted(enumerate(bands, 1), key=lambda pair: _rank(pair[1])):
        mask = None if band.role in _UNMASKED else masks.get(band.term)
        believed = True if mask is None else bands[mask - 1].values > 0
        lines = [band.unit, *band.note.splitlines(), "" if mask is None else _MASKED]
        classes = _classes(band, believed)
        styles.append(BandStyle(band.alias, number, classes, mask, list(filter(None, lines))))
    return RasterLook(styles, title, abstract, like)


def _rank(band: Column) -> tuple[bool, ...]:
    return band.role != "predicted", band.role != "b", band.term == INTERCEPT, not band.leading


def _classes(band: Column, believed: Array | bool) -> Classes:
    if band.role in ("direction", SHOWN):
        return DIRECTION_CLASSES if band.role == "direction" else SHOWN_CLASSES
    if band.role in _AMOUNTS:
        return classify(np.where(believed, band.values, np.nan), signed=False)
    return classes_of(band, believed)
