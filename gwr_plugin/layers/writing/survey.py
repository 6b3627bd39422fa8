"""Refuse, before the work, a format that would lose something of the input."""

from __future__ import annotations

import math

import numpy as np
from qgis.core import QgsFeatureRequest

from ...engine import InputError
from ...engine.for_plugin import Array, ProgressBar
from ..common.qt import kind_of
from ..reading.table import Table, attribute_reader, features
from .features import as_json
from .formats import GEOJSON, Format
from .result_layer import ResultLayer

_CURE = "Save the output as a GeoPackage"


def check_field_count(format: Format, count: int) -> None:
    if count > format.most_fields:
        raise InputError(
            f"{format.label} holds {format.most_fields:,} fields, but the output would have about "
            f"{count:,}. Choose another format, or drop fields from the input."
        )


def check_suits(format: Format, layer: ResultLayer, new_fields: int) -> None:
    table, crs = layer.rows.table, layer.crs
    check_field_count(format, len(table.source.fields()) + new_fields)
    if len(table) > format.most_rows:
        raise InputError(
            f"{format.label} holds {format.most_rows:,} rows, but the layer has {len(table):,}. "
            f"{_CURE}."
        )
    if table.mixed_geometries and not format.mixed_geometries:
        raise InputError(
            "The layer mixes points, lines or polygons, which this output cannot hold. "
            f"{_CURE}, or use the layer's centroids."
        )
    if format is GEOJSON and crs.isValid() and not crs.authid().startswith(("EPSG", "OGC")):
        raise InputError(
            "GeoJSON cannot record a CRS that has no EPSG code, so the output would be "
            f"misplaced. {_CURE}."
        )
    for field in table.source.fields():
        if kind_of(field) == "binary" and not format.binary:
            raise InputError(
                f"{format.label} cannot hold the binary field “{field.name()}”. {_CURE}, or drop "
                "the field."
            )


def survey_values(format: Format, table: Table, bar: ProgressBar) -> dict[int, Array]:
    """Refuse a text that would be cut. Gives the values of the real fields, if widths need them."""
    if math.isinf(format.longest_text):
        return {}
    fields = table.source.fields()
    read = attribute_reader(table.source)
    kinds = [kind_of(field) for field in fields]
    texts = [index for index, kind in enumerate(kinds) if kind in ("text", "list", "map")]
    reals: dict[int, list[float]] = {
        index: [] for index, kind in enumerate(kinds) if kind == "real" and format.fixed_decimals
    }
    request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
    for feature in features(table.source, bar, request):
        values = read(feature)
        for index, column in reals.items():
            column.append(values[index] if isinstance(values[index], (int, float)) else math.nan)
        for index in texts:
            text = values[index] if isinstance(values[index], str) else as_json(values[index]) or ""
            size = len(text.encode() if format.text_unit == "bytes" else text)
            if size > format.longest_text:
                raise table.error(
                    f"{format.label} holds texts of up to {format.longest_text:,} "
                    f"{format.text_unit}, but the field “{fields[index].name()}” has one of "
                    f"{size:,}. {_CURE}, or shorten or drop the field.",
                    [table.ids.index(feature.id())] if feature.id() in table.ids else [],
                )
    return {index: np.array(column, dtype=float) for index, column in reals.items()}
