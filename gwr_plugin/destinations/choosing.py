"""The destination that an output parameter's text stands for."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

from qgis.core import QgsDataSourceUri, QgsProcessing, QgsProcessingContext

from ..engine import InputError
from ..layers.common.sources import Source, Store, TableInFile, TableOnServer, WholeFile
from ..layers.common.sql import POSTGRES
from ..layers.writing.formats import CSV, GEOJSON, GEOPACKAGE, SHAPEFILE, SQLITE, XLSX
from ..resources import FIGURE_EXTENSIONS, LAYER_EXTENSIONS, RASTER_EXTENSIONS, TABLE_EXTENSIONS
from .files import PlainFile
from .layers import LayerDestination, LayerFile
from .postgis import PostgisTable
from .processing_sinks import OtherTable, SinkMaker, TemporaryLayer
from .sqlite import DatabaseFile, SpatialiteTable
from .staging import output_path

Warn = Callable[[str], None]
_FORMATS = dict(zip(LAYER_EXTENSIONS, (GEOPACKAGE, SHAPEFILE, GEOJSON, CSV, XLSX)))
_DATABASE_FORMATS = {".gpkg": GEOPACKAGE, ".sqlite": SQLITE, ".db": SQLITE}
_BY_EXTENSION: dict[tuple[str, ...], str] = {
    RASTER_EXTENSIONS: "Rasters are written as GeoTIFF.",
    TABLE_EXTENSIONS: "The table is written as CSV or as a workbook.",
    FIGURE_EXTENSIONS: "The figure cannot be written in that format.",
}
_PROVIDER = re.compile(r"([A-Za-z]\w+):(?://)?(.*)", re.DOTALL)  # not a Windows drive


def file_destination(text: str, extension: str, warn: Warn) -> PlainFile:
    """`extension` is the usual one. Where the name's own sets the format, it must be known."""
    path = output_path(text, extension)
    known = next((extensions for extensions in _BY_EXTENSION if extension in extensions), None)
    if known and path.suffix[1:].lower() not in known:
        raise InputError(f"{_BY_EXTENSION[known]} End “{path}” in .{' or .'.join(known)}.")
    return PlainFile(path, warn)


def layer_destination(
    text: str, appending: bool, make_sink: SinkMaker, context: QgsProcessingContext, warn: Warn
) -> LayerDestination:
    if text == QgsProcessing.TEMPORARY_OUTPUT or text.startswith("memory:"):
        return TemporaryLayer(text.partition(":")[2], context, warn)
    prefixed = _PROVIDER.fullmatch(text)
    if prefixed is None and not appending:
        return _layer_file(output_path(text, LAYER_EXTENSIONS[0]), warn)
    provider, uri = ("ogr", None) if prefixed is None else (prefixed[1], prefixed[2])
    provider = POSTGRES if provider == "postgis" else provider
    if uri is None:
        source = Source(provider, text)
        path = source.path or Path(text)
        store: Store = TableInFile(path, source.table) if source.table else WholeFile(path)
        return OtherTable(text, source, store, appending, make_sink, warn)
    return _table(provider, QgsDataSourceUri(uri), appending, make_sink, warn)


def _table(
    provider: str, uri: QgsDataSourceUri, appending: bool, make_sink: SinkMaker, warn: Warn
) -> LayerDestination:
    in_file = provider in ("ogr", "spatialite")
    if not uri.table() or (in_file and not uri.database()):
        raise InputError(
            f"The output starts with “{provider}:”, but names no database and table. Choose it "
            "with the … button, or write it as ogr:dbname='results.gpkg' table=\"fit\" (geom)."
        )
    if provider == POSTGRES and not appending:
        return PostgisTable(uri, warn)
    source = Source(provider, uri.uri(False))
    store = TableOnServer(provider, uri)
    if not in_file:
        return OtherTable(uri.table(), source, store, appending, make_sink, warn)
    path = (
        output_path(uri.database(), "gpkg")
        if provider == "ogr"
        else Path(uri.database()).absolute()
    )
    uri.setDatabase(str(path))
    format = _DATABASE_FORMATS.get(path.suffix.lower()) if provider == "ogr" else SQLITE
    if path.suffix.lower() == ".xlsx":
        raise InputError("A sheet cannot be added to a workbook. Give a new file's name instead.")
    if provider == "ogr":
        source = Source(provider, f"{path}|layername={uri.table()}")
    if format is None and not appending and path.suffix[1:].lower() in _FORMATS:
        return _layer_file(path, warn)  # such a file has one table
    if format is None or appending:
        table = TableInFile(path, uri.table())
        return OtherTable(uri.table(), source, table, appending, make_sink, warn)
    if provider == "ogr":
        return DatabaseFile(path, format, warn, uri.table())
    return SpatialiteTable(uri, warn)


def _layer_file(path: Path, warn: Warn) -> LayerDestination:
    path = path.with_suffix(path.suffix.lower())
    format = _FORMATS.get(path.suffix[1:])
    if format is None:
        raise InputError(
            f"Results cannot be written as “{path.suffix}”. End the output's name in one of: "
            f".{', .'.join(LAYER_EXTENSIONS)}."
        )
    return (DatabaseFile if format is GEOPACKAGE else LayerFile)(path, format, warn)
