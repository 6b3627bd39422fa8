"""All that styling needs to know of a result. It travels as JSON in each of the layer's styles."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from qgis.core import QgsVectorLayer

from ..layers.writing.columns import YEARS
from ..layers.writing.layout import Layout
from ..layers.writing.result_layer import ResultLayer
from ..resources import LOOK_PROPERTY
from .classes import Classes
from .themes import Arrows, Reading, Theme, themes_of

_VERSION = 2  # the first had no notes


@dataclass(frozen=True)
class Look:
    themes: Sequence[Theme]
    status_field: str | None = None
    timing: tuple[str, bool] | None = None  # the field of years, and whether they are whole
    aliases: Mapping[str, str] = field(default_factory=dict)  # not stored: a style has its own

    def store(self, layer: QgsVectorLayer) -> None:
        stored = {**asdict(self), "version": _VERSION}
        del stored["aliases"]
        layer.setCustomProperty(LOOK_PROPERTY, json.dumps(stored))


def look_of(layer: ResultLayer, layout: Layout) -> Look:
    names = layout.result_names
    timing = None
    for column, name in zip(layer.columns, names):
        if column.role == YEARS:
            timing = name, bool((column.values % 1 == 0).all())
    themes = themes_of(layer.columns, names, layer.levels)
    return Look(themes, layout.status_name, timing, layout.aliases)


def stored_look(layer: QgsVectorLayer) -> Look | None:
    """Without what needs fields that are gone. None if there is none, or it is not readable."""
    try:
        stored = json.loads(layer.customProperty(LOOK_PROPERTY))
        if stored["version"] not in (1, _VERSION):
            return None
        names, status, timing = (
            set(layer.fields().names()),
            stored["status_field"],
            stored["timing"],
        )
        return Look(
            list(filter(None, (_theme(theme, names) for theme in stored["themes"]))),
            status if status in names else None,
            (timing[0], bool(timing[1])) if timing and timing[0] in names else None,
        )
    except (TypeError, ValueError, KeyError):
        return None


def _theme(stored: dict[str, Any], names: set[str]) -> Theme | None:
    def reading(own: dict[str, Any]) -> Reading:
        return Reading(
            **{**own, "error_field": own["error_field"] if own["error_field"] in names else None}
        )

    arrows = stored["arrows"]
    parts = {
        "classes": Classes(**{name: tuple(values) for name, values in stored["classes"].items()}),
        "readings": tuple(map(reading, stored["readings"])),
        "p_field": stored["p_field"] if stored["p_field"] in names else None,
        "arrows": arrows and Arrows(**{**arrows, **{axis: reading(arrows[axis]) for axis in "xy"}}),
    }
    theme = Theme(**{**stored, **parts})
    return theme if {theme.field, *(own.field for own in theme.readings)} <= names else None
