"""A layer as arrays, with a record of what was left out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from qgis.core import QgsProcessingFeatureSource

from ...engine import InputError, Note
from ...engine.for_plugin import INTERCEPT, Array, ProgressBar, quoted
from ...schema import Axis, Ground, Schema, Variable
from ..common.crs import ground_of, ground_warnings, transformed, working_crs
from . import terms
from .axes import AxisChoice
from .binary_response import event_of, outcome_labels
from .locations import Locations, Locator
from .table import Table, field_named, read_table
from .values import Values, no_data_code


@dataclass(frozen=True)
class Rows:
    """Which of a table's features are used, and why the others are not."""

    table: Table
    locations: Locations
    gaps: dict[str, Array]  # for each reason, the features that it rules out

    @property
    def used(self) -> Array:
        return np.flatnonzero(~np.any(list(self.gaps.values()), axis=0))

    @property
    def left_out(self) -> dict[str, int]:
        return {reason: int(gap.sum()) for reason, gap in self.gaps.items() if gap.any()}

    def summary(self) -> str:
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in self.left_out.items())
        count = len(self.table) - len(self.used)
        return f"{count:,} of {len(self.table):,} features were left out ({reasons})."

    def worded(self, note: Note) -> str:
        """A note about the engine's rows, with the features named."""
        used = self.used
        return note.worded(lambda row: self.table.feature_name(used[row]))


class RasterSampler(Protocol):
    """Predictors that are read from rasters, beside those in fields."""

    warnings: list[str]

    def read(self, table: Table, locations: Locations, bar: ProgressBar) -> dict[str, Array]:
        """Gives the features that lack a value, for each reason."""

    def describe(self, used: Array, taken: set[str]) -> list[Variable]: ...

    def terms(self, variables: Sequence[Variable], strictly: bool) -> list[Array]:
        """(features, terms) for each. `strictly`, a class that the variable lacks gives NaN."""


def unlocated(coords: Array) -> dict[str, Array]:
    return {"no location": ~np.isfinite(coords.sum(axis=1))}


def no_value_in(field: str) -> str:
    return f"no value in {field}"


@dataclass(frozen=True)
class Sample:
    """The used rows, ready for the engine."""

    rows: Rows
    schema: Schema
    coords: Array
    predictors: Array
    response: Array
    exposure: Array | None
    weights: Array | None
    from_rasters: dict[str, Array]  # by term
    warnings: list[str]


@dataclass(frozen=True)
class Located:
    """The features that have a location and a value in every column."""

    rows: Rows
    ground: Ground
    coords: Array
    columns: dict[str, Array]
    axes: tuple[Axis, ...]
    warnings: list[str]


def read_numbers(
    source: QgsProcessingFeatureSource, locator: Locator, fields: Sequence[str], bar: ProgressBar
) -> Located:
    names = [field_named(source, name) for name in fields]
    return _read(source, locator, names, Values.numbers, AxisChoice(), bar)


def _read(
    source: QgsProcessingFeatureSource,
    locator: Locator,
    fields: Sequence[str],
    column_of: Callable[[Values, str], Array],
    axes: AxisChoice,
    bar: ProgressBar,
    rasters: RasterSampler | None = None,
) -> Located:
    wanted = [*fields, *locator.fields(source), *axes.fields(source)]
    values = Values(read_table(source, wanted, bar.part(0, 0.4 if rasters else 1)), wanted)
    locations = locator.locate(values)
    crs = working_crs(locations.crs)
    coords = transformed(locations.coords, locations.crs, crs, locator.context)
    columns = {field: column_of(values, field) for field in fields}
    gaps = {no_value_in(field): terms.missing(column) for field, column in columns.items()}
    along = axes.read(values)
    gaps |= {no_value_in(axis.field): np.isnan(column) for axis, column in along.items()}
    gaps |= rasters.read(values.table, locations, bar.part(0.4, 1)) if rasters else {}
    rows = Rows(values.table, locations, unlocated(coords) | gaps)
    used = rows.used
    if not len(used):
        raise InputError(f"{rows.summary()} Fill in those values, or choose other fields.")
    columns = {field: column[used] for field, column in columns.items()}
    warnings = [
        *values.warnings,
        *ground_warnings(coords[used], crs, locator.context),
        *(rows.worded(note) for note in _no_data_notes(columns, coords[used])),
    ]
    for axis, column in along.items():
        if not np.ptp(column[used]):
            raise InputError(f"“{axis.field}” is the same in every row, so it cannot be an axis.")
    located = np.column_stack([coords, *along.values()])[used]
    return Located(rows, ground_of(crs), located, columns, tuple(along), warnings)


