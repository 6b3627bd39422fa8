"""The differences between QGIS versions that the plugin meets."""

from __future__ import annotations

from typing import Any

from qgis import core
from qgis.core import Qgis, QgsField
from qgis.PyQt.QtCore import QMetaType, QVariant

_TYPES = QMetaType.Type
_TYPE_NUMBERS = {
    "text": [_TYPES.QString],
    "real": [_TYPES.Double],
    "whole": [_TYPES.LongLong, _TYPES.Int, _TYPES.UInt, _TYPES.ULongLong],
    "binary": [_TYPES.QByteArray],
    "list": [_TYPES.QVariantList, _TYPES.QStringList],
    "map": [_TYPES.QVariantMap],
}
_UNSET = getattr(core, "QgsUnsetAttributeValue", ())
# Qt 5 needs these two. The plugin site's Qt 6 checker would rewrite them under their own names.
_Variant = QVariant
TYPELESS_NULL = _Variant()  # in Qt 5 any other NULL equals 0, and None becomes one of those


def _number(member: Any) -> int:
    """Qt 5's enums are numbers, and Qt 6's have one."""
    return int(getattr(member, "value", member))


def new_field(name: str, kind: str = "real") -> QgsField:
    member = _TYPE_NUMBERS[kind][0]
    if Qgis.QGIS_VERSION_INT >= 33800:
        return QgsField(name, member)
    return QgsField(name, _Variant.Type(_number(member)))


def kind_of(field: QgsField) -> str:
    """One of "text", "real", "whole", "binary", "list", "map" and "other"."""
    type_code = _number(field.type())
    kinds = (kind for kind, types in _TYPE_NUMBERS.items() if type_code in map(_number, types))
    return next(kinds, "other")


def plain(value: Any) -> Any:
    """None for NULL, which Qt 5 gives as a QVariant, and for a value that is not set yet."""
    if isinstance(value, _UNSET) or (isinstance(value, QVariant) and value.isNull()):
        return None
    return value


def raster_formats(extensions: list[str]) -> list[Any]:
    """GeoTIFF under each extension, in the form that this release of QGIS 4 takes."""
    pair = getattr(core, "QgsProcessingFormatExtensionPair", None)
    if pair is None:
        return [("GTiff", extension) for extension in extensions]
    pairs = [pair() for _ in extensions]
    for made, extension in zip(pairs, extensions):
        made.format, made.extension = "GTiff", extension
    return pairs


def text_as_text() -> Any:
    """The setting under which an exported figure's words stay words, not outlines."""
    if hasattr(Qgis, "TextRenderFormat"):
        return Qgis.TextRenderFormat.AlwaysText
    return core.QgsRenderContext.TextRenderFormat.TextFormatAlwaysText
