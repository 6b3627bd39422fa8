"""Refuse a model that the data cannot support anywhere, and say why."""

from __future__ import annotations

import numpy as np

from ..base import blas
from ..base.arrays import Array
from ..base.messages import InputError, quoted
from .data import Data

MOST_PARAMETERS = 200
MOST_AXES = 6
_DEPENDENT = 1e-5  # as the solver's least pivot, which is a square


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
    kept = np.empty(0, dtype=int)
    for column in range(len(gram)):
        shares = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept, column])
        if 1 - shares @ gram[kept, column] > _DEPENDENT**2:
            kept = np.append(kept, column)
        elif column >= first:
            parts = kept[np.abs(shares) > 100 * _DEPENDENT] - first + 1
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
