"""Numbers and settings in the words that the log, the legends and the report share."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable

from .schema import Ground

CRITERION_NAMES = {
    "aicc": "AICc",
    "cv": "CV",
    "gcv": "GCV",
    "aic": "AIC",
    "bic": "BIC",
    "sites": "the error at sites left out",
}
RELOAD = "add it with Layer ▸ Add Layer ▸ Add Delimited Text Layer"
_PASSWORD = re.compile(
    r"""(?<=password=)(?:(\\?['"]).*?(?<!\\)\1(?=[\s'",)]|$)|[^\s'"&]+)"""  # in a connection string
    r"""|(?<=pwd=)[^;\s]+""",
    re.IGNORECASE,
)
_URL_PASSWORD = re.compile(r"(\w://[^\s/:@]*:)[^\s/]+(?=@)")


def without_passwords(text: str) -> str:
    """A database layer's source can hold one, and logs and reports get passed on."""
    return _URL_PASSWORD.sub(r"\1…", _PASSWORD.sub("…", text))


def number(value: float, digits: int = 4) -> str:
    """About `digits` significant digits, with a true minus sign, and a dash for no value."""
    if not math.isfinite(value):
        return "–"
    if value and not 1e-4 <= abs(value) < 1e10:
        text = f"{value:.{digits - 1}e}"
    else:
        decimals = digits - 1 - math.floor(math.log10(abs(value) or 1))
        text = f"{value + 0.0:,.{max(decimals, 0)}f}"
    return text.replace("-", "−")


def fixed(value: float, decimals: int) -> str:
    return f"{value:,.{decimals}f}".replace("-", "−") if math.isfinite(value) else "–"


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def p_words(p_value: float) -> str:
    if p_value < 0.001:
        return "p < 0.001"
    return f"p = {p_value:.3f}" if p_value < 0.01 else f"p = {number(p_value, 2)}"


def p_cell(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else fixed(p_value, 3)


def plus_minus(value: float, error: float) -> str:
    """Both to the decimal of the error's second digit."""
    decimals = 1 - math.floor(math.log10(error)) if 0 < error < math.inf else 3
    return " ± ".join(fixed(amount, max(decimals, 0)) for amount in (value, error))


def percent(share: float) -> str:
    """Never rounded to 0% or 100% unless it is that."""
    if 0 < share < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def bandwidth_words(bandwidth: float, adaptive: bool, ground: Ground) -> str:
    if math.isinf(bandwidth):
        return "infinite"
    return f"{bandwidth:,.0f} neighbours" if adaptive else f"{number(bandwidth)} {ground.unit}"


def pairs_text(pairs: Iterable[tuple[str, str]]) -> str:
    """A table of two columns as one line of CSV, so that a name may hold a comma."""
    line = io.StringIO()
    csv.writer(line).writerow(cell for pair in pairs for cell in pair)
    return line.getvalue().removesuffix("\r\n")


def cells_of(text: str) -> list[str]:
    """The inverse of `pairs_text`."""
    return next(csv.reader([text]), [])
