"""The data of a fit, converted and checked at the entrance, so that inner code can trust them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base import blas
from ..base.arrays import Array, read_only
from ..base.messages import InputError, quoted
from ..geometry.sites import Sites

INTERCEPT = "intercept"
OPTIONAL_COLUMNS = "exposure", "weights", "robust_weights"
_BY_ROW = "terms", "response", *OPTIONAL_COLUMNS

MOST_PARAMETERS = 200
MOST_AXES = 6
_LARGEST = 1e60  # fourth powers must stay finite
_DEPENDENT = 1e-5  # as the solver's least pivot, which is a square


@dataclass(frozen=True, eq=False)
class Data:
    coords: Array  # (n, d)
    terms: Array  # (n, p), ones first
    response: Array  # (n,)
    names: tuple[str, ...]  # (p,)
    response_name: str
    sites: Sites
    labels: tuple[str, ...] = ()  # the predictors' columns in the user's table, if it had any
    exposure: Array | None = None
    weights: Array | None = None  # the user's, with mean 1
    robust_weights: Array | None = None  # from 0 for an outlier to 1

    def __post_init__(self) -> None:
        read_only(self)

    @property
    def offsets(self) -> Array:
        return np.zeros(len(self.response)) if self.exposure is None else np.log(self.exposure)

    @cached_property
    def fit_weights(self) -> Array | None:
        """None if all rows count alike, which spares the solver a step."""
        factors = [factor for factor in (self.weights, self.robust_weights) if factor is not None]
        return np.prod(factors, axis=0) if factors else None

    @property
    def row_weights(self) -> Array:
        weights = self.fit_weights
        return np.ones(len(self.response)) if weights is None else weights

    def mean(self, values: Array) -> Array:
        """Over the rows, with their weights."""
        weights = self.row_weights
        return np.asarray(weights @ values / weights.sum())

    def deviation(self, values: Array) -> Array:
        return np.sqrt(self.mean(np.square(values - self.mean(values))))

    def unwhitened(self, errors: Array) -> Array:
        """Errors (n, r) of rows with weight 1, as these rows would have them; 0 without weight."""
        weights = self.row_weights[:, None]
        return errors / np.sqrt(np.where(weights > 0, weights, np.inf))

    def standardising(self, with_response: bool) -> tuple[Array, float]:
        """A (p, p) matrix from coefficients to standardised ones, and the intercept's shift."""
        columns = np.column_stack([self.response, self.terms[:, 1:]])
        means = self.mean(columns)
        deviations = self.deviation(columns)
        if not with_response:  # a link's scale has no unit
            means[0], deviations[0] = 0.0, 1.0
        matrix = np.diag(np.append(1.0, deviations[1:]))
        matrix[0, 1:] = means[1:]
        return matrix / deviations[0], float(-means[0] / deviations[0])

    def shuffled(self, order: Array) -> Data:
        """The rows in another order, at the same places."""
        arrays: dict[str, Any] = {name: getattr(self, name) for name in _BY_ROW}
        return replace(self, **{name: a[order] for name, a in arrays.items() if a is not None})

    def subset(self, rows: Array) -> Data:
        return replace(self.shuffled(rows), coords=self.coords[rows], sites=self.sites.subset(rows))


def checked_data(
    coords: Any,
    predictors: Any,
    response: Any,
    *,
    names: Sequence[str] | None,
    response_name: str | None = None,
    great_circle: bool = False,
    exposure: Any = None,
    weights: Any = None,
) -> Data:
    places = checked_coords(coords, great_circle)
    columns, names = checked_predictors(predictors, names, len(places))
    response_name = str(response_name or getattr(response, "name", None) or "y")
    weights = _checked_positive(weights, "weights", len(places))
    return Data(
        coords=places,
        terms=with_ones(columns),
        response=checked_column(response, "y", len(places), response_name),
        names=(INTERCEPT, *names),
        response_name=response_name,
        sites=Sites(places, great_circle),
        labels=column_labels(predictors),
        exposure=_checked_positive(exposure, "exposure", len(places)),
        weights=None if weights is None else weights / weights.mean(),
    )