@dataclass(frozen=True)
class Roles:
    """The fields chosen. With an `event`, even an empty one, the response is yes/no."""

    response: str
    predictors: Sequence[str]
    categorical: Sequence[str]
    axes: AxisChoice = AxisChoice()  # noqa: RUF009
    exposure: str = ""
    weights: str = ""
    event: str | None = None
    rasters: RasterSampler | None = None


def read_sample(
    source: QgsProcessingFeatureSource, locator: Locator, roles: Roles, bar: ProgressBar
) -> Sample:
    response = field_named(source, roles.response)
    codes = [field_named(source, name) for name in roles.categorical]
    fields = list(
        dict.fromkeys([*(field_named(source, name) for name in roles.predictors), *codes])
    )
    if not fields and roles.rasters is None:
        raise InputError("There are no predictors. Choose at least one field or raster.")
    if response in fields:
        raise InputError(
            f"The response “{response}” is among the predictors. Remove it from the predictors."
        )
    exposure, weights = (
        name and field_named(source, name) for name in (roles.exposure, roles.weights)
    )

    def column_of(values: Values, field: str) -> Array:
        if field == response and roles.event is not None:
            return outcome_labels(values, field)
        if field in (response, exposure, weights):
            return values.numbers(field)
        if field in codes or not values.holds_numbers(field):
            return values.labels(field)
        return values.numbers(
            field, ", or list the field among the categorical ones if it holds categories"
        )

    wanted = [response, *fields, *filter(None, (exposure, weights))]
    reading = _read(source, locator, wanted, column_of, roles.axes, bar, roles.rasters)
    columns, warnings = reading.columns, reading.warnings
    event = None if roles.event is None else event_of(response, columns[response], roles.event)
    variables = terms.describe({field: columns[field] for field in fields})
    design = [terms.term_columns(variable, columns[variable.field]) for variable in variables]
    for variable in variables:
        if variable.reference is not None:
            warnings += terms.category_warnings(variable.field, columns[variable.field])
    from_rasters: dict[str, Array] = {}
    if roles.rasters is not None:
        names = [name for known in variables for name in (known.field, *known.terms)]
        taken = {name.casefold() for name in (INTERCEPT, response, *names)}
        more = roles.rasters.describe(reading.rows.used, taken)
        for variable, more_terms in zip(more, roles.rasters.terms(more, strictly=False)):
            design.append(more_terms[reading.rows.used])
            from_rasters.update(zip(variable.terms, design[-1].T))
        variables = (*variables, *more)
        warnings = warnings + roles.rasters.warnings
    return Sample(
        rows=reading.rows,
        schema=Schema(response, variables, reading.ground, reading.axes, exposure or None, event),
        coords=reading.coords,
        predictors=np.hstack(design),
        response=columns[response] if event is None else 1.0 * (columns[response] == event),
        exposure=columns.get(exposure),
        weights=columns.get(weights),
        from_rasters=from_rasters,
        warnings=warnings,
    )


def _no_data_notes(columns: dict[str, Array], coords: Array) -> list[Note]:
    notes = []
    for field, column in columns.items():
        code = None if terms.is_category(column) else no_data_code(column)
        if code is not None:
            text = (
                f"The field “{field}” holds {code:.10g}, which looks like a code for “no data” "
                "but was used as a real value. If it is a code, set it to NULL and run again."
            )
            notes.append(Note.about(text, np.flatnonzero(column == code)))
    origin = ~coords.any(axis=1)
    others = coords[~origin]
    if origin.any() and len(others) and np.hypot(*others.T).min() > np.ptp(others, axis=0).max():
        text = (
            "Some locations are at (0, 0), far from the rest, which often stands for “unknown”. "
            "They were used as they are; if they are unknown, remove them."
        )
        notes.append(Note.about(text, np.flatnonzero(origin)))
    return notes


def reference_levels(schema: Schema) -> list[str]:
    event = [f"The model is of the chance that “{schema.response}” is “{schema.event}”."]
    return ([] if schema.event is None else event) + [
        f"“{variable.field}” is a category: {quoted(variable.levels)} compared with the "
        f"reference level “{variable.reference}”."
        for variable in schema.variables
        if variable.reference is not None
    ]
