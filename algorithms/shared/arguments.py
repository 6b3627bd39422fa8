"""The values that a run was given for its parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, TypeVar

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ...gwr_plugin.engine import InputError
from ...gwr_plugin.engine.for_plugin import ProgressBar, dask_support
from ...gwr_plugin.layers.common.files import exists
from ...gwr_plugin.layers.common.qt import plain
from ...gwr_plugin.layers.common.sources import Source, sources_behind
from ...gwr_plugin.layers.rasters.bands import Band, open_bands
from ...gwr_plugin.layers.rasters.grid import Box
from ...gwr_plugin.layers.reading.axes import given_positions
from ...gwr_plugin.layers.reading.locations import Locator
from ...gwr_plugin.layers.reading.table import check_defaults_are_filled
from ...gwr_plugin.layers.reading.tidying import tidied
from ...gwr_plugin.layers.saved_model import SavedModel, open_model
from ...gwr_plugin.resources import FIGURE_PROPERTY
from ...gwr_plugin.schema import Axis
from ...gwr_plugin.wording import RELOAD, cells_of

_Choice = TypeVar("_Choice")


class Arguments:
    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
    ) -> None:
        self.algorithm, self.parameters, self.context = algorithm, parameters, context

    def given(self, name: str) -> bool:
        value = self.parameters.get(name)
        if isinstance(value, QgsProperty):
            value = value.value(self.context.expressionContext())[0]
        return plain(value) not in (None, "", [])

    def reference(self, name: str) -> Any:
        """A layer or destination as it was given, without the options around it. None if empty."""
        value = self.parameters.get(name)
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            value = value.source
        elif isinstance(value, QgsProcessingOutputLayerDefinition):
            value = value.sink
        if isinstance(value, QgsProperty):
            value = value.valueAsString(self.context.expressionContext())[0]
        if plain(value) in (None, ""):
            return None
        return value if isinstance(value, QgsMapLayer) else str(value)

    def _of_type(self, *types: str) -> list[str]:
        definitions = self.algorithm.parameterDefinitions()
        return [
            parameter.name()
            for parameter in definitions
            if parameter.type() in types and self.given(parameter.name())
        ]

    def vector_layer(self, name: str) -> QgsVectorLayer | None:
        layer = self.reference(name)
        if isinstance(layer, str):
            hint = QgsProcessingUtils.LayerHint.Vector
            layer = QgsProcessingUtils.mapLayerFromString(layer, self.context, True, hint)
        return layer

    def input_layers(self) -> list[QgsMapLayer]:
        layers = [self.vector_layer(name) for name in self._of_type("source")]
        layers += [layer for name in self._of_type("multilayer") for layer in self.layers(name)]
        layers += [self.raster(name) for name in self._of_type("raster")]
        layers += [self.vector_layer(name) for name in self._of_type("vector")]
        return [layer for layer in layers if layer is not None]

    def drawn_layer(self) -> QgsVectorLayer:
        layer = self.algorithm.parameterAsVectorLayer(self.parameters, "INPUT", self.context)
        if layer is None or not layer.isSpatial():
            raise InputError("The result layer has no geometry. Choose a layer that can be drawn.")
        if layer.customProperty(FIGURE_PROPERTY) and exists(str(self.reference("INPUT"))):
            # Processing took a figure's panel for the file that it reads.
            layer = QgsVectorLayer(layer.source(), Path(layer.source()).stem, layer.providerType())
            self.context.temporaryLayerStore().addMapLayer(layer)
        if (
            self.context.temporaryLayerStore().mapLayer(layer.id())
            and layer.providerType() == "ogr"
        ):
            layer.loadDefaultStyle()  # Processing opens a file without it
        return layer

    def raster(self, name: str) -> QgsRasterLayer:
        layer = self.algorithm.parameterAsRasterLayer(self.parameters, name, self.context)
        if layer is None:
            raise InputError(self.algorithm.invalidRasterError(self.parameters, name))
        return layer

    def bands(self, name: str, bar: ProgressBar) -> list[tuple[Band, bool]]:
        """Those of the predictor rasters, each with whether it is listed as one of classes."""
        classes = self.layers("CLASS_RASTERS") if self.offers("CLASS_RASTERS") else []
        layers = {layer.source(): layer for layer in [*self.layers(name), *classes]}
        coded = {layer.source() for layer in classes}
        opened = open_bands(list(layers.values()), self.pairs("BANDS"), bar)
        return [
            (band, source in coded)
            for source, layer_bands in zip(layers, opened)
            for band in layer_bands
        ]

    def sources(self) -> list[Source]:
        """Everything that the run reads."""
        sources = [source for layer in self.input_layers() for source in sources_behind(layer)]
        unopened = [name for name in self._of_type("source") if self.vector_layer(name) is None]
        sources += [Source("ogr", self.reference(name)) for name in unopened]
        return sources + [Source("ogr", str(self._file(name))) for name in self._of_type("file")]

    def tidy_input(self) -> str | None:
        """Read INPUT anew if it is a table that QGIS misreads, and say how."""
        if "INPUT" not in self._of_type("source"):
            return None
        layer = self.vector_layer("INPUT")
        chosen = {n: self.fields(n) for n in self._of_type("field")}
        source = Source("ogr", self.reference("INPUT")) if layer is None else Source.of(layer)
        misread = [] if layer is None else layer.fields().names()
        wanted = list(dict.fromkeys(name for names in chosen.values() for name in names))
        tidy = tidied(source, misread, wanted)
        if tidy is None:
            return None
        if layer is not None and (
            layer.subsetString()
            or layer.isModified()
            or self.source().featureCount() != layer.featureCount()
        ):
            raise InputError(
                f"QGIS misreads the header of “{layer.name()}”, so its filter, selection or edits "
                "cannot be followed. Use the whole file, or delete the rows above its header."
            )
        self.context.temporaryLayerStore().addMapLayer(tidy.layer)
        self.parameters = {**self.parameters, "INPUT": tidy.layer.id()}
        for parameter, names in chosen.items() if tidy.names else ():
            names = [tidy.names[name] for name in names]
            many = self.algorithm.parameterDefinition(parameter).allowMultiple()
            self.parameters[parameter] = names if many else names[0]
        return tidy.words

    def source(self, name: str = "INPUT") -> QgsProcessingFeatureSource:
        source = self.algorithm.parameterAsSource(self.parameters, name, self.context)
        if source is None and exists(self.reference(name)):  # QGIS would say "not found"
            raise InputError(
                f"QGIS found no table with the chosen fields in “{self.reference(name)}”. Check "
                f"the file, or {RELOAD} and set its separator and encoding."
            )
        if source is None:
            raise InputError(self.algorithm.invalidSourceError(self.parameters, name))
        check_defaults_are_filled(self.vector_layer(name))
        return source

    def text(self, name: str) -> str:
        return str(self.algorithm.parameterAsString(self.parameters, name, self.context) or "")

    def fields(self, name: str) -> list[str]:
        read = (
            getattr(self.algorithm, "parameterAsStrings", None) or self.algorithm.parameterAsFields
        )
        return [field for field in read(self.parameters, name, self.context) if field]

    def choice(self, name: str, choices: Sequence[_Choice]) -> _Choice:
        index: int = self.algorithm.parameterAsEnum(self.parameters, name, self.context)
        return choices[index]

    def choices(self, name: str, choices: Sequence[_Choice]) -> list[_Choice]:
        indices = self.algorithm.parameterAsEnums(self.parameters, name, self.context)
        return [choices[index] for index in sorted(set(indices))]

    def point(self, name: str, crs: QgsCoordinateReferenceSystem) -> tuple[float, float]:
        point = self.algorithm.parameterAsPoint(self.parameters, name, self.context, crs)
        return point.x(), point.y()

    def number(self, name: str) -> float:
        return float(self.algorithm.parameterAsDouble(self.parameters, name, self.context))

    def whole(self, name: str) -> int:
        return int(self.algorithm.parameterAsInt(self.parameters, name, self.context))

    def offers(self, name: str) -> bool:
        return self.algorithm.parameterDefinition(name) is not None

    def switch(self, name: str) -> bool:
        if not self.offers(name):  # QGIS would answer False
            raise KeyError(name)
        return bool(self.algorithm.parameterAsBoolean(self.parameters, name, self.context))

    def pairs(self, name: str) -> dict[str, str]:
        """A table of two columns. Rows with nothing in the second are left out."""
        if isinstance(self.parameters.get(name), (str, QgsProperty)):
            texts = cells_of(self.text(name))  # QGIS would split a quoted name at its comma
        else:
            cells = self.algorithm.parameterAsMatrix(self.parameters, name, self.context)
            texts = ["" if plain(cell) is None else str(cell) for cell in cells]
        if len(texts) % 2 and any(texts):
            raise InputError(f"{name} must list pairs, but it has {len(texts)} entries.")
        return {key: text for key, text in zip(texts[::2], texts[1::2]) if text.strip()}

    def layers(self, name: str) -> list[Any]:
        return list(self.algorithm.parameterAsLayerList(self.parameters, name, self.context))

    def box(self, name: str, crs: QgsCoordinateReferenceSystem) -> Box | None:
        if not self.given(name):
            return None
        extent = self.algorithm.parameterAsExtent(self.parameters, name, self.context, crs)
        return extent.xMinimum(), extent.yMinimum(), extent.xMaximum(), extent.yMaximum()

    def model(self) -> SavedModel:
        return open_model(self._file("MODEL"))

    def _file(self, name: str) -> Path:
        """A name without an extension may be one that a fit added .gwr to."""
        path = Path(self.algorithm.parameterAsFile(self.parameters, name, self.context))
        extended = Path(f"{path}.gwr")
        return extended if not path.suffix and exists(extended) else path

    def optional_number(self, name: str) -> float | None:
        return self.number(name) if self.given(name) else None

    def positions(self, model: SavedModel) -> dict[Axis, float]:
        return given_positions(model.schema, self.text("TIME"), self.pairs("AT"))

    def locator(self) -> Locator:
        crs = self.algorithm.parameterAsCrs(self.parameters, "CRS", self.context)
        if self.given("CRS") and isinstance(self.parameters["CRS"], str) and not crs.isValid():
            raise InputError(
                f"QGIS does not know the CRS “{self.parameters['CRS']}”. Give a code such as "
                "EPSG:4326, or leave it empty."
            )
        return Locator(
            self.text("X_FIELD"), self.text("Y_FIELD"), crs, self.context.transformContext()
        )

    @contextmanager
    def client(self) -> Iterator[Any]:
        """A connection to the scheduler that the user named, or None."""
        address = self.text("SCHEDULER").strip()
        with dask_support().connected(address) if address else nullcontext() as client:
            yield client
