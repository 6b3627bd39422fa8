"""Map tips: each estimate ± its standard error."""

from __future__ import annotations

from .expressions import as_html, column, literal_html
from .themes import Reading, Theme


def tip_template(theme: Theme, status_field: str | None) -> str:
    lines = [
        f"{literal_html(reading.label)}: <b>[% {_value(reading)} %]</b>"
        for reading in theme.readings
    ]
    if theme.p_field is not None:
        p = column(theme.p_field)
        size = f"if({p} < 0.001, 'p &lt; 0.001', 'p = ' || format_number({p}, 3))"
        verdict = f"if({p} > {theme.level!r}, ', not significant', ', significant')"
        lines.append(f"[% {size} || {verdict} %]")
    why = f"[% '<br>' || {as_html(column(status_field))} %]" if status_field else ""
    return f'<div style="white-space: nowrap">{"<br>".join(lines)}{why}</div>'


def _value(reading: Reading) -> str:
    value = f"format_number({column(reading.field)}, {reading.decimals})"
    if reading.error_field is not None:
        error = f"format_number({column(reading.error_field)}, {reading.decimals})"
        value += f" || coalesce(' ± ' || {error}, '')"
    return f"coalesce({value}, 'no estimate')"
