"""A theme as a QGIS renderer."""

from __future__ import annotations

import math
from collections.abc import Iterator

from qgis.core import QgsRuleBasedRenderer, QgsSymbol, QgsVectorLayer

from ..wording import number
from .arrows import legend_entries
from .classes import NO_ESTIMATE, NOT_SIGNIFICANT
from .expressions import all_of, column, doubt_test, is_timed, period_test
from .symbols import Symbols
from .themes import Theme

_Rule = QgsRuleBasedRenderer.Rule
_Entry = tuple[QgsSymbol, str, str]  # with its label and its filter
_ENOUGH_FOR_WORDS = 2000  # features


def heading_lines(theme: Theme) -> list[str]:
    title = theme.readings[0].label if theme.arrows else theme.title
    return [title, *filter(None, [theme.unit]), *theme.note.splitlines()]


def renderer_for(
    theme: Theme, layer: QgsVectorLayer, map_size: float | None = None
) -> QgsRuleBasedRenderer:
    """Rules, since a graduated renderer has no class for NULL or for “not significant”.

    With a `map_size` in mm it is for a figure's panel, which has a heading of its own.
    """
    when = period_test(theme)
    share = theme.period[1].share if theme.period else 1.0
    symbols = Symbols.of(layer, map_size, share)
    # A layout's legend that keeps to its map drops a rule that draws nothing, so the rules for
    # words draw some features, unseen. Above the other rules, the legend would fold those away.
    every = math.ceil(layer.featureCount() * share / _ENOUGH_FOR_WORDS)
    drawn = all_of(f"$id % {every} = 0" if every > 1 else None, when)
    lines = [*heading_lines(theme), *_time_lines(theme)] if map_size is None else []
    entries: list[_Entry] = [(symbols.unseen(), line, drawn) for line in lines]
    for symbol, label, test in _drawn(theme, symbols, brief=bool(map_size)):
        entries.append((symbol, label, all_of(test, when)))
    if theme.arrows is not None:
        entries += [(*entry, drawn) for entry in legend_entries(theme.arrows)]
    root = _Rule(None)
    for symbol, label, test in entries:
        root.appendChild(_Rule(symbol, filterExp=test, label=label))
    return QgsRuleBasedRenderer(root)


def _time_lines(theme: Theme) -> list[str]:
    if theme.period is None:
        return []
    field, period = theme.period
    return [period.label + (", unless the temporal controller is on" if is_timed(field) else "")]


def _drawn(theme: Theme, symbols: Symbols, brief: bool) -> Iterator[_Entry]:
    field = column(theme.field)
    classes = theme.classes
    doubt = doubt_test(theme)
    bounds = [None, *classes.breaks, None]
    known = f"{field} IS NOT NULL"
    for index in classes.used:
        tests = [
            f"{field} {sign} {bound!r}"
            for sign, bound in ((">=", bounds[index]), ("<", bounds[index + 1]))
            if bound is not None
        ]
        outlying = bool(classes.outlying(index))
        test = all_of(*(tests or [known]), doubt and f"NOT ({doubt})")
        yield symbols.coloured(classes.colours[index], outlying), classes.labels[index], test
    if doubt and theme.has_doubts:
        level = "" if brief else f" (p > {number(theme.level, 2)})"
        yield symbols.doubtful(), NOT_SIGNIFICANT + level, all_of(known, doubt)
    if theme.has_gaps:
        yield symbols.unknown(), NO_ESTIMATE, f"{field} IS NULL"