def checked_coords(coords: Any, great_circle: bool) -> Array:
    array = numbers(coords, "coords")
    check_finite(np.abs(array).max(axis=1, initial=0.0)[:, None], ["coords"])
    if array.shape[1] < (2 if great_circle else 1):
        raise InputError(f"coords has {array.shape[1]} column(s). Give one for each axis.")
    if great_circle:
        outside = (np.abs(array[:, :2]) > (360, 90)).any(axis=1)
        if outside.any():
            raise InputError(
                "The locations are taken as longitude and latitude, but some lie outside ±360° "
                "and ±90°. Check the CRS, and that longitude comes first.",
                np.flatnonzero(outside),
            )
    return array


def checked_predictors(
    values: Any, names: Sequence[str] | None, rows: int
) -> tuple[Array, list[str]]:
    columns = np.empty((rows, 0)) if values is None else numbers(values, "X")
    check_rows("X", columns, rows)
    labels = _names(values, names, columns.shape[1])
    check_finite(columns, labels)
    return columns, labels


def checked_column(values: Any, name: str, rows: int, label: str | None = None) -> Array:
    column = numbers(values, name)
    check_rows(name, column, rows)
    if column.shape[1] != 1:
        raise InputError(f"{name} must be one column; it has {column.shape[1]}.")
    check_finite(column, [label or name])
    return column[:, 0]


def _checked_positive(values: Any, name: str, rows: int) -> Array | None:
    column = None if values is None else checked_column(values, name, rows)
    if column is not None and (column <= 0).any():
        raise InputError(
            f"The {name} must be above zero. Correct or empty those values, or leave the rows out.",
            np.flatnonzero(column <= 0),
        )
    return column


def numbers(values: Any, name: str) -> Array:
    """A private (n, columns) copy of anything array-like. Masked entries become NaN."""
    try:
        if np.iscomplexobj(values) or np.asarray(values).dtype.kind in "mM":
            raise TypeError("it holds dates or complex numbers")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} cannot be read as a table of numbers ({error}). Convert text to numbers, "
            "and categories to columns of 0 and 1."
        ) from None
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must have one row an observation; its shape is {array.shape}.")
    return array[:, None] if array.ndim == 1 else array


def check_finite(columns: Array, names: Sequence[str]) -> None:
    bad = ~(np.abs(columns) < _LARGEST)
    if bad.any():
        raise InputError(
            "There are missing, infinite or absurdly large values in "
            f"{quoted(name for name, column in zip(names, bad.T) if column.any())}. "
            "Leave those rows out, or fill them in.",
            np.flatnonzero(bad.any(axis=1)),
        )


def check_rows(name: str, array: Array, rows: int) -> None:
    if len(array) != rows:
        raise InputError(
            f"{name} has {len(array):,} rows but coords has {rows:,}. Give one row for each "
            "location, in the same order."
        )


def with_ones(predictors: Array) -> Array:
    return np.column_stack([np.ones(len(predictors)), predictors])


def column_labels(table: Any) -> tuple[str, ...]:
    return tuple(str(label) for label in getattr(table, "columns", ()))


def _names(predictors: Any, names: Sequence[str] | None, count: int) -> list[str]:
    if names is None:
        names = getattr(predictors, "columns", None)
    if names is None and count == 1 and getattr(predictors, "name", None):
        names = [predictors.name]
    if names is None:
        return [f"x{number + 1}" for number in range(count)]
    labels = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(labels) != count or len({INTERCEPT, *labels}) <= count:
        raise InputError(
            f"names must give each of the {count} columns of X a name of its own, other than "
            f"“{INTERCEPT}”; got {labels}."
        )
    return labels


