"""Fill the Styles menu of a result that is opened from its file, and keep its legend open."""

from __future__ import annotations

from contextlib import suppress

from qgis.core import QgsMapLayer, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSlot

from .resources import LOOK_PROPERTY, NAMED_PROPERTY, RASTER_LOOK_PROPERTY


class StyleRestorer(QObject):
    """A QObject, so that its connections end with it."""

    def __init__(self) -> None:
        super().__init__()
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._restore_all)
        QgsProject.instance().layerWasAdded.connect(self._watch)

    @pyqtSlot("QgsMapLayer*")
    def _watch(self, layer: QgsMapLayer) -> None:
        _restore(layer)
        # The desktop loads a layer's default style only after adding it.
        layer.customPropertyChanged.connect(self._look_again)
        layer.styleLoaded.connect(self._look_again)
        layer.styleManager().currentStyleChanged.connect(self._switched)

    @pyqtSlot()
    def _switched(self) -> None:
        layer = self.sender().layer()
        if layer.customProperty(LOOK_PROPERTY):
            unfold_legend(layer)

    @pyqtSlot()
    def _look_again(self) -> None:
        self._soon.start(0)

    @pyqtSlot()
    def _restore_all(self) -> None:
        for layer in QgsProject.instance().mapLayers().values():
            _restore(layer)


def unfold_legend(layer: QgsMapLayer) -> None:
    """QGIS folds a legend of ten entries or more, each time that it is drawn anew."""

    def unfold(layer_id: str = layer.id()) -> None:
        node = QgsProject.instance().layerTreeRoot().findLayer(layer_id)
        if node is not None:
            node.setExpanded(False)  # the view may have folded it without telling the node
            node.setExpanded(True)

    QTimer.singleShot(0, unfold)


def _restore(layer: QgsMapLayer) -> None:
    styles = layer.styleManager()
    named = layer.customProperty(NAMED_PROPERTY) and not styles.isDefault(styles.currentStyle())
    fresh = len(styles.styles()) == 1 and not named
    if fresh and isinstance(layer, QgsVectorLayer) and layer.customProperty(LOOK_PROPERTY):
        with suppress(ImportError):  # without SciPy the layer keeps its one style
            from .maps import styling

            styling.restore(layer)
    elif fresh and layer.customProperty(RASTER_LOOK_PROPERTY):
        with suppress(ImportError):
            from .maps.raster_look import stored_raster_look

            if look := stored_raster_look(layer):
                look.name_styles(layer)
