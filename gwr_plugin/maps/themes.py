"""The maps that a result offers. Needs no QGIS."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..engine.data import INTERCEPT
from ..layers.columns import Column
from .classes import Classes, classify


@dataclass(frozen=True)
class Theme:
    """One field in classes. Places where `p_field` exceeds `level` are muted."""

    title: str
    field: str
    classes: Classes
    p_field: str | None = None
    level: float = 1.0


def themes_of(
    columns: Sequence[Column], names: Sequence[str], levels: Mapping[str, float]
) -> list[Theme]:
    """The first is the one to show: the prediction, or the first predictor's coefficient.

    `names` are the columns' names in the output, and `levels` the terms' significance levels.
    """
    field_of = {(column.role, column.term): name for column, name in zip(columns, names)}
    coefficients = [column for column in columns if column.role == "b"]
    predicted = [
        Theme(column.alias, name, classify(column.values, signed=False))
        for column, name in zip(columns, names)
        if column.role == "predicted"
    ]
    return predicted + [
        Theme(
            column.alias,
            field_of["b", column.term],
            classify(column.values, signed=True),
            field_of["p", column.term],
            levels[column.term or ""],
        )
        for column in sorted(coefficients, key=lambda column: column.term == INTERCEPT)
    ]
