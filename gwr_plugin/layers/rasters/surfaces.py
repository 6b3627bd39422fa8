"""A model's surfaces as the bands of a raster."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ...engine import InputError, Prediction
from ...engine.for_plugin import Array, ProgressBar, in_stages, quoted, running, t_at_level
from ...schema import Axis
from ..saved_model import SavedModel
from ..writing.columns import SHOWN, Column, prediction_columns
from ..writing.legend_notes import with_notes
from .geotiff import write_geotiff
from .grid import Box, Grid, Window, checked, data_box, grid_over
from .polygons import Polygons
from .predictors import PredictorRaster

_ROLES = ("b", "se", "t", "predicted", "pred_se", "pred_lower", "pred_upper")
_ADVICE = "Try larger cells, or a smaller extent."
_OPAQUE = 255.0  # QGIS can take a band as another's opacity


def surface_grid(
    model: SavedModel,
    box: Box | None,
    cell: float | None,
    mask: Polygons | None,
    rasters: Sequence[PredictorRaster],
) -> Grid:
    """What is not given comes from the first predictor raster, the mask or the data."""
    ground = model.schema.ground
    first = rasters[0].band if rasters else None
    native = first.native_grid(ground.crs) if first and first.crs == model.crs else None
    if native is not None and box is None and cell is None:
        return checked(native)
    if cell is None and native is not None:
        cell = native.cell_width
    usual = mask.box if mask else data_box(model.fit.coords, ground.great_circle)
    return grid_over(box or usual, cell, ground.crs)


@dataclass(frozen=True)
class Surfaces:
    model: SavedModel
    grid: Grid
    positions: Mapping[Axis, float]
    mask: Polygons | None
    within_hull: bool
    rasters: Sequence[PredictorRaster]

    def __post_init__(self) -> None:
        unplaced = [axis.field for axis in self.model.schema.axes if axis not in self.positions]
        if unplaced:
            raise InputError(
                f"A raster shows one moment or level. Give a value for {quoted(unplaced)}."
            )

    def write(self, path: Path, bar: ProgressBar) -> list[Column]:
        """Returns the bands, each with a sample of its values."""
        fit = self.model.fit
        start = bar.part(0, 0.03).report
        if self.model.correction == "map":
            fit.chance_maxima(start)
        example = fit.predictors[:1] if self.rasters else None
        bands = self._bands(fit.predict(fit.coords[:1], example, progress=start))
        names = [band.name for band in bands]
        with running(None, bar.part(0.03, 0.95).report, advice=_ADVICE):
            sample = write_geotiff(path, self.grid, names, self._blocks(names), bar.part(0.95, 1))
        if not len(sample[names[0]]):
            raise InputError(
                "No cell of the raster has a value. Check that the extent and the mask lie over "
                "the model's data, and are in the right CRS."
            )
        bands = [replace(band, values=sample[band.name]) for band in bands]
        return with_notes(bands, fit, self.model.alpha)

    def _blocks(self, names: list[str]) -> Iterator[tuple[Window, Array]]:
        fit = self.model.fit
        along = [self.positions[axis] for axis in self.model.schema.axes]
        has_places = has_predictions = False
        for window in in_stages(self.grid.whole.scattered_blocks(), 1):
            block = self.grid.part(window)
            coords = np.column_stack([block.centres(), np.tile(along, (window.cells, 1))])
            inside = self.mask.labels(block) >= 0 if self.mask else np.ones(window.cells, bool)
            if fit.method.great_circle:
                inside &= np.abs(coords[:, 1]) <= 90
            if self.within_hull:
                inside &= ~fit.hull.off_map(coords)
            values = np.full((len(names), window.cells), np.nan, dtype=np.float32)
            if inside.any():
                terms = [raster.terms(raster.values(block)[inside]) for raster in self.rasters]
                prediction = fit.predict(coords[inside], np.hstack(terms) if terms else None)
                values[:, inside] = [b.values for b in self._bands(prediction)]
                has_places = True
                has_predictions |= (
                    prediction.predicted is None or not np.isnan(prediction.predicted).all()
                )
            yield window, values
        if has_places and not has_predictions:
            raise InputError(
                "The predictor rasters have no usable values over the model's data. Check their "
                "extent and CRS, and that their category codes are the model's."
            )

    @cached_property
    def _least_t(self) -> Array:
        model = self.model
        levels = model.fit.significance(model.alpha, model.correction).levels
        return t_at_level(levels, model.fit.test_df)

    def _bands(self, prediction: Prediction) -> list[Column]:
        schema, bands = self.model.schema, []
        columns = prediction_columns(prediction, self.model.fit, schema, 0.95, with_p_values=False)
        rates = [f"d{axis}" for axis, _, _ in schema.rates]
        by_name = {column.name: column for column in columns}
        for column in columns:
            if column.role in _ROLES or column.role in rates:
                bands.append(column)
            if column.role == "dy":
                bands += _gradient(by_name[f"dx_{column.term}"], column)
        shown = np.where(
            np.abs(prediction.t_values) >= self._least_t, _OPAQUE, 0 * prediction.coefficients
        )
        return bands + [
            Column(SHOWN, term, f"Where {term} is significant", values + 0.0)
            for term, values in zip(prediction.names, shown.T)
        ]


def _gradient(along_x: Column, along_y: Column) -> list[Column]:
    size = np.hypot(along_x.values, along_y.values)
    term = along_x.term
    bearing = np.where(size > 0, np.degrees(np.arctan2(along_x.values, along_y.values)), np.nan)
    return [
        Column("slope", term, f"Steepest change in coefficient of {term}", size, along_x.unit),
        Column("direction", term, f"Direction in which {term} rises", bearing % 360, "degrees"),
    ]
