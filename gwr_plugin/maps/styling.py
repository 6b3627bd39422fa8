"""Give a result layer its look, and keep that with its file. For the main thread only."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qgis.core import QgsVectorLayer

from .renderers import renderer_for
from .themes import Theme


@dataclass(frozen=True)
class Look:
    themes: Sequence[Theme]
    aliases: Mapping[str, str]

    def apply(self, layer: QgsVectorLayer) -> None:
        for name, alias in self.aliases.items():
            layer.setFieldAlias(layer.fields().indexOf(name), alias)
        if layer.isSpatial() and self.themes:
            layer.setRenderer(renderer_for(self.themes[0], layer))
            layer.triggerRepaint()

    def save(self, layer: QgsVectorLayer) -> None:
        """As the default style: inside a GeoPackage, and beside any other file."""
        self.apply(layer)
        if not layer.dataProvider().isSaveAndLoadStyleToDatabaseSupported():
            layer.saveNamedStyle(layer.styleURI())
            return
        # Saving under a name that is in use opens a dialog, which hangs a script.
        related, ids = layer.listStylesInDatabase()[:2]
        for style_id in ids[: max(related, 0)]:
            layer.deleteStyleFromDatabase(style_id)
        layer.saveStyleToDatabase(self.themes[0].title if self.themes else "GWR", "", True, "")
