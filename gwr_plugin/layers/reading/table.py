"""One pass over a feature source, for its locations and the fields that are wanted."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsProcessingFeatureSource,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...engine import InputError, Note
from ...engine.for_plugin import Array, ProgressBar
from ...wording import RELOAD
from ..common.crs import is_geographic, known_crs
from ..common.qt import kind_of, plain
from .centroids import centroid, height
from .number_parsing import UNDECODED

IDENTIFIER = re.compile(r"(?i:(.*[_ .])?(f?id|gid|oid|objectid|geoid|uid))|.*[a-z]I[Dd]")
ENCODING_CURE = (
    "Save the file as UTF-8, or add it to the project and choose its encoding (such as "
    "windows-1252) under Layer Properties ▸ Source."
)
_PROGRESS_EVERY = 500
_REREAD = 100  # features


@dataclass(frozen=True)
class Table:
    """Every feature of a source, in order. A feature without a location has NaN for it."""

    source: QgsProcessingFeatureSource
    ids: list[int]  # they may repeat, as in a GeoJSON file or a view
    centroids: Array  # (features, 2)
    heights: Array  # empty unless the geometries have Z
    columns: dict[str, list[Any]]
    label_field: str | None
    mixed_geometries: bool
    first_ids: dict[QgsWkbTypes.Type, int]  # the first feature with each type of geometry
    recomputed: frozenset[str] = frozenset()  # may differ at every reading, as with rand()

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def has_unsaved_features(self) -> bool:
        return min(self.ids) < 0

    @property
    def has_polygons(self) -> bool:
        kinds = map(QgsWkbTypes.geometryType, self.first_ids)
        return QgsWkbTypes.GeometryType.PolygonGeometry in kinds

    def feature_name(self, row: int) -> str:
        label = self.columns[self.label_field][row] if self.label_field else None
        known_as = "" if label in (None, "") else f" ({self.label_field} {label})"
        return f"feature {self.ids[row]}{known_as}"

    def worded(self, note: Note) -> str:
        return note.worded(self.feature_name)

    def error(self, text: str, rows: Sequence[int] | Array) -> InputError:
        return InputError(self.worded(Note.about(text, rows)))


def features(
    source: QgsProcessingFeatureSource | QgsVectorLayer,
    bar: ProgressBar,
    request: QgsFeatureRequest | None = None,
) -> Iterator[QgsFeature]:
    """Invalid geometries are let through: by default one would abort the source."""
    request = request or QgsFeatureRequest()
    count = max(source.featureCount(), 1)
    if isinstance(source, QgsVectorLayer):
        iterator = source.getFeatures(request)
    else:
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        iterator = source.getFeatures(request, unchecked)
    try:
        for index, feature in enumerate(iterator):
            if index % _PROGRESS_EVERY == 0:
                bar.report(min(index / count, 1.0))
            yield feature
    finally:
        iterator.close()  # a traceback would keep it, and its hold on the file


def attribute_reader(source: QgsProcessingFeatureSource) -> Callable[[QgsFeature], list[Any]]:
    """A feature's attributes. One that is not saved has words such as "Autogenerate" for a key."""
    is_text = [kind_of(field) == "text" for field in source.fields()]

    def read(feature: QgsFeature) -> list[Any]:
        values: list[Any] = feature.attributes()
        if feature.id() >= 0:
            return values
        return [
            None if isinstance(value, str) and not text else plain(value)
            for value, text in zip(values, is_text)
        ]

    return read


def check_defaults_are_filled(layer: QgsVectorLayer) -> None:
    """Until it is saved, a new feature's text can be the SQL of the database's default."""
    added = layer.editBuffer().addedFeatures().values() if layer.editBuffer() else ()
    for index, field in enumerate(layer.dataProvider().fields() if added else ()):
        clause = layer.dataProvider().defaultValueClause(index)
        if not clause or kind_of(field) != "text" or field.name() not in layer.fields().names():
            continue
        if any(feature[field.name()] == clause for feature in added):
            raise InputError(
                f"The field “{field.name()}” of the new features gets its value only when they "
                "are saved. Save the layer's edits, and run again."
            )


def field_named(source: QgsProcessingFeatureSource, name: str) -> str:
    """The source's own spelling of a field. Scripts can pass any name, so check it."""
    names = source.fields().names()
    if name in names:
        return name
    alike = [field for field in names if loosely(field) == loosely(name)]
    if len(alike) == 1:
        return alike[0]
    listed = (
        ", ".join(f"“{field[:40]}”" for field in names[:30]) + (", …" if names[30:] else "")
        or "none"
    )
    raise InputError(
        f"The layer has no field “{name}”. QGIS found these fields: {listed}. "
        + _misreading_hint(names, name)
    )


