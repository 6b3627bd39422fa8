"""The parts of a report that say how well yes/no outcomes were told apart, held out."""

from __future__ import annotations

from ..engine import GeneralisedFit
from ..engine.for_plugin import Classification, classification
from ..wording import fixed, percent
from .page import Section, Table


def left_out_section(fit: GeneralisedFit) -> Section:
    classes = classification(fit.response, fit.left_out_means())
    how = "without its site" if fit.sites.repeated else "without it, to first order"
    return class_section(
        classes,
        f"Each feature is held out: its probability comes from the fit {how}. The bandwidth was "
        "chosen with all of them, so gwr:validate is a stricter check.",
    )


def class_section(classes: Classification, how: str) -> Section:
    counts = classes.counts
    total = max(int(classes.counts.sum()), 1)
    rows = [
        [name, *(f"{n:,}" for n in cells[::-1]), percent(cells[outcome] / max(cells.sum(), 1))]
        for name, outcome, cells in (("Yes", 1, counts[1]), ("No", 0, counts[0]))
    ]
    scores = (
        f"With yes for a probability above a half, {percent(counts.trace() / total)} are right. "
        f"Always saying the commoner outcome gets {percent(counts.sum(axis=1).max() / total)}. "
        f"The AUC is {fixed(classes.auc, 3)}: the chance that a yes has a higher probability than "
        "a no, where 0.5 is guessing."
    )
    table = Table(["Observed", "Predicted yes", "Predicted no", "Right"], rows)
    return Section("Right and wrong classes", [how, table, scores])
