"""A table in a GeoPackage, a SpatiaLite or a plain SQLite database. The rest of it stays."""

from __future__ import annotations

import errno
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from osgeo import gdal
from qgis.core import QgsDataSourceUri

from ..engine.for_plugin import quoted
from ..layers.common.files import has_content
from ..layers.common.gdal_calls import (
    close,
    copy_features,
    gdal_checked,
    gdal_options,
    layer_like,
    open_vector,
    query,
    schema_names,
    transaction,
)
from ..layers.common.sources import Source, TableInFile
from ..layers.common.sql import identifier, literal, statement
from ..layers.reading.table import Table
from ..layers.writing.formats import GEOPACKAGE, SQLITE, SQLITE_COLUMNS, Format
from ..layers.writing.layout import geopackage_columns
from ..maps.style_files import STYLE_TABLE, replace_results
from .layers import LayerFile, opened
from .staging import Staging, check_writable
from .tables import DatabaseTable, draft_name, drop_or_warn

_BALLAST_BYTES = 2**18
_CURE = (
    "Check that the database may be written to, that its folder exists and has room, and that no "
    "program is editing it, or choose another output."
)
# Wiping a draft would need as much room again. And in SQLite's newer way, a table cannot be renamed
# while a view is built on the one that it replaces.
_PRAGMAS = "secure_delete=OFF,legacy_alter_table=ON"
_one_writer = threading.Lock()  # SQLite would fail a run that waits long for another's copy


class DatabaseFile(LayerFile):
    """Written as a database of its own. If one is there at the end, only the table goes into it.

    Without a `table`, the user named only the file, and the table is named after that.
    """

    cure = _CURE

    def __init__(
        self, path: Path, format: Format, warn: Callable[[str], None], table: str = ""
    ) -> None:
        super().__init__(path, format, warn)
        reserved = re.match(r"(?i)gpkg|sqlite_|layer_styles$|\W", path.stem)
        self.table = table or ("gwr_" if reserved else "") + path.stem
        self.store = TableInFile(path, self.table)
        self._named = bool(table)
        self._draft: str | None = None
        if table:
            self._name_table()

    def _name_table(self) -> None:
        self.source = Source("ogr", f"{self.path}|layername={self.table}")
        self.name = self.source.uri

    def reserved_columns(self, table: Table) -> Sequence[str]:
        if self.format is SQLITE:
            return SQLITE_COLUMNS
        return geopackage_columns(table) if self._named else ()

    def prepare(self) -> None:
        super().prepare()
        if self.format is GEOPACKAGE and self.table.casefold() == STYLE_TABLE:
            raise OSError("QGIS keeps its styles under that name")
        if has_content(self.path):
            with _for_update(self.path) as database:
                _check_can_take(database, self.table)
                if not _is_spatialite(database):
                    query(database, "BEGIN IMMEDIATE")  # fails if another program is writing
                    query(database, "ROLLBACK TRANSACTION")

    def held_file(self) -> Path | None:
        return None  # SQLite shares it

    def claim(self) -> None:
        if not has_content(self.path):
            return
        with _for_update(self.path) as database:
            _check_can_take(database, self.table)
            others = _others_in(database, self.table)
            self._draft = draft_name(self.table)
            self._copy_to(database, self._draft)
        if others and not self._named:
            self._name_table()
            self.warn(
                f"“{self.path.name}” has other layers, which are kept: {quoted(others)}. The "
                f"result is its table “{self.table}”."
            )

    def _copy_to(self, database: gdal.Dataset, draft: str) -> None:
        with _closing(open_vector(self.staging.path)) as written:
            source = written.GetLayerByName(self.table)
            with transaction(database):
                copy = layer_like(source, database, draft, self.format.layer_options)
                copy_features(source, copy, keys=True)
            with gdal_checked():
                database.FlushCache()  # which builds the spatial index
            count = statement("SELECT count(*) FROM {draft}", draft=identifier(draft))
            if query(database, count) != [[source.GetFeatureCount()]]:
                raise OSError("not all the features arrived")

    def put_in_place(self) -> None:
        if self._draft is None:
            if self.staging.move_in_if_vacant():
                return
            self.claim()
        draft = str(self._draft)
        with _for_update(self.path) as database, transaction(database):
            _swap(database, draft, self.table)
            with _closing(open_vector(self.staging.path)) as written:
                replace_results(database, self.table, written)
        self._draft = None
        # QGIS must take it for a file that it has written itself. Otherwise it may reuse the open
        # file of a loaded layer and miss the new table, or lose its fields when a filter is set.
        with opened(Source("ogr", f"{self.path}|layername=gpkg_contents")):
            pass
        with opened(self.source) as table:
            if table.isValid() and table.dataProvider().enterUpdateMode():
                table.dataProvider().leaveUpdateMode()

    def clean_up(self) -> None:
        super().clean_up()  # first, since dropping the draft needs a little room
        if draft := self._draft:
            self._draft = None
            drop_or_warn(lambda: _drop_draft(self.path, draft), draft, self.warn)


