"""Outputs that only Processing's own sink can make. They are built in memory first."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from qgis.core import (
    QgsFeatureSink,
    QgsMemoryProviderUtils,
    QgsProcessingContext,
    QgsProcessingException,
    QgsVectorLayer,
)
from qgis.PyQt import sip

from ..layers.common.sources import Source, Store
from ..layers.writing.formats import MEMORY, OTHER
from ..layers.writing.layout import Layout
from ..layers.writing.result_layer import ResultLayer
from ..maps import styling
from ..maps.look import Look
from .layers import LayerDestination, opened

SinkMaker = Callable[..., "tuple[QgsFeatureSink, str]"]
"""From fields, a geometry type and a CRS, Processing's sink and its address."""


class _BuiltInMemory(LayerDestination):
    _layer: QgsVectorLayer

    @contextmanager
    def sink(self, layer: ResultLayer, layout: Layout) -> Iterator[QgsFeatureSink]:
        self._layer = QgsMemoryProviderUtils.createMemoryLayer(
            self.name, layout.fields, layer.geometry_type, layer.crs
        )
        if self._layer.crs().isValid() and not layer.crs.isValid():  # QGIS 3.22 assumes EPSG:4326
            self._layer = QgsVectorLayer(self._layer.source() + "&crs=", self.name, "memory")
        yield self._layer.dataProvider()

    def reopened(self) -> AbstractContextManager[QgsVectorLayer]:
        return nullcontext(self._layer)

    def discard(self) -> None:
        del self._layer


class TemporaryLayer(_BuiltInMemory):
    format = MEMORY
    cure = "Save the output as a GeoPackage."

    def __init__(
        self, name: str, context: QgsProcessingContext, warn: Callable[[str], None]
    ) -> None:
        """Without a `name` it is named for its model."""
        super().__init__(warn)
        self.name = name or "result"
        self._named = bool(name)
        self._context = context

    @property
    def address(self) -> str:
        return str(self._layer.id())

    def keep_styles(self, look: Look, written: QgsVectorLayer) -> None:
        written.updateExtents()
        written.setName(self.name if self._named else look.title or self.name)
        styling.apply(look, written)

    def put_in_place(self) -> None:
        self._context.temporaryLayerStore().addMapLayer(self._layer)


class OtherTable(_BuiltInMemory):
    """Rows appended to a layer, or a table in a database that offers no way to swap one in."""

    format = OTHER
    cure = (
        "This kind of output is written in place, so it may now be incomplete. A GeoPackage, "
        "SpatiaLite or PostGIS table is replaced only when the new one is whole."
    )

    def __init__(
        self,
        name: str,
        source: Source,
        store: Store,
        appending: bool,
        make_sink: SinkMaker,
        warn: Callable[[str], None],
    ) -> None:
        super().__init__(warn)
        self.name, self.source, self.store = name, source, store
        self._appending, self._make_sink = appending, make_sink
        self._address = ""

    @property
    def address(self) -> str:
        return self._address

    def prepare(self) -> None:
        self.warn(f"“{self.name}” is written in place: a failure while writing cannot be undone.")

    def _count(self) -> int:
        with opened(self.source) as layer:
            return sum(1 for _ in layer.getFeatures()) if layer.isValid() else 0

    def put_in_place(self) -> None:
        layer = self._layer
        expected = layer.featureCount() + (self._count() if self._appending else 0)
        try:
            sink, self._address = self._make_sink(layer.fields(), layer.wkbType(), layer.crs())
            try:
                sink.addFeatures(layer.getFeatures(), QgsFeatureSink.Flag.FastInsert)
            finally:
                sip.delete(sink)
        except QgsProcessingException as error:
            raise OSError(str(error)) from None
        if self._count() != expected:
            raise OSError(f"it has {self._count():,} rows, not {expected:,}")
        if self._appending:
            self.look = None  # its fields are not ours
