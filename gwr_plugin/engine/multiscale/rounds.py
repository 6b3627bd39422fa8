"""A bandwidth for each term: rounds of searches, with backfitting between them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..bandwidth.search import Bounds
from ..base.arrays import Array
from ..base.messages import Note
from ..base.running import current
from ..smoothers.part import Part
from ..smoothers.terms import TermTable
from ..spatial.interpolation import interpolates
from .backfitting import PROVISIONAL, Accuracy, Backfit, backfit
from .local_scoring import BETWEEN_SEARCHES, locally_scored
from .term_search import Choice, Term

USUAL_ROUNDS = 25
_WORTHWHILE, _WORTHWHILE_IF_INTERPOLATED = 0.05, 0.3  # a smaller gain in score moves no bandwidth
_CYCLE = Note(
    "The bandwidths went round in a cycle instead of coming to rest, so the best set seen was "
    "kept. Their intervals show how well each is determined."
)
_STOPPED = Note(
    "The search reached its limit on rounds before the bandwidths came to rest, so the best set "
    "seen was kept. More rounds may find a better one."
)


class Selected(NamedTuple):
    table: TermTable
    choices: list[Choice]
    fit: Backfit | None = None  # a provisional one
    notes: tuple[Note, ...] = ()


def select(terms: list[Term], bounds: Bounds, most_rounds: int) -> Selected:
    """Alternate searches with backfitting, until a full scan changes nothing."""
    table, choices, fit = _refitted(terms[0].table, [term.first for term in terms], None)
    large = interpolates(choices[0].part.weighting)
    worthwhile = _WORTHWHILE_IF_INTERPOLATED if large else _WORTHWHILE
    changes: list[float] = []
    rounds: list[list[Choice]] = []
    full_scan, trouble = True, _STOPPED
    for turn in range(most_rounds):
        components = fit.components.copy()
        response = table.response
        for index, term in enumerate(terms):
            term.table = table
            partials = response - components.sum(axis=0) + components[index]
            others = sum(choice.leverage for choice in choices) - choices[index].leverage
            choices[index] = term.choose(
                choices[index],
                partials,
                bounds,
                full_scan=full_scan,
                others=others,
                worthwhile=worthwhile,
            )
            components[index] = choices[index].part.smooth(partials, interpolate=True).fitted
        scale = np.linalg.norm(response - response.mean())
        changes.append(float(np.linalg.norm(components - fit.components) / scale))
        table, choices, fit = _refitted(table, choices, components)
        changes += fit.changes
        repeats = [_shapes(earlier) == _shapes(choices) for earlier in rounds]
        rounds.append(list(choices))
        _log(len(rounds), table, choices)
        unchanged = bool(repeats) and repeats[-1]
        fit = replace(fit, changes=tuple(changes), provisional=True)
        if unchanged and full_scan:
            return Selected(table, choices, fit)
        if any(repeats) and not unchanged:
            trouble = _CYCLE
            break
        # The first scan saw the other terms as constants, so an early round scans again.
        full_scan = unchanged or turn == (1 if large else 0)
    best = min(rounds[1:] or rounds, key=lambda earlier: earlier[-1].score)
    choices = [last._replace(part=kept.part) for last, kept in zip(choices, best)]
    return Selected(table, choices, fit, (trouble,))


def _refitted(
    table: TermTable, choices: list[Choice], start: Array | None
) -> tuple[TermTable, list[Choice], Backfit]:
    def parts_for(table: TermTable) -> list[Part]:
        return [choice.part.reweighted(table.working.data.fit_weights) for choice in choices]

    def decompose(table: TermTable, accuracy: Accuracy, start: Array | None) -> Backfit:
        return backfit(parts_for(table), table.response, accuracy, start)

    accuracy = PROVISIONAL if table.linear is None else BETWEEN_SEARCHES
    table, fit = locally_scored(table, decompose, accuracy, start)
    return table, [c._replace(part=part) for c, part in zip(choices, parts_for(table))], fit


def _shapes(choices: list[Choice]) -> list[tuple[object, ...]]:
    parts = (choice.part for choice in choices)
    return [(part.form, part.bandwidth, part.strength, part.metric) for part in parts]


def _log(number: int, table: TermTable, choices: list[Choice]) -> None:
    log = current().log
    parts = (choice.part for choice in choices)
    if log is not None:
        words = {"constant": "constant", "plane": "a linear trend"}
        sizes = (words.get(part.form) or f"{part.bandwidth:.6g}" for part in parts)
        each = "; ".join(f"{name} {size}" for name, size in zip(table.data.names, sizes))
        log(f"Round {number} of the search: {each}.")