class SpatialiteTable(DatabaseTable):
    """Written by QGIS's own provider, into a database that exists already."""

    format, cure = SQLITE, _CURE

    def __init__(self, uri: QgsDataSourceUri, warn: Callable[[str], None]) -> None:
        super().__init__(uri.table(), uri, warn)
        self._path = Path(uri.database())
        self.name = f"{self._path}|layername={self._table}"
        self.source = self._source_of(self._table)
        self.store = TableInFile(self._path, self._table)
        self._ballast = Staging(self._path)

    def _source_of(self, table: str) -> Source:
        return Source("spatialite", self._with_table(table).uri(False))

    def prepare(self) -> None:
        if not self._path.exists():
            raise FileNotFoundError(errno.ENOENT, "there is no such database")
        self.claim()
        # Dropping the draft needs a little room too, so some is set aside for a full disk.
        self._ballast.open()
        self._ballast.path.write_bytes(bytes(_BALLAST_BYTES))

    def claim(self) -> None:
        with _for_update(self._path) as database:
            _check_can_take(database, self._table)

    def _drop_draft(self) -> None:
        _drop_draft(self._path, self._draft)

    def _swap(self) -> None:
        self._ballast.close()
        with _for_update(self._path) as database, transaction(database):
            _swap(database, self._draft, self._table)

    def clean_up(self) -> None:
        self._ballast.close()
        super().clean_up()


@contextmanager
def _closing(database: gdal.Dataset) -> Iterator[gdal.Dataset]:
    try:
        yield database
    finally:
        close(database)


@contextmanager
def _for_update(path: Path) -> Iterator[gdal.Dataset]:
    check_writable(path)
    with _one_writer:
        with gdal_options(OGR_SQLITE_PRAGMA=_PRAGMAS):
            database = open_vector(path, update=True)
        with _closing(database):
            yield database


def _others_in(database: gdal.Dataset, table: str) -> list[str]:
    """Its other layers and rasters."""
    names = [database.GetLayer(index).GetName() for index in range(database.GetLayerCount())]
    if "gpkg_contents" in schema_names(database):
        names += [row[0] for row in query(database, "SELECT table_name FROM gpkg_contents")]
    ours = table.casefold(), STYLE_TABLE
    return [name for name in dict.fromkeys(names) if name.casefold() not in ours]


def _check_can_take(database: gdal.Dataset, table: str) -> None:
    taken = statement(
        "SELECT type FROM sqlite_master WHERE name = {name} COLLATE NOCASE", name=literal(table)
    )
    kinds = [row[0] for row in query(database, taken)]
    if kinds and (kinds != ["table"] or _index_of(database, table) is None):
        raise OSError("the database has a view, raster or other thing of that name")


def _swap(database: gdal.Dataset, draft: str, table: str) -> None:
    """Within a transaction."""

    def in_listing(template: str, listing: str, place: int = 0) -> list[list[int]]:
        template += " WHERE table_name = {table} COLLATE NOCASE"
        parts = {"listing": listing, "table": literal(table), "place": str(place)}
        return query(database, statement(template, **parts))

    # A source that names no layer opens the first, so the new table takes the old one's place.
    listings = {"gpkg_contents", "gpkg_geometry_columns"} & schema_names(database)
    places = {name: in_listing("SELECT rowid + 0 FROM {listing}", name) for name in listings}
    _drop(database, table)
    _rename(database, draft, table)
    for listing, rows in places.items():
        for (place,) in rows:
            in_listing("UPDATE {listing} SET rowid = {place}", listing, place)


def _is_spatialite(database: gdal.Dataset) -> bool:
    """There, any SQL but SELECT makes GDAL drop every table's count, and QGIS then shows 0."""
    tables = schema_names(database)
    return "spatialite_history" in tables and "gpkg_contents" not in tables


def _rename(database: gdal.Dataset, draft: str, table: str) -> None:
    texts = {"old": literal(draft), "new": literal(table)}
    if _is_spatialite(database):
        if query(database, statement("SELECT RenameTable(NULL, {old}, {new})", **texts)) != [[1]]:
            raise OSError("SpatiaLite could not rename the new table")
        return
    names = {"old": identifier(draft), "new": identifier(table)}
    query(database, statement("ALTER TABLE {old} RENAME TO {new}", **names))
    if "geometry_columns" in schema_names(database):
        listed = "UPDATE geometry_columns SET f_table_name = {new} WHERE f_table_name = {old}"
        query(database, statement(listed, **texts))


def _drop_draft(path: Path, draft: str) -> None:
    with _for_update(path) as database:
        _drop(database, draft)


def _index_of(database: gdal.Dataset, table: str) -> int | None:
    names = [database.GetLayer(i).GetName().casefold() for i in range(database.GetLayerCount())]
    if table.casefold() in names:
        return names.index(table.casefold())
    return None


def _drop(database: gdal.Dataset, table: str) -> None:
    index = _index_of(database, table)
    if index is not None and _is_spatialite(database):
        query(database, statement("SELECT DropTable(NULL, {table})", table=literal(table)))
    elif index is not None:
        with gdal_checked():
            database.DeleteLayer(index)
