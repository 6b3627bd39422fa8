"""Set a layer up for the temporal controller."""

from __future__ import annotations

from qgis.core import Qgis, QgsVectorLayer

from ..periods import DAYS_IN_YEAR
from .expressions import column


def set_timing(layer: QgsVectorLayer, field: str, whole_years: bool) -> None:
    """`field` holds years. A feature dated by a whole year lasts through that year."""
    years = column(field)
    seconds = f"round(({years} - 1970) * {DAYS_IN_YEAR} * 86400)"
    start = f"make_datetime(1970, 1, 1, 0, 0, 0) + make_interval(seconds:={seconds})"
    end = f"{start} + make_interval(seconds:=1)"
    if whole_years:
        start = f"make_datetime({years}, 1, 1, 0, 0, 0)"
        end = f"make_datetime({years}, 12, 31, 23, 59, 59)"
    properties = layer.temporalProperties()
    properties.setMode(Qgis.VectorTemporalMode.FeatureDateTimeStartAndEndFromExpressions)
    properties.setStartExpression(start)
    properties.setEndExpression(end)
    properties.setIsActive(True)
