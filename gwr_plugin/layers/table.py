"""One pass over a feature source, for its locations and the fields that are wanted."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.core import QgsFeature, QgsFeatureRequest, QgsProcessingFeatureSource, QgsWkbTypes

from ..engine.arrays import Array
from ..engine.messages import InputError, Note
from ..engine.runner import Runner
from ..wording import RELOAD, TEXT_FILE_HINT
from .centroids import centroid, height
from .qt import plain

IDENTIFIER = re.compile(r"(?i:(.*[_ .])?(f?id|gid|oid|objectid|geoid|uid))|.*[a-z]I[Dd]")
_PROGRESS_EVERY = 500


@dataclass(frozen=True)
class Table:
    """Every feature of a source, in order. A feature without a location has NaN for it."""

    source: QgsProcessingFeatureSource
    ids: list[int]
    centroids: Array  # (features, 2)
    heights: Array  # empty unless the geometries have Z
    columns: dict[str, list[Any]]
    label_field: str | None
    mixed_geometries: bool

    def __len__(self) -> int:
        return len(self.ids)

    def feature_name(self, row: int) -> str:
        label = self.columns[self.label_field][row] if self.label_field else None
        known_as = "" if label in (None, "") else f" ({self.label_field} {label})"
        return f"feature {self.ids[row]}{known_as}"

    def worded(self, note: Note) -> str:
        return note.worded(self.feature_name)

    def error(self, text: str, rows: Sequence[int] | Array) -> InputError:
        return InputError(self.worded(Note.about(text, rows)))


def features(
    source: QgsProcessingFeatureSource, runner: Runner, request: QgsFeatureRequest | None = None
) -> Iterator[QgsFeature]:
    """Invalid geometries are let through: by default one would abort the source."""
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    count = max(source.featureCount(), 1)
    for index, feature in enumerate(source.getFeatures(request or QgsFeatureRequest(), unchecked)):
        if index % _PROGRESS_EVERY == 0:
            runner.report(min(index / count, 1.0))
        yield feature


def field_named(source: QgsProcessingFeatureSource, name: str) -> str:
    """The source's own spelling of a field. Scripts can pass any name, so check it."""
    names = source.fields().names()
    if name in names:
        return name
    alike = [own for own in names if _loosely(own) == _loosely(name)]
    if len(alike) == 1:
        return alike[0]
    found = ", ".join(f"“{own[:40]}”" for own in names[:30]) + ", …" * (len(names) > 30) or "none"
    raise InputError(
        f"The layer has no field “{name}”. QGIS found these fields: {found}. "
        + _misreading_hint(names, name)
    )


def _loosely(name: str) -> str:
    return name.replace('"', "").strip("\ufeff \t\xa0").casefold()  # GDAL drops quotes in a header


def _misreading_hint(names: list[str], wanted: str) -> str:
    if any("\ufffd" in name or name.startswith(("ÿþ", "þÿ")) for name in names) or not any(names):
        return f"The file's encoding seems to be misread: save it as UTF-8, or {RELOAD}."
    if any(wanted in re.split(r"\s*[;:,|\t]\s*", name.replace('"', "")) for name in names):
        return f"The file's separator seems to be misread: {RELOAD} and choose the separator."
    close = difflib.get_close_matches(wanted, names, 1, cutoff=0.75)
    return f"Did you mean “{close[0]}”?" if close else f"Choose one of those. {TEXT_FILE_HINT}"


def read_table(source: QgsProcessingFeatureSource, wanted: Sequence[str], runner: Runner) -> Table:
    names = source.fields().names()
    identifiers = [name for name in names if IDENTIFIER.fullmatch(name)]
    label_field = min(
        identifiers, key=lambda name: (name.lower() == "fid", len(name)), default=None
    )
    keys = [name for name in identifiers if name == label_field or name.lower() == "fid"]
    columns: dict[str, list[Any]] = {name: [] for name in [*wanted, *keys]}
    by_index = [(names.index(name), column) for name, column in columns.items()]
    request = QgsFeatureRequest().setSubsetOfAttributes([index for index, _ in by_index])
    geographic = source.sourceCrs().isGeographic()
    has_z = QgsWkbTypes.hasZ(source.wkbType())
    ids, centroids, heights, kinds = [], [], [], set()
    for feature in features(source, runner, request):
        ids.append(feature.id())
        geometry = feature.geometry()
        centroids.append(centroid(geometry, geographic))
        if has_z:
            heights.append(height(geometry))
        if not geometry.isNull():
            kinds.add(geometry.type())
        values = feature.attributes()
        for index, column in by_index:
            column.append(plain(values[index]))
    if not ids:
        raise InputError(
            "The layer has no features. Check its filter, and whether “Selected features only” "
            "is ticked with nothing selected."
        )
    return Table(
        source, ids, np.array(centroids), np.array(heights), columns, label_field, len(kinds) > 1
    )
