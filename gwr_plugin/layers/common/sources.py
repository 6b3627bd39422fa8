"""Where a layer's data are kept, and whether writing somewhere would replace them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Union

from osgeo import gdal
from qgis.core import (
    QgsDataSourceUri,
    QgsMapLayer,
    QgsProject,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QUrl

from .files import same_file, share_a_file
from .gdal_calls import dataset_from, open_vector, query, table_names
from .sql import POSTGRES, identifier, literal, on_server, statement


@dataclass(frozen=True)
class Source:
    """A provider's key, and a URI in that provider's form."""

    provider: str
    uri: str

    @classmethod
    def of(cls, layer: QgsMapLayer) -> Source:
        return cls(layer.providerType(), layer.source())

    @property
    def address(self) -> str:
        """The text that a Processing parameter opens as this source."""
        return self.uri if self.provider in ("ogr", "gdal") else f"{self.provider}://{self.uri}"

    @property
    def path(self) -> Path | None:
        path = self._part("path")
        return Path(path) if path and Path(path).name else None

    @property
    def table(self) -> str:
        """Empty unless the URI names a layer in a file."""
        return self._part("layerName")

    def _part(self, name: str) -> str:
        parts = QgsProviderRegistry.instance().decodeUri(self.provider, self.uri)
        return str(parts.get(name) or "")

    def table_in_file(self) -> str:
        """The one that QGIS opens, also where the URI names none."""
        if self.table or self.path is None:
            return self.table
        with suppress(OSError, IndexError):
            return table_names(self.path)[int(self._part("layerId") or 0)]
        return ""


def _mentions(sql: str, table: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(table)}(?!\w)", sql, re.IGNORECASE))


def _queried(source: Source) -> str:
    """The SQL of a layer's filter or query, if that reads tables."""
    found = re.search(r"\bselect\b.*", source.uri, re.IGNORECASE | re.DOTALL)
    return found[0] if found else ""


@dataclass(frozen=True)
class WholeFile:
    path: Path

    def is_shown_by(self, source: Source) -> bool:
        return source.path is not None and same_file(source.path, self.path)

    def is_read_by(self, source: Source) -> bool:
        if source.path is None:
            return False
        paths = [source.path]
        if source.path.suffix.lower() == ".vrt":
            with suppress(OSError):
                paths += map(Path, dataset_from(gdal.OpenEx, str(source.path)).GetFileList())
        return any(share_a_file(path, self.path) for path in paths)


@dataclass(frozen=True)
class TableInFile:
    path: Path
    table: str

    def is_shown_by(self, source: Source) -> bool:
        in_file = WholeFile(self.path).is_shown_by(source)
        return in_file and source.table_in_file().casefold() == self.table.casefold()

    def is_read_by(self, source: Source) -> bool:
        file = WholeFile(self.path)
        if not file.is_shown_by(source):
            return file.is_read_by(source)  # which of its tables a VRT reads is not known
        own = source.table_in_file().casefold()
        sql = _queried(source)
        return any(own == name.casefold() or _mentions(sql, name) for name in self._with_views())

    def _with_views(self) -> list[str]:
        """The table, and every view that is built on it."""
        names, views = [self.table], {}
        with suppress(OSError):
            listed = "SELECT name, sql FROM sqlite_master WHERE type = 'view'"
            views = {row[0]: row[1] for row in query(open_vector(self.path), listed)}
        for name in names:
            names += [v for v, sql in views.items() if v not in names and _mentions(sql, name)]
        return names


@dataclass(frozen=True)
class TableOnServer:
    provider: str
    uri: QgsDataSourceUri

    def is_shown_by(self, source: Source) -> bool:
        theirs = self._uri_of(source)
        if theirs is None or theirs.table().casefold() != self.uri.table().casefold():
            return False
        return self._identity(theirs, theirs) == self._identity(self.uri, self.uri)

    def is_read_by(self, source: Source) -> bool:
        theirs = self._uri_of(source)
        if theirs is not None and _mentions(_queried(source), self.uri.table()):
            return self._identity(theirs, self.uri) == self._identity(self.uri, self.uri)
        return self.is_shown_by(source)

    def _uri_of(self, source: Source) -> QgsDataSourceUri | None:
        if source.provider == self.provider:
            return QgsDataSourceUri(source.uri)
        if self.provider == POSTGRES and source.uri.startswith("PG:"):  # through GDAL
            uri = QgsDataSourceUri(source.uri[len("PG:") :].partition("|")[0])
            schema, _, table = source.table.rpartition(".")
            uri.setDataSource(schema, table, "")
            return uri
        return None

    def _identity(self, server: QgsDataSourceUri, table: QgsDataSourceUri) -> object:
        """PostgreSQL is asked, since one server goes by many names."""
        if self.provider == POSTGRES:
            asked = statement(
                "SELECT extract(epoch FROM pg_postmaster_start_time())::text, "
                "current_database()::text, coalesce(to_regclass({table})::oid::text, '')",
                table=literal(identifier(table.schema(), table.table())),
            )
            with suppress(OSError):
                return on_server(server, asked)
        return server.host().casefold(), server.service(), server.database(), table.schema()


Store = Union[WholeFile, TableInFile, TableOnServer]
"""What writing an output replaces."""


def sources_behind(layer: QgsMapLayer, seen: frozenset[str] = frozenset()) -> Iterator[Source]:
    """The layer's own, and those that its joins, its query and its virtual fields read."""
    yield Source.of(layer)
    if not isinstance(layer, QgsVectorLayer):
        return
    if layer.providerType() == "virtual":
        definition = QgsVirtualLayerDefinition.fromUrl(QUrl.fromEncoded(layer.source().encode()))
        embedded = [own for own in definition.sourceLayers() if not own.isReferenced()]
        yield from (Source(own.provider(), own.source()) for own in embedded)
    needed = {dependency.layerId() for dependency in layer.dataProvider().dependencies()}
    expressions = " ".join(map(layer.expressionField, range(len(layer.fields()))))
    others = [join.joinLayer() for join in layer.vectorJoins()] + [
        other
        for key, other in QgsProject.instance().mapLayers().items()
        if key in needed or key in expressions or literal(other.name()) in expressions
    ]
    seen |= {layer.id()}
    for other in others:
        if other is not None and other.isValid() and other.id() not in seen:
            yield from sources_behind(other, seen)


def close_idle_connections(layer: QgsMapLayer) -> None:
    """Else QGIS's pool would keep the file open until the main thread next handles events."""
    if layer.providerType() == "ogr" and layer.dataProvider() is not None:
        layer.dataProvider().reloadData()
