"""The parts of a report that say how well yes/no outcomes were told apart, held out."""

from __future__ import annotations

from ..engine import GeneralisedFit
from ..engine.for_plugin import Classification, classification
from ..wording import fixed, percent
from .page import Section, Table


def left_out_section(fit: GeneralisedFit) -> Section:
    found = classification(fit.response, fit.left_out_means())
    how = "without its site" if fit.sites.repeated else "without it, to first order"
    return class_section(
        found,
        f"Each feature is held out: its probability comes from the fit {how}. The bandwidth was "
        "chosen with all of them, so gwr:validate is a stricter check.",
    )


def class_section(found: Classification, how: str) -> Section:
    counts = found.counts
    total = max(int(found.counts.sum()), 1)
    rows = [
        [name, *(f"{count:,}" for count in own[::-1]), percent(own[outcome] / max(own.sum(), 1))]
        for name, outcome, own in (("Yes", 1, counts[1]), ("No", 0, counts[0]))
    ]
    scores = (
        f"With yes for a probability above a half, {percent(counts.trace() / total)} are right. "
        f"Always saying the commoner outcome gets {percent(counts.sum(axis=1).max() / total)}. "
        f"The AUC is {fixed(found.auc, 3)}: the chance that a yes has a higher probability than a "
        "no, where 0.5 is guessing."
    )
    table = Table(["Observed", "Predicted yes", "Predicted no", "Right"], rows)
    return Section("Right and wrong classes", [how, table, scores])
