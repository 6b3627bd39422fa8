"""What may be said of a fit and its terms, in the words that legends and reports share."""

from __future__ import annotations

import math
from enum import Enum

from .engine import Fit, Variation
from .engine.for_plugin import WORTHWHILE, critical_t
from .wording import p_words

_NEARLY_ALL = 0.9  # of a slope's departures from the whole map's


class Verdict(Enum):
    VARIES = "Varies"
    CURVED = "Curved effect; no evidence that it varies"
    CONSTANT = "No evidence that it varies"
    NO_EFFECT = "No evident effect"


def interval(variation: Variation, term: int, alpha: float, rows: int) -> tuple[float, float]:
    """Of the term's one coefficient."""
    margin = critical_t(1 - alpha, rows - len(variation.names)) * variation.standard_errors[term]
    return variation.coefficients[term] - margin, variation.coefficients[term] + margin


def verdict(variation: Variation, term: int, alpha: float, rows: int) -> Verdict:
    if variation.p_values[term] <= alpha:
        return Verdict.VARIES
    if variation.curve_p_values[term] <= alpha:
        return Verdict.CURVED
    low, high = interval(variation, term, alpha, rows)
    return Verdict.NO_EFFECT if low < 0 < high else Verdict.CONSTANT


def verdict_of(fit: Fit, term: int, alpha: float) -> Verdict | None:
    """None for the intercept, and for a fit that was not tested."""
    return verdict(fit.variation, term, alpha, fit.n) if fit.variation and term else None


def forms_of(fit: Fit) -> list[str]:
    """Each term's. A process model has none."""
    return [
        "local" if math.isfinite(windows.bandwidth) else "linear trend" if degree else "constant"
        for windows, degree in fit.smoother.term_windows()
    ]


def is_held_flat(fit: Fit, term: int) -> bool:
    """Whether the fit leaves this slope hardly any room to vary."""
    shrunk = fit.shrinkage is not None and fit.shrinkage.departures > _NEARLY_ALL
    return not fit.process and (shrunk or forms_of(fit)[term] == "constant")


def slopes_first(fit: Fit) -> list[int]:
    return [*range(1, len(fit.names)), 0]


def changed(fit: Fit) -> str:
    """What a coefficient is the change in."""
    return f"the log {fit.settings.family.scale}" if fit.glm else "the response"


def lost(fit: Fit) -> bool:
    """Whether it has a pattern to show, though one regression does as well."""
    return not (fit.is_one_regression or fit.process) and fit.gain <= WORTHWHILE


def caveat(fit: Fit) -> str:
    """On the whole model."""
    if lost(fit):
        better = "better" if fit.gain < -WORTHWHILE else "as well"
        return f"One regression fits {better}: distrust this pattern"
    won = fit.is_one_regression and (fit.search or fit.per_term or fit.shrinkage)
    return "One regression won the search" if won else ""


def legend_note(fit: Fit, term: int, alpha: float) -> str:
    """A line for the verdict, and one for any caveat."""
    found = verdict_of(fit, term, alpha)
    lines = [caveat(fit)]
    if found and fit.variation:
        tested = "" if found is Verdict.NO_EFFECT else f" ({p_words(fit.variation.p_values[term])})"
        hidden = found is Verdict.VARIES and is_held_flat(fit, term)
        lines = [found.value + tested, "This fit hardly shows it" if hidden else "", *lines]
    return "\n".join(filter(None, lines))


def is_doubtful(fit: Fit, term: int, alpha: float) -> bool:
    """Whether the pattern on this term's map should not catch the eye."""
    return lost(fit) or verdict_of(fit, term, alpha) not in (None, Verdict.VARIES)
