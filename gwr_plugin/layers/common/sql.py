"""Quoting for SQLite and PostgreSQL, and statements on a PostgreSQL server."""

from __future__ import annotations

import re
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsException,
    QgsProviderConnectionException,
    QgsProviderRegistry,
)

POSTGRES = "postgres"


def identifier(*parts: str) -> str:
    """A name, perhaps after its schema's. Empty parts are left out."""
    return ".".join('"' + part.replace('"', '""') + '"' for part in parts if part)


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def statement(template: str, **parts: str) -> str:
    """The template with its gaps filled by parts that `identifier` or `literal` made."""
    return template.format(**parts)


def on_server(uri: QgsDataSourceUri, sql: str) -> list[list[Any]]:
    """Several statements are one transaction."""
    try:
        provider = QgsProviderRegistry.instance().providerMetadata(POSTGRES)
        return list(provider.createConnection(uri.connectionInfo(False), {}).executeSql(sql))
    except (QgsException, QgsProviderConnectionException) as error:
        # QGIS repeats the statement before the server's own words.
        words = str(error).rpartition("ERROR:")[2]
        raise OSError(re.split(r"\n(?:LINE|HINT|\])", words)[0].strip()) from None
