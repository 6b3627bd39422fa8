"""Predictor fields as terms of the model: numbers as they are, categories as dummies."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ...engine import InputError
from ...engine.for_plugin import INTERCEPT, Array, quoted
from ...schema import Variable
from ..common.naming import unused_name
from .table import IDENTIFIER
from .values import FALSE, TRUE

MOST_LEVELS = 50
_RARE = 2


def is_category(column: Array) -> bool:
    return bool(column.dtype == object)


def missing(column: Array) -> Array:
    return (
        np.array([label is None for label in column]) if is_category(column) else np.isnan(column)
    )


def describe(columns: dict[str, Array]) -> tuple[Variable, ...]:
    """The variables for the used rows of each predictor field."""
    taken = {INTERCEPT} | {field.casefold() for field in columns}
    variables = []
    for field, column in columns.items():
        term_name = unused_name(field, taken) if field == INTERCEPT else field
        if not is_category(column):
            _check_not_identifier(field, column)
            variables.append(Variable(field, (term_name,)))
            continue
        reference, levels = _levels(field, column)
        terms = (
            [term_name]
            if levels == (TRUE,)
            else [unused_name(f"{field}_{x}", taken) for x in levels]
        )
        variables.append(Variable(field, tuple(terms), levels, reference))
    return tuple(variables)


def term_columns(variable: Variable, column: Array) -> Array:
    """(rows, terms); NaN for a label that is not one of the variable's."""
    if variable.reference is None:
        return column[:, None]
    dummies = np.column_stack([column == level for level in variable.levels])
    seen = dummies.any(axis=1) | (column == variable.reference)
    return np.where(seen[:, None], dummies, np.nan)


def _levels(field: str, labels: Array) -> tuple[str, tuple[str, ...]]:
    counts = Counter(labels)
    if len(counts) == 1:
        raise InputError(
            f"The field “{field}” is “{labels[0]}” in every row used, so its effect cannot be "
            "told from the intercept. Remove it from the predictors."
        )
    if len(counts) > min(MOST_LEVELS, max(2, len(labels) / 3)):
        raise InputError(
            f"The field “{field}” has {len(counts):,} different values in {len(labels):,} rows "
            f"({quoted(sorted(counts))}), so it looks like an identifier, not a category. Remove "
            f"it from the predictors, or group its values into a few categories ({MOST_LEVELS} at "
            "most). If it is meant to hold numbers, remove the text from them."
        )
    # The commonest level is the likeliest to be in every window.
    commonest = min(counts, key=lambda level: (-counts[level], level))
    reference = FALSE if set(counts) == {FALSE, TRUE} else commonest
    return reference, tuple(sorted(set(counts) - {reference}))


def _check_not_identifier(field: str, numbers: Array) -> None:
    whole = (numbers == numbers.round()).all()
    if IDENTIFIER.fullmatch(field) and whole and len(np.unique(numbers)) == len(numbers):
        raise InputError(
            f"The field “{field}” looks like an identifier: it has another whole number in every "
            "row. Remove it from the predictors or, if it is a measurement, rename it."
        )


def category_warnings(field: str, labels: Array) -> list[str]:
    counts, warnings = Counter(labels), []
    bare = {label: label.casefold().rstrip(".,;") for label in counts}
    spellings = Counter(bare.values())
    twins = sorted(label for label in counts if spellings[bare[label]] > 1)
    if twins:
        warnings.append(
            f"In the field “{field}”, {quoted(twins)} differ only in capitals or punctuation, and "
            "were taken as separate categories. If they are one, spell them alike."
        )
    rare = sorted(label for label in counts if counts[label] <= _RARE and label not in twins)
    if rare:
        warnings.append(
            f"In the field “{field}”, only one or two rows have {quoted(rare)}. Correct it if it "
            "is a misspelling; otherwise merge it with another category."
        )
    return warnings
