"""Terms as users name them: by field, and in the table of bandwidths to hold."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..engine.data import INTERCEPT
from ..engine.messages import InputError, quoted
from ..engine.results import MultiscaleFit
from ..schema import Schema

_CONSTANT, _GLOBAL = "constant", ("global", "plane", "inf", "infinite")


def terms_of(names: Sequence[str], schema: Schema) -> list[str]:
    """A category's field stands for all its terms."""
    known = {variable.field: variable.terms for variable in schema.variables}
    known |= {term: (term,) for term in [INTERCEPT, *schema.terms]}
    for name in names:
        if name not in known:
            raise InputError(f"“{name}” is not a predictor. Choose from {quoted(known)}.")
    return [term for name in names for term in known[name]]


def held_terms(cells: Sequence[str], schema: Schema) -> tuple[list[float | None], list[str]]:
    """From a table's cells, row by row: each term's bandwidth or None, and the constant terms."""
    bandwidths: dict[str, float | None] = dict.fromkeys([INTERCEPT, *schema.terms])
    constant = []
    if len(cells) % 2 and any(cells):
        raise InputError("The bandwidths to hold must come in pairs: a term, then its bandwidth.")
    for name, text in zip(cells[::2], (cell.strip().casefold() for cell in cells[1::2])):
        for term in terms_of([name], schema) if text else []:
            if text == _CONSTANT:
                constant.append(term)
                continue
            try:
                bandwidths[term] = math.inf if text in _GLOBAL else float(text)
            except ValueError:
                raise InputError(
                    f"The bandwidth for “{name}”, “{text}”, cannot be read. Give a number with a "
                    "decimal point, “constant” or “global”."
                ) from None
    return list(bandwidths.values()), constant


def held_text(fit: MultiscaleFit) -> str:
    """The fit's bandwidths, as Processing writes the table that would hold them."""
    return ",".join(
        f"{name},{f'{bandwidth:.17g}' if form == 'local' else form}"
        for name, bandwidth, form in zip(fit.names, fit.bandwidths, fit.forms)
    )
