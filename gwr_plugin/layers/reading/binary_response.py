"""A yes/no response, however it is written."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ...engine import InputError
from ...engine.for_plugin import Array, listing, quoted
from .values import FALSE, TRUE, Values

_USUAL_EVENTS = ("1", TRUE, "y", "t", "present", "presence", "positive", "case")


def outcome_labels(values: Values, field: str) -> Array:
    """Numbers go through their own reader, so that 1, 1.0 and 1,0 are one label."""
    if not values.holds_numbers(field):
        return values.labels(field)
    numbers = values.numbers(field)
    return np.array([None if np.isnan(x) else f"{x:.15g}" for x in numbers], dtype=object)


def event_of(field: str, labels: Array, given: str) -> str:
    counts = Counter(labels)
    if len(counts) != 2:
        listed = listing([f"“{label}” ({count:,} rows)" for label, count in counts.most_common()])
        raise InputError(
            f"A logistic model needs exactly two values in “{field}”, but it has {len(counts):,}: "
            f"{listed}. Correct the others, or choose another kind of model."
        )
    spellings = {label.casefold(): label for label in counts}
    if TRUE in counts:
        spellings |= {"yes": TRUE, "no": FALSE}
    if given and given.strip().casefold() not in spellings:
        raise InputError(f"“{given}” is not a value of “{field}”. Choose from {quoted(counts)}.")
    usual = [label for label in _USUAL_EVENTS if label in spellings and "2" not in counts]
    rarer = min(counts, key=lambda label: (counts[label], label))
    return str(spellings.get(given.strip().casefold() or next(iter(usual), ""), rarer))
