"""Give a result layer its named styles. One that is in a project belongs to the main thread."""

from __future__ import annotations

from qgis.core import QgsMapLayer, QgsMapLayerStyle, QgsRenderContext, QgsVectorLayer

from ..layers.common.crs import known_crs
from ..resources import MODEL_PROPERTY, NAMED_PROPERTY, SHOWN_PROPERTY
from .arrows import labeling_for
from .expressions import period_test
from .look import Look, stored_look
from .renderers import renderer_for
from .themes import Theme
from .timing import set_timing
from .tips import tip_template

_PIXELS_A_LETTER, _LONGEST_NUMBER = 7, 24
_MOST_NAMED = 40  # each style repeats the settings of every field


def apply(look: Look, layer: QgsVectorLayer) -> None:
    """Give a new result all its styles, and show the first."""
    for name, alias in look.aliases.items():
        layer.setFieldAlias(layer.fields().indexOf(name), alias)
    look.store(layer)
    layer.setCustomProperty(MODEL_PROPERTY, look.about.model_file)
    _widen_columns(look, layer)
    _describe(look, layer)
    if layer.isSpatial() and look.themes:
        _draw(look, look.themes[0], layer)
        _name_styles(look, layer)


def replace(look: Look, layer: QgsVectorLayer) -> list[str]:
    """Give a layer that showed other data this result's styles instead.

    Styles that the user added stay, if their fields are still there. Gives the names of the rest.
    """
    styles, dropped = layer.styleManager(), []
    titles = {theme.title for theme in look.themes}
    for name in styles.styles():
        styles.setCurrentStyle(name)
        is_ours = (
            name in titles or name == layer.customProperty(SHOWN_PROPERTY) or styles.isDefault(name)
        )
        if not is_ours and _can_be_drawn(layer):
            look.store(layer)
            continue
        if not is_ours:
            dropped.append(name)
        if len(styles.styles()) == 1:
            styles.reset()
            keep_one_style(layer)
        else:
            styles.removeStyle(name)
    first = look.themes[0].title if look.themes and layer.isSpatial() else None
    if first is not None and not styles.isDefault(styles.currentStyle()):
        styles.addStyleFromLayer(first)
        styles.setCurrentStyle(first)
    for index in range(len(layer.fields())):
        layer.removeFieldAlias(index)
    layer.temporalProperties().setIsActive(False)
    apply(look, layer)
    return dropped


def keep_one_style(layer: QgsMapLayer) -> None:
    """The manager's own `reset` removes none."""
    menu = layer.styleManager()
    for name in set(menu.styles()) - {menu.currentStyle()}:
        menu.removeStyle(name)


def _can_be_drawn(layer: QgsVectorLayer) -> bool:
    used = layer.renderer().usedAttributes(QgsRenderContext()) if layer.renderer() else ()
    return set(used) <= set(layer.fields().names())


def show(look: Look, theme: Theme, layer: QgsVectorLayer) -> None:
    """Switch to the theme's style. One that is in the menu stays as the user left it."""
    styles = layer.styleManager()
    if layer.customProperty(SHOWN_PROPERTY):
        _name_styles(look, layer)
    fresh = theme.title not in styles.styles()
    if fresh:
        styles.addStyleFromLayer(theme.title)
    styles.setCurrentStyle(theme.title)
    if fresh:
        look.store(layer)
        _draw(look, theme, layer)
        _name_styles(look, layer)


def restore(layer: QgsVectorLayer) -> None:
    """Give a result that was opened from its file what QGIS does not load."""
    look = stored_look(layer)
    if look is not None and layer.customProperty(SHOWN_PROPERTY):
        _describe(look, layer)
        _name_styles(look, layer)


def _describe(look: Look, layer: QgsVectorLayer) -> None:
    """What no style keeps."""
    layer.setCrs(known_crs(layer.crs()))
    if look.timing is not None:
        set_timing(layer, *look.timing)
    set_metadata(layer, look.about.title, look.about.abstract)


def set_metadata(layer: QgsMapLayer, title: str, abstract: str) -> None:
    if title:
        metadata = layer.metadata()
        metadata.setTitle(title)
        metadata.setAbstract(abstract)
        layer.setMetadata(metadata)


def _widen_columns(look: Look, layer: QgsVectorLayer) -> None:
    """Or the attribute table cuts the headers, and the exponent off a tiny p value."""
    table = layer.attributeTableConfig()
    table.update(layer.fields())
    columns = table.columns()
    for column in columns:
        if column.name in look.aliases:
            column.width = _PIXELS_A_LETTER * (
                max(len(look.aliases[column.name]), _LONGEST_NUMBER) + 4
            )
    table.setColumns(columns)
    layer.setAttributeTableConfig(table)


def _draw(look: Look, theme: Theme, layer: QgsVectorLayer) -> None:
    layer.setRenderer(renderer_for(theme, layer))
    layer.setLabeling(theme.arrows and labeling_for(theme.arrows, period_test(theme), layer))
    layer.setLabelsEnabled(theme.arrows is not None)
    layer.setMapTipTemplate(tip_template(theme, look.status_field))
    layer.setCustomProperty(SHOWN_PROPERTY, theme.title)
    layer.triggerRepaint()


def _name_styles(look: Look, layer: QgsVectorLayer) -> None:
    """Add the styles that the layer's menu lacks, and leave it looking as it did."""
    styles = layer.styleManager()
    shown = layer.customProperty(SHOWN_PROPERTY)
    if styles.isDefault(styles.currentStyle()) and shown not in styles.styles():
        styles.renameStyle(styles.currentStyle(), shown)
    layer.setCustomProperty(NAMED_PROPERTY, True)
    missing = [theme for theme in look.themes[:_MOST_NAMED] if theme.title not in styles.styles()]
    if not missing:
        return
    before = QgsMapLayerStyle()
    before.readFromLayer(layer)
    for theme in missing:
        _draw(look, theme, layer)
        styles.addStyleFromLayer(theme.title)
    before.writeToLayer(layer)
