"""The maps that a result offers. Needs no QGIS."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..engine.for_plugin import INTERCEPT, Array
from ..layers.writing.columns import Column
from .classes import CONDITION_CLASSES, WEIGHT_CLASSES, Classes, classify, classify_ratios

_AMOUNT, _SIGNED = partial(classify, signed=False), partial(classify, signed=True)
# The roles that are mapped, the most wanted first, and how each is put in classes.
ROLES: dict[str, Callable[[Array], Classes]] = {
    "error": _SIGNED,
    "predicted": _AMOUNT,
    "b": _SIGNED,
    "ratio": classify_ratios,
    "dt": _SIGNED,
    "dz": _SIGNED,
    "se": _AMOUNT,
    "true": _SIGNED,
    "dev_resid": _SIGNED,
    "residual": _SIGNED,
    "ols_error": _SIGNED,
    "robust_w": _AMOUNT,
    "ridge": _AMOUNT,
    "local_r2": _AMOUNT,
    "cond_num": lambda _: CONDITION_CLASSES,
    "pred_se": _AMOUNT,
    "mean": _AMOUNT,
    "corr": _SIGNED,
    "sd": _AMOUNT,
    "skew": _SIGNED,
    "median": _AMOUNT,
    "iqr": _AMOUNT,
    "moran": _SIGNED,
    "weight": lambda _: WEIGHT_CLASSES,
}
ERROR_ROLES = {"b": "se", "predicted": "pred_se", **{f"d{axis}": f"sed{axis}" for axis in "xytz"}}
_MOST_DECIMALS = 15


@dataclass(frozen=True)
class Reading:
    """A field as a map tip gives it."""

    label: str
    field: str
    error_field: str | None
    decimals: int


@dataclass(frozen=True)
class Arrows:
    """The fields of a gradient. An arrow has its full length from the steepness `full` on."""

    x: Reading
    y: Reading
    full: float
    unit: str


@dataclass(frozen=True)
class Theme:
    """One field in classes. Places where `p_field` exceeds `level` are muted."""

    title: str
    unit: str
    field: str
    classes: Classes
    readings: tuple[Reading, ...]
    p_field: str | None = None
    level: float = 1.0
    arrows: Arrows | None = None
    note: str = ""  # lines of the legend

    def is_for(self, field: str) -> bool:
        return field in (
            (self.arrows.x.field, self.arrows.y.field) if self.arrows else [self.field]
        )


def themes_of(
    columns: Sequence[Column], names: Sequence[str], levels: Mapping[str, float]
) -> list[Theme]:
    """The most wanted first: one to show, the whole model's, and then term by term.

    `names` are the columns' names in the output, and `levels` the terms' significance levels.
    """
    maker = _Maker(columns, names, levels)
    mapped = [
        column for column in columns if column.role in ROLES and column.name != f"ratio_{INTERCEPT}"
    ]
    mapped.sort(key=lambda c: (list(ROLES).index(c.role), c.term == INTERCEPT, not c.leading))
    themes = [(column, maker.theme(column)) for column in mapped]
    main = [theme for column, theme in themes if column.role == mapped[0].role]
    overall = [theme for column, theme in themes if column.term is None and theme not in main]
    further: list[Theme | None] = []
    for term in dict.fromkeys(column.term for column in mapped if column.term):
        own = [pair for pair in themes if pair[0].term == term]
        further += [maker.with_arrows(theme, term) for column, theme in own if column.role == "b"]
        further += [theme for _, theme in own if theme not in main]
    return [*main[:1], *overall, *main[1:], *filter(None, further)]


def plain_theme(field: str, title: str, values: Array) -> Theme:
    """For a field of which nothing more is known."""
    classes = classify(values, signed=bool((values < 0).any()))
    return Theme(title, "", field, classes, (Reading(title, field, None, _decimals(values, 3)),))


class _Maker:
    def __init__(
        self, columns: Sequence[Column], names: Sequence[str], levels: Mapping[str, float]
    ) -> None:
        self._columns = {(column.role, column.term): column for column in columns}
        self._fields = dict(zip([(column.role, column.term) for column in columns], names))
        self._levels = levels

    def theme(self, column: Column) -> Theme:
        role, term = column.role, column.term
        estimates = [own for own, error in ERROR_ROLES.items() if error == role]
        shown = next((own for own in estimates if (own, term) in self._fields), role)
        tested = role in ("b", "ratio") and term in self._levels
        classes = ROLES[role](column.values)
        return Theme(
            column.alias,
            column.unit,
            self._fields[role, term],
            classes.muted() if column.doubtful else classes,
            (self._reading(shown, term),),
            self._fields.get(("p", term)) if tested else None,
            self._levels.get(term or "", 1.0),
            note=column.note,
        )

    def _reading(self, role: str, term: str | None) -> Reading:
        column, error = self._columns[role, term], (ERROR_ROLES.get(role, ""), term)
        known = error in self._columns
        decimals = (
            _decimals(self._columns[error].values, 2)
            if known
            else _decimals(column.values - (role == "ratio"), 3)
        )
        return Reading(column.alias, self._fields[role, term], self._fields.get(error), decimals)

    def with_arrows(self, theme: Theme, term: str | None) -> Theme | None:
        if not all((role, term) in self._columns for role in ("dx", "dy")):
            return None
        along_x, along_y = self._columns["dx", term], self._columns["dy", term]
        steepness = np.hypot(along_x.values, along_y.values)
        if not (steepness > 0).any():
            return None
        x, y = self._reading("dx", term), self._reading("dy", term)
        full = float(f"{np.percentile(steepness[steepness > 0], 90):.2g}")
        return replace(
            theme,
            title=f"Gradient of {term}",
            readings=(*theme.readings, x, y),
            p_field=None,  # its marks would fight with the arrows
            arrows=Arrows(x, y, full, along_x.unit),
            note=along_x.note,
        )


def _decimals(values: Array, digits: int) -> int:
    """As many as give a middling value that many digits."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    size = np.median(sizes) if len(sizes) else 1.0
    return int(np.clip(digits - 1 - math.floor(math.log10(size)), 0, _MOST_DECIMALS))
