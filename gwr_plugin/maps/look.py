"""All that styling needs to know of a result. It travels as JSON in each of the layer's styles."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from qgis.core import QgsVectorLayer

from ..layers.writing.about import About
from ..layers.writing.columns import POSITION, YEARS
from ..layers.writing.layout import Layout
from ..layers.writing.result_layer import ResultLayer
from ..periods import Period
from ..resources import LOOK_PROPERTY
from ..schema import Axis
from .classes import Classes
from .themes import Arrows, Reading, Theme, themes_of

_VERSION = 2  # the first lacks what has a default in these classes


@dataclass(frozen=True)
class Look:
    themes: Sequence[Theme]
    status_field: str | None = None
    timing: tuple[str, bool] | None = None  # the field of years, and whether they are whole
    aliases: Mapping[str, str] = field(default_factory=dict)  # not stored: a style has its own
    about: About = field(default_factory=About)

    @property
    def title(self) -> str:
        return self.about.title

    def store(self, layer: QgsVectorLayer) -> None:
        stored = {**asdict(self), "version": _VERSION}
        del stored["aliases"]
        layer.setCustomProperty(LOOK_PROPERTY, json.dumps(stored))


def look_of(layer: ResultLayer, layout: Layout) -> Look:
    names, timing, period = layout.result_names, None, None
    for column, name in zip(layer.columns, names):
        if column.role == YEARS:
            timing = name, bool((column.values % 1 == 0).all())
        if column.role in (YEARS, POSITION) and len(layer.about.periods) > 1:
            period = name, layer.about.periods[-1]
    themes = [
        replace(theme, period=period, has_gaps=theme.has_gaps or layer.leaves_some_blank)
        for theme in themes_of(layer.columns, names, layer.levels)
    ]
    return Look(themes, layout.status_name, timing, layout.aliases, layer.about)


def stored_look(layer: QgsVectorLayer) -> Look | None:
    """Without what needs fields that are gone. None if there is none, or it is not readable."""
    try:
        stored = json.loads(layer.customProperty(LOOK_PROPERTY))
        if stored["version"] not in (1, _VERSION):
            return None
        names = set(layer.fields().names())
        status, timing = stored["status_field"], stored["timing"]
        return Look(
            list(filter(None, (_theme(theme, names) for theme in stored["themes"]))),
            status if status in names else None,
            (timing[0], bool(timing[1])) if timing and timing[0] in names else None,
            about=_about(stored.get("about", {})),
        )
    except (TypeError, ValueError, KeyError):
        return None


def stored_classes(stored: dict[str, Any]) -> Classes:
    return Classes(**{name: tuple(values) for name, values in stored.items()})


def _about(stored: dict[str, Any]) -> About:
    about = About(**stored)
    periods = tuple(Period(**period) for period in stored.get("periods", ()))
    return replace(about, axis=about.axis and Axis(**stored["axis"]), periods=periods)


def _theme(stored: dict[str, Any], names: set[str]) -> Theme | None:
    def reading(entry: dict[str, Any]) -> Reading:
        return Reading(
            **{
                **entry,
                "error_field": entry["error_field"] if entry["error_field"] in names else None,
            }
        )

    arrows = stored["arrows"]
    period = stored.get("period")
    parts = {
        "classes": stored_classes(stored["classes"]),
        "readings": tuple(map(reading, stored["readings"])),
        "p_field": stored["p_field"] if stored["p_field"] in names else None,
        "arrows": arrows and Arrows(**{**arrows, **{axis: reading(arrows[axis]) for axis in "xy"}}),
        "period": (period[0], Period(**period[1])) if period and period[0] in names else None,
    }
    theme = Theme(**{**stored, **parts})
    # Its classes are those of the significant places, so they may leave others out.
    lost_its_test = stored["p_field"] and not theme.p_field
    needed = {theme.field, *(shown.field for shown in theme.readings)}
    return theme if needed <= names and not lost_its_test else None
