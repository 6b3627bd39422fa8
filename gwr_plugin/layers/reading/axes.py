"""Axes beyond the map's two: time, height and other fields."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from qgis.core import QgsProcessingFeatureSource

from ...engine import InputError
from ...engine.for_plugin import Array, quoted
from ...schema import Axis, Schema
from .dates import both_readings, in_years, qt_moment
from .number_parsing import Readings, is_missing
from .table import field_named
from .values import Values

HEIGHT = "Z"
_NUMBER_LIKE_DATE = re.compile(r"\d{8}|\d{4}[-/]\d\d?|(1[89]|2[01])\d{4}")
_YEARS = 1000, 2300
_SERIALS = 18_264, 73_051  # 1950 to 2100, in a spreadsheet's days
_SERIAL_ZERO = datetime(1899, 12, 30)


@dataclass(frozen=True)
class AxisChoice:
    """What the user picked as axes."""

    time: str = ""
    height: bool = False
    others: Sequence[str] = ()

    def fields(self, source: QgsProcessingFeatureSource) -> list[str]:
        """In the engine's order, which has time last."""
        names = [field_named(source, name) for name in [*self.others, self.time] if name]
        chosen = [*names, HEIGHT] if self.height else names
        if len(set(chosen)) < len(chosen):
            raise InputError("The same field is chosen for two axes. Choose each once.")
        return names

    def read(self, values: Values) -> dict[Axis, Array]:
        fields = self.fields(values.table.source)
        columns = {Axis("z", HEIGHT, "height"): heights(values)} if self.height else {}
        for number, field in enumerate(fields[: len(self.others)], 1):
            columns[Axis(str(number), field, "number")] = values.numbers(field)
        if self.time:
            kind, column = times(values, fields[-1])
            columns[Axis("t", fields[-1], kind)] = column
        return columns


def heights(values: Values) -> Array:
    if not np.isfinite(values.table.heights).any():
        raise InputError("The layer's geometries have no Z values. Give height as a field instead.")
    return values.table.heights


def times(values: Values, field: str) -> tuple[str, Array]:
    """The kind of time ("date", "year" or "number"), and the values; dates are in years."""
    column = values.table.columns[field]
    present = [v for v in column if v is not None and not (isinstance(v, str) and is_missing(v))]
    if present and qt_moment(present[0]) is not None:
        moments = map(qt_moment, column)
        return "date", np.array([math.nan if m is None else in_years(m) for m in moments])
    texts = {
        v: v if isinstance(v, str) else f"{v:.15g}"
        for v in present
        if isinstance(v, (str, int, float))
    }
    best, other = both_readings(texts.values())
    compact = bool(texts) and all(_NUMBER_LIKE_DATE.fullmatch(text) and best[text] for text in best)
    if len(texts) < len(set(map(str, present))) or (values.holds_numbers(field) and not compact):
        numbers = values.numbers(field)
        known = numbers[np.isfinite(numbers)]
        if _all_between(known, _YEARS):
            return "year", numbers
        values.warnings += _coded_date_warnings(field, known)
        return "number", numbers
    rows = {texts[value]: row for row, value in enumerate(column) if value in texts}
    moments_by_text = {}
    for text, moment in best.items():
        if moment is None:
            raise values.table.error(
                f"In the field “{field}”, “{text[:40]}” is not a date like the others. Write dates "
                "as 2024-12-31, with all four digits of the year.",
                [rows[text]],
            )
        if other[text] != moment and None not in other.values():
            raise values.table.error(
                f"In the field “{field}”, day and month are ambiguous: “{text}” could be "
                f"{moment:%d %B} or {other[text]:%d %B}. Write dates as 2024-12-31, or convert the "
                "field with to_date().",
                [rows[text]],
            )
        moments_by_text[text] = in_years(moment)
    if compact and len(first := next(iter(best))) == len("YYYYMM") and first.isdigit():
        values.warnings.append(
            f"“{field}” was read as a year and a month, so {first} is {best[first]:%B %Y}. If it "
            "means something else, write it as a date, such as 2024-12-31."
        )
    return "date", np.array([moments_by_text[texts[v]] if v in texts else math.nan for v in column])


