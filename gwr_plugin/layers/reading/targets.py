"""A layer to predict at, read in the terms of a saved model."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from qgis.core import QgsProcessingFeatureSource

from ...engine import InputError
from ...engine.for_plugin import Array, ProgressBar, quoted
from ...schema import Axis, Variable
from ..common.crs import transformed
from ..saved_model import SavedModel
from . import terms
from .axes import axis_column
from .locations import Locator
from .sample import RasterSampler, Rows, no_value_in, unlocated
from .table import field_named, read_table
from .values import FALSE, Values


@dataclass(frozen=True)
class Targets:
    """The located features. `predictors` is None if the layer lacks any of the fields."""

    rows: Rows
    coords: Array
    predictors: Array | None
    exposure: Array | None
    gaps: dict[str, Array]  # why some have no prediction
    warnings: list[str]


def read_targets(
    source: QgsProcessingFeatureSource,
    locator: Locator,
    model: SavedModel,
    renamed: Mapping[str, str],
    positions: Mapping[Axis, float],
    bar: ProgressBar,
    rasters: tuple[Sequence[Variable], RasterSampler],
) -> Targets:
    """`renamed` gives the layer's field for a model's field, where the names differ.

    `positions` put all the features at one time, or one place along another axis. `rasters`
    give some of the variables in place of fields.
    """
    sampled, sampler = rasters
    variables = [variable for variable in model.schema.variables if variable not in sampled]
    from_fields = [a for a in model.schema.axes if a not in positions and a.kind != "height"]
    fields = _matched(
        source,
        [v.field for v in variables]
        + [a.field for a in from_fields]
        + [name for name in [model.schema.exposure] if name],
        renamed,
    )
    for axis in from_fields:
        if axis.field not in fields:
            raise InputError(
                f"The model has the axis “{axis.field}”, but the layer has no such field. Match "
                "one under “Fields with other names”, or give one value for all the features."
            )
    lacking = [variable.field for variable in variables if variable.field not in fields]
    wanted = [*fields.values(), *locator.fields(source)]
    values = Values(read_table(source, wanted, bar.part(0, 0.4 if sampled else 1)), wanted)
    locations, warnings = locator.locate(values), []
    coords = transformed(locations.coords, locations.crs, model.crs, locator.context)
    if locations.crs.isValid() != model.crs.isValid():
        warnings.append(
            f"The {'layer' if model.crs.isValid() else 'model'} has no CRS, so the layer's "
            "coordinates were taken to be of the same kind as the model's."
        )
    unplaced = unlocated(coords)
    for axis in model.schema.axes:
        along = np.full(len(coords), positions.get(axis, np.nan))
        if axis not in positions:
            along = axis_column(values, axis, fields.get(axis.field, ""))
        unplaced[no_value_in(axis.field)] = np.isnan(along)
        coords = np.column_stack([coords, along])
    rows = Rows(values.table, locations, unplaced)
    used = rows.used
    if not len(used):
        raise InputError(f"{rows.summary()} Check those values, and the layer's CRS.")
    if lacking:
        warnings.append(
            f"The layer has no field for {quoted(lacking)}, so there are coefficients but no "
            "predictions. If the fields have other names, match them under “Fields with other "
            "names”. If they came from rasters, give those."
        )
        return Targets(rows, coords[used], None, None, {}, warnings + values.warnings)
    empty_cells = sampler.read(values.table, locations, bar.part(0.4, 1))
    gaps = {why: empty[used] for why, empty in empty_cells.items()}
    warnings = warnings + sampler.warnings
    design = {v: block[used] for v, block in zip(sampled, sampler.terms(sampled, strictly=True))}
    for variable, unread in zip(sampled, list(gaps.values())):
        gaps[_unseen(variable.field)] = np.isnan(design[variable]).any(axis=1) & ~unread
    for variable in variables:
        field = fields[variable.field]
        column = _column(values, field, variable)[used]
        design[variable] = terms.term_columns(variable, column)
        gaps[no_value_in(field)] = empty = terms.missing(column)
        unseen = np.isnan(design[variable]).any(axis=1) & ~empty
        if unseen.any():
            gaps[_unseen(field)] = unseen
            warnings.append(
                f"The model has not seen {quoted(sorted(set(column[unseen])))} in “{field}”, so "
                f"{unseen.sum():,} features have no prediction."
            )
    exposure = None
    if model.schema.exposure in fields:
        exposure = values.numbers(fields[model.schema.exposure])[used]
        gaps["no exposure above zero"] = ~(exposure > 0)
    elif model.schema.exposure:
        warnings.append(
            f"The layer has no field for the exposure “{model.schema.exposure}”, so the "
            "predictions are rates for one unit of it."
        )
    predictors = np.hstack([np.empty((len(used), 0)), *(design[v] for v in model.schema.variables)])
    return Targets(rows, coords[used], predictors, exposure, gaps, warnings + values.warnings)


def _unseen(field: str) -> str:
    return f"a category of {field} that the model has not seen"


def _column(values: Values, field: str, variable: Variable) -> Array:
    if variable.reference is None:
        return values.numbers(field)
    return values.labels(field, yes_no=variable.reference == FALSE)


def _matched(
    source: QgsProcessingFeatureSource, wanted: list[str], renamed: Mapping[str, str]
) -> dict[str, str]:
    unknown = [name for name in renamed if name not in wanted]
    if unknown:
        raise InputError(f"The model has no predictor {quoted(unknown)}. It has {quoted(wanted)}.")
    fields = {name: field_named(source, field) for name, field in renamed.items()}
    for name in wanted:
        with contextlib.suppress(InputError):
            fields.setdefault(name, field_named(source, name))
    return fields
