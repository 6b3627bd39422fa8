"""The toolbox's entry in Processing."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingModelAlgorithm, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..algorithms.compare import Compare
from ..algorithms.downscale import Downscale
from ..algorithms.figure import Figure
from ..algorithms.gaussian_process import GaussianProcess
from ..algorithms.generalised import Generalised
from ..algorithms.hypothesis_test import HypothesisTest
from ..algorithms.multiscale import Multiscale
from ..algorithms.predict import Predict
from ..algorithms.regression import Regression
from ..algorithms.simulate import Simulate
from ..algorithms.spacetime import Spacetime
from ..algorithms.style import Style
from ..algorithms.summary import Summary
from ..algorithms.surfaces import Surfaces
from ..algorithms.validate import Validate
from ..algorithms.weights import Weights
from .layers.common.qt import raster_formats
from .resources import ICON, LAYER_EXTENSIONS, RASTER_EXTENSIONS, RESOURCES

ALGORITHMS = (
    Regression,
    Multiscale,
    Spacetime,
    Generalised,
    GaussianProcess,
    Compare,
    Downscale,
    Predict,
    Surfaces,
    HypothesisTest,
    Validate,
    Style,
    Figure,
    Summary,
    Weights,
    Simulate,
)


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
        return list(LAYER_EXTENSIONS)

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return list(RASTER_EXTENSIONS)

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[Any]:
        """QGIS 4 asks this instead."""
        return raster_formats(list(RASTER_EXTENSIONS))

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())
        for path in sorted((RESOURCES / "models").glob("*.model3")):
            model = QgsProcessingModelAlgorithm()
            if model.fromFile(str(path)):
                self.addAlgorithm(model)