def loosely(name: str) -> str:
    return name.replace('"', "").strip("\ufeff \t\xa0").casefold()  # GDAL drops quotes in a header


def _misreading_hint(names: list[str], wanted: str) -> str:
    if any(UNDECODED in name or name.startswith(("ÿþ", "þÿ")) for name in names) or not any(names):
        return f"The file's encoding seems to be misread. {ENCODING_CURE}"
    if any(wanted in re.split(r"\s*[;:,|\t]\s*", name.replace('"', "")) for name in names):
        return f"The file's separator seems to be misread: {RELOAD} and choose the separator."
    close = difflib.get_close_matches(wanted, names, 1, cutoff=0.75)
    if close:
        return f"Did you mean “{close[0]}”?"
    return "Choose one of those. If they are not the table's header, delete the rows above it."


def read_table(
    source: QgsProcessingFeatureSource, wanted: Sequence[str], bar: ProgressBar
) -> Table:
    names = source.fields().names()
    identifiers = [name for name in names if IDENTIFIER.fullmatch(name)]
    label_field = min(
        identifiers, key=lambda name: (name.lower() == "fid", len(name)), default=None
    )
    keys = [name for name in identifiers if name == label_field or name.lower() == "fid"]
    columns: dict[str, list[Any]] = {name: [] for name in [*wanted, *keys]}
    by_index = [(names.index(name), column) for name, column in columns.items()]
    request = QgsFeatureRequest()
    read = attribute_reader(source)
    # GDAL skips fields by name, in any case, so it would skip a twin of one that is not wanted.
    if len({name.casefold() for name in names}) == len(names):
        request.setSubsetOfAttributes([index for index, _ in by_index])
    geographic = is_geographic(known_crs(source.sourceCrs()))
    has_z = QgsWkbTypes.hasZ(source.wkbType())
    ids, centroids, heights, kinds = [], [], [], set()
    first_ids: dict[QgsWkbTypes.Type, int] = {}
    for feature in features(source, bar, request):
        ids.append(feature.id())
        geometry = feature.geometry()
        centroids.append(centroid(geometry, geographic))
        if has_z:
            heights.append(height(geometry))
        if not geometry.isNull():
            kinds.add(geometry.type())
        first_ids.setdefault(geometry.wkbType(), feature.id())
        values = read(feature)
        for index, column in by_index:
            column.append(plain(values[index]))
    if not ids:
        raise InputError(
            "The layer has no features. Check its filter, and whether “Selected features only” "
            "is ticked with nothing selected."
        )
    table = Table(
        source,
        ids,
        np.array(centroids),
        np.array(heights),
        columns,
        label_field,
        mixed_geometries=len(kinds) > 1,
        first_ids=first_ids,
    )
    return replace(table, recomputed=_recomputed(table, request, set(wanted)))


def differ(now: Any, before: Any) -> bool:
    """An attribute, and its value in a column."""
    return bool(now != before and plain(now) != before and now == now)  # NaN equals nothing


def _recomputed(table: Table, request: QgsFeatureRequest, wanted: set[str]) -> frozenset[str]:
    """The virtual fields, and those of a query or a join that differ when read again at once."""
    source = table.source
    unsteady = set()
    moved = False
    fields = source.fields()
    read = attribute_reader(source)
    indices = {name: fields.names().index(name) for name in table.columns}
    geographic = is_geographic(known_crs(source.sourceCrs()))
    for row, feature in zip(
        range(min(len(table), _REREAD)), features(source, ProgressBar(), request)
    ):
        if feature.id() == table.ids[row]:
            values = read(feature)
            place = centroid(feature.geometry(), geographic)
            unsteady |= {n for n, i in indices.items() if differ(values[i], table.columns[n][row])}
            moved |= not np.array_equal(place, table.centroids[row], equal_nan=True)
    expression = QgsFields.FieldOrigin.OriginExpression
    virtual = frozenset(n for n, i in indices.items() if fields.fieldOrigin(i) == expression)
    # Else the ids are mere row numbers, and the rows came in another order.
    same_rows = not moved and 2 * len((unsteady & wanted) - virtual) <= len(wanted) + 1
    return virtual | unsteady if same_rows else virtual
