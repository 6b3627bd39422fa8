"""The one context in which the toolbox's strings are translated."""

from qgis.PyQt.QtCore import QCoreApplication


def tr(text: str) -> str:
    return str(QCoreApplication.translate("GwrToolbox", text))
