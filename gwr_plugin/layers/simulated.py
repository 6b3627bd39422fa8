"""Simulated data as the rows and fields of an output."""

from __future__ import annotations

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsVectorLayer,
)

from ..engine import InputError
from ..engine.for_plugin import Array, ProgressBar, Simulated
from .common.crs import is_geographic
from .rasters.grid import Box
from .reading.locations import Locations
from .reading.sample import Rows, unlocated
from .reading.table import read_table
from .writing.columns import Column


def stretched(unit_coords: Array, box: Box, crs: QgsCoordinateReferenceSystem) -> Locations:
    """Places on the unit square, moved to fill the box."""
    lower, upper = np.reshape(box, (2, 2))
    if not (np.isfinite(box).all() and (lower < upper).all()):
        raise InputError(
            "The extent has no area. Give it as “xmin,xmax,ymin,ymax [CRS]”, or draw it on the map."
        )
    if is_geographic(crs) and (np.abs([lower, upper]) > (360, 90)).any():
        raise InputError(
            f"The extent is not in degrees, but its CRS ({crs.authid()}) is. Give longitudes and "
            "then latitudes, or another CRS."
        )
    return Locations(lower + unit_coords * (upper - lower), crs)


def rows_at(locations: Locations, context: QgsProcessingContext, bar: ProgressBar) -> Rows:
    """A blank table, which is written as any other is: with a point at each row's location."""
    blank = QgsVectorLayer("None", "blank", "memory")
    blank.dataProvider().addFeatures([QgsFeature()] * len(locations.coords))
    context.temporaryLayerStore().addMapLayer(blank)  # a source does not keep its layer alive
    table = read_table(QgsProcessingFeatureSource(blank, context), [], bar)
    return Rows(table, locations, unlocated(locations.coords))


def simulated_columns(made: Simulated) -> list[Column]:
    predictors = zip(made.names[1:], made.predictors.T)
    truths = zip(made.names, made.coefficients.T)
    return [
        Column("response", None, "Response", made.response),
        *(Column(term, None, f"Predictor {term}", values) for term, values in predictors),
        *(Column("true", term, f"True coefficient of {term}", values) for term, values in truths),
    ]