def _all_between(numbers: Array, bounds: tuple[int, int]) -> bool:
    return bool(((numbers > bounds[0]) & (numbers < bounds[1])).all())


def _coded_date_warnings(field: str, numbers: Array) -> list[str]:
    """For times that are used as plain numbers, but may stand for dates."""
    first = numbers[0]
    used = "It was used as a plain number"
    quarters = np.isin(numbers % 10, (1, 2, 3, 4)).all() and _all_between(numbers, (18_000, 22_000))
    if _all_between(numbers, _SERIALS) and not quarters:
        return [
            f"“{field}” looks like a spreadsheet's serial dates, in which {first:.10g} is "
            f"{_SERIAL_ZERO + timedelta(days=first):%Y-%m-%d}. {used}, so the time scale and the "
            "rates of change are per day, not per year. To have it read as dates, format the "
            "column as dates such as 2024-12-31, and save the file again."
        ]
    whole = (numbers % 1 == 0).all()
    if whole and any(_all_between(numbers // 10**digits, (1799, 2200)) for digits in (1, 2, 3, 4)):
        return [
            f"“{field}” looks like a year followed by a quarter, month, week or day, as in "
            f"{first:.0f}. {used}, so the turn of a year is a long jump. If it is a date, write it "
            "as 2024-12-31, 2024-12 or 2024Q4."
        ]
    return []


def axis_column(values: Values, axis: Axis, field: str) -> Array:
    """A saved model's axis, from another layer."""
    if axis.kind == "height":
        return heights(values)
    if axis.key != "t":
        return values.numbers(field)
    if not axis.in_years and values.holds_numbers(field):
        return values.numbers(field)  # as the model took them, even if they look like dates
    kind, column = times(values, field)
    if (kind == "number") == axis.in_years and np.isfinite(column).any():
        wanted = "dates or years" if axis.in_years else "plain numbers"
        raise InputError(f"The model's times are {wanted}, but those in “{field}” are not.")
    return column


def given_positions(schema: Schema, time: str, others: Mapping[str, str]) -> dict[Axis, float]:
    """Where along its axes a model is to be read, from what the user typed."""
    by_name = {axis.field: axis for axis in schema.axes}
    typed = dict(others)
    if time:
        typed[next((axis.field for axis in schema.axes if axis.key == "t"), "time")] = time
    unknown = [name for name in typed if name not in by_name]
    if unknown:
        raise InputError(f"The model has no axis {quoted(unknown)}. Leave that value empty.")
    return {by_name[name]: position_on(by_name[name], text) for name, text in typed.items()}


def position_on(axis: Axis, text: str) -> float:
    first, second = (reading[text] for reading in both_readings([text]))
    if axis.in_years and first is not None and second in (None, first):
        return in_years(first)
    number = Readings.of([text]).point.get(text)
    if number is None or (axis.in_years and not _YEARS[0] < number < _YEARS[1]):
        form = "a date as 2024-12-31, or a year" if axis.in_years else "a number"
        raise InputError(f"“{text}” cannot be read as a value of “{axis.field}”. Give {form}.")
    return number


def scales_for(
    schema: Schema, anisotropic: bool, time_scale: float | None, others: Mapping[str, str]
) -> list[float | None]:
    """The engine's scales, from the km that one unit of each axis counts as. None searches."""
    if anisotropic and schema.ground.great_circle:
        raise InputError("A scale for y needs a projected CRS. Reproject the layer first.")
    names = [axis.field for axis in schema.axes]
    unknown = [name for name in others if name not in names]
    if unknown:
        raise InputError(f"{quoted(unknown)} is not an axis. The axes are {quoted(names)}.")
    scales: list[float | None] = [1.0, None if anisotropic else 1.0]
    for axis in schema.axes:
        km = time_scale if axis.key == "t" else None
        if axis.field in others:
            km = position_on(
                Axis(axis.key, f"the scale of {axis.field}", "number"), others[axis.field]
            )
        scales.append(None if km is None else km * schema.ground.rate_factor)
    return scales
