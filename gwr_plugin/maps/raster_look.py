"""The look of a raster of surfaces. For the main thread only."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

from qgis.core import (
    QgsColorRampShader,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from ..engine.results import Fit
from .classes import Classes, classify


@dataclass(frozen=True)
class RasterLook:
    band: int
    classes: Classes

    def apply(self, layer: QgsRasterLayer) -> None:
        classes, ramp = self.classes, QgsColorRampShader()
        ramp.setColorRampType(QgsColorRampShader.Type.Discrete)
        ramp.setColorRampItemList(
            [
                QgsColorRampShader.ColorRampItem(top, QColor(colour), label)
                for top, colour, label in zip(
                    [*classes.breaks, math.inf], classes.colours, classes.labels
                )
            ]
        )
        shader = QgsRasterShader()
        shader.setRasterShaderFunction(ramp)
        layer.setRenderer(QgsSingleBandPseudoColorRenderer(layer.dataProvider(), self.band, shader))
        layer.triggerRepaint()

    def save_beside(self, path: Path) -> None:
        layer = QgsRasterLayer(str(path))
        self.apply(layer)
        layer.saveNamedStyle(str(path.with_suffix(".qml")))


def surface_look(fit: Fit, bands: list[str]) -> RasterLook:
    """The prediction if there is one, or else the first predictor's coefficient."""
    if "predicted" in bands:
        return RasterLook(bands.index("predicted") + 1, classify(fit.fitted, signed=False))
    term = min(1, len(fit.names) - 1)
    classes = classify(fit.coefficients[:, term], signed=True)
    return RasterLook(bands.index(f"b_{fit.names[term]}") + 1, classes)
