"""Where a layer's data are kept, and whether writing somewhere would replace them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Union

from osgeo import gdal, ogr, osr
from qgis.core import (
    QgsDataSourceUri,
    QgsMapLayer,
    QgsProject,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QUrl

from .files import (
    PRJ,
    dataset_files,
    exists,
    namesakes,
    patiently,
    same_file,
    with_sidecars,
    with_stem_of,
)
from .gdal_calls import dataset_from, open_vector, query, quietly, table_names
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
        """The vector table that QGIS opens, also where the URI names none."""
        if self.provider == "gdal":
            return ""
        if self.table or self.path is None:
            return self.table
        with suppress(OSError, IndexError):
            return table_names(self.path)[int(self._part("layerId") or 0)]
        return ""


def _mentions(sql: str, table: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(table)}(?!\w)", sql, re.IGNORECASE))


def _queried(source: Source) -> str:
    """The SQL of a layer's filter or query, if that reads tables."""
    match = re.search(r"\bselect\b.*", source.uri, re.IGNORECASE | re.DOTALL)
    return match[0] if match else ""


def _files_behind(path: Path) -> list[Path]:
    """The file, those that GDAL reads for it, and so on to any depth."""
    files, seen = [path], {os.path.normpath(path)}
    for file in files:
        listed: list[str] = []
        with suppress(OSError), quietly():
            listed = dataset_from(gdal.OpenEx, str(file)).GetFileList() or []
        new = set(map(os.path.normpath, listed)) - seen
        seen |= new
        files += map(Path, sorted(new))
    return files


def prj_readers(path: Path) -> list[Path]:
    """The other data sets whose CRS may come, or would come, from this one's .prj file."""
    has_prj = _prj_of(path) is not None
    return [other for other in namesakes(path) if _reads_prj(other, has_prj)]


def _reads_prj(path: Path, has_prj: bool) -> bool:
    try:
        with quietly():
            dataset = dataset_from(gdal.OpenEx, str(path))
    except OSError:  # such as a mesh
        return has_prj
    layers = map(dataset.GetLayer, range(dataset.GetLayerCount()))
    crss = [layer.GetSpatialRef() for layer in layers if layer.GetGeomType() != ogr.wkbNone]
    if dataset.GetGeoTransform(can_return_null=True) is not None:
        crss.append(dataset.GetSpatialRef())
    if not has_prj:
        return any(crs is None for crs in crss)
    listed = any(name.lower().endswith(PRJ) for name in dataset.GetFileList() or ())
    # Older GDAL does not list a CSV file's sidecars.
    return listed or (dataset.GetDriver().ShortName == "CSV" and bool(crss))


def _prj_of(path: Path) -> str | None:
    prj = next((other for other in with_stem_of(path) if other.suffix.lower() == PRJ), None)
    return None if prj is None else patiently(prj.read_bytes).decode(errors="replace")


def same_prj(first: Path, second: Path) -> bool:
    """Whether the .prj files of two data sets give one CRS, or neither has one."""
    texts, crss = [_prj_of(first), _prj_of(second)], []
    for text in filter(None, texts):
        crs = osr.SpatialReference()
        with suppress(RuntimeError), quietly():
            if crs.ImportFromESRI(text.splitlines()) == 0:
                crss.append(crs)
    return texts[0] == texts[1] or (len(crss) == 2 and bool(crss[0].IsSame(crss[1])))


@dataclass(frozen=True)
class WholeFile:
    path: Path

    def is_shown_by(self, source: Source) -> bool:
        return source.path is not None and same_file(self.path, source.path)

    def is_read_by(self, source: Source) -> bool:
        if source.path is None:
            return False
        ours = dataset_files(self.path)
        # Only a file that is there can be lost, and a mosaic may have thousands to open.
        behind = _files_behind(source.path) if any(map(exists, ours)) else [source.path]
        theirs = (member for path in behind for member in with_sidecars(path))
        return any(same_file(file, other) for other in theirs for file in ours)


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
        table = source.table_in_file().casefold()
        sql = _queried(source)
        return any(table == name.casefold() or _mentions(sql, name) for name in self._with_views())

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
        embedded = [
            layer_source
            for layer_source in definition.sourceLayers()
            if not layer_source.isReferenced()
        ]
        yield from (
            Source(layer_source.provider(), layer_source.source()) for layer_source in embedded
        )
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
