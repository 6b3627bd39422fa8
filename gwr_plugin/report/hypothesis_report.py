"""The report on a test."""

from __future__ import annotations

import math

from ..engine import Fit, FTest, LeungOutcome, Outcome, Variation
from ..wording import fixed, number, p_words
from .findings import method_name
from .page import Block, Page, Section, Table
from .run import Run
from .verdict_report import variation_method, verdict_findings, verdict_sections

_BOOTSTRAP = (
    "Residual bootstrap: responses are drawn from a model in which this coefficient {} while the "
    "others stay as fitted, and the statistic is the best fall, over several bandwidths, in the "
    "residual sum of squares when it is freed."
)
_SHUFFLE = (
    "Monte Carlo test (Brunsdon, Fotheringham and Charlton 1996): the observations are shuffled "
    "among the locations, and {} is compared with the data's."
)
# The title, what a small p value shows of a coefficient, and the method.
_TESTS = {
    "constant": (
        "Does each coefficient vary?",
        "varies over space",
        _BOOTSTRAP.format("is constant"),
    ),
    "plane": (
        "Is each coefficient a linear trend?",
        "is curved",
        _BOOTSTRAP.format("is a linear trend"),
    ),
    "no-x": (
        "Does each coefficient depend on x?",
        "depends on x",
        _BOOTSTRAP.format("is a curve in y"),
    ),
    "no-y": (
        "Does each coefficient depend on y?",
        "depends on y",
        _BOOTSTRAP.format("is a curve in x"),
    ),
    "leung": (
        "Leung's F tests",
        "varies over space",
        "The F1, F2 and F3 tests of Leung, Mei and Zhang (2000). F3's degrees of freedom use the "
        "trace of the squared matrix, so its p values are larger than spgwr's and GWmodel's.",
    ),
    "spread": (
        "Monte Carlo test of each coefficient's spread",
        "varies over space",
        _SHUFFLE.format("each coefficient's standard deviation over the map"),
    ),
    "bandwidth": ("Monte Carlo test of the bandwidth", "", _SHUFFLE.format("the best bandwidth")),
}
_ASSUMED = (
    "This test assumes independent errors and straight effects. Where either fails, as on most "
    "real data, it takes that for a slope that varies. The test of variation allows for both."
)
_CAUTIONS = {
    "leung": (
        "These tests ignore that the bandwidth was searched. F1 is far too cautious, and F3 can "
        "reject too often when another coefficient varies."
    ),
    "spread": (
        "Shuffling tests the hypothesis that no coefficient varies, so it cannot cleanly tell "
        "which one does."
    ),
}


def cautions(test: str) -> list[str]:
    if test == "variation":
        return []
    return [_ASSUMED, *([_CAUTIONS[test]] if test in _CAUTIONS else [])]


def outcome_findings(test: str, outcome: Outcome, fit: Fit, alpha: float) -> list[str]:
    if isinstance(outcome, Variation):
        return verdict_findings(fit, alpha, outcome) or ["No slope could be tested."]
    if test == "bandwidth":
        p = float(outcome.p_values[0])
        if p <= alpha:
            return [
                f"The best bandwidth is narrower than chance would give ({p_words(p)}): something "
                "varies over space."
            ]
        return [
            f"Shuffled data often give as narrow a bandwidth ({p_words(p)}): there is no evidence "
            "that anything varies."
        ]
    claim, findings = _TESTS[test][1], []
    for name, p in zip(outcome.names, outcome.p_values.tolist()):
        if math.isnan(p):
            findings.append(
                f"The coefficient of {name} was not tested: it is held constant, or the "
                "model gives nothing to test it by."
            )
        elif p <= alpha:
            findings.append(f"The coefficient of {name} {claim} ({p_words(p)}).")
        else:
            findings.append(
                f"There is no evidence that the coefficient of {name} {claim} ({p_words(p)})."
            )
    if isinstance(outcome, LeungOutcome):
        verdict = "fits" if outcome.f2.p_value <= alpha else "is not shown to fit"
        findings.insert(
            0,
            f"By F2, the local model {verdict} better than one regression "
            f"({p_words(outcome.f2.p_value)}).",
        )
    return findings


def outcome_page(test: str, outcome: Outcome, fit: Fit, alpha: float, run: Run) -> Page:
    findings = outcome_findings(test, outcome, fit, alpha)
    if isinstance(outcome, Variation):
        sections = [
            *verdict_sections(fit, alpha, outcome),
            *run.closing_sections([variation_method(fit)]),
        ]
        return Page(
            f"Do the slopes for {fit.response_name} vary?", findings, run.warnings, sections
        )
    title, _, method = _TESTS[test]
    about = f"The model is a {method_name(fit)} of {fit.response_name}, on {fit.n:,} observations."
    if outcome.replicates:
        least = number(1 / (outcome.replicates + 1), 2)
        about += f" With {outcome.replicates:,} replicates, no p value can be below {least}."
    about += " The p values are not corrected for testing several terms."
    sections = [Section("Results", [about, *_tables(outcome)]), *run.closing_sections([method])]
    return Page(title, findings, run.warnings, sections)


def _tables(outcome: Outcome) -> list[Block]:
    results = list(zip(outcome.names, outcome.statistics, outcome.p_values))
    if not isinstance(outcome, LeungOutcome):
        rows = [[name, number(statistic), number(p, 2)] for name, statistic, p in results]
        return [Table(["", "Statistic", "p value"], rows)]
    tests = {"F1": outcome.f1, "F2": outcome.f2}
    tests |= {
        f"F3, {name}": FTest(f, tuple(df), p) for (name, f, p), df in zip(results, outcome.df)
    }
    rows = [
        [name, number(f.statistic), *(fixed(df, 1) for df in f.df), number(f.p_value, 2)]
        for name, f in tests.items()
    ]
    table = Table(["", "F", "Numerator df", "Denominator df", "p value"], rows)
    return [table] if outcome.exact else [table, "The traces were estimated by simulation."]
