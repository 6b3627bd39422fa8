"""The maps that a result offers. Needs no QGIS."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..engine.data import INTERCEPT
from ..layers.columns import Column
from .classes import WEIGHT_CLASSES, Classes, classify

# The roles that are mapped, the most wanted first, and whether their sign has meaning.
_SIGNED = {
    "predicted": False,
    "b": True,
    "se": False,
    "ratio": False,
    "dev_resid": True,
    "residual": True,
    "robust_w": False,
    "ridge": False,
    "local_r2": False,
    "cond_num": False,
    "pred_se": False,
    "mean": False,
    "corr": True,
    "sd": False,
    "skew": True,
    "median": False,
    "iqr": False,
    "moran": True,
    "weight": False,
}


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
    """The first is the one to show.

    `names` are the columns' names in the output, and `levels` the terms' significance levels.
    """
    field_of = {(column.role, column.term): name for column, name in zip(columns, names)}
    mapped = [(column, name) for column, name in zip(columns, names) if column.role in _SIGNED]
    mapped.sort(key=lambda pair: (list(_SIGNED).index(pair[0].role), pair[0].term == INTERCEPT))
    return [
        Theme(
            column.alias,
            name,
            WEIGHT_CLASSES
            if column.role == "weight"
            else classify(column.values, _SIGNED[column.role]),
            field_of.get(("p", column.term)) if column.role == "b" else None,
            levels.get(column.term or "", 1.0),
        )
        for column, name in mapped
    ]
