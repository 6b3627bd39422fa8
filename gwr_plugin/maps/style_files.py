"""Keep a layer's styles with its file. A failure raises OSError."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from osgeo import gdal
from qgis.core import QgsMapLayer, QgsObjectCustomProperties, QgsVectorLayer
from qgis.PyQt.QtXml import QDomDocument

from ..engine import InputError
from ..layers.common.files import QML, patiently, random_tag, style_mark, style_rival, write_checked
from ..layers.common.gdal_calls import copy_features, layer_like, open_vector, query, schema_names
from ..layers.common.qt import plain
from ..layers.common.sources import Source
from ..layers.common.sql import literal, statement
from ..layers.writing.formats import GEOPACKAGE
from ..resources import NAMED_PROPERTY, SHOWN_PROPERTY
from .look import stored_look

STYLE_TABLE = "layer_styles"


def check_can_save(layer: QgsVectorLayer) -> None:
    path = Source.of(layer).path or Path()
    inside = layer.storageType() == GEOPACKAGE.driver
    if not path.is_file():
        raise InputError("The layer has no file to keep a style. Export it first, or do not save.")
    if not os.access(path if inside else path.parent, os.W_OK):
        raise InputError(
            f"A style cannot be saved with “{path}”, which is read-only. Copy it first."
        )
    if not inside and (rival := style_rival(path)):
        raise InputError(
            f"“{path.name}” would share its .qml file with “{rival.name}”. Rename one."
        )


def save(layer: QgsVectorLayer) -> None:
    """The current style as the file's default. A GeoPackage also gets the others that it lacks."""
    source = Source.of(layer)
    path = source.path or Path()
    if layer.storageType() != GEOPACKAGE.driver:
        with as_if_new(layer):
            save_beside(layer, path)
        return
    table = source.table_in_file()
    styles = layer.styleManager()
    look = stored_look(layer)
    shown = styles.currentStyle()
    ours = {theme.title for theme in (look.themes if look else ())}
    # Saving under a name that is in use opens a dialog, which hangs a script.
    _delete(open_vector(path, update=True), table, f"styleName = {literal(shown)}")
    saved = _saved_names(path, table)
    lacking = [name for name in styles.styles() if name in ours - {shown, *saved}]
    for name in [*lacking, shown]:
        styles.setCurrentStyle(name)
        with as_if_new(layer):
            layer.saveStyleToDatabase(name, "", name == shown, "")
    if not {*lacking, shown} <= _saved_names(path, table):
        raise OSError("its styles could not be saved")


def save_beside(layer: QgsMapLayer, path: Path) -> None:
    """The current style, as the .qml file of the data set at `path`."""
    draft = path.with_name(f".{random_tag()}{QML}")
    try:
        layer.saveNamedStyle(str(draft))
        style = patiently(draft.read_bytes)
        if not style.rstrip().endswith(b"</qgis>"):
            raise OSError("its style was cut short")
        patiently(partial(write_checked, draft, style + style_mark(path)))
        patiently(partial(draft.replace, path.with_suffix(QML)))
    finally:
        patiently(partial(draft.unlink, missing_ok=True))


@contextmanager
def as_if_new(layer: QgsMapLayer) -> Iterator[None]:
    layer.removeCustomProperty(NAMED_PROPERTY)
    try:
        yield
    finally:
        layer.setCustomProperty(NAMED_PROPERTY, True)


def replace_results(package: gdal.Dataset, table: str, new: gdal.Dataset) -> None:
    """Swap the styles of an earlier result in this table for those in the `new` package."""
    listed = "SELECT styleName, styleQML FROM {styles} WHERE f_table_name = {table} COLLATE NOCASE"
    kept = set()
    for name, style in _on_styles(package, listed, table=literal(table)):
        if name == _theme_of(style):
            _delete(package, table, f"styleName = {literal(name)}")
        else:  # the user's, though it may have been made from one of ours
            kept.add(name)
    if STYLE_TABLE not in schema_names(new):
        return
    # The default holds what the maps are made from, so it must be this result's.
    no_default = "UPDATE {styles} SET useAsDefault = 0 WHERE f_table_name = {table} COLLATE NOCASE"
    _on_styles(package, no_default, table=literal(table))
    source = new.GetLayerByName(STYLE_TABLE)
    is_new = STYLE_TABLE not in schema_names(package)
    target = layer_like(source, package, STYLE_TABLE) if is_new else package.GetLayer(STYLE_TABLE)
    copy_features((row for row in source if row["styleName"] not in kept), target, keys=False)


def _theme_of(style: str | None) -> str | None:
    """The title of the map that a style says it draws, which is the name that we save it under."""
    document = QDomDocument()
    document.setContent(style or "")
    properties = QgsObjectCustomProperties()
    properties.readXml(document.documentElement())
    return plain(properties.value(SHOWN_PROPERTY)) or None


def _on_styles(package: gdal.Dataset, template: str, **parts: str) -> list[list[str]]:
    """QGIS 3.22 can crash later if it is asked to list the styles itself."""
    if STYLE_TABLE not in schema_names(package):
        return []
    return query(package, statement(template, styles=STYLE_TABLE, **parts))


def _delete(package: gdal.Dataset, table: str, condition: str) -> None:
    template = "DELETE FROM {styles} WHERE f_table_name = {table} COLLATE NOCASE AND {condition}"
    _on_styles(package, template, table=literal(table), condition=condition)


def _saved_names(path: Path, table: str) -> set[str]:
    template = "SELECT styleName FROM {styles} WHERE f_table_name = {table} COLLATE NOCASE"
    return {row[0] for row in _on_styles(open_vector(path), template, table=literal(table))}
