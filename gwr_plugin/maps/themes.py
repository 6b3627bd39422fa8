"""The maps that a result offers. Needs no QGIS."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..engine.for_plugin import INTERCEPT, Array, t_at_level
from ..layers.writing.columns import Column
from ..periods import Period
from .classes import (
    CONDITION_CLASSES,
    RESIDUAL_CLASSES,
    WEIGHT_CLASSES,
    Classes,
    classify,
    classify_ratios,
)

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
    "std_resid": lambda _: RESIDUAL_CLASSES,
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
CHI_SQUARED = 5.99  # for a gradient: two degrees of freedom, at the 5% level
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
    has_clear: bool = True
    has_unclear: bool = True


@dataclass(frozen=True)
class Theme:
    """One field in classes. A place is not significant if its `p_field` exceeds `level`.

    A rate has no p field, and must be `least_t` times its standard error.
    """

    title: str
    unit: str
    field: str
    classes: Classes
    readings: tuple[Reading, ...]
    p_field: str | None = None
    level: float = 1.0
    arrows: Arrows | None = None
    note: str = ""  # lines of the legend
    doubtful: bool = False  # its colours are muted
    least_t: float | None = None
    has_doubts: bool = True  # places that are not significant
    has_gaps: bool = True
    period: tuple[str, Period] | None = None  # a field of times, and those that are drawn

    @property
    def is_tested(self) -> bool:
        return self.p_field is not None or self.least_t is not None

    def is_for(self, field: str) -> bool:
        return field in (
            (self.arrows.x.field, self.arrows.y.field) if self.arrows else [self.field]
        )


def classes_of(column: Column, believed: Array | bool = True) -> Classes:
    """From the places that can be believed, so that noise sets no break."""
    values = np.where(believed, column.values, np.nan)
    classes = ROLES.get(column.role, _SIGNED)(values).used_by(values)
    return classes.muted() if column.doubtful else classes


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
    main = [
        theme for column, theme in sorted(themes, key=_lateness) if column.role == mapped[0].role
    ]
    overall = [theme for column, theme in themes if column.term is None and theme not in main]
    further: list[Theme | None] = []
    for term in dict.fromkeys(column.term for column in mapped if column.term):
        of_term = [pair for pair in themes if pair[0].term == term]
        further += [
            maker.with_arrows(theme, term) for column, theme in of_term if column.role == "b"
        ]
        further += [theme for _, theme in of_term if theme not in main]
    return [*main[:1], *overall, *main[1:], *filter(None, further)]


def _lateness(pair: tuple[Column, Theme]) -> tuple[bool, bool]:
    """Of slopes that do not vary, one whose map is blank should not be the first shown."""
    column, theme = pair
    return column.term == INTERCEPT, column.doubtful and not theme.classes.used


def plain_theme(field: str, title: str, values: Array) -> Theme:
    """For a field of which nothing more is known."""
    classes = classify(values, signed=bool((values < 0).any()))
    readings = (Reading(title, field, None, _decimals(values, 3)),)
    gaps = bool(np.isnan(values).any())
    return Theme(title, "", field, classes.used_by(values), readings, has_gaps=gaps)


class _Maker:
    def __init__(
        self, columns: Sequence[Column], names: Sequence[str], levels: Mapping[str, float]
    ) -> None:
        self._columns = {(column.role, column.term): column for column in columns}
        self._fields = dict(zip([(column.role, column.term) for column in columns], names))
        self._levels = levels

    def theme(self, column: Column) -> Theme:
        role, term = column.role, column.term
        estimates = [estimate_role for estimate_role, error in ERROR_ROLES.items() if error == role]
        shown = next(
            (estimate_role for estimate_role in estimates if (estimate_role, term) in self._fields),
            role,
        )
        level = self._levels.get(term or "", 1.0)
        p_field = None
        least_t = None
        doubts = np.zeros(len(column.values), dtype=bool)
        if term in self._levels and role in ("b", "ratio") and ("p", term) in self._fields:
            p_field = self._fields["p", term]
            doubts = self._columns["p", term].values > level
        elif term in self._levels and role in ("dt", "dz") and (f"se{role}", term) in self._fields:
            least_t = min(float(t_at_level(np.array(level), math.inf)), 1e300)
            doubts = np.abs(self._t_values(role, term)) < least_t
        gaps = np.isnan(column.values)
        return Theme(
            column.alias,
            column.unit,
            self._fields[role, term],
            classes_of(column, ~doubts),
            (self._reading(shown, term),),
            p_field,
            level,
            note=column.note,
            doubtful=column.doubtful,
            least_t=least_t,
            has_doubts=bool((doubts & ~gaps).any()),
            has_gaps=bool(gaps.any()),
        )

    def _t_values(self, role: str, term: str | None) -> Array:
        """Zero where there is none."""
        values = self._columns[role, term].values
        errors = self._columns.get((f"se{role}", term))
        sizes = np.inf if errors is None else np.where(errors.values > 0, errors.values, np.inf)
        return np.asarray(np.nan_to_num(values / sizes))

    def _reading(self, role: str, term: str | None) -> Reading:
        column = self._columns[role, term]
        error = (ERROR_ROLES.get(role, ""), term)
        known = error in self._columns
        decimals = (
            _decimals(self._columns[error].values, 2)
            if known
            else _decimals(column.values - (1 if role == "ratio" else 0), 3)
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
        clear = (self._t_values("dx", term) ** 2 + self._t_values("dy", term) ** 2) > CHI_SQUARED
        clear = clear[steepness > 0]
        full = float(f"{np.percentile(steepness[steepness > 0], 90):.2g}")
        return replace(
            theme,
            title=f"Gradient of {term}",
            readings=(*theme.readings, x, y),
            arrows=Arrows(x, y, full, along_x.unit, bool(clear.any()), not clear.all()),
            note=along_x.note,
        )


def _decimals(values: Array, digits: int) -> int:
    """As many as give a middling value that many digits."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    size = np.median(sizes) if len(sizes) else 1.0
    return int(np.clip(digits - 1 - math.floor(math.log10(size)), 0, _MOST_DECIMALS))
