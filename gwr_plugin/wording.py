"""Numbers and settings in the words that the log, the legends and the report share."""

from __future__ import annotations

import math

from .schema import Ground

CRITERION_NAMES = {"aicc": "AICc", "cv": "CV", "gcv": "GCV", "aic": "AIC", "bic": "BIC"}
RELOAD = "add it with Layer ▸ Add Layer ▸ Add Delimited Text Layer"
TEXT_FILE_HINT = (
    "QGIS misreads a text file that has a title or empty lines above its header, an encoding other "
    f"than UTF-8, or an unusual separator: save it as a plain UTF-8 CSV, or {RELOAD} and set those."
)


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


def p_words(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {number(p_value, 2)}"


def percent(share: float) -> str:
    """Never rounded to 0% or 100% unless it is that."""
    if 0 < share < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def bandwidth_words(bandwidth: float, adaptive: bool, ground: Ground) -> str:
    if math.isinf(bandwidth):
        return "infinite (global)"
    return f"{bandwidth:,.0f} neighbours" if adaptive else f"{number(bandwidth)} {ground.unit}"
