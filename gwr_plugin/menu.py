"""The entries in the Plugins menu."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices, QIcon
from qgis.PyQt.QtWidgets import QAction

from ..algorithms.shared.translation import tr
from .layers.common.files import exists
from .manual import manual_url
from .resources import ICON, MODEL_PROPERTY, SAMPLES

_TITLE = "&GWR Toolbox"
_NEED_A_MODEL = ("validate", "test", "predict", "surfaces")
_MAIN_TOOLS = (
    "regression",
    "multiscale",
    "generalised",
    "spacetime",
    "downscale",
    "figure",
    *_NEED_A_MODEL,
)


class Menu:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        registry = QgsApplication.processingRegistry()
        entries: dict[str, Callable[[], object]] = {
            f"{registry.algorithmById(f'gwr:{name}').displayName()}…": partial(self._open, name)
            for name in _MAIN_TOOLS
        }
        entries |= {
            tr("Load the sample (Georgia's counties)"): load_sample,
            tr("Load the sample of counts (North Carolina)"): partial(
                load_sample, "North Carolina"
            ),
            tr("Manual"): lambda: QDesktopServices.openUrl(QUrl(manual_url())),
        }
        self._actions = [QAction(QIcon(str(ICON)), text) for text in entries]
        for action, work in zip(self._actions, entries.values()):
            action.triggered.connect(lambda _=False, work=work: work())
            iface.addPluginToMenu(_TITLE, action)

    def remove(self) -> None:
        for action in self._actions:
            self._iface.removePluginMenu(_TITLE, action)

    def _open(self, name: str) -> None:
        """A dialog that needs a model opens with the active layer's, if that is still there."""
        from qgis import processing

        layer = self._iface.activeLayer()
        model = layer and layer.customProperty(MODEL_PROPERTY)
        given = {"MODEL": model} if name in _NEED_A_MODEL and model and exists(model) else {}
        processing.execAlgorithmDialog(f"gwr:{name}", given)


def load_sample(name: str = "Georgia") -> None:
    """A copy in the user's profile: an open file in the plugin's folder would block upgrades."""
    sample = SAMPLES / f"{name.lower().replace(' ', '_')}.gpkg"
    copy = Path(QgsApplication.qgisSettingsDirPath()) / "gwr_toolbox" / sample.name
    if not copy.exists():
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(sample, copy)
    QgsProject.instance().addMapLayer(QgsVectorLayer(str(copy), name, "ogr"))
