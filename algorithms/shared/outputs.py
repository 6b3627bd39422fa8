"""A run's output parameters, as destinations."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterDefinition,
)

from ...gwr_plugin.destinations import choosing
from ...gwr_plugin.destinations.base import Destination
from ...gwr_plugin.destinations.delivery import Product, check_destinations, deliver
from ...gwr_plugin.destinations.files import PlainFile
from ...gwr_plugin.destinations.layers import LayerDestination
from ...gwr_plugin.destinations.processing_sinks import TemporaryLayer
from ...gwr_plugin.engine.for_plugin import ProgressBar
from ...gwr_plugin.maps import styling
from ...gwr_plugin.maps.look import Look
from ...gwr_plugin.maps.raster_look import RasterLook
from ...gwr_plugin.reopening import unfold_legend
from ...gwr_plugin.resources import RASTER_EXTENSIONS
from .arguments import Arguments

_stylers: list[_Styler] = []  # QGIS does not keep them alive


class _Styler(QgsProcessingLayerPostProcessorInterface):
    """Processing loads a result without the style that is saved with it."""

    def __init__(self, look: Look | RasterLook) -> None:
        super().__init__()
        self._look: Look | RasterLook | None = look
        _stylers.append(self)

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        look, self._look = self._look, None
        if isinstance(look, Look):
            styling.apply(look, layer)
        elif look is not None:
            look.apply(layer)
        unfold_legend(layer)


class Outputs:
    def __init__(
        self, arguments: Arguments, tell: Callable[[str], None], warn: Callable[[str], None]
    ) -> None:
        self._arguments, self._tell, self._warn = arguments, tell, warn
        self._destinations: dict[str, Destination[Any]] = {}
        self._products: dict[str, Product] = {}
        self._spares: list[Product] = []

    @property
    def layer(self) -> LayerDestination | None:
        destination = self._destinations.get("OUTPUT")
        return destination if isinstance(destination, LayerDestination) else None

    def wanted(self, name: str) -> bool:
        return name in self._destinations

    def path(self, name: str) -> str:
        """Where a file will be; empty if it is not wanted."""
        return self._destinations[name].name if self.wanted(name) else ""

    def reserve(self) -> None:
        arguments = self._arguments
        for definition in arguments.algorithm.destinationParameterDefinitions():
            text = arguments.reference(definition.name())
            if text:
                self._destinations[definition.name()] = self._destination(definition, text)
        check_destinations(
            list(self._destinations.values()), arguments.sources(), arguments.context.project()
        )

    def _definition(self, name: str) -> QgsProcessingOutputLayerDefinition:
        value = self._arguments.parameters[name]
        described = isinstance(value, QgsProcessingOutputLayerDefinition)
        return value if described else QgsProcessingOutputLayerDefinition()

    def _destination(
        self, parameter: QgsProcessingParameterDefinition, text: str
    ) -> Destination[Any]:
        arguments = self._arguments
        name = parameter.name()
        if parameter.type() == "sink":

            def make_sink(*layout: Any) -> Any:
                return arguments.algorithm.parameterAsSink(
                    arguments.parameters, name, arguments.context, *layout
                )

            appending = self._definition(name).useRemapping()
            return choosing.layer_destination(
                text, appending, make_sink, arguments.context, self._warn
            )
        if text == QgsProcessing.TEMPORARY_OUTPUT:
            text = parameter.generateTemporaryDestination()
        is_raster = parameter.type() == "rasterDestination"
        usual = RASTER_EXTENSIONS[0] if is_raster else parameter.defaultFileExtension()
        return choosing.file_destination(text, usual, self._warn)

    def add(self, name: str, content: Any, bar: Callable[[], ProgressBar]) -> None:
        """Have the output written once the work is done, if it is wanted. OUTPUT comes first."""
        if self.wanted(name):
            self._products[name] = Product(self._destinations[name], content, bar)
        elif name == "MODEL":  # it holds the whole fit, so it is worth keeping after a failure
            spare = PlainFile(Path("model.gwr"), self._warn)
            self._spares.append(Product(spare, content, bar))

    def deliver(self) -> dict[str, str]:
        products = list(self._products.values())
        showing = deliver(products, self._spares, self._arguments.context.project())
        for destination in (product.destination for product in products):
            if not isinstance(destination, TemporaryLayer):
                self._tell(f"Written: {destination.name}")
        for old, new in self.layer.renamed if self.layer else ():
            self._tell(f"The field “{old}” is written as “{new}”.")
        for (name, product), layers in zip(self._products.items(), showing):
            for layer in layers:
                self._tell(f"The layer “{layer}” now shows the new result.")
            if not layers:
                self._load_on_completion(name, product.destination)
        return {name: product.destination.address for name, product in self._products.items()}

    def _load_on_completion(self, name: str, destination: Destination[Any]) -> None:
        definition = self._definition(name)
        context = self._arguments.context
        parameter = self._arguments.algorithm.parameterDefinition(name)
        if definition.destinationProject is None or parameter.type() == "fileDestination":
            return
        title = destination.look and destination.look.title
        details = QgsProcessingContext.LayerDetails(
            definition.destinationName or title or parameter.description(),
            definition.destinationProject,
            name,
        )
        is_temporary = Path(destination.address).stem == name
        details.forceName = bool(title) and is_temporary
        context.addLayerToLoadOnCompletion(destination.address, details)
        if destination.look is not None:
            styler = _Styler(destination.look)
            context.layerToLoadOnCompletionDetails(destination.address).setPostProcessor(styler)

    def clean_up(self) -> None:
        for destination in self._destinations.values():
            destination.clean_up()
