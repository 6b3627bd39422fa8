"""The look of a raster of surfaces."""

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
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QColor

from ..engine import Fit
from ..verdicts import Verdict, is_doubtful, verdict_of
from .classes import Classes, classify
from .style_files import save_beside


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

    def replace(self, layer: QgsRasterLayer) -> list[str]:
        """For a layer that showed other bands. Styles go by a band's number, so none can stay."""
        styles = layer.styleManager()
        dropped = [name for name in styles.styles() if not styles.isDefault(name)]
        styles.reset()
        self.apply(layer)
        return dropped

    def save_beside(self, path: Path) -> None:
        layer = QgsRasterLayer(str(path))
        try:
            self.apply(layer)
            save_beside(layer, path)
        finally:
            sip.delete(layer)


def surface_look(fit: Fit, bands: list[str], alpha: float) -> RasterLook:
    """The prediction if there is one, or else the first slope that varies, or the first."""
    if "predicted" in bands:
        return RasterLook(bands.index("predicted") + 1, classify(fit.fitted, signed=False))
    varying = [k for k in range(len(fit.names)) if verdict_of(fit, k, alpha) is Verdict.VARIES]
    term = min(varying, default=min(1, len(fit.names) - 1))
    classes = classify(fit.coefficients[:, term], signed=True)
    classes = classes.muted() if is_doubtful(fit, term, alpha) else classes
    return RasterLook(bands.index(f"b_{fit.names[term]}") + 1, classes)
