"""Give a result layer its look, and keep that with its file. For the main thread only."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from osgeo import ogr
from qgis.core import QgsProviderRegistry, QgsVectorLayer

from .renderers import renderer_for
from .themes import Theme
from .timing import set_timing


@dataclass(frozen=True)
class Look:
    themes: Sequence[Theme]
    aliases: Mapping[str, str]
    timing: tuple[str, bool] | None = None  # the field of years, and whether they are whole

    def apply(self, layer: QgsVectorLayer) -> None:
        for name, alias in self.aliases.items():
            layer.setFieldAlias(layer.fields().indexOf(name), alias)
        if self.timing is not None:
            set_timing(layer, *self.timing)
        if layer.isSpatial() and self.themes:
            layer.setRenderer(renderer_for(self.themes[0], layer))
            layer.triggerRepaint()

    def save_beside(self, path: Path) -> None:
        layer = QgsVectorLayer(str(path), "result", "ogr")
        self.apply(layer)
        layer.saveNamedStyle(str(path.with_suffix(".qml")))

    def save_inside(self, uri: str) -> None:
        """As the default style of a GeoPackage's layer."""
        _forget_styles(uri)
        layer = QgsVectorLayer(uri, "result", "ogr")
        self.apply(layer)
        layer.saveStyleToDatabase(self.themes[0].title if self.themes else "GWR", "", True, "")


def _forget_styles(uri: str) -> None:
    """Saving under a name that is in use opens a dialog, which hangs a script.

    QGIS 3.22 can crash later if it is asked to list the styles itself.
    """
    parts = QgsProviderRegistry.instance().decodeUri("ogr", uri)
    if not parts.get("layerName"):
        return
    package = ogr.Open(parts["path"], update=True)
    if package is not None and package.GetLayerByName("layer_styles") is not None:
        table = parts["layerName"].replace("'", "''")
        package.ExecuteSQL(f"DELETE FROM layer_styles WHERE f_table_name = '{table}'")