def check_design(data: Data, degree: int) -> None:
    _check_size(data, degree)
    if not np.ptp(data.coords, axis=0).any():
        raise InputError(
            "All the observations are at one location, so nothing can vary over space. "
            "Check the geometry or the coordinate fields."
        )
    if _constant(data.response[:, None])[0]:
        raise InputError(
            f"The response “{data.response_name}” is {data.response[0]:.10g} in every row, so "
            "there is nothing to explain. Choose another response."
        )
    predictors = data.terms[:, 1:]
    names = np.array(data.names[1:], dtype=object)
    constant = _constant(predictors)
    if constant.any():
        raise InputError(
            f"{quoted(names[constant])}: the value is the same in every row used, so its effect "
            "cannot be told from the intercept. Remove it from the predictors."
        )
    copies = (predictors == data.response[:, None]).all(axis=0)
    if copies.any():
        raise InputError(
            f"The predictor {quoted(names[copies])} has the very values of the response "
            f"“{data.response_name}”. Remove it from the predictors."
        )
    with blas.held_for_a_run():
        _check_dependence(data, degree)


def _check_size(data: Data, degree: int) -> None:
    rows, terms = data.terms.shape
    axes = data.coords.shape[1]
    if axes > MOST_AXES:
        raise InputError(f"The locations have {axes} axes; the limit is {MOST_AXES}. Use fewer.")
    size = terms * (1 + degree * axes)
    other_way = ", or the basic method" if degree else ""
    if size > MOST_PARAMETERS:
        raise InputError(
            f"{terms} terms make {size} parameters at each location; the limit is "
            f"{MOST_PARAMETERS}. Use fewer predictors or categories{other_way}."
        )
    if rows < size + 3:
        raise InputError(
            f"There are {rows} usable rows, but {terms} terms make {size} parameters at each "
            f"location, which needs at least {size + 3} rows (and many more to be of use). "
            f"Use more data or fewer predictors{other_way}."
        )


def _constant(columns: Array) -> Array:
    return np.ptp(columns, axis=0) <= 1e-13 * np.abs(columns).max(axis=0)


def _check_dependence(data: Data, degree: int) -> None:
    # A local linear intercept already has a slope along each axis.
    axes = data.coords[:, ~_constant(data.coords)] if degree else data.coords[:, :0]
    columns = np.column_stack([axes, data.terms[:, 1:]])
    columns = columns - columns.mean(axis=0)
    columns /= np.linalg.norm(columns, axis=0)
    gram = columns.T @ columns
    first = axes.shape[1]
    independent = np.empty(0, dtype=int)
    for column in range(len(gram)):
        shares = np.linalg.solve(gram[np.ix_(independent, independent)], gram[independent, column])
        if 1 - shares @ gram[independent, column] > _DEPENDENT**2:
            independent = np.append(independent, column)
        elif column >= first:
            parts = independent[np.abs(shares) > 100 * _DEPENDENT] - first + 1
            raise _dependence_error(data.names[column - first + 1], data.names, parts)


def _dependence_error(name: str, names: tuple[str, ...], parts: Array) -> InputError:
    others = quoted(names[part] for part in parts if part > 0)
    if (parts > 0).all():
        return InputError(
            f"“{name}” is an exact linear function of {others}, so their effects cannot be told "
            "apart. Remove one of them from the predictors."
        )
    return InputError(
        f"“{name}” is an exact linear function of the coordinates{others and ' and ' + others}, "
        "whose trend a local linear fit already has. Remove it, or use the basic method."
    )


def separation_error(data: Data) -> InputError:
    """For a likelihood that has no finite maximum."""
    events = data.response > 0
    text = "The predictors together separate"
    with_event, without = data.terms[events, 1:], data.terms[~events, 1:]
    apart = (with_event.min(axis=0) >= without.max(axis=0, initial=-np.inf)) | (
        with_event.max(axis=0) <= without.min(axis=0, initial=np.inf)
    )
    if apart.any():
        text = f"{quoted(np.array(data.names[1:], dtype=object)[apart])} separates"
    return InputError(
        f"{text} the rows where “{data.response_name}” is zero from the others, so no estimate is "
        "finite. Remove a predictor that gives the outcome away, or merge a category that has only "
        "one outcome."
    )
