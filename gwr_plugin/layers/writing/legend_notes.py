"""The verdicts on a fit, attached to the fields that are mapped."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...engine import Fit
from ...verdicts import Verdict, is_doubtful, legend_note, verdict_of
from ...wording import percent
from .columns import Column

_LEVELS = ("b", "ratio")
_RATES = ("dx", "dy", "dt", "dz")
_WORTH_TELLING = 0.1  # of a rate, shrunk away


def with_notes(columns: Sequence[Column], fit: Fit, alpha: float) -> list[Column]:
    shrunk = fit.shrinkage.gradients if fit.shrinkage and not fit.is_one_regression else 0.0

    def noted(column: Column) -> Column:
        if column.term is None or column.role not in _LEVELS + _RATES:
            return column
        term = fit.names.index(column.term)
        note = legend_note(fit, term, alpha)
        if column.role in _RATES and shrunk > _WORTH_TELLING:
            note = f"{note}\nRates are shrunk towards zero, by {percent(shrunk)}".strip()
        varies = verdict_of(fit, term, alpha) is Verdict.VARIES
        return replace(column, note=note, doubtful=is_doubtful(fit, term, alpha), leading=varies)

    return [noted(column) for column in columns]
