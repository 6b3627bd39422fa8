"""Where each feature is: at its geometry's centroid, or at the coordinates in two fields."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsProcessingFeatureSource,
    QgsWkbTypes,
)

from ...engine import InputError
from ...engine.for_plugin import Array
from ..common.crs import known_crs
from .table import field_named
from .values import Values


def has_geometry(source: QgsProcessingFeatureSource) -> bool:
    return bool(source.wkbType() != QgsWkbTypes.Type.NoGeometry)


@dataclass(frozen=True)
class Locations:
    coords: Array  # (features, 2), NaN for none
    crs: QgsCoordinateReferenceSystem


@dataclass(frozen=True)
class Locator:
    """The user's word on where the locations are. Empty names and an invalid CRS mean none."""

    x_field: str
    y_field: str
    crs: QgsCoordinateReferenceSystem
    context: QgsCoordinateTransformContext

    def fields(self, source: QgsProcessingFeatureSource) -> list[str]:
        given = [field_named(source, name) for name in (self.x_field, self.y_field) if name]
        if len(set(given)) == 2 or (has_geometry(source) and not given):
            return given
        raise InputError(
            ("Locations need two different fields." if given else "The layer has no geometry.")
            + " Choose the fields that hold x and y (X_FIELD and Y_FIELD, among the advanced "
            "parameters), and their CRS."
        )

    def locate(self, values: Values) -> Locations:
        source = values.table.source
        fields = self.fields(source)
        source_crs = known_crs(source.sourceCrs())
        if fields:
            coords = np.column_stack([values.numbers(field) for field in fields])
            centroids = values.table.centroids
            both = np.isfinite(coords + centroids).all(axis=1)
            same = both.any() and np.allclose(coords[both], centroids[both], rtol=1e-6)
            return Locations(coords, source_crs if same and not self.crs.isValid() else self.crs)
        if source_crs.isValid() and self.crs.isValid() and source_crs != self.crs:
            values.warnings.append(
                f"The CRS given ({self.crs.authid()}) was not used, since the layer has its own "
                f"({source_crs.authid()}). To measure in another CRS, reproject the layer."
            )
        return Locations(values.table.centroids, source_crs if source_crs.isValid() else self.crs)
