"""The output's fields, named and sized so that the format loses no field and no digit."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from qgis.core import QgsField, QgsFieldConstraints, QgsFields

from ...engine.for_plugin import Array
from ..common.naming import resolved_names, unused_name
from ..common.qt import kind_of, new_field
from ..reading.table import Table
from .columns import STATUS
from .formats import CSV, GEOPACKAGE, Format
from .result_layer import STATUS_BYTES, ResultLayer

_MOST_DECIMALS = 60
_OPTION_NAMING = {"fid": "FID", "geom": "GEOMETRY_NAME"}


@dataclass(frozen=True)
class Layout:
    """The input's fields, the results, and the status."""

    format: Format
    fields: QgsFields
    result_names: list[str]
    status_name: str | None
    renamed: list[tuple[str, str]]
    aliases: dict[str, str]  # for the style to set: newer QGIS warns of each one in a sink
    layer_options: list[str]


def geopackage_columns(table: Table) -> list[str]:
    """The names that a GeoPackage wants for itself. An input's fid may serve as its key."""
    values = table.columns.get("fid", [None])
    in_order = all(type(v) is int for v in values) and (np.diff([-1, *values]) > 0).all()
    return ["geom"] if in_order else ["fid", "geom"]


def layout_for(
    layer: ResultLayer, format: Format, reserved: Sequence[str], input_reals: Mapping[int, Array]
) -> Layout:
    """`reserved` are the destination's own columns, and `input_reals` come from the survey."""
    table = layer.rows.table
    inputs = [
        _copied(field, format, table, input_reals.get(index))
        for index, field in enumerate(table.source.fields())
    ]
    results = []
    for column in layer.columns:
        results.append(new_field(column.name))
        results[-1].setAlias(column.alias)
        if format.fixed_decimals:
            _set_digits(results[-1], column.values)
    if layer.gaps is not None:
        results.insert(layer.status_place, _status_field())
    names = resolved_names(
        [field.name() for field in inputs],
        [field.name() for field in results],
        format.name_bytes,
        [*format.reserved, *reserved],
        format.spelled,
    )
    fields, aliases, renamed = QgsFields(), {}, []
    for name, field in zip(names, [*inputs, *results]):
        if field.alias():
            aliases[name] = field.alias()
        if field.name() != name:
            renamed.append((field.name(), name))
        field.setName(name)
        field.setAlias("")
        fields.append(field)
    options = list(format.layer_options)
    if format is GEOPACKAGE:  # its key and geometry give way to the user's fields
        taken = {name.casefold() for name in names}
        options += [
            f"{_OPTION_NAMING[column]}={unused_name(column, taken)}"
            for column in geopackage_columns(table)
        ]
    if format is CSV and any(re.match(r"[\d.]", name) for name in names):
        options.append("STRING_QUOTING=ALWAYS")  # GDAL takes a row with a bare number for data
    result_names = names[len(inputs) :]
    status_name = None if layer.gaps is None else result_names.pop(layer.status_place)
    return Layout(format, fields, result_names, status_name, renamed, aliases, options)


def _copied(field: QgsField, format: Format, table: Table, values: Array | None) -> QgsField:
    kind, copy = kind_of(field), QgsField(field)
    if kind == "map" or (kind == "list" and not format.lists):
        copy = new_field(field.name(), "text")
        copy.setAlias(field.alias())
    elif kind == "text" and format.widths_enforced:
        copy.setLength(0)  # the input's format may not have kept to it
    elif values is not None and not _has_the_digits(field, values):
        _set_digits(copy, values)
    if table.has_unsaved_features:  # they have no key yet
        copy.setConstraints(QgsFieldConstraints())
    return copy


def _has_the_digits(field: QgsField, values: Array) -> bool:
    width = field.length()
    decimals = field.precision()
    texts = {
        value: f"{value:.{max(decimals, 0)}f}" for value in values[np.isfinite(values)].tolist()
    }
    return all(len(text) <= width and float(text) == value for value, text in texts.items())


def _set_digits(field: QgsField, values: Array) -> None:
    """A DBF file has fixed decimals: give the smallest value its fifteen digits too."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    whole = math.ceil(math.log10(sizes.max(initial=1.0))) + 1
    decimals = min(15 - math.floor(math.log10(sizes.min(initial=1.0))), _MOST_DECIMALS)
    field.setLength(whole + decimals + 2)
    field.setPrecision(decimals)


def _status_field() -> QgsField:
    field = new_field(STATUS, "text")
    field.setAlias("Why some results are NULL")
    field.setLength(STATUS_BYTES)
    return field
