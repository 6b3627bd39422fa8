"""What a model and its results are called."""

from __future__ import annotations

from ..engine import Fit, MultiscaleFit, ProcessFit
from ..engine.for_plugin import Array
from ..layers.writing.about import About
from ..periods import periods_of
from ..schema import Schema
from ..verdicts import family_words
from ..wording import sentence_case
from .findings import method_name, overall_findings
from .verdict_report import verdict_findings

_MOST_NAMED = 3  # predictors


def model_title(fit: Fit, schema: Schema) -> str:
    scheme = ""
    if isinstance(fit, MultiscaleFit):
        scheme = "mixed" if fit.method.scheme == "mixed" else "multiscale"
    kind = [
        scheme,
        "space-time" if schema.axes else "",
        family_words(fit).title,
        "Gaussian process model" if isinstance(fit, ProcessFit) else "GWR",
    ]
    return f"{sentence_case(' '.join(filter(None, kind)))} of {formula(schema)}"


def formula(schema: Schema) -> str:
    fields = [variable.field for variable in schema.variables]
    if len(fields) > _MOST_NAMED + 1:
        fields = [*fields[:_MOST_NAMED], f"and {len(fields) - _MOST_NAMED} more"]
    return f"{schema.response} on {', '.join(fields)}" if fields else schema.response


def about(
    fit: Fit, schema: Schema, alpha: float, what: str = "", coords: Array | None = None
) -> About:
    """For the model's own layer, or for `what` else was made of it, at `coords`."""
    title = model_title(fit, schema)
    fields = ", ".join(variable.field for variable in schema.variables)
    lines = [
        f"A {method_name(fit)} of {schema.response} on {fields}, from {fit.n:,} observations.",
        *verdict_findings(fit, alpha),
        *overall_findings(fit, schema, None),
    ]
    axis = schema.axes[-1] if schema.axes and coords is not None else None
    periods = periods_of(axis, coords) if axis and coords is not None else ()
    return About(f"{what}: {title}" if what else title, "\n".join(lines), "", axis, periods)
