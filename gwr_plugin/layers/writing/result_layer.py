"""An output layer before it has a format: the input's features, and the results for them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsWkbTypes

from ...engine.for_plugin import Array
from ..common.crs import known_crs
from ..common.naming import cut
from ..reading.locations import has_geometry
from ..reading.sample import Rows
from .about import About
from .columns import Column

STATUS_BYTES = 254


@dataclass(frozen=True)
class ResultLayer:
    rows: Rows
    columns: Sequence[Column]
    gaps: dict[str, Array] | None  # why results are NULL or doubtful; None for no status field
    levels: Mapping[str, float]  # of significance, by term
    after_status: int = 0  # of the columns; later releases' fields must not move the earlier ones
    about: About = About()  # noqa: RUF009
    only: Sequence[int] | None = None  # feature ids, for a trial

    @property
    def status_place(self) -> int:
        return len(self.columns) - self.after_status

    @property
    def makes_points(self) -> bool:
        """A table gets a point at each location, so that it can be mapped."""
        table = self.rows.table
        if table.source.wkbType() == QgsWkbTypes.Type.Unknown:  # as a virtual layer's table is
            return not np.isfinite(table.centroids).any()
        return not has_geometry(table.source)

    @property
    def geometry_type(self) -> QgsWkbTypes.Type:
        table = self.rows.table
        if self.makes_points:
            return QgsWkbTypes.Type.Point
        if table.mixed_geometries:
            return QgsWkbTypes.Type.Unknown
        declared = table.source.wkbType()  # GeoJSON's is only that of its first feature
        has_parts = any(map(QgsWkbTypes.isMultiType, table.first_ids))
        return QgsWkbTypes.multiType(declared) if has_parts else declared

    @property
    def crs(self) -> QgsCoordinateReferenceSystem:
        table, locations = self.rows.table, self.rows.locations
        if not self.makes_points and locations.coords is not table.centroids:
            return known_crs(table.source.sourceCrs())
        return locations.crs

    def values(self) -> Array:
        """(features, columns), with NaN for the features that were left out."""
        values = np.full((len(self.rows.table), len(self.columns)), np.nan)
        values[self.rows.used] = np.column_stack([column.values for column in self.columns])
        return values

    @property
    def leaves_some_blank(self) -> bool:
        """Whether features that can be drawn were left out."""
        return bool(np.isfinite(self.rows.locations.coords[:, 0]).sum() > len(self.rows.used))

    def statuses(self) -> dict[int, str]:
        """The reasons for each feature that has NULLs or doubts."""
        used = self.rows.used
        affected = [(why, np.flatnonzero(gap)) for why, gap in self.rows.gaps.items()]
        affected += [(why, used[gap]) for why, gap in (self.gaps or {}).items()]
        reasons: dict[int, list[str]] = {}
        for why, rows in affected:
            for row in rows.tolist():
                reasons.setdefault(row, []).append(why)
        return {row: cut("; ".join(whys), STATUS_BYTES) for row, whys in reasons.items()}


def trial_layer(rows: Rows) -> ResultLayer:
    """A few typical features with a blank result, to learn whether an output takes them."""
    blank = Column("trial", None, "", np.zeros(len(rows.used)))
    return ResultLayer(rows, [blank], {}, {}, only=list(rows.table.first_ids.values()))
