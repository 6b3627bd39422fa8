"""The entries in the Plugins menu."""

from __future__ import annotations

import shutil
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProject, QgsVectorLayer
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QAction

from ..algorithms.shared.translation import tr
from .resources import ICON, SAMPLES

_TITLE = "&GWR Toolbox"


class Menu:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        entries = {
            tr("Geographically Weighted Regression…"): _open_regression,
            tr("Load the Sample (Georgia's Counties)"): load_sample,
            tr("Load the Sample of Counts (North Carolina)"): partial(
                load_sample, "North Carolina"
            ),
        }
        self._actions = [QAction(QIcon(str(ICON)), text) for text in entries]
        for action, work in zip(self._actions, entries.values()):
            action.triggered.connect(lambda _=False, work=work: work())
            iface.addPluginToMenu(_TITLE, action)

    def remove(self) -> None:
        for action in self._actions:
            self._iface.removePluginMenu(_TITLE, action)


def _open_regression() -> None:
    from qgis import processing

    processing.execAlgorithmDialog("gwr:regression")


def load_sample(name: str = "Georgia") -> None:
    """A copy in the user's profile: an open file in the plugin's folder would block upgrades."""
    sample = SAMPLES / f"{name.lower().replace(' ', '_')}.gpkg"
    copy = Path(QgsApplication.qgisSettingsDirPath()) / "gwr_toolbox" / sample.name
    if not copy.exists():
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(sample, copy)
    QgsProject.instance().addMapLayer(QgsVectorLayer(str(copy), name, "ogr"))
