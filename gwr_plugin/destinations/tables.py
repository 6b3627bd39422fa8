"""A table in a database: written under another name, and swapped in by one transaction."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from qgis.core import (
    QgsDataSourceUri,
    QgsFeatureSink,
    QgsVectorLayer,
    QgsVectorLayerExporter,
)
from qgis.PyQt import sip

from ..engine import InputError
from ..engine.for_plugin import ProgressBar
from ..layers.common.files import random_tag
from ..layers.common.naming import cut
from ..layers.common.qt import plain
from ..layers.common.sources import Source
from ..layers.reading.sample import Rows
from ..layers.reading.table import Table
from ..layers.writing.layout import Layout
from ..layers.writing.result_layer import ResultLayer
from .layers import LayerDestination, opened

_DRAFT_STEM_BYTES = 30  # PostgreSQL names the key's index and sequence after the table


def draft_name(table: str) -> str:
    return f"{cut(table, _DRAFT_STEM_BYTES)}_{random_tag()}"


def drop_or_warn(drop: Callable[[], None], draft: str, warn: Callable[[str], None]) -> None:
    try:
        drop()
    except OSError as error:
        warn(f"Delete the unfinished table “{draft}”, if it is there ({error}).")


class DatabaseTable(LayerDestination):
    """A subclass says where a table is, and how the draft is dropped and swapped in."""

    def __init__(self, table: str, uri: QgsDataSourceUri, warn: Callable[[str], None]) -> None:
        super().__init__(warn)
        self._table, self._uri = table, uri
        self._draft = draft_name(table)
        self._has_draft = False

    def _source_of(self, table: str) -> Source:
        raise NotImplementedError

    def _drop_draft(self) -> None:
        raise NotImplementedError

    def _swap(self) -> None:
        raise NotImplementedError

    def _with_table(self, table: str) -> QgsDataSourceUri:
        uri = QgsDataSourceUri(self._uri)
        uri.setTable(table)
        return uri

    def reserved_columns(self, table: Table) -> Sequence[str]:
        return [self._uri.geometryColumn()]

    def rehearse(self, rows: Rows, new_fields: int, bar: ProgressBar) -> None:
        source = rows.table.source
        key = self._uri.keyColumn()
        if key in source.fields().names():
            values = {plain(value) for value in source.uniqueValues(source.fields().indexOf(key))}
            if len(values - {None}) < len(rows.table) or rows.table.has_unsaved_features:
                raise InputError(
                    f"The field “{key}” cannot be the key of “{self.name}”, since its values "
                    "repeat, are missing or are not saved yet. Leave the key out of the output."
                )
        super().rehearse(rows, new_fields, bar)

    @contextmanager
    def sink(self, layer: ResultLayer, layout: Layout) -> Iterator[QgsFeatureSink]:
        source = self._source_of(self._draft)
        self._has_draft = True
        exporter = QgsVectorLayerExporter(
            source.uri,
            source.provider,
            layout.fields,
            layer.geometry_type,
            layer.crs,
            True,
        )
        try:
            if exporter.errorMessage():
                raise OSError(exporter.errorMessage().replace(self._draft, self._table))
            yield exporter
        finally:
            sip.delete(exporter)

    def reopened(self) -> AbstractContextManager[QgsVectorLayer]:
        return opened(self._source_of(self._draft))

    def discard(self) -> None:
        self._drop_draft()
        self._has_draft = False

    def put_in_place(self) -> None:
        self._swap()
        self._has_draft = False

    def clean_up(self) -> None:
        if self._has_draft:
            drop_or_warn(self.discard, self._draft, self.warn)
