"""Terms as users name them: by field, and in the table of bandwidths to hold."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from ...engine import InputError, MultiscaleFit
from ...engine.for_plugin import INTERCEPT, quoted
from ...schema import Schema
from ...wording import pairs_text

_CONSTANT = "constant"
_TREND = ("trend", "global", "plane", "inf", "infinite")


def terms_of(names: Sequence[str], schema: Schema) -> list[str]:
    """A category's field stands for all its terms."""
    known = {variable.field: variable.terms for variable in schema.variables}
    known |= {term: (term,) for term in [INTERCEPT, *schema.terms]}
    for name in names:
        if name not in known:
            raise InputError(f"“{name}” is not a predictor. Choose from {quoted(known)}.")
    return [term for name in names for term in known[name]]


def held_terms(table: Mapping[str, str], schema: Schema) -> tuple[list[float | None], list[str]]:
    """Each term's bandwidth or None, and the constant terms."""
    bandwidths: dict[str, float | None] = dict.fromkeys([INTERCEPT, *schema.terms])
    constant = []
    for name, typed in table.items():
        text = typed.strip().casefold()
        for term in terms_of([name], schema):
            if text == _CONSTANT:
                constant.append(term)
                continue
            try:
                bandwidths[term] = math.inf if text in _TREND else float(text)
            except ValueError:
                raise InputError(
                    f"The bandwidth for “{name}”, “{text}”, cannot be read. Give a number with a "
                    "decimal point, “constant” or “trend”."
                ) from None
    return list(bandwidths.values()), constant


def held_text(fit: MultiscaleFit) -> str:
    """The fit's bandwidths, as Processing writes the table that would hold them."""
    return pairs_text(
        (name, f"{bandwidth:.17g}" if form == "local" else form)
        for name, bandwidth, form in zip(fit.names, fit.bandwidths, fit.forms)
    )
