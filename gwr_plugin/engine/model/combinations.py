"""The options that do not go together, and the cures that are left to advise.

Every combination that is not refused here works.
"""

from __future__ import annotations

from collections.abc import Collection

from ..base.messages import InputError, listing

_WORDS = {
    "gaussian": "a Gaussian model",
    "poisson": "a Poisson model",
    "logistic": "a logistic model",
    "negative-binomial": "a negative binomial model",
    "exposure": "an exposure",
    "quasi": "quasi-Poisson",
    "weights": "weights",
    "robust": "a robust fit",
    "ridge": "a ridge",
    "heteroscedastic": "heteroscedastic errors",
    "plug_in": "a plug-in bandwidth",
    "searched scales": "searched scales",
    "past_only": "a past-only fit",
    "stabilised": "the stabilised method",
    "by_site": "a search that leaves out sites",
    "rounds": "a limit on rounds",
    "basic": "the basic method",
    "multiscale": "a multiscale model",
    "mixed": "a mixed model",
    "conditional": "the conditional scheme",
    "two-stage": "the two-stage scheme",
    "double": "the double scheme",
    "process": "the process model",
    "bootstrap": "the bootstrap tests",
    "shape": "tests of a coefficient's shape",
    "leung": "Leung's tests",
    "bias": "an estimate of the bias",
    "monte carlo": "the Monte Carlo tests",
}

_LIKELIHOOD = "poisson", "logistic", "negative-binomial"
PUBLISHED = "conditional", "two-stage", "double"  # Leong and Yue's schemes
_PER_TERM = "multiscale", "mixed", *PUBLISHED
_CONSTANCY = "Use the bootstrap test of constancy."
_VARIATION = "Use the test of variation."

# None of the first options can be used with any of the second. The third entry is the cure.
_REFUSED: tuple[tuple[Collection[str], Collection[str], str], ...] = (
    (["exposure", "quasi"], ["gaussian", "logistic"], "That is for counts only; leave it out."),
    (["quasi"], ["negative-binomial"], "Both allow for overdispersion; choose one of the two."),
    (["weights", "robust", "ridge", "heteroscedastic", "plug_in"], _LIKELIHOOD, "Leave that out."),
    (["ridge", "plug_in", "past_only"], _PER_TERM, "Use one bandwidth for all terms."),
    (
        [*_LIKELIHOOD, "weights", "robust", "stabilised", "by_site", "searched scales", "rounds"],
        PUBLISHED,
        "It follows its paper; use the multiscale scheme.",
    ),
    (["stabilised"], ["basic"], "It is a local linear method; choose one of the two."),
    (["plug_in"], ["searched scales"], "Give the scales, or search the bandwidth."),
    ([*_LIKELIHOOD, "robust", "ridge", "past_only"], ["process"], "Use a GWR."),
    (["bootstrap", "leung", "monte carlo"], ["process"], _VARIATION),
    (["bias"], ["process"], "Its standard errors include the bias."),
    (["bootstrap", "leung"], [*_LIKELIHOOD, "ridge"], _VARIATION),
    (["leung", "monte carlo"], _PER_TERM, _VARIATION),
    (["leung"], ["weights", "robust"], _CONSTANCY),
    (["bootstrap"], ["two-stage"], "Fit a multiscale model, and test that."),
    (
        ["shape"],
        ["basic", *_PER_TERM],
        f"They need a local linear fit with one bandwidth. {_VARIATION}",
    ),
)

# The cures that `advice` picks from
WIDER = "a wider bandwidth"
NARROWER = "a narrower bandwidth"
SAMPLE = "a sample of the rows"
BASIC = "the basic method"
STABILISED = "the stabilised method"
FEWER_PREDICTORS = "fewer predictors"
BY_SITE = "a search that leaves out whole sites"
# The options that rule each out, as the table of combinations names them.
_POINTLESS = {
    WIDER: {"infinite"},
    BASIC: {"basic", "stabilised"},
    STABILISED: {"stabilised", *PUBLISHED},
    BY_SITE: {"by_site", *PUBLISHED},
}


def check_combination(*options: str, **switches: bool) -> None:
    """Refuse, by name, what cannot be used together. `switches` count if they are on."""
    used = {*options, *(name for name, on in switches.items() if on)}
    for first, second, cure in _REFUSED:
        left, right = ([_WORDS[name] for name in side if name in used] for side in (first, second))
        if left and right:
            text = f"{listing(left)} cannot be used with {listing(right)}. {cure}"
            raise InputError(text[0].upper() + text[1:])


def advice(options: Collection[str], *cures: str) -> str:
    """A sentence, or nothing."""
    usable = [cure for cure in cures if _POINTLESS.get(cure, set()).isdisjoint(options)]
    either = " or ".join(filter(None, [", ".join(usable[:-1]), *usable[-1:]]))
    return f"Try {either}." if usable else ""
