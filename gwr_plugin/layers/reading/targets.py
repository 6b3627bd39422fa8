"""A layer to predict at, read in the terms of a saved model."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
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
from .sample import Rows, no_value_in, unlocated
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
) -> Targets:
    """`renamed` gives the layer's field for a model's field, where the names differ.

    `positions` put all the features at one time, or one place along another axis.
    """
    variables = model.schema.variables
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
    values = Values(read_table(source, wanted, bar), wanted)
    locations, warnings = locator.locate(values), []
    coords = locations.coords
    if locations.crs.isValid() and model.crs.isValid():
        coords = transformed(coords, locations.crs, model.crs, locator.context)
    elif locations.crs.isValid() or model.crs.isValid():
        warnings.append(
            f"The {'layer' if model.crs.isValid() else 'model'} has no CRS, so the layer's "
            "coordinates were taken to be of the same kind as the model's."
        )
    unplaced = unlocated(coords)
    for axis in model.schema.axes:
        along = np.full(len(coords), positions.get(axis, np.nan))
        if axis not in positions:
            along = axis_column(values, axis, fields.get(axis.field, ""))
        unplaced[no_value_in(axis.field)], coords = (
            np.isnan(along),
            np.column_stack([coords, along]),
        )
    rows = Rows(values.table, locations, unplaced)
    used = rows.used
    if not len(used):
        raise InputError(f"{rows.summary()} Check those values, and the layer's CRS.")
    if lacking:
        warnings.append(
            f"The layer has no field for {quoted(lacking)}, so there are coefficients but no "
            "predictions. If the fields have other names, match them under “Fields with other "
            "names”."
        )
        return Targets(rows, coords[used], None, None, {}, warnings + values.warnings)
    design, gaps = [np.empty((len(used), 0))], {}
    for variable in variables:
        field = fields[variable.field]
        column = _column(values, field, variable)[used]
        design.append(terms.term_columns(variable, column))
        gaps[no_value_in(field)] = empty = terms.missing(column)
        unseen = np.isnan(design[-1]).any(axis=1) & ~empty
        if unseen.any():
            gaps[f"a category of {field} that the model has not seen"] = unseen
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
    return Targets(
        rows, coords[used], np.hstack(design), exposure, gaps, warnings + values.warnings
    )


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
    fields = {name: field_named(source, own) for name, own in renamed.items()}
    for name in wanted:
        with contextlib.suppress(InputError):
            fields.setdefault(name, field_named(source, name))
    return fields
