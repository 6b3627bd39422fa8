"""A table's fields as numbers or as category labels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any
from unicodedata import normalize

import numpy as np

from ...engine import InputError
from ...engine.for_plugin import Array, listing
from .number_parsing import MISSING_LABELS, UNDECODED, Readings, undefused
from .table import ENCODING_CURE, Table

FALSE, TRUE = "false", "true"
_TRUTH = {FALSE: FALSE, "no": FALSE, TRUE: TRUE, "yes": TRUE}
_NO_DATA_CODES = (-99, -999, -9999, -99999, -999999, -999.9, -999.99, -9999.9, -32768, -32767)
_HIGH_CODES = (999, 9999, 99999, 999999, 32767, 65535)


class Values:
    """Reads fields. Those that show their decimal mark settle the doubts of the others."""

    def __init__(self, table: Table, fields: Sequence[str]) -> None:
        self.table = table
        self.warnings: list[str] = []
        self._readings = {
            field: Readings.of(value for value in table.columns[field] if isinstance(value, str))
            for field in fields
        }
        marks = {self._readings[field].decimal for field in fields if self.holds_numbers(field)}
        marks.discard(None)
        self._shared_decimal = marks.pop() if len(marks) == 1 else None

    def holds_numbers(self, field: str) -> bool:
        """True if most values are numbers: a column with a typo is no category."""
        readings = self._readings[field]
        numbers = 0
        others = 0
        for value in self.table.columns[field]:
            if isinstance(value, str):
                if value in readings.point:
                    numbers += readings.is_number(value)
                    others += not readings.is_number(value)
            elif value is not None:
                return not isinstance(value, bool)
        return numbers >= others and not (others and _few_labels(readings, others))

    def numbers(self, field: str, cure: str = "") -> Array:
        """NaN for a missing or infinite value."""
        column, readings = self.table.columns[field], self._readings[field]
        self._check_readable(field)
        if readings.point:
            decimal = self._decimal(field, cure)
            column = [readings.value(v, decimal) if isinstance(v, str) else v for v in column]
        numbers = np.array(
            [math.nan if v is None or isinstance(v, str) else v for v in column], float
        )
        return np.where(np.isfinite(numbers), numbers, np.nan)

    def labels(self, field: str, yes_no: bool | None = None) -> Array:
        """None for a missing value. In a yes/no field the labels become true and false."""
        self._check_readable(field)
        column = self.table.columns[field]
        labels = {value: _label(value) for value in set(column)}
        if yes_no is None:
            yes_no = all(label is None or label.casefold() in _TRUTH for label in labels.values())
        if yes_no:
            truth = {**_TRUTH, "0": FALSE, "1": TRUE}
            labels = {value: x and truth.get(x.casefold(), x) for value, x in labels.items()}
        return np.array([labels[value] for value in column], dtype=object)

    def _check_readable(self, field: str) -> None:
        for value in self.table.columns[field]:
            if value is not None and not isinstance(value, (str, int, float)):
                kind = self.table.source.fields().field(field).typeName() or type(value).__name__
                raise InputError(
                    f"The field “{field}” holds values of type {kind}, which are neither numbers "
                    "nor categories. Make a number of it with the field calculator, for example "
                    "with year()."
                )
            if isinstance(value, str) and UNDECODED in value:
                raise self.table.error(
                    f"In the field “{field}”, “{value[:40]}” has letters that cannot be read, so "
                    "different values could be taken for one. The file is not in the encoding "
                    f"that QGIS expects. {ENCODING_CURE}",
                    [self.table.columns[field].index(value)],
                )

    def _decimal(self, field: str, cure: str) -> str:
        readings, column = self._readings[field], self.table.columns[field]
        decimal = readings.decimal or self._shared_decimal or "."
        bad = [text for text, value in readings.by(decimal).items() if value is None]
        if bad:
            rows = [row for row, value in enumerate(column) if value == bad[0]]
            why = "is not a number"
            if readings.is_number(bad[0]):
                why = f"does not use “{decimal}” as its decimal mark, as the rest do"
            others = listing([f"“{text[:40]}”" for text in bad[1:6]], len(bad) - 1)
            more = f" So it is with {others}." if others else ""
            raise self.table.error(
                f"In the field “{field}”, the value “{bad[0][:80]}” {why}.{more} "
                f"Correct or empty it{cure}.",
                rows,
            )
        if readings.decimal is None and readings.ambiguous:
            self._settle_doubt(field, decimal)
        return decimal

    def _settle_doubt(self, field: str, decimal: str) -> None:
        readings = self._readings[field]
        text = readings.ambiguous[0]
        doubt = (
            f"In the field “{field}”, “{text.strip()}” is ambiguous: it could be "
            f"{readings.value(text, '.'):.10g} or {readings.value(text, ','):.10g}."
        )
        if "," in text and self._shared_decimal is None:
            raise self.table.error(
                f"{doubt} Remove the thousands separators, or write decimals with a point.",
                [self.table.columns[field].index(text)],
            )
        # Three decimals after a point are ordinary, unless whole hundreds stand among them.
        hundreds = any("." not in t and abs(v or 0) >= 100 for t, v in readings.point.items())
        if "," in text or decimal == "," or hundreds:
            how = ", in the way of the other fields" if self._shared_decimal else ""
            self.warnings.append(
                f"{doubt} It was read as {readings.value(text, decimal):.10g}{how}. If that is "
                "wrong, write the field with a decimal point and no thousands separators."
            )


def _few_labels(readings: Readings, others: int) -> bool:
    """Whether the words outnumber the numbers in kind too, as in "1", "A", "B"."""
    words = sum(not readings.is_number(text) for text in readings.point)
    return words > len(readings.point) / 2 and others > 3 * words


def _label(value: Any) -> str | None:
    if isinstance(value, bool):
        return TRUE if value else FALSE
    if isinstance(value, float):
        return f"{value:.15g}" if math.isfinite(value) else None
    text = "" if value is None else " ".join(normalize("NFKC", undefused(str(value))).split())
    return None if text.casefold() in MISSING_LABELS else text


def no_data_code(numbers: Array) -> float | None:
    """A value that is well known as a stand-in for "missing", and lies far from the rest."""
    for value in (numbers.min(), numbers.max()):
        rest = numbers[numbers != value]
        known = value in _NO_DATA_CODES or value in _HIGH_CODES or abs(value) > 1e30
        if known and len(rest):
            gap = np.abs(rest - value).min()
            if gap > 2 * np.ptp(rest) or value < 0 <= rest.min():
                return float(value)
    return None
