"""The toolbox's entry in Processing."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..algorithms.multiscale import Multiscale
from ..algorithms.parameters import LAYER_FORMATS
from ..algorithms.regression import Regression
from .resources import ICON

ALGORITHMS = (Regression, Multiscale)


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "gwr"

    def name(self) -> str:
        return "GWR Toolbox"

    def icon(self) -> QIcon:
        return QIcon(str(ICON))

    def svgIconPath(self) -> str:
        return str(ICON)

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return list(LAYER_FORMATS)

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())
