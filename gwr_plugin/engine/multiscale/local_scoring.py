"""Counts and yes/no outcomes: fit the working response by least squares, and repeat."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..base.arrays import Array
from ..model.design_checks import separation_error
from ..model.working import step_size, step_towards
from ..smoothers.terms import TermTable
from ..solver.ordinary import ordinary_glm, with_ordinary_overdispersion
from .backfitting import PROVISIONAL, Accuracy, Backfit

BETWEEN_SEARCHES = Accuracy(1e-2, interpolate=True, most_sweeps=8)
_MOST_STEPS = 100
_SETTLES_FAMILY = 1e-6  # after a smaller step, a new overdispersion would differ by rounding
_FIRST_CHANGE, _INNER_SHARE = 0.1, 0.03  # a step's backfit need be only so much finer than it

Decompose = Callable[[TermTable, Accuracy, "Array | None"], Backfit]
"""A model's fit to a table's working response, from some components."""


def from_ordinary_glm(table: TermTable) -> TermTable:
    if table.settings.family.least_squares:
        return table
    settings = with_ordinary_overdispersion(table.data, table.settings)
    solution = ordinary_glm(table.data, settings)
    if solution.unbounded.any():
        raise separation_error(table.data)
    return replace(table, settings=settings, linear=solution.fitted[:, 0])


def locally_scored(
    table: TermTable, decompose: Decompose, accuracy: Accuracy, start: Array | None
) -> tuple[TermTable, Backfit]:
    """The table whose working response gives back its own linear predictor, and that fit."""
    if table.linear is None:
        return table, decompose(table, accuracy, start)
    data, linear, change, share = table.data, table.linear, _FIRST_CHANGE, 1.0
    changes: list[float] = []
    for turn in range(min(accuracy.most_sweeps, _MOST_STEPS)):
        tolerance = _INNER_SHARE * max(change, accuracy.tolerance)
        inner = Accuracy(tolerance, accuracy.interpolate, PROVISIONAL.most_sweeps)
        fit = decompose(table, inner, start)
        step = step_towards(linear, fit.components.sum(axis=0)[:, 0])
        start = fit.components
        before = change
        change = step_size(table.working, step)
        if turn and change > before:  # sparse outcomes can make it swing
            share = max(share / 2, 0.25)
        linear = linear + share * step
        family = table.settings.family
        if change > _SETTLES_FAMILY:
            family = family.fitted_to(data.response, family.mean(linear + data.offsets))
        table = replace(table, settings=replace(table.settings, family=family), linear=linear)
        changes += fit.changes
        if change < accuracy.tolerance and fit.converged:
            return table, replace(fit, changes=tuple(changes))
    return table, replace(fit, changes=tuple(changes), converged=False)
