"""Set a layer up for the temporal controller."""

from __future__ import annotations

from qgis.core import Qgis, QgsVectorLayer

from ..periods import DAYS_IN_YEAR
from .expressions import column


def _on_the_clock(moment: str) -> str:
    """A moment in UTC as the local time that reads the same, which is how frames are given.

    Adding seconds to a local time instead would shift it by any change in the zone's offset.
    """
    parts = [f"{part}(@moment)" for part in ("year", "month", "day", "hour", "minute", "second")]
    local = f"make_datetime({', '.join(parts)})"
    # Qt 5 has no time for the hour that is skipped in spring. We take the next, as Qt 6 does.
    later = f"with_variable('moment', @moment + make_interval(hours:=1), {local})"
    is_skipped = f"try(format_date({local}, 'yyyy'), '') != format_date(@moment, 'yyyy')"
    return f"with_variable('moment', {moment}, if({is_skipped}, {later}, {local}))"


def set_timing(layer: QgsVectorLayer, field: str, whole_years: bool) -> None:
    """`field` holds years. A feature dated by a whole year lasts through that year."""
    years = column(field)
    seconds = f"round(({years} - 1970) * {DAYS_IN_YEAR} * 86400)"
    start = _on_the_clock(
        f"to_datetime('1970-01-01T00:00:00Z') + make_interval(seconds:={seconds})"
    )
    end = f"{start} + make_interval(seconds:=1)"
    if whole_years:
        start = f"make_datetime({years}, 1, 1, 0, 0, 0)"
        end = f"make_datetime({years}, 12, 31, 23, 59, 59)"
    properties = layer.temporalProperties()
    properties.setMode(Qgis.VectorTemporalMode.FeatureDateTimeStartAndEndFromExpressions)
    properties.setStartExpression(start)
    properties.setEndExpression(end)
    properties.setIsActive(True)
