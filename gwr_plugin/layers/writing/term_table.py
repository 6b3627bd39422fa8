"""The table of terms as a file, with its numbers unrounded."""

from __future__ import annotations

import csv
import io
import math
from pathlib import Path
from typing import Union

from osgeo import gdal, ogr

from ...engine import Fit, Significance
from ...schema import Schema
from ...verdicts import forms_of, verdict_of
from ..common.files import write_checked
from ..common.gdal_calls import close, dataset_from, gdal_checked, open_vector
from .formats import CSV

Cell = Union[str, float, None]


def term_rows(fit: Fit, significance: Significance, schema: Schema) -> dict[str, list[Cell]]:
    """The columns, by their headings."""
    columns: dict[str, list[Cell]] = {"Term": list(fit.names)}
    for heading, kind, values in fit.term_table(significance):
        unit = {"neighbours": " (neighbours)", "distance": f" ({schema.ground.unit})"}.get(kind, "")
        columns[heading + unit] = [x if math.isfinite(x) else None for x in values.tolist()]
        if unit:
            columns["Form"] = [*forms_of(fit)] or [None] * len(values)
    verdicts = (verdict_of(fit, term, significance.alpha) for term in range(len(fit.names)))
    return {**columns, "Verdict": [verdict and verdict.value for verdict in verdicts]}


def write_table(path: Path, columns: dict[str, list[Cell]], sheet: str) -> None:
    """Raises OSError unless it reads back."""
    rows = [list(row) for row in zip(*columns.values())]
    if path.suffix.lower() == ".csv":
        _write_csv(path, [list(columns), *rows])
        return
    book = dataset_from(gdal.GetDriverByName("XLSX").Create, str(path), 0, 0, 0, gdal.GDT_Unknown)
    try:
        with gdal_checked():
            _fill(book.CreateLayer(sheet, geom_type=ogr.wkbNone), columns, rows)
    finally:
        close(book)
    written = open_vector(path)
    if not written.GetLayerCount() or written.GetLayer(0).GetFeatureCount() < len(rows):
        raise OSError("not all the rows arrived")


def _fill(sheet: ogr.Layer, columns: dict[str, list[Cell]], rows: list[list[Cell]]) -> None:
    for heading, cells in columns.items():
        is_text = any(isinstance(cell, str) for cell in cells)
        sheet.CreateField(ogr.FieldDefn(heading, ogr.OFTString if is_text else ogr.OFTReal))
    for row in rows:
        feature = ogr.Feature(sheet.GetLayerDefn())
        for index, cell in enumerate(row):
            if cell is not None:
                feature.SetField(index, cell)
        sheet.CreateFeature(feature)


def _write_csv(path: Path, rows: list[list[Cell]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(
        [CSV.spelled(x) if isinstance(x, str) else x for x in row] for row in rows
    )
    write_checked(path, text.getvalue().encode("utf-8-sig"))  # Excel needs the mark
