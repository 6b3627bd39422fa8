"""A table in a text file or a workbook that QGIS misreads, found by the fields that are wanted.

QGIS takes the first row of the first sheet for the header, and a text file to be in UTF-8.
"""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from qgis.core import QgsFeature, QgsVectorLayer

from ...engine import InputError
from ...engine.for_plugin import listing, quoted
from ...resources import TEXT_EXTENSIONS, WORKBOOK_EXTENSIONS
from ..common.gdal_calls import gdal_options, open_vector, table_names
from ..common.naming import unused_name
from ..common.qt import new_field
from ..common.sources import Source
from .number_parsing import Readings, is_missing
from .table import loosely

_HEADER_WITHIN = 50  # rows
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", ":": "colons"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNNAMED = re.compile(r"[Ff]ield_?\d+")  # what GDAL calls a column without a header
_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}")
_REAL = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?")


@dataclass(frozen=True)
class _Grid:
    """One way to cut the file into cells."""

    words: str
    rows: Callable[[], Iterator[list[str]]]
    typed: bool = False  # a workbook knows its numbers from its texts


@dataclass(frozen=True)
class Tidied:
    layer: QgsVectorLayer
    names: dict[str, str]  # for a field as QGIS called it, its name in the header
    words: str  # how the file was read


def tidied(source: Source, misread: Sequence[str], wanted: Sequence[str]) -> Tidied | None:
    """None unless there is a better reading than QGIS's, which gave the fields `misread`."""
    path = source.path
    matches = _matches(misread, wanted)
    unnamed = any(_UNNAMED.fullmatch(name) for name in wanted)
    if path is None or source.provider != "ogr" or (matches == len(wanted) and not unnamed):
        return None
    grids = _grids(path, source)
    heads = [list(islice(grid.rows(), _HEADER_WITHIN)) for grid in grids]
    if unnamed and set(wanted) <= set(misread):
        columns = {name: misread.index(name) for name in wanted}
        return _by_position(path, list(zip(grids, heads)), columns)
    scores = [[_matches(row, wanted) for row in head] for head in heads]
    most = max((score for grid_scores in scores for score in grid_scores), default=0)
    if not most and grids and grids[0].typed:
        raise InputError(
            f"No row near the top of {listing([grid.words for grid in grids])} in “{path.name}” "
            f"names the fields {quoted(wanted)}. Check their spelling, and the file."
        )
    if most <= matches:
        return None
    best = [
        (grid, grid_scores.index(most))
        for grid, grid_scores in zip(grids, scores)
        if most in grid_scores
    ]
    if len(best) > 1:
        cure = "Add the sheet that you mean to the project, and choose that layer."
        raise InputError(
            f"“{path.name}” has those fields in {listing([grid.words for grid, _ in best])}. "
            + (cure if best[0][0].typed else "Save it as a plain CSV file.")
        )
    return _read(path, *best[0], {})


def _matches(header: Sequence[str], wanted: Sequence[str]) -> int:
    names = set(map(loosely, header))
    return sum(loosely(name) in names for name in wanted)


def _by_position(
    path: Path, grids: list[tuple[_Grid, list[list[str]]]], columns: dict[str, int]
) -> Tidied | None:
    """The header is the first row with words in all the chosen columns, above any number."""
    for grid, head in grids[:1] if grids and grids[0][0].typed else grids:
        for number, row in enumerate(head):
            cells = [row[index] for index in columns.values() if index < len(row)]
            readings = Readings.of(cells)
            if any(map(readings.is_number, readings.point)):
                break
            if len(cells) == len(columns) and not any(map(is_missing, cells)):
                return _read(path, grid, number, columns) if cells != list(columns) else None
    return None


def _grids(path: Path, source: Source) -> list[_Grid]:
    extension = path.suffix[1:].lower()
    if extension in WORKBOOK_EXTENSIONS:
        with suppress(OSError):
            sheets = [source.table] if source.table else table_names(path)
            return [
                _Grid(f"the sheet “{sheet}”", partial(_sheet_rows, path, sheet), typed=True)
                for sheet in sheets
            ]
    if extension not in TEXT_EXTENSIONS or not path.is_file():
        return []
    content = path.read_bytes()
    encoding = _encoding(content)
    text = content.decode(encoding, errors="replace").replace("\0", "")
    name = encoding.upper().removesuffix("-SIG")
    return [
        _Grid(f"{name} text with {words} between fields", partial(_text_rows, text, separator))
        for separator, words in _SEPARATORS.items()
    ]


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 without its mark: digits and separators have a zero byte, all on one side.
    first, second = content[0:4000:2].count(0), content[1:4000:2].count(0)
    if max(first, second) > min(len(content), 4000) / 8:
        return "utf-16-be" if first > second else "utf-16-le"
    return "utf-8"


def _text_rows(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator)


def _sheet_rows(path: Path, sheet: str) -> Iterator[list[str]]:
    options = {
        f"OGR_{driver}_{name}": value
        for driver in map(str.upper, WORKBOOK_EXTENSIONS)
        for name, value in (("HEADERS", "DISABLE"), ("FIELD_TYPES", "STRING"))
    }
    with gdal_options(**options):
        workbook = open_vector(path)
        rows = [
            [row.GetFieldAsString(index) for index in range(row.GetFieldCount())]
            for row in workbook.GetLayerByName(sheet) or ()
        ]
    return iter(rows)


def _read(path: Path, grid: _Grid, header_row: int, chosen: dict[str, int]) -> Tidied:
    try:
        header, *rows = islice(grid.rows(), header_row, None)
    except csv.Error as error:
        raise InputError(f"“{path.name}” cannot be read ({error}). Check its quotes.") from None
    rows = [row for row in rows if any(map(str.strip, row))]
    width = max(map(len, [header, *rows]))
    layer = QgsVectorLayer("None", path.stem, "memory")
    fields, columns = [], []
    names: dict[int, str] = {}
    for index in range(width):
        name = header[index].strip() if index < len(header) else ""
        cells = [row[index] if index < len(row) else "" for row in rows]
        if name or any(cells):
            name = name or f"field_{index + 1}"
            taken = list(names.values())
            names[index] = unused_name(name, {*map(str.casefold, taken)}) if name in taken else name
            kind, values = _typed(cells) if grid.typed else ("text", [c or None for c in cells])
            fields.append(new_field(names[index], kind))
            columns.append(values)
    layer.dataProvider().addAttributes(fields)
    layer.updateFields()
    features = []
    for values in zip(*columns):
        features.append(QgsFeature(layer.fields()))
        features[-1].setAttributes(list(values))
    layer.dataProvider().addFeatures(features)
    words = f"“{path.name}” was read from {grid.words}, under the header {quoted(names.values())}."
    return Tidied(layer, {name: names[index] for name, index in chosen.items()}, words)


def _typed(cells: Sequence[str]) -> tuple[str, list[Any]]:
    """Codes such as 007 stay text."""
    given = [cell for cell in cells if cell]
    if given and all(map(_WHOLE.fullmatch, given)):
        return "whole", [int(cell) if cell else None for cell in cells]
    if given and all(map(_REAL.fullmatch, given)):
        return "real", [float(cell) if cell else None for cell in cells]
    return "text", [cell or None for cell in cells]
