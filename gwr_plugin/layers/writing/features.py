"""Copy every input feature to a sink, with its results, and check what arrived."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsFeatureSink,
    QgsGeometry,
    QgsPoint,
    QgsVectorLayer,
)

from ...engine import InputError
from ...engine.for_plugin import Array, ProgressBar, quoted
from ..common.qt import TYPELESS_NULL, kind_of, plain
from ..reading.number_parsing import UNDECODED, defused
from ..reading.table import ENCODING_CURE, attribute_reader, differ, features
from .layout import Layout
from .result_layer import ResultLayer


class InputChanged(InputError):
    def __init__(self) -> None:
        super().__init__(
            "The input layer changed during the run. Leave it unedited next time, or, if it is a "
            "query or a view, give it a unique id."
        )


@dataclass
class Written:
    """What went into a sink."""

    results: Array  # (features, result columns)
    geometries: int = 0
    defused: Counter[str] = field(default_factory=Counter)  # texts, by field
    undecoded: Counter[str] = field(default_factory=Counter)

    def warnings(self) -> list[str]:
        warnings = []
        if self.defused:
            warnings.append(
                f"A spreadsheet would run {sum(self.defused.values()):,} texts in "
                f"{quoted(self.defused)} as formulas, so each is written after an apostrophe. To "
                "keep them as they are, choose another format."
            )
        if self.undecoded:
            warnings.append(
                f"The texts in {quoted(self.undecoded)} are garbled in the output, since QGIS "
                f"reads the layer in the wrong encoding. The results are right. {ENCODING_CURE}"
            )
        return warnings


def as_json(value: Any) -> str | None:
    if plain(value) is None:
        return None
    return json.dumps(value, ensure_ascii=False, default=lambda _: None)


def write_features(
    sink: QgsFeatureSink, layer: ResultLayer, layout: Layout, bar: ProgressBar
) -> Written:
    """Raises OSError if the sink refuses a feature."""
    table, coords = layer.rows.table, layer.rows.locations.coords
    results = layer.values()
    statuses = layer.statuses()
    complete: Array = np.asarray(np.isfinite(results).all(axis=1))
    kinds = [kind_of(field) for field in table.source.fields()]
    texts = {
        index: layout.fields[index].name()
        for index in range(len(kinds))
        if kind_of(layout.fields[index]) == "text"
    }
    finite = [] if layout.format.non_finite else [i for i, k in enumerate(kinds) if k == "real"]
    make_points = layer.makes_points
    written = Written(results)
    order = []
    for row, feature, attributes in _read_again(layer, bar):
        for index, name in texts.items():
            text = attributes[index] if kinds[index] == "text" else as_json(attributes[index])
            attributes[index] = _checked_text(text, name, layout, written)
        for index in finite:
            if isinstance(attributes[index], float) and not math.isfinite(attributes[index]):
                attributes[index] = None
        attributes += results[row].tolist()  # a NumPy scalar would lose the feature
        if not complete[row]:
            attributes[len(kinds) :] = [
                value if math.isfinite(value) else None for value in attributes[len(kinds) :]
            ]
        if layer.gaps is not None:
            attributes.insert(len(kinds) + layer.status_place, statuses.get(row))
        if layout.format.null_equals_zero:
            attributes = [TYPELESS_NULL if plain(value) is None else value for value in attributes]
        copy = QgsFeature(layout.fields)
        copy.setAttributes(attributes)
        if not make_points:
            copy.setGeometry(feature.geometry())
        elif np.isfinite(coords[row]).all():
            copy.setGeometry(QgsGeometry(QgsPoint(*coords[row].tolist())))
        if not sink.addFeature(copy, QgsFeatureSink.Flag.FastInsert):
            raise OSError(f"at or before {table.feature_name(row)}: {sink.lastError()}")
        written.geometries += not copy.geometry().isEmpty()
        order.append(row)
    if not sink.flushBuffer():
        raise OSError(sink.lastError())
    written.results = results[order]
    return written


def _checked_text(text: Any, name: str, layout: Layout, written: Written) -> Any:
    if not isinstance(text, str):
        return text
    if UNDECODED in text:
        written.undecoded[name] += 1
    if layout.format.formulas and defused(text) != text:
        written.defused[name] += 1
        return defused(text)
    return text


def _read_again(
    layer: ResultLayer, bar: ProgressBar
) -> Iterator[tuple[int, QgsFeature, list[Any]]]:
    """Each feature with its row and attributes, if they are still the ones that were read."""
    table = layer.rows.table
    request = QgsFeatureRequest()
    waiting, repeats = _rows_by_id(table.ids)  # a database owes no order
    if layer.only is not None and not repeats:  # asked for by id, GDAL would renumber the repeats
        request.setFilterFids(list(layer.only))
    names = table.source.fields().names()
    read = attribute_reader(table.source)
    used = {names.index(name): column for name, column in table.columns.items()}
    recomputed = [names.index(name) for name in table.recomputed]
    for feature in features(table.source, bar, request):
        if layer.only is not None and feature.id() not in layer.only:
            continue
        row = waiting.pop(feature.id(), None)
        attributes = read(feature)
        if row is None:
            raise InputChanged
        if row in repeats:
            waiting[feature.id()] = repeats[row]
        for index in recomputed:
            attributes[index] = used[index][row]
        if any(differ(attributes[index], column[row]) for index, column in used.items()):
            raise InputChanged
        yield row, feature, attributes
    if waiting and layer.only is None:
        raise InputChanged


def _rows_by_id(ids: list[int]) -> tuple[dict[int, int], dict[int, int]]:
    """The first row with each id, and for a row whose id comes again, the next with it."""
    first: dict[int, int] = {}
    repeats = {}
    for row in reversed(range(len(ids))):
        if ids[row] in first:
            repeats[row] = first[ids[row]]
        first[ids[row]] = row
    return first, repeats


def check_arrived(
    reopened: QgsVectorLayer, layout: Layout, written: Written, bar: ProgressBar
) -> None:
    """Raises OSError unless the layer is whole. Writers can fail on closing, and not say so."""
    if not reopened.isValid():
        raise OSError("what was written does not open")
    names = reopened.fields().names()
    lost = [name for name in layout.fields.names() if name not in names]
    if lost:
        raise OSError(f"what was written lacks the fields {quoted(lost)}")
    # The last numbers in a row are the first to go when a file is cut short.
    filled = np.flatnonzero(np.isfinite(written.results).any(axis=0))
    last = int(filled[-1]) if len(filled) else 0
    index = names.index(layout.result_names[last])
    values, geometries = [], 0
    for feature in features(reopened, bar, QgsFeatureRequest().setSubsetOfAttributes([index])):
        value = feature.attribute(index)
        values.append(value if isinstance(value, (int, float)) else math.nan)
        geometries += not feature.geometry().isEmpty()
    expected = written.results[:, last]
    if len(values) != len(expected):
        raise OSError(f"only {len(values):,} of {len(expected):,} features arrived")
    if reopened.isSpatial() and geometries < written.geometries:
        raise OSError(f"only {geometries:,} of {written.geometries:,} geometries arrived")
    expected = np.where(np.isfinite(expected), expected, np.nan)
    if not np.allclose(np.sort(values), np.sort(expected), 1e-12, 1e-14, equal_nan=True):
        raise OSError(f"the values of “{names[index]}” did not all arrive")
