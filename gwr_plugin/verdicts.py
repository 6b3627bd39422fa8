"""What may be said of a fit and its terms, in the words that legends and reports share."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

from .engine import Fit, GeneralisedFit, MultiscaleFit, ProcessFit, Variation
from .engine.for_plugin import WORTHWHILE, critical_t
from .wording import p_words

_NEARLY_ALL = 0.9  # of a slope's departures from the whole map's


class FamilyWords(NamedTuple):
    title: str  # before a model's name
    scale: str  # what exp(η) is, if the link is a logarithm


_FAMILIES = {
    "gaussian": FamilyWords("", ""),
    "poisson": FamilyWords("Poisson", "rate"),
    "negative-binomial": FamilyWords("negative binomial", "rate"),
    "logistic": FamilyWords("logistic", "odds"),
}


def family_words(fit: Fit) -> FamilyWords:
    words = _FAMILIES[fit.method.family]
    return words._replace(title=f"quasi-{words.title}") if fit.method.quasi else words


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
    """Each term's, in words. A process model has none."""
    forms = (term.form for term in fit.terms if term.form != "process")
    return ["linear trend" if form == "plane" else form for form in forms]


def is_held_flat(fit: Fit, term: int) -> bool:
    """Whether the fit leaves this slope hardly any room to vary."""
    shrunk = fit.shrinkage is not None and fit.shrinkage.departures > _NEARLY_ALL
    return shrunk or fit.terms[term].form == "constant"


def slopes_first(fit: Fit) -> list[int]:
    return [*range(1, len(fit.names)), 0]


def changed(fit: Fit) -> str:
    """What a coefficient is the change in."""
    return (
        f"the log {family_words(fit).scale}" if isinstance(fit, GeneralisedFit) else "the response"
    )


def lost(fit: Fit) -> bool:
    """Whether it has a pattern to show, though one regression does as well."""
    return not (fit.is_one_regression or isinstance(fit, ProcessFit)) and fit.gain <= WORTHWHILE


def caveat(fit: Fit) -> str:
    """On the whole model."""
    if lost(fit):
        better = "better" if fit.gain < -WORTHWHILE else "as well"
        return f"One regression fits {better}: distrust this pattern"
    won = fit.is_one_regression and (fit.search or isinstance(fit, MultiscaleFit) or fit.shrinkage)
    return "One regression won the search" if won else ""


def legend_note(fit: Fit, term: int, alpha: float) -> str:
    """A line for the verdict, and one for any caveat."""
    outcome = verdict_of(fit, term, alpha)
    lines = [caveat(fit)]
    if outcome and fit.variation:
        tested = (
            "" if outcome is Verdict.NO_EFFECT else f" ({p_words(fit.variation.p_values[term])})"
        )
        hidden = outcome is Verdict.VARIES and is_held_flat(fit, term)
        lines = [outcome.value + tested, "This fit hardly shows it" if hidden else "", *lines]
    return "\n".join(filter(None, lines))


def is_doubtful(fit: Fit, term: int, alpha: float) -> bool:
    """Whether the pattern on this term's map should not catch the eye."""
    return lost(fit) or verdict_of(fit, term, alpha) not in (None, Verdict.VARIES)
