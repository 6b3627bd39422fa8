"""The differences between QGIS versions that the plugin meets."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsField
from qgis.PyQt.QtCore import QMetaType, QVariant


def new_field(name: str, text: bool = False) -> QgsField:
    if Qgis.QGIS_VERSION_INT >= 33800:
        return QgsField(name, QMetaType.Type.QString if text else QMetaType.Type.Double)
    return QgsField(name, QVariant.String if text else QVariant.Double)


def holds_objects(field: QgsField) -> bool:
    """Whether it is a JSON field, which QGIS cannot write back as one."""
    return bool(field.type() == QVariant.Map)


def plain(value: Any) -> Any:
    """None for NULL, which Qt 5 gives as a QVariant."""
    return None if isinstance(value, QVariant) and value.isNull() else value
