"""Users' field names and words, safe inside QGIS expressions and templates."""

from __future__ import annotations

import html

from qgis.core import QgsExpression

from ..layers.writing.columns import POSITION
from .themes import Theme


def column(field: str) -> str:
    if "%]" not in field:
        return str(QgsExpression.quotedColumnRef(field))
    # That pair would end a template's expression, even between quotes.
    pieces = QgsExpression.quotedString(field).replace("%]", "%' || ']")
    return f"attribute($currentfeature, {pieces})"


def doubt_test(theme: Theme) -> str | None:
    """True where the theme's value is not significant, and never NULL."""
    if theme.p_field is not None:
        return f"coalesce({column(theme.p_field)} > {theme.level!r}, FALSE)"
    error = theme.readings[0].error_field
    if theme.least_t is None or error is None:
        return None
    return f"coalesce(abs({column(theme.field)} / {column(error)}), 0) < {theme.least_t!r}"


def period_test(theme: Theme) -> str | None:
    """True at the time that is drawn. The temporal controller, when it is on, picks its own."""
    if theme.period is None:
        return None
    field, period = theme.period
    within = f"({column(field)} >= {period.low!r} AND {column(field)} <= {period.high!r})"
    return f"(@map_start_time IS NOT NULL OR {within})" if is_timed(field) else within


def is_timed(field: str) -> bool:
    return not field.startswith(POSITION)


def all_of(*tests: str | None) -> str:
    return " AND ".join(filter(None, tests))


def literal_label(text: str) -> str:
    """For a layout, which would work out what stands between [% and %]."""
    return text.replace("[%", "[% '[' || '%' %]")


def literal_html(text: str) -> str:
    return html.escape(text).replace("%", "&#37;")


def as_html(expression: str) -> str:
    return f"replace(replace({expression}, '&', '&amp;'), '<', '&lt;')"
