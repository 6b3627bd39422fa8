"""Which maps a figure has, and their words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from string import ascii_lowercase

from qgis.core import QgsVectorLayer

from ..engine import InputError
from ..engine.for_plugin import INTERCEPT
from ..layers.common.crs import known_crs
from ..layers.reading.table import field_named
from ..maps.arrows import labeling_for
from ..maps.expressions import period_test
from ..maps.look import stored_look
from ..maps.recognition import at_time, look_for, recognised_look
from ..maps.renderers import heading_lines, renderer_for
from ..maps.styling import keep_one_style
from ..maps.themes import Theme
from ..resources import SHOWN_PROPERTY

MOST_PANELS = 16


@dataclass(frozen=True)
class Panel:
    theme: Theme
    title: str
    lines: Sequence[str]  # the unit and the verdict

    def layer_like(self, result: QgsVectorLayer, map_size: float) -> QgsVectorLayer:
        """A layer of its own. With a style locked in a layout, QGIS 3.22 can crash on an edit."""
        layer, theme = result.clone(), self.theme
        keep_one_style(layer)
        layer.setCrs(known_crs(layer.crs()))
        layer.removeCustomProperty(SHOWN_PROPERTY)  # it is to get no menu of styles
        layer.setName(self.title)
        layer.setRenderer(renderer_for(theme, layer, map_size))
        layer.setLabeling(theme.arrows and labeling_for(theme.arrows, period_test(theme), layer))
        layer.setLabelsEnabled(theme.arrows is not None)
        layer.setOpacity(1)
        layer.setScaleBasedVisibility(False)
        return layer


def panels_of(
    layer: QgsVectorLayer, fields: Sequence[str], times: Sequence[str], level: float | None
) -> tuple[str, list[Panel], list[str]]:
    """The result's title, the panels, and what the user should know."""
    themes, notes = [], dict[str, None]()
    for field in [_field(layer, name) for name in fields] or _coefficients(layer):
        look, theme, field_notes = look_for(layer, field, level)
        themes += [at_time(look, theme, time, layer) for time in times] or [theme]
        notes.update(dict.fromkeys(field_notes))
    if len(themes) > MOST_PANELS:
        raise InputError(
            f"The figure would have {len(themes)} panels; the limit is {MOST_PANELS}. Choose fewer "
            "fields or times."
        )
    panels = []
    for letter, theme in zip(ascii_lowercase, themes):
        heading, *lines = heading_lines(theme)
        heading += f", {theme.period[1].label}" if theme.period else ""
        heading = f"({letter}) {heading}" if len(themes) > 1 else heading
        panels.append(Panel(theme, heading, lines))
    return layer.name(), panels, list(notes)


def _field(layer: QgsVectorLayer, name: str) -> str:
    """A predictor's name stands for its coefficient's."""
    look = stored_look(layer)
    # In a fit to an earlier result, b_a is that one's coefficient, and b_a_2 is the new one.
    title = f"Coefficient of {name}"
    titled = [theme.field for theme in (look.themes if look else ()) if theme.title == title]
    if titled or f"b_{name}" in layer.fields().names():
        return titled[0] if titled else f"b_{name}"
    return field_named(layer, name)


def _coefficients(layer: QgsVectorLayer) -> list[str]:
    """In the model's order. The intercept comes last, if it fills a row of two."""
    look = stored_look(layer)
    themes = (look if look and look.themes else recognised_look(layer)).themes
    fields = {theme.field for theme in themes if theme.field.startswith("b_") and not theme.arrows}
    if not fields:
        raise InputError(
            f"The layer “{layer.name()}” has no coefficients. Choose the result of a fit, or the "
            "fields to map."
        )
    intercept, *slopes = (name for name in layer.fields().names() if name in fields)
    if not INTERCEPT.startswith(intercept[2:10]):
        return [intercept, *slopes]
    return [*slopes, intercept] if len(slopes) % 2 or not slopes else slopes
