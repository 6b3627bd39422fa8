"""Layers that show what an output replaces. They let go of it, and then show the new output.

A layer keeps its id and place, so that layouts and joins still find it, and any name of the user's.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from qgis.core import (
    QgsDataProvider,
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsProject,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QEventLoop, QTimer

from ..engine import InputError
from ..layers.common.files import patiently
from ..layers.common.sources import Source, close_idle_connections
from ..maps import styling
from ..maps.look import Look
from ..maps.raster_look import RasterLook
from ..reopening import unfold_legend
from ..resources import FIGURE_PROPERTY
from .base import Destination
from .main_thread import MainThreadBusy, on_main_thread, post

_PATIENCE_SECONDS, _PAUSE_MILLISECONDS = 4, 50


class LoadedLayers:
    def __init__(self, destination: Destination[Any], project: QgsProject | None) -> None:
        self._destination = destination
        self._project = project or QgsProject.instance()

    def _layers(self) -> list[QgsMapLayer]:
        store = self._destination.store
        layers = self._project.mapLayers().values()
        return [layer for layer in layers if store and store.is_shown_by(Source.of(layer))]

    def check_not_edited(self) -> None:
        for layer in self._layers():
            if isinstance(layer, QgsVectorLayer) and layer.isEditable():
                raise InputError(
                    f"The output “{self._destination.name}” is being edited as the layer "
                    f"“{layer.name()}”. Stop editing it, or choose another output."
                )

    def check_not_held(self) -> None:
        """Raises OSError if the file is held by anything but layers that can let go."""

        def check() -> None:
            if held := self._destination.held_file():
                raise PermissionError(f"a program holds “{held.name}”")

        if not self._layers():
            patiently(check)
        elif self._destination.held_file():
            try:
                on_main_thread(partial(self._close_and_reopen, check, replacing=False))
            except MainThreadBusy:
                patiently(check)

    def replace(self) -> list[str]:
        """Put the output in place, and give the names of the listed layers that now show it."""
        destination = self._destination
        layers = self._layers()
        tree = self._project.layerTreeRoot()
        figures = {layer.id(): layer.customProperty(FIGURE_PROPERTY) for layer in layers}
        names = [
            shown.name()
            for shown in layers
            if tree.findLayer(shown.id()) and not figures[shown.id()]
        ]
        for figure in set(filter(None, figures.values())):
            destination.warn(
                f"“{figure}” still has the earlier result's classes and verdicts. Make it again."
            )
        if not layers:
            destination.put_in_place()
            return []
        self.check_not_edited()
        try:
            on_main_thread(
                partial(self._close_and_reopen, destination.put_in_place, replacing=True)
            )
        except MainThreadBusy:
            destination.put_in_place()
            post(partial(self._close_and_reopen, lambda: None, replacing=True))
        return names

    def _close_and_reopen(self, work: Callable[[], None], replacing: bool) -> None:
        closed = [_Closed(layer) for layer in self._layers()]
        replaced = False
        try:
            self._wait_until_free()
            work()
            replaced = replacing and self._destination.look is not None
        finally:
            for layer in closed:
                if replaced and not layer.in_figure:
                    layer.show(self._destination)
                else:
                    layer.restore()

    def _wait_until_free(self) -> None:
        """A map that is being drawn, or an attribute table, lets go only as events are handled."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while self._destination.held_file() and time.monotonic() < deadline:
            QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            pause = QEventLoop()
            QTimer.singleShot(_PAUSE_MILLISECONDS, pause.quit)
            pause.exec(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)


class _Closed:
    """A layer that has let go of its data."""

    def __init__(self, layer: QgsMapLayer) -> None:
        self._layer = layer
        self.source = Source.of(layer)
        self._crs = layer.crs()
        self._title = layer.metadata().title()
        self._style = QgsMapLayerStyle()
        self._style.readFromLayer(layer)
        self.in_figure = bool(layer.customProperty(FIGURE_PROPERTY))
        self._is_vector = isinstance(layer, QgsVectorLayer)
        self._filter = layer.subsetString() if self._is_vector else ""
        self._encoding = layer.dataProvider().encoding() if self._is_vector else ""
        close_idle_connections(layer)
        if self._is_vector:
            geometry = QgsWkbTypes.displayString(layer.wkbType()) if layer.isSpatial() else "None"
            self._open(Source("memory", geometry))
        else:
            bands = '<VRTRasterBand dataType="Byte"/>' * layer.bandCount()
            cell = "<GeoTransform>0, 1, 0, 1, 0, -1</GeoTransform>"
            blank = f'<VRTDataset rasterXSize="1" rasterYSize="1">{cell}{bands}</VRTDataset>'
            self._open(Source("gdal", blank))

    def _open(self, source: Source) -> None:
        options = QgsDataProvider.ProviderOptions()
        options.transformContext = self._layer.transformContext()
        self._layer.setDataSource(source.uri, self._layer.name(), source.provider, options)

    def restore(self) -> None:
        self._open(self.source)
        if self._encoding:
            self._layer.setProviderEncoding(self._encoding)
        self._layer.setCrs(self._crs)
        self._style.writeToLayer(self._layer)
        self._layer.triggerRepaint()

    def show(self, destination: Destination[Any]) -> None:
        layer, look = self._layer, destination.look
        if look is not None and look.title and layer.name() == self._title:
            layer.setName(look.title)
        self._open(destination.source_for(self.source))
        layer.reload()  # other layers may share an open database, with its old tables
        layer.setCrs(layer.dataProvider().crs())
        if isinstance(look, Look) and self._is_vector:
            layer.updateExtents(True)
            if self._filter and not (
                layer.setSubsetString(self._filter) and layer.featureCount() > 0
            ):
                layer.setSubsetString("")
                destination.warn(f"The filter of “{layer.name()}” no longer fits, and was removed.")
            dropped = styling.replace(look, layer)
        elif isinstance(look, RasterLook) and not self._is_vector:
            dropped = look.replace(layer)
        else:
            return
        if dropped:
            destination.warn(
                f"The layer “{layer.name()}” lost the styles that do not fit the new result: "
                f"{', '.join(dropped)}."
            )
        unfold_legend(layer)
