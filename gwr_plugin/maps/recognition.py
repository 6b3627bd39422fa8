"""The maps of an earlier result, worked out again from its fields where its styles are lost."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from qgis.core import QgsFeatureRequest, QgsVectorLayer

from ..engine import InputError
from ..engine.for_plugin import Array, listing
from ..layers.common.naming import SHAPEFILE_BYTES
from ..layers.common.qt import plain
from ..layers.reading.axes import position_on
from ..layers.writing.columns import OVERALL_ALIASES, STATUS, Column
from ..periods import period_at
from .look import Look, stored_look
from .themes import Theme, classes_of, plain_theme, themes_of

_UNCORRECTED = 0.05
_OF_MODEL = {
    "predicted": "Predicted",
    "pred_se": "Standard error of the prediction",
    **OVERALL_ALIASES,
}
_OF_TERM = {
    "b": "Coefficient of ",
    "se": "Standard error of ",
    "p": "p value of ",
    "ratio": "Ratio of ",
    **{f"d{axis}": f"Change along {axis} in coefficient of " for axis in "xytz"},
    **{f"sed{axis}": f"Standard error of change along {axis} of " for axis in "xytz"},
}


def look_for(
    layer: QgsVectorLayer, field: str, level: float | None = None
) -> tuple[Look, Theme, list[str]]:
    """The layer's look, the field's theme, and what the user should know of that."""
    look, notes = stored_look(layer), []
    theme = _theme_in(look, field)
    if look is None or theme is None:
        recognised = recognised_look(layer, level or _UNCORRECTED)
        title = layer.attributeDisplayName(layer.fields().indexOf(field))
        theme = _theme_in(recognised, field) or plain_theme(
            field, title, _numbers(layer, [field])[0]
        )
        if look is None or not look.themes:
            look = recognised
        elif theme.title in [other.title for other in look.themes]:  # as after a fit to a result
            theme = replace(theme, title=f"{theme.title} [{field}]")
        theme = replace(theme, period=look.themes[0].period if look.themes else None)
        tested = theme.p_field or (look is recognised and any(t.p_field for t in look.themes))
        if tested and level is None:
            notes.append(
                "The layer does not say which significance level its fit had, so p is held against "
                "0.05, uncorrected. For the fit's own map, give the level from its report."
            )
        if theme.arrows:
            notes.append("The arrows are right only if the layer still has the CRS of its fit.")
    if theme.p_field and level is not None and level != theme.level:
        theme = _at_level(theme, level, *_numbers(layer, [theme.field, theme.p_field]))
    if not (theme.classes.used or (theme.is_tested and theme.has_doubts)):
        raise InputError(f"The field “{field}” has no numbers to map. Choose another field.")
    return look, theme, notes


def _at_level(theme: Theme, level: float, values: Array, p_values: Array) -> Theme:
    doubts = p_values > level
    role = "ratio" if theme.field.startswith("ratio") else "b"
    return replace(
        theme,
        title=f"{theme.title}, " + (f"at p ≤ {level:g}" if level < 1 else "significant or not"),
        level=level,
        classes=classes_of(Column(role, None, "", values, doubtful=theme.doubtful), ~doubts),
        has_doubts=bool(doubts.any()),
    )


def at_time(look: Look, theme: Theme, text: str, layer: QgsVectorLayer) -> Theme:
    """The same map, of the time that the user typed."""
    axis = look.about.axis
    if axis is None or theme.period is None:
        raise InputError("This layer is not a result with several times. Leave the time empty.")
    field, usual = theme.period[0], look.about.periods
    period = period_at(axis, position_on(axis, text), _numbers(layer, [field])[0], usual)
    if period is None:
        raise InputError(
            f"No feature has the time “{text}”. Some that can be mapped are "
            f"{listing([period.label for period in usual])}."
        )
    return replace(theme, period=(field, period))


def _theme_in(look: Look | None, field: str) -> Theme | None:
    return next((theme for theme in (look.themes if look else ()) if theme.is_for(field)), None)


def _role_and_term(name: str, terms: list[str]) -> tuple[str, str | None] | None:
    if name in _OF_MODEL:
        return name, None
    role, _, term = name.partition("_")
    cut = len(name.encode()) == SHAPEFILE_BYTES and term not in terms
    matches = [
        candidate
        for candidate in terms
        if candidate == term or (cut and candidate.startswith(term))
    ]
    return (role, matches[0]) if role in _OF_TERM and len(matches) == 1 else None


def recognised_look(layer: QgsVectorLayer, level: float = _UNCORRECTED) -> Look:
    names = layer.fields().names()
    terms = [name[2:] for name in names if name.startswith("b_") and name[2:]]
    parts = {name: part for name in names if (part := _role_and_term(name, terms))}
    columns = [
        Column(role, term, _OF_TERM[role] + term if term else _OF_MODEL[role], values)
        for (role, term), values in zip(parts.values(), _numbers(layer, list(parts)))
    ]
    themes = themes_of(columns, list(parts), dict.fromkeys(terms, level))
    return Look(themes, STATUS if STATUS in names else None)


def _numbers(layer: QgsVectorLayer, fields: list[str]) -> Array:
    """(fields, features), with NaN for what is not a number."""
    indices = [layer.fields().indexOf(name) for name in fields]
    request = QgsFeatureRequest().setSubsetOfAttributes(indices)
    request.setFlags(request.flags() | QgsFeatureRequest.Flag.NoGeometry)
    rows = [[_number(feature[i]) for i in indices] for feature in layer.getFeatures(request)]
    return np.array(rows, dtype=float).reshape(len(rows), len(fields)).T


def _number(value: object) -> float:
    try:
        return float(plain(value))
    except (TypeError, ValueError):
        return np.nan
