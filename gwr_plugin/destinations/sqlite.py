"""A table in a GeoPackage, a SpatiaLite or a plain SQLite database."""

from __future__ import annotations

import errno
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import (
    QgsDataSourceUri,
)

from ..layers.common.gdal_calls import gdal_checked, open_vector, query, schema_names
from ..layers.common.sources import Source, TableInFile, WholeFile
from ..layers.common.sql import identifier, literal, statement
from ..layers.reading.table import Table
from ..layers.writing.formats import GEOPACKAGE, SQLITE, SQLITE_COLUMNS
from ..layers.writing.layout import Layout, geopackage_columns
from ..maps import style_files, styling
from ..maps.look import Look
from .layers import opened
from .staging import Staging, check_writable
from .tables import DatabaseTable

_BALLAST_BYTES = 2**18


class SqliteTable(DatabaseTable):
    """In a GeoPackage, a SpatiaLite or a plain SQLite database that exists already.

    `provider` is "ogr" or "spatialite". `as_file` is for a user who named only the file.
    """

    cure = (
        "Check that the database may be written to, that its disk has room, and that no program "
        "is editing it, or choose another output."
    )

    def __init__(
        self,
        provider: str,
        uri: QgsDataSourceUri,
        warn: Callable[[str], None],
        as_file: bool = False,
    ) -> None:
        super().__init__(uri.table(), uri, warn)
        self._provider = provider
        self._path = Path(uri.database())
        self._as_file = as_file
        self.format = GEOPACKAGE if self._path.suffix.lower() == ".gpkg" else SQLITE
        self.name = f"{self._path}|layername={self._table}"
        self.source = self._source_of(self._table)
        self.store = TableInFile(self._path, self._table)
        self._ballast = Staging(self._path)

    def _source_of(self, table: str) -> Source:
        if self._provider == "ogr":
            return Source("ogr", f"{self._path}|layername={table}")
        return Source(self._provider, self._with_table(table).uri(False))

    def _export_to(self, layout: Layout) -> tuple[Source, dict[str, Any]]:
        if self._provider != "ogr":
            return super()._export_to(layout)
        # QGIS may reuse the open file of a loaded layer, and miss the new table. Closing any
        # layer of that file makes it forget those.
        with opened(Source("ogr", f"{self._path}|layername=gpkg_contents")):
            pass
        return Source("ogr", str(self._path)), {
            "driverName": self.format.driver,
            "layerName": self._draft,
            "layerOptions": layout.layer_options,
            "update": True,
            "fileEncoding": "UTF-8",
        }

    def own_columns(self, table: Table) -> Sequence[str]:
        if self.format is GEOPACKAGE:
            return () if self._as_file else geopackage_columns(table)
        return SQLITE_COLUMNS if self._provider == "ogr" else super().own_columns(table)

    def would_lose(self, source: Source) -> bool:
        named = WholeFile(self._path) if self._as_file else TableInFile(self._path, self._table)
        return named.is_read_by(source)

    def prepare(self) -> None:
        if not self._path.exists():
            raise FileNotFoundError(errno.ENOENT, "there is no such database")
        check_writable(self._path)
        if self.format is GEOPACKAGE and self._table.casefold() == style_files.STYLE_TABLE:
            raise OSError("QGIS keeps its styles under that name")
        database = open_vector(self._path, update=True)
        taken = statement(
            "SELECT type FROM sqlite_master WHERE name = {name} COLLATE NOCASE",
            name=literal(self._table),
        )
        kinds = [row[0] for row in query(database, taken)]
        if kinds and (kinds != ["table"] or _index_of(database, self._table) is None):
            raise OSError("the database has a view, raster or other thing of that name")
        # Dropping the draft needs a little room too, so some is set aside for a full disk.
        self._ballast.open()
        self._ballast.path.write_bytes(bytes(_BALLAST_BYTES))

    def _drop_draft(self) -> None:
        database = open_vector(self._path, update=True)
        query(database, "PRAGMA secure_delete = OFF")  # wiping would need as much room again
        _drop(database, self._draft)

    def _swap(self) -> None:
        self._ballast.close()
        database = open_vector(self._path, update=True)
        with gdal_checked():
            database.StartTransaction()
        try:
            _drop(database, self._table)
            style_files.forget_results(database, self._table)
            self._rename(database)
            with gdal_checked():
                database.CommitTransaction()
        except OSError:
            with suppress(OSError), gdal_checked():
                database.RollbackTransaction()
            raise

    def _rename(self, database: gdal.Dataset) -> None:
        texts = {"old": literal(self._draft), "new": literal(self._table)}
        tables = schema_names(database)
        if self.format is SQLITE and "spatialite_history" in tables:
            answer = query(database, statement("SELECT RenameTable(NULL, {old}, {new})", **texts))
            if answer != [[1]]:
                raise OSError("SpatiaLite could not rename the new table")
            return
        names = {"old": identifier(self._draft), "new": identifier(self._table)}
        query(database, statement("ALTER TABLE {old} RENAME TO {new}", **names))
        if self.format is SQLITE and "geometry_columns" in tables:
            listed = "UPDATE geometry_columns SET f_table_name = {new} WHERE f_table_name = {old}"
            query(database, statement(listed, **texts))

    def put_in_place(self) -> None:
        super().put_in_place()
        if self.format is GEOPACKAGE and isinstance(self.look, Look):
            try:
                with opened(self.source) as layer:
                    styling.apply(self.look, layer)
                    style_files.save(layer)
            except OSError as error:
                self.warn(f"The table is whole, but not all its styles were saved ({error}).")

    def clean_up(self) -> None:
        self._ballast.close()
        super().clean_up()


def _index_of(database: gdal.Dataset, table: str) -> int | None:
    names = [database.GetLayer(i).GetName().casefold() for i in range(database.GetLayerCount())]
    if table.casefold() in names:
        return names.index(table.casefold())
    return None


def _drop(database: gdal.Dataset, table: str) -> None:
    index = _index_of(database, table)
    if index is not None:
        with gdal_checked():
            database.DeleteLayer(index)
    # GDAL leaves SpatiaLite's notes on the table, which would keep another from taking its name.
    notes = {f"geometry_columns_{end}" for end in ("auth", "field_infos", "statistics", "time")}
    for own in notes & schema_names(database):
        template = "DELETE FROM {notes} WHERE f_table_name = {table} COLLATE NOCASE"
        query(database, statement(template, notes=identifier(own), table=literal(table)))
