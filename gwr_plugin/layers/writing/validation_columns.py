"""Held-out predictions as output fields."""

from __future__ import annotations

from ...engine import Fit, Validation
from ...schema import Schema
from .columns import Column, time_columns


def validation_columns(
    held_out: Validation, fit: Fit, schema: Schema, level: float
) -> list[Column]:
    response = schema.response
    interval = f"bound of the {100 * level:g}% interval"
    return [
        Column("observed", None, f"Observed {response}", fit.response),
        Column("predicted", None, f"Predicted {response}", held_out.predicted),
        Column("error", None, "Held-out error", held_out.errors, response),
        Column("pred_lower", None, f"Lower {interval}", held_out.lower),
        Column("pred_upper", None, f"Upper {interval}", held_out.upper),
        Column("ols_error", None, "Held-out error of OLS", held_out.ols.errors, response),
        Column("fold", None, "Fold", held_out.folds + 1.0),
        *time_columns(fit.coords, schema),
    ]
