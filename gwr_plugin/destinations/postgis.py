"""A table on a PostGIS server."""

from __future__ import annotations

from collections.abc import Callable

from qgis.core import QgsDataSourceUri

from ..engine.for_plugin import quoted
from ..layers.common.sources import Source, TableOnServer
from ..layers.common.sql import POSTGRES, identifier, literal, on_server, statement
from ..layers.writing.formats import POSTGIS
from .tables import DatabaseTable


class PostgisTable(DatabaseTable):
    format = POSTGIS
    cure = (
        "Check the connection, your rights to make tables in that schema, and the server's free "
        "space, or choose another output."
    )

    def __init__(self, uri: QgsDataSourceUri, warn: Callable[[str], None]) -> None:
        super().__init__(uri.table(), uri, warn)
        self.name = ".".join(filter(None, [uri.database(), uri.schema(), uri.table()]))
        self.source = self._source_of(uri.table())
        self.store = TableOnServer(POSTGRES, uri)

    def _source_of(self, table: str) -> Source:
        return Source(POSTGRES, self._with_table(table).uri(False))

    def _run(self, template: str) -> None:
        schema = self._uri.schema()
        sql = statement(
            "SET LOCAL lock_timeout = '5s'; " + template,
            draft=identifier(schema, self._draft),
            table=identifier(schema, self._table),
            name=identifier(self._table),
        )
        on_server(self._uri, sql)

    def prepare(self) -> None:
        if len(self._table.encode()) > (POSTGIS.name_bytes or 0):
            raise OSError(f"its name is longer than {POSTGIS.name_bytes} bytes")
        self.claim()
        # The swap, tried and undone: it needs rights, and no view that is built on the table.
        self._run(
            "CREATE TABLE {draft} (); DROP TABLE IF EXISTS {table}; "
            "ALTER TABLE {draft} RENAME TO {name}; ROLLBACK"
        )

    def claim(self) -> None:
        """Dropping a partition or an heir takes rows from its parent; a parent's may go with it."""
        relatives = statement(
            "SELECT (CASE WHEN inhrelid = own THEN inhparent ELSE inhrelid END)::regclass::text "
            "FROM pg_inherits, to_regclass({table}) AS own WHERE own IN (inhrelid, inhparent)",
            table=literal(identifier(self._uri.schema(), self._table)),
        )
        if names := [row[0] for row in on_server(self._uri, relatives)]:
            raise OSError(
                f"it is tied to {quoted(names)} as a partition or by inheritance, so replacing it "
                "would change more than this table"
            )

    def _drop_draft(self) -> None:
        self._run("DROP TABLE IF EXISTS {draft}")

    def _swap(self) -> None:
        self._run("DROP TABLE IF EXISTS {table}; ALTER TABLE {draft} RENAME TO {name}")

    def source_for(self, earlier: Source) -> Source:
        """The layer keeps its own way of logging in."""
        if earlier.provider != POSTGRES:
            return Source(earlier.provider, earlier.uri.partition("|subset=")[0])
        uri = QgsDataSourceUri(QgsDataSourceUri(earlier.uri).connectionInfo(False))
        target = self._uri
        uri.setDataSource(
            target.schema(), target.table(), target.geometryColumn(), "", target.keyColumn()
        )
        return Source(POSTGRES, uri.uri(False))
