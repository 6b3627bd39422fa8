"""The parts of a report that say, for each predictor, whether its slope varies."""

from __future__ import annotations

from ..engine import Fit, GeneralisedFit, Variation
from ..engine.for_plugin import Array
from ..verdicts import Verdict, changed, interval, is_held_flat, verdict
from ..wording import number, p_cell, p_words, plus_minus
from . import plots
from .page import Block, Picture, Section, Table

_METHOD = (
    "Whether each slope varies was tested by the score of its variance, in a model with a random "
    "surface for each coefficient, a curve for each predictor, and spatially correlated errors of "
    "unequal size, fitted by REML with the approximation of Vecchia (1988). Its null distribution "
    "came from 999 sets of random signs on the whitened residuals."
)
_HIDDEN = (
    " This fit holds it nearly or wholly constant, so its map will not show how. Try the Gaussian "
    "process model."
)


def variation_method(fit: Fit) -> str:
    working = " The model was of the working response, and took its sizes from the working weights."
    return _METHOD + (working if isinstance(fit, GeneralisedFit) else "")


def verdict_findings(fit: Fit, alpha: float, variation: Variation | None = None) -> list[str]:
    """Those on the fit itself, unless another `variation` is given."""
    variation = variation or fit.variation
    if variation is None or not variation.replicates:
        return []
    return [_finding(fit, variation, term, alpha) for term in range(1, len(fit.names))]


def _finding(fit: Fit, variation: Variation, term: int, alpha: float) -> str:
    name = fit.names[term]
    outcome = verdict(variation, term, alpha, fit.n)
    where = "over the map" if len(fit.scales) < 3 else "over the map, or along the further axes"
    varying = p_words(variation.p_values[term])
    bend = variation.curve_p_values[term]
    low, high = (number(bound, 3) for bound in interval(variation, term, alpha, fit.n))
    bounds = f"{100 * (1 - alpha):g}% interval {low} to {high}"
    unit = f"in {changed(fit)} per unit" if isinstance(fit, GeneralisedFit) else "per unit"
    slope = f"{number(variation.coefficients[term], 3)} {unit} ({bounds})"
    if outcome is Verdict.VARIES:
        curved = f" It is curved as well ({p_words(bend)})." if bend <= alpha else ""
        hidden = _HIDDEN if is_held_flat(fit, term) else ""
        return f"The effect of {name} varies {where} ({varying}).{curved}{hidden}"
    steady = f"no evidence that it varies {where} ({varying})"
    if outcome is Verdict.CURVED:
        mean = f"On average it is {slope}."
        return f"The effect of {name} is curved ({p_words(bend)}), with {steady}. {mean}"
    if outcome is Verdict.CONSTANT:
        return f"The effect of {name} is {slope}, with {steady}."
    return f"There is no evident effect of {name}: its slope is {slope}, with {steady}."


def verdict_sections(fit: Fit, alpha: float, variation: Variation | None = None) -> list[Section]:
    tested = variation or fit.variation
    if tested is None or not tested.replicates or len(fit.names) == 1:
        return []
    terms = range(1, len(fit.names))
    rows = [
        [
            fit.names[term],
            verdict(tested, term, alpha, fit.n).value,
            p_cell(tested.p_values[term]),
            p_cell(tested.curve_p_values[term]),
            plus_minus(tested.coefficients[term], tested.standard_errors[term]),
        ]
        for term in terms
    ]
    header = ["Term", "Verdict", "p: it varies", "p: it is curved", "One slope ± standard error"]
    blocks: list[Block] = [
        "Correlated errors and curved effects both make a constant slope look as if it varies. "
        "These tests allow for them, and for the other slopes. They are not corrected for testing "
        "several terms. They come from random draws, so a p value between 0.03 and 0.08 is a "
        "close call.",
        Table(header, rows),
    ]
    curved = [term for term in terms if tested.curve_p_values[term] <= alpha]
    if curved:
        blocks += [
            "The curved effects, beside that of the predictor's mean, ± 2 standard errors. A "
            "transformed predictor, such as its logarithm, may make one straight.",
            plots.gallery(
                lambda: [
                    Picture(fit.names[k], _curve(changed(fit), *tested.curves[k])) for k in curved
                ]
            ),
        ]
    return [Section("Does each slope vary?", blocks)]


def _curve(what: str, values: Array, effects: Array, errors: Array) -> bytes:
    axes = plots.new_axes(height=2.6)
    low = effects - 2 * errors
    high = effects + 2 * errors
    axes.fill_between(values, low, high, color=plots.INK, alpha=0.2, linewidth=0)
    axes.plot(values, effects, color=plots.INK)
    axes.axhline(0, color=plots.FAINT, linewidth=1)
    axes.set(xlabel="The predictor", ylabel=f"Its effect on {what}")
    return plots.png(axes)
